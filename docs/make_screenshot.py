"""python -m docs.make_screenshot: take the README's picture of the app. It needs Chromium."""

from pathlib import Path

from tests.app.browser import browsing, serving

with serving() as address, browsing() as browser:
    page = browser.new_page(viewport={"width": 1440, "height": 1060})
    page.goto(address)
    for selector in ("#curves img", "#design_plot img", "#bounds table", "#sizes table"):
        page.wait_for_selector(selector)
    page.wait_for_timeout(1500)
    page.screenshot(path=Path(__file__).parent / "images" / "app.png")
