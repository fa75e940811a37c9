"""Runs the server until a signal comes, and shows its page in the browser."""

import html
import signal
import socket
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn

from uod_ray.app.server.address import Address, write_privately
from uod_ray.app.server.application import make_application
from uod_ray.app.session import Session
from uod_ray.app.work.database import FOLDER
from uod_ray.progress import say

_GRACE_SECONDS = 3


def serve(session: Session, listener: socket.socket, address: Address, browser: bool) -> None:
    application = make_application(session, address.token)
    # The access log would hold the token.
    settings = uvicorn.Config(
        application,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    server = uvicorn.Server(settings)
    # A thread of its own has an event loop of its own, also in a notebook.
    thread = threading.Thread(target=server.run, args=([listener],), name="server")
    with session.running(), _stopped_by_signals(server):
        thread.start()
        print(address.url, flush=True)
        if browser:
            threading.Thread(
                target=_open_browser, args=(address.url, session.folder / FOLDER), daemon=True
            ).start()
        while thread.is_alive():
            thread.join(0.5)
        say("stopping")


@contextmanager
def _stopped_by_signals(server: uvicorn.Server) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if is_main else ()
    before = {each: signal.signal(each, server.handle_exit) for each in signals}
    try:
        yield
    finally:
        server.should_exit = True
        for each, handler in before.items():
            signal.signal(each, handler)


def _open_browser(url: str, folder: Path) -> None:
    """By way of a file, since every user of the machine can read the browser's command line."""
    file = folder / "open.html"
    write_privately(file, f'<!doctype html><meta http-equiv="refresh" content="0;url={html.escape(url)}">')
    webbrowser.open(file.as_uri())
