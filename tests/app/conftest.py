import functools
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect

from benchmarks.labelling_server import Server
from benchmarks.report import chromium
from tests.app.desk import Desk, name, write_pictures
from tests.running import program

_running = ExitStack()


@pytest.fixture
def desk(tmp_path):
    """Four images, and the classes cat and dog."""
    desk = Desk(write_pictures(tmp_path / "images", 4), tmp_path / "run")
    desk.edit(name("cat"), name("dog"))
    yield desk
    desk.work.close()


@pytest.fixture(scope="session")
def no_models(tmp_path_factory):
    """The options of a server that finds no weights, and so starts and stops quickly."""
    empty = tmp_path_factory.mktemp("no-weights")
    return ["--set", f"sam.model={empty}", "--set", f"dino.model={empty}"]


@pytest.fixture
def serve(tmp_path, no_models):
    """Starts `label` on the same run each time."""
    started = []

    def start(images=tmp_path / "images", options=no_models, **process):
        if not Path(images).exists():
            write_pictures(images, 4)
        started.append(Server(images, tmp_path / "run", options, **process))
        return started[-1]

    yield start
    for server in started:
        if server.process.poll() is None:
            server.stop()


@functools.cache
def _browser():
    program("chromium")
    expect.set_options(timeout=60_000)
    return _running.enter_context(chromium())


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(nextitem):
    """One browser serves these tests and no later one, since Playwright keeps an event loop running."""
    if nextitem is None or nextitem.path.parent != Path(__file__).parent:
        _browser.cache_clear()
        _running.close()


@pytest.fixture
def tab():
    """Opens an address. The test fails on an error in a script, or a request that leaves the machine."""
    problems = []

    def open_tab(url):
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", problems.append)
        page.on("console", lambda each: "Content Security" in each.text and problems.append(each.text))
        page.on("request", lambda each: "//127.0.0.1:" in each.url or problems.append(each.url))
        page.goto(url)
        return page

    with _browser().new_context(viewport={"width": 1200, "height": 800}) as context:
        yield open_tab
    assert not problems
