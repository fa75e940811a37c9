import shutil

import pytest

from tests.pipeline.small import BRIEF, SIDE, write_labels
from uod_ray import Config, InputError, detect, discover, learn
from uod_ray.pipeline import disk
from uod_ray.store.location import Location


def leave_free(monkeypatch, free):
    usage = shutil.disk_usage(".")._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)


def test_what_a_run_holds_counts_towards_its_need(tmp_path, monkeypatch):
    leave_free(monkeypatch, 100)
    ((run := Location.of(tmp_path)) / "regions/shard").write(bytes(900))
    disk.check(run, 1000)
    with pytest.raises(InputError, match="make room"):
        disk.check(run, 1001)


def test_every_job_is_refused_before_its_backbone_runs(taught, drawings, tmp_path, monkeypatch):
    examples, model = write_labels(tmp_path / "examples.csv", drawings[1]), taught[0].location.path
    config = Config("deep", **BRIEF, dino={"side": SIDE})
    leave_free(monkeypatch, 0)
    for out, job in (
        (tmp_path / "discover", lambda out: discover(drawings[0], out, config)),
        (tmp_path / "learn", lambda out: learn(drawings[0], out, config, examples=examples)),
        (tmp_path / "detect", lambda out: detect(drawings[0], out, Config(dino={"zoom": 2}), model=model)),
    ):
        with pytest.raises(InputError, match="the job will store about"):
            job(out)
        assert not (out / "regions").exists() and not (out / "detections").exists()
