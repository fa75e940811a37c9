"""What a running server refuses, to a browser and to a script."""

import http.client
import io
import shutil
import socket
import stat

import psutil
import pytest
from PIL import Image
from playwright.sync_api import expect

from benchmarks.labelling_server import Server
from tests.app.desk import write_pictures
from tests.app.using import draw, opened, saved
from tests.running import uod_ray
from uod_ray import InputError, label
from uod_ray.app.server.address import listening
from uod_ray.app.server.guard import LARGEST_REQUEST

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("refusals")
    images = write_pictures(folder / MARKUP, 1)
    (images / "0.png").rename(images / f"{MARKUP}.png")
    (images / "broken.png").write_bytes(b"no picture")
    return folder


@pytest.fixture(scope="module")
def server(folder, no_models):
    with Server(folder / MARKUP, folder / "run", no_models) as server:
        yield server


def answer(server, path, method="GET", body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", server.port)
    connection.request(
        method, path.format(token=server.token), body, {k.replace("_", "-"): v for k, v in headers.items()}
    )
    response = connection.getresponse()
    return response.status, response.read()


@pytest.mark.parametrize(
    "path",
    [
        "/",
        "/?token=",
        "/?token=wrong",
        "/?token=%C3%A9",
        "/api/state",
        "/x/pictures/1?side=99",
        "/x/app/page/main.js",
    ],
)
def test_nothing_is_given_without_the_token(server, path):
    assert answer(server, path)[0] == answer(server, path, "POST", "{}")[0] == 401


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:9", "Origin": "http://localhost:9"}, 200),  # through a tunnel
        ({"Host": "other.test"}, 403),
        ({"Host": "localhost.other.test:80"}, 403),
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "http://127.0.0.1:9"}, 403),
        ({"Origin": "null"}, 403),
        ({"Content_Length": str(LARGEST_REQUEST + 1)}, 413),
        ({"Transfer_Encoding": "chunked"}, 411),
    ],
)
def test_the_host_the_origin_and_the_size_are_checked(server, headers, status):
    assert answer(server, "/{token}/api/state", "POST", **headers)[0] == status


@pytest.mark.parametrize(
    "path",
    [
        "app/page/../session.py",
        "app/page/%2e%2e/session.py",
        "report/scripts/..%2fpage.py",
        "label/work.sqlite",
        "pictures/9?side=99",
        "export.zip",
    ],
)
def test_no_other_file_is_served(server, path):
    assert answer(server, "/{token}/" + path)[0] in (400, 404)


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("edit", "{"),
        ("edit", '{"id": "a", "operations": [{"op": "drop_table"}]}'),
        ("image", '{"image": 1e99}'),
        ("export", '{"format": "coco", "out": "elsewhere.json"}'),
        ("start_job", '{"command": "learn"}'),
        ("click", '{"image": 1, "points": [[NaN, 1, true]], "sight": [0, 0, 9, 9]}'),
        ("load", '{"name": "../a.json", "content": "e30="}'),
    ],
)
def test_a_wrong_request_gets_its_cause(server, route, body):
    status, content = answer(server, "/{token}/api/" + route, "POST", body)
    assert (status, content[:9]) == (400, b'{"error":')


def test_a_picture_is_served_in_any_part(server):
    part = Image.open(io.BytesIO(server.get("pictures/1?side=50&x0=20&y0=30&x1=120&y1=999")))
    assert part.size == (29, 50)


def test_it_listens_on_loopback_alone(server):
    sockets = psutil.Process(server.process.pid).net_connections()
    assert [each.laddr for each in sockets if each.status == "LISTEN"] == [("127.0.0.1", server.port)]


def test_a_second_label_is_refused_with_the_first_ones_port(server, folder):
    second = uod_ray("label", folder / MARKUP, "--out", folder / "run", "--no-browser")
    assert (second.returncode, second.stdout) == (2, "")
    assert f"on port {server.port}" in second.stderr
    assert server.token not in second.stderr


def test_the_token_is_private_and_no_copy_of_the_run_has_it(server, folder, tmp_path):
    assert stat.S_IMODE((folder / "run/label/address.json").stat().st_mode) == 0o600
    with listening(shutil.copytree(folder / "run/label", tmp_path / "copy"), None) as (_, address):
        assert address.token != server.token


def test_a_run_in_a_store_a_taken_port_and_a_folder_of_other_files_are_refused(folder, tmp_path):
    with pytest.raises(InputError, match="local folder"):
        label(folder / MARKUP, "s3://bucket/run")
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="cannot listen"):
        label(folder / MARKUP, tmp_path / "run", port=taken.getsockname()[1])
    with pytest.raises(InputError, match="not a uod-ray run"):
        label(folder / MARKUP, tmp_path)


def test_a_browser_is_refused_without_the_token_and_from_another_origin(server, tab):
    page = tab(server.url.partition("?")[0])
    expect(page.locator("body")).to_contain_text("with its token")
    page.goto("about:blank")
    with page.expect_response(lambda response: response.url.endswith("/api/state")) as posted:
        page.set_content(f'<form method="post" action="{server.base}/api/state"><button></button></form>')
        page.click("button")
    assert posted.value.status == 403
    page.goto(server.url)
    send = """([url, size]) =>
        fetch(url, {method: "POST", body: " ".repeat(size)}).then((answer) => answer.status, () => "cut")"""
    assert page.evaluate(send, [f"{server.base}/api/state", LARGEST_REQUEST + 1]) in (413, "cut")


def test_names_stay_text_and_an_unreadable_image_is_no_dead_end(server, tab):
    page = tab(f"{server.url}#label/2")
    expect(page.locator("#stage-note")).to_contain_text("not an image")
    page.keyboard.press("Enter")
    opened(page, f"{MARKUP}.png")
    expect(page.locator("#coach")).to_contain_text("there is no segmenter")
    draw(page, (10, 10, 150, 150), MARKUP)
    saved(page)
    expect(page.locator(".drawn bdi")).to_have_text(MARKUP)
    for view, shown in (
        ("review/right", ".cell .tag"),
        ("images/all", ".cell .file"),
        ("classes", ".brand bdi"),
    ):
        page.evaluate("(view) => location.hash = view", view)
        expect(page.locator(f"{shown}:visible").first).to_contain_text(MARKUP)
    assert not page.locator("img[src=x]").count()
