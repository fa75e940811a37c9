"""Faults of the machines or of a plug-in that strike many images."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
import ray

from tests.pipeline.small import picture
from uod_ray import Config
from uod_ray.errors import RunError
from uod_ray.execution import schedule
from uod_ray.execution.context import Stopwatch, open_context
from uod_ray.execution.faults import CRASHED, OUT_OF_MEMORY, Losses
from uod_ray.execution.step import FitStep, RowStep
from uod_ray.sources.listing import list_images
from uod_ray.stages.input import collection
from uod_ray.store.location import Location
from uod_ray.store.status import read_status


def lose(images, failing, reason=OUT_OF_MEMORY, done=0):
    """How many images a pass has tried when it is ended; None if it finishes."""
    losses = Losses()
    losses.begin_pass("step", images, done)
    for image in range(done, images):
        try:
            losses.add(1, {str(image): reason} if image in failing else {}, "")
        except RunError:
            return image + 1
    return None


def test_a_few_losses_are_skipped_and_a_large_share_ends_the_job_early():
    assert lose(3, [0]) is None and lose(1000, range(0, 1000, 10)) is None
    assert lose(1000, range(1000), "the file is damaged") is None
    assert lose(1000, range(1000)) == 16
    assert lose(1000, range(1000), CRASHED) == 3
    assert lose(1000, range(0, 1000, 3)) == 751
    assert lose(6, range(1, 6)) == 3


def test_a_repeated_job_that_tries_only_the_skipped_images_again_finishes():
    assert lose(1000, range(970, 1000), CRASHED, done=970) is None


@dataclass(frozen=True)
class Faulty(RowStep):
    NAME, VERSION = "faulty", 1

    fault: str

    def depends_on(self):
        return self.fault

    def compute(self, image):
        match self.fault:
            case "memory":
                raise MemoryError
            case "exit":
                sys.exit("the licence has expired")
            case "bug" if image.location.name == "17.png":
                raise KeyError("anchor")
        return {"sum": sum(range(10**6))}


class Crashing(FitStep):
    NAME, VERSION, PARTS = "crashing", 1, 6

    def depends_on(self):
        return None

    def extract(self, image, sample_size):
        os.write(2, b"no licence for this host\n")
        os._exit(3)

    def compute(self, extracts):
        return {}


@pytest.fixture(scope="module")
def job(private_ray, tmp_path_factory):
    photos, out = tmp_path_factory.mktemp("photos"), Location.of(tmp_path_factory.mktemp("faults"))
    for number in range(30):
        (photos / f"{number}.png").write_bytes(picture(number))
    with open_context(Config(cluster={"workers": 1}), out, None) as context:
        yield context, collection.run(context, list_images(photos), out), out


@pytest.mark.parametrize(
    ("fault", "cause"), [("memory", r"raise cluster\.worker_gib"), ("exit", "the licence has expired")]
)
def test_a_fault_at_every_image_ends_the_job_with_its_cause(job, fault, cause):
    context, images, _ = job
    context.runner.reset()
    with pytest.raises(RunError, match=f"faulty: 8 of 30 images failed.*{cause}"):
        context.runner.map(images, Faulty(fault))


def test_an_exception_names_its_image_also_in_the_status(job):
    context, images, out = job
    context.runner.reset()
    with pytest.raises(KeyError, match=r"at the image \S+/17\.png"), context.job(out / "variant", "sweep"):
        context.runner.map(images, Faulty("bug"))
    assert read_status(out / "variant").cause.startswith("KeyError: 'anchor' at the image /")


def test_a_jobs_record_counts_its_workers(job):
    context, images, out = job
    context.runner.release()
    with context.job(out / "measured", "sweep"):
        timed, before = Stopwatch(context), context.cluster.usage.core_seconds
        timed("sums", lambda context: context.runner.map(images, Faulty("none")))
        record = timed.job
        assert read_status(out / "measured").state == "running"
    assert record["id"] == read_status(out / "measured").id and record["ray_job_id"]
    assert record["core_seconds"] + 0.05 >= context.cluster.usage.core_seconds - before > 0
    assert min(record["peak_memory_gib"].values()) > 0
    assert {"python", "numpy", "ray"} <= record["libraries"].keys()


def test_workers_that_all_die_end_the_job_after_a_few(job, capsys, monkeypatch):
    monkeypatch.setattr(schedule, "CRASHES", 1)
    context, images, _ = job
    logs = Path(ray.nodes()[0]["RayletSocketName"]).parents[1] / "logs"
    monkeypatch.setattr(context.cluster, "_logs", logs)  # as if this job had started the tests' Ray
    context.runner.reset()
    with pytest.raises(
        RunError, match=r"3 of the first 3 images failed.*crashed its worker 3 times \(.*no licence"
    ):
        context.runner.fit(images, Crashing())
    assert capsys.readouterr().err.count("lost a worker") == 4  # of the part, and of three of its images
