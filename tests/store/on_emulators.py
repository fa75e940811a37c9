"""The tests of gs:// and az://. `test_clouds.py` runs them, in a network that has only loopback."""

import json
import os
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.pipeline.small import FREE, picture
from tests.running import assert_same_tables
from tests.store.emulators import BUCKET, KEY, PORTS, Front, client, container_signature, emulators, variables
from uod_ray import Config, discover
from uod_ray.errors import InputError, RunError
from uod_ray.store.location import Location
from uod_ray.store.lock import holder, locked


@pytest.fixture(scope="session", autouse=True)
def servers():
    """Before Ray starts, so that its workers inherit the variables."""
    with emulators() as environment:
        os.environ.update(environment)
        yield


@pytest.fixture(params=PORTS, ids=["gs", "az"])
def scheme(request):
    return request.param


@pytest.fixture
def root(scheme):
    return Location.of(f"{scheme}{BUCKET}/{uuid.uuid4().hex}")


@pytest.fixture
def front(scheme, monkeypatch):
    with Front(PORTS[scheme]) as server:
        for name, value in variables(scheme, server.server_port).items():
            monkeypatch.setenv(name, value)
        yield server
        server.shutdown()


def key_of(place):
    return place.uri.partition("://")[2]


def test_objects_come_back_whole_in_ranges_and_in_listings(root):
    contents = {"a b+%é#.bin": os.urandom(5 * 2**20), "deep/er/empty": b"", "packed.gz": b"not gzip"}
    for name, data in contents.items():
        (root / name).write(data)
    assert {name: (root / name).read() for name in root.objects()} == contents
    assert root.children() == ["a b+%é#.bin", "deep", "packed.gz"]
    spans = [(0, 3), (4, 2), (6, 9), (8, 1)]
    assert [(root / "packed.gz").read_range(*span) for span in spans] == [b"not", b"gz", b"ip", b""]
    with pytest.raises(OSError, match="larger than the limit"):
        (root / "packed.gz").read(limit=7)

    for name in ("deep", "packed.gz", "never there"):
        (root / name).remove()
    assert root.objects() == ["a b+%é#.bin"]
    assert not (root / "deep").exists()
    with pytest.raises(FileNotFoundError):
        (root / "packed.gz").read()


def test_a_stamp_is_the_listings_and_follows_the_object(root):
    (root / "a.jpg").write(b"1")
    first = (root / "a.jpg").stamp()
    assert dict(root.stamped_objects()) == {"a.jpg": first}
    (root / "a.jpg").write(b"22")
    assert (root / "a.jpg").stamp() != first


def test_a_reader_sees_the_old_content_or_the_new_after_every_request_of_a_write(scheme, root, front):
    page, direct, seen = root / "report.html", client(scheme), set()
    page.write(b"old")
    front.after_each = lambda: seen.add(direct.open_input_stream(key_of(page)).read())
    page.write(b"the new one")
    assert seen == {b"old", b"the new one"}
    assert root.objects() == ["report.html"]
    assert direct.open_input_file(key_of(page)).metadata()["Content-Type"].startswith(b"text/html")


def test_an_outage_that_outlasts_the_clients_own_retries_ends_no_request(root, front):
    old, new, stale = root / "set/old", root / "new", root / "stale"
    old.write(b"old")
    stale.write(b"")
    front.refuse(503, seconds=9)
    actions = [old.read, old.size, (root / "set").objects, lambda: new.write(b"new"), stale.remove]
    with ThreadPoolExecutor(len(actions)) as threads:
        assert list(threads.map(lambda action: action(), actions)) == [b"old", 3, ["old"], None, None]
    assert (root.objects(), new.read()) == (["new", "set/old"], b"new")


def test_a_forbidden_object_is_its_own_fault_and_wrong_keys_are_the_stores(root, front):
    front.refuse(403, seconds=600)
    with pytest.raises(PermissionError):
        (root / "a.jpg").read()
    with pytest.raises(RunError, match="is denied"):
        root.objects()
    front.refuse(401, seconds=600)
    with pytest.raises(RunError, match="does not accept the credentials"):
        (root / "a.jpg").read()


@pytest.mark.parametrize("action", ["read", "exists", "objects", "write"])
def test_a_wrong_bucket_is_called_that(scheme, action):
    with pytest.raises(InputError, match=r"no such (bucket|container) as fotos"):
        getattr(Location(f"{scheme}fotos/a.jpg"), action)(*[b"1"] * (action == "write"))


@pytest.mark.parametrize("scheme", ["az://"], ids=["az"])
@pytest.mark.parametrize(
    ("credential", "message"),
    [
        ("AccountKey=hush!", "is not Base64"),
        ("AccountKey=hush", "does not accept the credentials"),
        ("SharedAccessSignature=sv=2020-08-04&sr=c&sp=rl&se=2099-01-01&sig=hush", "does not accept the cred"),
    ],
)
def test_a_wrong_credential_is_explained_and_not_shown(scheme, root, monkeypatch, credential, message):
    for name, value in variables(scheme, PORTS[scheme], credential).items():
        monkeypatch.setenv(name, value)
    with pytest.raises((InputError, RunError), match=message) as refusal:
        (root / "a.jpg").read()
    assert "hush" not in str(refusal.value)


@pytest.mark.parametrize("scheme", ["az://"], ids=["az"])
def test_a_signature_for_one_container_serves_in_place_of_the_key(scheme, root, monkeypatch):
    for name, value in variables(
        scheme, PORTS[scheme], f"SharedAccessSignature={container_signature()}"
    ).items():
        monkeypatch.setenv(name, value)
    assert (root.children(), (root / "a").exists()) == ([], False)
    (root / "a").write(b"1")
    assert (root.objects(), (root / "a").read()) == (["a"], b"1")
    (root / "a").remove()
    with pytest.raises(FileNotFoundError):
        (root / "a").read()


def test_the_lease_keeps_a_second_job_out_and_is_given_back(root):
    with locked(root) as token:
        with pytest.raises(InputError, match="in use by another job"), locked(root):
            pass
        assert holder(root) == token
    assert holder(root) is None


@pytest.fixture(scope="session")
def on_disk(servers, private_ray, tmp_path_factory):
    images = tmp_path_factory.mktemp("images")
    for number in range(6):
        (images / f"{number}.png").write_bytes(picture(number))
    return images, discover(images, tmp_path_factory.mktemp("run"), Config("deep", **FREE))


def test_a_job_from_and_to_the_store_gives_the_tables_of_a_disk(root, on_disk):
    images, expected = on_disk
    for file in images.iterdir():
        (root / "in" / file.name).write(file.read_bytes())
    run = root / "run"
    discover(str(root / "in"), str(run), Config("deep", **FREE))
    assert_same_tables(run, expected)
    (log,) = (run / "logs").children()
    assert (run / "logs" / log).read().endswith(b"finished\n")
    assert KEY not in json.dumps(json.loads((run / "run.json").read()))
    assert "report.html" in run.children() and ".lease" not in run.children()
