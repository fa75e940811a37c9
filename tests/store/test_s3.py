import json
import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pyarrow as pa
import pytest

from tests.running import wait_until
from tests.s3 import BUCKET, variables
from uod_ray.errors import InputError, RunError
from uod_ray.store.clouds import store as stores
from uod_ray.store.location import Location

ROOT = Location(f"s3://{BUCKET}")


def test_a_write_is_one_request_and_a_read_two_whatever_the_size(store):
    data = os.urandom(3 * 2**20)
    (ROOT / "a.bin").write(data)
    assert store.take_methods() == {"PUT": 1}
    assert (ROOT / "a.bin").read() == data
    assert store.take_methods() == {"HEAD": 1, "GET": 1}


@pytest.mark.parametrize("size", [0, 11 * 2**20])
def test_empty_and_multipart_objects_come_back_whole(store, size):
    data = os.urandom(size)
    (ROOT / "a.bin").write(data)
    assert (ROOT / "a.bin").read() == data


def test_a_ranged_read_fetches_only_its_range(store):
    store.put("a.bin", bytes(range(200)) * 100)
    ranges = [(3, 2), (19_998, 9), (20_000, 1), (50_000, 1), (3, 0)]
    assert [(ROOT / "a.bin").read_range(*span) for span in ranges] == [b"\3\4", b"\xc6\xc7", b"", b"", b""]
    with pytest.raises(OSError, match="larger than the limit"):
        (ROOT / "a.bin").read(limit=199)
    assert sum(request.sent for request in store.take()) == 1024 + 2


@pytest.mark.parametrize(
    ("name", "content_type"),
    [("report.html", "text/html"), ("thumbnails/1.jpg", "image/jpeg"), ("part.js", "text/javascript")],
)
def test_what_a_browser_opens_has_its_content_type(store, name, content_type):
    (ROOT / name).write(b"1")
    assert store.objects[name].content_type.startswith(content_type)


@pytest.mark.parametrize(
    ("key", "reason"),
    [
        ("gone SLOW_DOWN.jpg", "No such file"),
        ("private.jpg", "Permission denied"),
        ("cold.jpg", "is archived"),
        ("tiny.jpg", "is archived"),
        ("a//b.jpg", "empty part"),
    ],
)
def test_a_fault_of_one_object_is_an_os_error_as_on_a_disk(store, monkeypatch, key, reason):
    monkeypatch.setattr(stores, "UNEXPLAINED_REFUSALS", 2)
    for name in ("private.jpg", "cold.jpg", "a//b.jpg"):
        store.put(name, bytes(2000))
    store.put("tiny.jpg", b"1")
    store.forbidden, store.archived = {"private.jpg"}, {"cold.jpg", "tiny.jpg"}
    with pytest.raises(OSError) as fault:
        (ROOT / key).read()
    assert reason in fault.value.strerror


@pytest.mark.parametrize("action", ["read", "size", "stamp", "exists", "children", "objects", "write"])
def test_a_wrong_bucket_is_called_that(store, action):
    with pytest.raises(InputError, match="no such bucket as fotos"):
        getattr(Location("s3://fotos/a.jpg"), action)(*[b"1"] * (action == "write"))


def test_a_prefix_that_may_not_be_listed_or_written_stops_the_command(store):
    store.forbidden = {"private/", "private/a.jpg"}
    for action in ((ROOT / "private").objects, lambda: (ROOT / "private/a.jpg").write(b"1")):
        with pytest.raises(RunError, match=r"access to s3://photos/private.* is denied"):
            action()


@pytest.fixture
def closed_port():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield unheard.getsockname()[1]


def test_a_store_that_never_answered_is_given_up_at_once(monkeypatch, closed_port):
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("waited for it"))
    for name, value in variables(closed_port).items():
        monkeypatch.setenv(name, value)
    with pytest.raises(RunError, match=r"cannot reach s3://photos/a\.jpg"):
        (ROOT / "a.jpg").read()


@pytest.mark.parametrize(("size", "start"), [(34, 0), (5000, 4990)])
def test_503s_that_are_longer_than_the_data_are_retried_too(store, size, start):
    data = os.urandom(size)
    store.put("run/.lease", data)
    store.busy_gets["run/.lease"] = 4
    assert (ROOT / "run/.lease").read_range(start, size) == data[start:]
    assert [request.status for request in store.take()].count(503) == 4


def test_a_slow_answer_is_waited_for(store):
    store.put("a.jpg", b"123")
    store.delay = 6
    assert (ROOT / "a.jpg").size() == 3
    assert store.take_methods() == {"HEAD": 1}


@pytest.mark.parametrize(("name", "prefix"), [("HTTP_PROXY", "http://"), ("all_proxy", "")])
def test_a_proxy_is_used_but_for_the_hosts_of_no_proxy(store, monkeypatch, closed_port, name, prefix):
    for inherited in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(inherited)
    store.put("a.jpg", b"123")
    live, dead = store.environment["AWS_ENDPOINT_URL"].removeprefix("http://"), f"127.0.0.1:{closed_port}"
    # The server takes a proxy's requests too.
    for endpoint, proxy, exempt in [(dead, live, "other.invalid"), (live, dead, "other.invalid,127.0.0.1")]:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{endpoint}")
        monkeypatch.setenv(name, prefix + proxy)
        monkeypatch.setenv("NO_PROXY", exempt)
        assert (ROOT / "a.jpg").read() == b"123"


def test_a_pods_identity_serves_in_place_of_keys(store, monkeypatch, tmp_path):
    """As EKS Pod Identity hands it out: from an agent that the environment names."""
    issued = {
        "AccessKeyId": "of-the-pod",
        "SecretAccessKey": "s",
        "Token": "t",
        "Expiration": "2099-01-01T00:00:00Z",
    }
    store.put("agent", json.dumps(issued).encode())
    (tmp_path / "token").write_text("the-service-accounts")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setenv("AWS_PROFILE", "no-such-profile")
    monkeypatch.setenv(
        "AWS_CONTAINER_CREDENTIALS_FULL_URI", f"{os.environ['AWS_ENDPOINT_URL']}/{BUCKET}/agent"
    )
    monkeypatch.setenv("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", str(tmp_path / "token"))
    (ROOT / "a.jpg").write(b"1")
    assert store.access_keys == {"of-the-pod"}


def test_ctrl_c_between_opening_and_writing_publishes_no_empty_object(store, monkeypatch, request):
    # A shell's background job starts with Ctrl-C ignored.
    request.addfinalizer(
        partial(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
    )

    def interrupted(data, as_buffer=pa.py_buffer):
        signal.raise_signal(signal.SIGINT)
        return as_buffer(data)

    store.put("run.json", b"old")
    monkeypatch.setattr(pa, "py_buffer", interrupted)
    with pytest.raises(KeyboardInterrupt):
        (ROOT / "run.json").write(b"new")
    wait_until(lambda: store.requests)
    assert store.objects["run.json"].data == b"new"


def test_ten_seconds_of_503s_end_no_kind_of_request(store):
    store.put("set/a.jpg", b"old")
    store.put("stale", b"")
    store.slow_down(10)
    a, b = ROOT / "set/a.jpg", ROOT / "b.jpg"
    actions = [
        a.read,
        a.size,
        a.exists,
        (ROOT / "set").objects,
        lambda: b.write(b"new"),
        (ROOT / "stale").remove,
    ]
    with ThreadPoolExecutor(len(actions)) as threads:
        assert list(threads.map(lambda action: action(), actions)) == [b"old", 3, True, ["a.jpg"], None, None]
    assert {key: stored.data for key, stored in store.objects.items()} == {
        "set/a.jpg": b"old",
        "b.jpg": b"new",
    }
    assert {request.method for request in store.take() if request.status == 503} >= {"HEAD", "LIST", "PUT"}


def test_patience_has_an_end(store, monkeypatch):
    monkeypatch.setattr(stores, "PATIENCE_SECONDS", 0.1)
    store.slow_down(60)
    with pytest.raises(RunError, match="cannot reach"):
        (ROOT / "a.jpg").read()
