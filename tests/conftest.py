import os
import uuid
from functools import partial
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

from tests.offline import outside_hosts  # noqa: F401
from tests.pipeline.small import SIDE, write_labels
from tests.s3 import BUCKET, counting_server, moto_server
from uod_ray import Config, discover, learn, load_run
from uod_ray.demo import draw_collection
from uod_ray.execution.cluster import Cluster
from uod_ray.execution.embedded import embedded_ray
from uod_ray.experiments.splits import voc_collections
from uod_ray.store.location import Location

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"private_ray", "s3_server", "store"} & set(item.fixturenames):
            item.add_marker("heavy")


@pytest.fixture(scope="session")
def test_data():
    """The folder with `voc2007/`, `reference/` and `kuberay/`. CI must have it."""
    folder = Path(os.environ.get("UOD_RAY_TEST_DATA", Path(__file__).parents[2] / "shared")).resolve()
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"no test data in {folder}: set UOD_RAY_TEST_DATA")
    return folder


@pytest.fixture(scope="session", autouse=True)
def no_outside_cluster():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("RAY_ADDRESS", raising=False)
        yield


@pytest.fixture(scope="session")
def private_ray():
    """One Ray for all tests that call `discover` in this process.

    A job has one actor at a time unless it sets `cluster.workers`: a second costs more than it saves.
    """
    with embedded_ray(cpus=2), pytest.MonkeyPatch.context() as patch:
        patch.setattr(Cluster, "most_workers", lambda cluster: cluster.workers or 1)
        yield


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """`made_once(name, make)` is a folder that `make` has filled, in whichever process first asked for it."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def folder_of(name, make):
        folder, finished = root / name, root / f"{name}.finished"
        with FileLock(root / f"{name}.lock"):
            if not finished.exists():
                folder.mkdir(exist_ok=True)
                make(folder)
                finished.touch()
        return folder

    return folder_of


@pytest.fixture(scope="session")
def drawings(made_once, tmp_path_factory):
    """A folder of 18 drawn pictures, and each one's kind and true box."""
    draw = partial(draw_collection, count=18)
    return made_once("drawings", draw), draw(tmp_path_factory.mktemp("redrawn"))


@pytest.fixture(scope="session")
def undisturbed(private_ray, drawings, made_once):
    """The run of the drawings that every other way of running them must equal. Copy it to change it."""
    return load_run(made_once("undisturbed", partial(discover, drawings[0])))


@pytest.fixture(scope="session")
def taught(private_ray, drawings, made_once):
    """The run of `learn` on the drawings, and the file of its six examples. Copy the run to change it."""
    images, truth = drawings

    def teach(folder):
        examples = write_labels(folder / "examples.csv", dict(list(truth.items())[:6]))
        learn(images, folder / "run", Config(dino={"side": SIDE}), examples=examples)

    folder = made_once("taught", teach)
    return load_run(folder / "run"), folder / "examples.csv"


@pytest.fixture(scope="session")
def photographs(test_data):
    """Real images of one kind: VOC_6x2's buses that face right, and their true boxes."""
    splits = voc_collections(test_data / "voc2007", "voc-6x2", "separate")
    return next(split for split in splits if split.name == "bus_right")


@pytest.fixture(scope="session")
def s3_server():
    with moto_server() as environment:
        yield environment


@pytest.fixture
def bucket(s3_server, monkeypatch):
    """An empty prefix on the S3 server, which this process and its children are pointed to."""
    for name, value in s3_server.items():
        monkeypatch.setenv(name, value)
    return Location(f"s3://{BUCKET}/{uuid.uuid4().hex}")


@pytest.fixture
def store(monkeypatch):
    """An S3 server of this test's own, which counts requests and can refuse them."""
    with counting_server() as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        yield server
