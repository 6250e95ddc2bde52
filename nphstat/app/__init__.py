"""The browser app. It needs the ``app`` extra, and no network."""

from __future__ import annotations

import socket
import threading
import webbrowser

from nphstat._base.checks import import_extra

__all__ = ["run"]


def run(host: str = "127.0.0.1", port: int = 8000, open_browser: bool = True) -> None:
    """Serve the app until Ctrl-C, as the command ``nphstat app`` does.

    Parameters
    ----------
    host : str, default "127.0.0.1"
        The address to listen on. The app has no login, so keep it to your own machine.
    port : int, default 8000
        The port.
    open_browser : bool, default True
        Open the page in the default browser.
    """
    shiny = import_extra("shiny", "app")
    from nphstat.app._page import page
    from nphstat.app._server import server

    try:
        socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        ).close()
    except OSError as error:
        raise OSError(
            f"Cannot listen on {host}:{port} ({error.strerror}). Choose another port."
        ) from None
    print(f"nphstat is at http://{host}:{port} (Ctrl-C stops it)", flush=True)
    if open_browser:
        threading.Timer(1, webbrowser.open, [f"http://{host}:{port}"]).start()
    app = shiny.App(page(), server)
    import_extra("uvicorn", "app").run(app, host=host, port=port, log_level="warning")
