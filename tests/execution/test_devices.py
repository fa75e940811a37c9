"""Who holds a GPU, in a Ray that is told of one. As a program it prints what the tests check."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import ray

from tests.pipeline.small import picture
from tests.running import ROOT
from uod_ray import Config, InputError
from uod_ray.execution.context import open_context
from uod_ray.execution.embedded import embedded_ray
from uod_ray.execution.images import UnreadableFile
from uod_ray.execution.step import DeviceStep, RowStep
from uod_ray.models.registry import find_dino
from uod_ray.models.runtimes import Device
from uod_ray.progress import listening
from uod_ray.sources.listing import list_images
from uod_ray.stages.input import collection
from uod_ray.stages.input.features import Encode
from uod_ray.store.location import Location


@dataclass(frozen=True)
class CountGpus(RowStep):
    NAME, VERSION, SUMMARY = "gpus", 1, ("gpus", "visible")

    is_model: bool

    def depends_on(self):
        return self.is_model

    @property
    def wants_gpu(self):
        return self.is_model

    def compute(self, image):
        return {"gpus": len(ray.get_gpu_ids()), "visible": os.environ["CUDA_VISIBLE_DEVICES"]}


@dataclass(frozen=True)
class FillGpu(CountGpus):
    NAME = "full"

    def compute(self, image):
        if ray.get_gpu_ids():
            raise RuntimeError("CUDA out of memory. Tried to allocate 2.00 GiB")
        return super().compute(image)


@dataclass(frozen=True)
class InHalves(DeviceStep):
    NAME, VERSION, SUMMARY = "halves", 1, ("batch", "is_apart", "decoder_gpus")

    def depends_on(self):
        return None

    @property
    def wants_gpu(self):
        return True

    def prepare(self, image):
        if image.location.name == "2.png":
            raise UnreadableFile("it is gone")
        return os.getpid(), len(ray.get_gpu_ids())

    def compute_batch(self, batch):
        return [
            {"batch": len(batch), "is_apart": pid != os.getpid(), "decoder_gpus": gpus} for pid, gpus in batch
        ]


def placement(context, **settings):
    config = Config(dino=settings)
    try:
        weights = replace(context, config=config).placed(find_dino(config))
    except InputError as error:
        return str(error)
    return [weights.device, weights.runtime, weights.dtype, Encode(weights, 448).wants_gpu]


def job(photos, out, pretended_device):
    lines, steps = [], [CountGpus(is_model=True), CountGpus(is_model=False)]
    with listening(lines.append), open_context(Config(), Location.of(out), None) as context:
        if pretended_device:
            context.cluster._gpu = Device(pretended_device, has_bfloat16=True)
        every = collection.run(context, list_images(photos), Location.of(out))
        images = every.take(np.arange(2))
        context.runner.map(images, *steps)
        held = [context.runner.map(images, step).summary("gpus")["gpus"].to_pylist() for step in steps]
        full = context.runner.map(images, FillGpu(is_model=True)).summary("gpus", "visible").to_pylist()
        visible = [
            context.runner.map(images, step).summary("visible")["visible"][0].as_py() for step in steps
        ]
        context.runner.release()
        halves = context.runner.map(every, InHalves())
        placed = [placement(context, device=device) for device in ("auto", "cpu", "cuda")]
    batches = {"halves": halves.summary(*InHalves.SUMMARY).to_pylist(), "skipped": halves.images.skipped}
    return {"held": held, "full": full, "lines": lines, "visible": visible, "placed": placed, **batches}


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    (folder / "photos").mkdir()
    for number in range(12):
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


def test_an_actor_without_a_share_sees_no_gpu(jobs):
    assert (jobs["usable"]["visible"], jobs["unusable"]["visible"]) == (["99", ""], ["", ""])


def test_a_gpus_actors_get_batches_that_other_processes_have_decoded(jobs):
    on_gpu, on_cpu = jobs["usable"]["halves"], jobs["unusable"]["halves"]
    assert {(row["is_apart"], row["decoder_gpus"]) for row in on_gpu} == {(True, 0)}
    assert max(row["batch"] for row in on_gpu) > 1 and len(on_gpu) == 11
    assert on_cpu == 11 * [{"batch": 1, "is_apart": False, "decoder_gpus": 0}]
    assert jobs["usable"]["skipped"] == jobs["unusable"]["skipped"] == {"2.png": "it is gone"}


def test_the_backbone_follows_the_clusters_device_unless_that_is_declined(jobs):
    on_gpu, on_cpu = ["cuda", "torch", "bfloat16", True], ["cpu", "onnxruntime", "int8", False]
    assert jobs["usable"]["placed"] == [on_gpu, on_cpu, on_gpu]
    *placed, refusal = jobs["unusable"]["placed"]
    assert placed == [on_cpu, on_cpu] and "there is no such GPU" in refusal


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
