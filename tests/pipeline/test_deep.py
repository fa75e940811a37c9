import os
import shutil

import numpy as np
import pytest
from PIL import Image

from tests.running import assert_same_tables, copy_of, written
from uod_ray import Config, discover
from uod_ray.evaluation.evaluate import evaluate, read_truth
from uod_ray.experiments.splits import voc_collections
from uod_ray.stages import features

DEEP = Config("deep", objects={"max_per_image": 3})


@pytest.fixture(scope="module")
def folder(test_data, tmp_path_factory):
    """Eight horses, eight aeroplanes, and a picture of nothing."""
    folder = tmp_path_factory.mktemp("photographs")
    for split in voc_collections(test_data / "voc2007", "voc-6x2", "separate"):
        for image in split.images[:8] if split.name in ("horse_left", "aeroplane_right") else ():
            shutil.copy(image, folder)
    Image.new("RGB", (300, 200), "grey").save(folder / "flat.png")
    return folder


@pytest.fixture(scope="module")
def run(private_ray, folder, tmp_path_factory):
    return discover(folder, tmp_path_factory.mktemp("deep"), DEEP)


def test_real_objects_are_found_and_grouped(run, test_data):
    figures = evaluate(run, read_truth(test_data / "voc2007" / "Annotations", run)).summary()
    assert figures["images"] == 16
    assert figures["corloc"] >= 80
    assert figures["purity"] >= 0.85
    first = {row["image"]: row for row in run.objects.to_pylist() if row["rank"] == 0}
    assert {row["group"] for row in first.values()} == {-1, 0, 1}
    assert min(first.values(), key=lambda row: row["score"]) == first["flat.png"]
    assert first["flat.png"]["group"] == -1


def test_one_worker_and_a_damaged_shard_change_nothing(run, folder, tmp_path):
    out = copy_of(run, tmp_path, without=["foreground", "proposals", "descriptors", "similarity", "results"])
    damaged, *sound = sorted(before := written(out, "regions/features"))
    damaged.write_bytes(damaged.read_bytes()[:-1])
    discover(folder, out, Config("deep", objects=DEEP.objects, cluster={"workers": 1}))
    assert_same_tables(out, run)
    assert all(written(out, "regions/features")[shard] == before[shard] for shard in sound)


def test_odd_images_get_a_box_and_one_that_crashes_the_model_is_named(run, folder, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    for width, height in ((1, 1), (3000, 2), (2, 900), (9, 9)):
        Image.fromarray(rng.integers(0, 255, (height, width, 3), np.uint8)).save(tmp_path / f"{width}.png")

    class Crashing(features.Encode):
        def compute(self, image):
            return os._exit(1) if image.size == (9, 9) else super().compute(image)

    monkeypatch.setattr(features, "Encode", Crashing)
    odd = discover([*tmp_path.iterdir(), min(folder.iterdir())], copy_of(run, tmp_path / "run"), DEEP)
    assert odd.skipped["reason"].to_pylist() == ["it crashed its worker 3 times"]
    sizes = {row["image"]: row for row in odd.images.to_pylist()}
    assert len(sizes) == 4 and set(odd.objects["image"].to_pylist()) == sizes.keys()
    for row in odd.objects.to_pylist():
        assert 0 <= row["x0"] < row["x1"] <= sizes[row["image"]]["width"]
        assert 0 <= row["y0"] < row["y1"] <= sizes[row["image"]]["height"]
