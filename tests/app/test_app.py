import os
import re
import subprocess
import sys

import pandas as pd
import pytest

import nphstat
from nphstat import (
    Enrollment,
    Exponential,
    GroupSequential,
    LogRank,
    MaxCombo,
    Mixture,
    Progression,
)
from tests.app.browser import CHROMIUM, browsing, serving
from tests.examples import DELAYED, STRATIFIED

if CHROMIUM is None and not os.environ.get("CI"):
    pytest.skip("Chromium is not installed", allow_module_level=True)

from playwright.sync_api import expect

expect.set_options(timeout=60_000)
TRIAL = DELAYED.replace(
    enrollment=Enrollment(n=500, duration=20), dropout=Exponential(probability=0.02, by=12)
)


def size(trial, test=LogRank):
    return GroupSequential(test(alternative="greater"), [0.75, 1]).sample_size(trial)


@pytest.fixture(scope="module")
def session():
    with serving() as address, browsing() as browser:
        yield address, browser


@pytest.fixture
def page(session):
    address, browser = session
    with browser.new_context(viewport={"width": 1400, "height": 1200}) as context:
        page, requests = context.new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        expect(page.locator("#bounds")).to_contain_text(f"N: {size(TRIAL)}")
        yield page
        assert not page.locator(".shiny-output-error:visible").count()
        assert all(url.startswith((address, "data:")) for url in requests)


def download(page, name, folder):
    with page.expect_download() as info:
        page.click(f"#save_{name}")
    info.value.save_as(path := folder / info.value.suggested_filename)
    return path


def run_script(page, folder):
    script = download(page, "script", folder)
    return subprocess.check_output([sys.executable, script], cwd=folder, encoding="utf-8")


def figures(text):
    return re.findall(r"-?\d+\.\d+", text)


def test_sizes_follow_the_inputs_and_survive_a_bad_one(page):
    page.fill("#hazard_ratios", "1 0.55")
    stronger = TRIAL.replace(hazard_ratio__values=[1, 0.55])
    expect(page.locator("#sizes")).to_contain_text(
        re.compile(rf"MaxCombo\s+{size(stronger, MaxCombo)}\s")
    )
    page.fill("#ratio_breaks", "-4")
    expect(page.locator("#ratio_breaks_problem")).to_contain_text("above 0")
    expect(page.locator("#bounds")).to_contain_text(f"N: {size(stronger)}")
    page.fill("#ratio_breaks", "4")
    expect(page.locator("#ratio_breaks_problem")).to_be_empty()


def test_an_arm_is_built_from_subgroups_and_progression(page, tmp_path):
    page.select_option("#effect", "model")
    page.select_option("#experimental_subgroups", "2")
    page.select_option("#experimental_2_clock", "reset")
    page.fill("#experimental_2_before", "60")
    page.select_option("#curve", "diagram")
    rates = {"before": 60, "after": 6, "progression": 9}
    second = Progression(
        **{name: Exponential(median=x) for name, x in rates.items()}, clock="reset"
    )
    trial = TRIAL.replace(experimental=Mixture([Exponential(median=17), second], [0.7, 0.3]))
    expect(page.locator("#bounds")).to_contain_text(f"N: {size(trial)}")
    expect(page.locator("#curves img")).to_be_visible()
    assert f"Log-rank {size(trial)} " in run_script(page, tmp_path)


@pytest.mark.parametrize("mode", ["design", "interim"])
def test_a_simulation_and_the_downloads_agree_with_the_page(page, tmp_path, mode):
    shown = figures(page.inner_text("#sizes") + page.inner_text("#bounds"))
    page.get_by_role("tab", name="Simulate").click()
    page.select_option("#mode", mode)
    page.click("#run")
    expect(page.locator("#simulated")).to_contain_text("10,000 trials")
    simulated = figures(page.inner_text("#simulated"))
    assert figures(run_script(page, tmp_path)) == shown + simulated
    assert (
        nphstat.load(download(page, "design", tmp_path)).n
        == len(pd.read_csv(download(page, "data", tmp_path)))
        == size(TRIAL)
    )
    assert simulated[-2] in download(page, "report", tmp_path).read_text(encoding="utf-8")


def test_a_long_simulation_shows_progress_and_leaves_the_page_alive(page):
    page.select_option("#chosen", "maxcombo")
    expect(page.locator("#bounds")).to_contain_text("MaxCombo")
    page.get_by_role("tab", name="Simulate").click()
    page.fill("#n_trials", "1000000")
    page.click("#run")
    expect(page.locator("#progress progress")).to_be_visible()
    page.fill("#power", "2")
    expect(page.locator("#power_problem")).to_contain_text("below 1")
    page.click("#stop")
    expect(page.locator("#mode_problem")).to_contain_text("was stopped")
    page.fill("#n_trials", "1000001")
    page.click("#run")
    expect(page.locator("#n_trials_problem")).to_contain_text("at most")


def test_an_upload_is_analysed_and_its_labels_stay_text(page, tmp_path):
    data, label = DELAYED.sample(1), "<b>'drug\")"
    table = pd.DataFrame(
        {
            "t": data["duration"],
            "event": data["event"],
            "arm": data["group"].map({0: "A", 1: label}),
        }
    )
    table.to_csv(tmp_path / "my trial.csv", index=False)
    page.get_by_role("tab", name="Analyse data").click()
    page.set_input_files("#data", tmp_path / "my trial.csv")
    expect(page.locator("#columns_problem")).to_contain_text("duration")
    page.select_option("#up_duration_col", "t")
    page.select_option("#up_group_col", "arm")
    expect(page.locator("#up_experimental option")).to_have_count(3)
    page.select_option("#up_experimental", label)
    expect(page.locator("#compared")).to_contain_text(f"{label} against A")
    expect(page.locator("#compared")).to_contain_text("Control: A.")
    shown = figures(page.inner_text("#compared"))
    assert f"{LogRank().test(data).z:.3f}" in shown
    assert figures(run_script(page, tmp_path))[-len(shown) :] == shown


def test_a_design_file_drives_the_page(page, tmp_path):
    design = (
        nphstat.RMST(24)
        .design(STRATIFIED.replace(end=nphstat.Events(300) | nphstat.Time(40)))
        .rounded()
    )
    design.save(tmp_path / "mine.toml")
    page.get_by_role("radio", name="Design file").check()
    page.set_input_files("#file", tmp_path / "mine.toml")
    expect(page.locator("#bounds")).to_contain_text(f"N: {design.n}")
    assert repr(design.table()) in run_script(page, tmp_path)
    page.fill("#file_text", "format = 9")
    expect(page.locator("#file_text_problem")).to_contain_text("Upgrade")
    assert nphstat.load(download(page, "design", tmp_path)) == design
