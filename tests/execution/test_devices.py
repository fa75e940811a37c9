"""Who holds a GPU, in a Ray that is told of one. As a program it prints what the tests check."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
import ray

from tests.pipeline.small import picture
from tests.running import ROOT
from uod_ray import Config
from uod_ray.execution.context import open_context
from uod_ray.execution.embedded import embedded_ray
from uod_ray.execution.step import RowStep
from uod_ray.progress import listening
from uod_ray.sources.listing import list_images
from uod_ray.stages.input import collection
from uod_ray.store.location import Location


@dataclass(frozen=True)
class CountGpus(RowStep):
    NAME, VERSION, SUMMARY = "gpus", 1, ("gpus",)

    is_model: bool

    def depends_on(self):
        return self.is_model

    @property
    def wants_gpu(self):
        return self.is_model

    def compute(self, image):
        return {"gpus": len(ray.get_gpu_ids())}


@dataclass(frozen=True)
class FillGpu(CountGpus):
    NAME, SUMMARY = "full", ("gpus", "visible")

    def compute(self, image):
        if ray.get_gpu_ids():
            raise RuntimeError("CUDA out of memory. Tried to allocate 2.00 GiB")
        return super().compute(image) | {"visible": os.environ["CUDA_VISIBLE_DEVICES"]}


def job(photos, out, pretended_device):
    lines, steps = [], [CountGpus(is_model=True), CountGpus(is_model=False)]
    with listening(lines.append), open_context(Config(), Location.of(out), None) as context:
        if pretended_device:
            context.cluster._gpu = pretended_device
        images = collection.run(context, list_images(photos), Location.of(out))
        context.runner.map(images, *steps)
        held = [context.runner.map(images, step).summary("gpus")["gpus"].to_pylist() for step in steps]
        full = context.runner.map(images, FillGpu(is_model=True)).summary("gpus", "visible").to_pylist()
    return {"held": held, "full": full, "lines": lines}


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    (folder / "photos").mkdir()
    for number in range(2):
        (folder / "photos" / f"{number}.png").write_bytes(picture(number))
    # An ordinal that no machine has, so that torch can use no real card.
    environment = {**os.environ, "RAY_OVERRIDE_RESOURCES": '{"GPU": 1}', "CUDA_VISIBLE_DEVICES": "99"}
    command = [sys.executable, "-m", "tests.execution.test_devices", folder]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_only_the_models_step_holds_a_gpu(jobs):
    assert jobs["usable"]["held"] == [[1, 1], [0, 0]]
    assert "the model runs on the device cuda" in jobs["usable"]["lines"]


def test_a_full_gpu_leaves_the_model_to_the_cpus(jobs):
    assert jobs["usable"]["full"] == [{"gpus": 0, "visible": ""}] * 2
    assert any(
        line.startswith("warning: a GPU is full, so the model runs on the CPUs")
        for line in jobs["usable"]["lines"]
    )


@pytest.mark.skipif(sys.platform == "darwin", reason="torch can use Apple's GPU")
def test_a_gpu_that_torch_cannot_use_is_not_held(jobs):
    assert jobs["unusable"]["held"] == [[0, 0], [0, 0]]
    said = {"Ray reports a GPU that this torch cannot use", "the model runs on the device cpu"}
    assert said <= set(jobs["unusable"]["lines"])


if __name__ == "__main__":
    root, devices = Path(sys.argv[1]), {"usable": "cuda", "unusable": None}
    with embedded_ray(cpus=2):
        print(json.dumps({name: job(root / "photos", root / name, devices[name]) for name in devices}))
