import os
import shutil
from statistics import mode

import numpy as np
import pytest
from PIL import Image

from tests.pipeline.small import BRIEF
from tests.running import assert_same_tables, copy_of, reused, written
from uod_ray import Config, InputError, detect, discover, rle
from uod_ray.evaluation.evaluate import evaluate, read_truth
from uod_ray.experiments.splits import voc_collections
from uod_ray.stages.discovery import foreground

DEEP = Config("deep", objects={"max_per_image": 3})
MASKS = Config("deep", objects={"max_per_image": 3, "masks": True}, dino={"zoom": 1.5, "side": 112}, **BRIEF)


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
    assert min(first.values(), key=lambda row: row["score"]) == first["flat.png"]
    assert first["flat.png"]["group"] == -1
    assert all(0 < score < 1 for score in run.objects["score"].to_pylist())
    assert (run.manifest["zoom"], run.manifest["warnings"]) == (1, [])


def test_the_segmenter_tightens_the_boxes_of_photographs_when_asked(run, folder, test_data, tmp_path):
    tight = discover(
        folder, copy_of(run, tmp_path), Config("deep", **DEEP.changes | {"objects.refine": "sam"})
    )
    truth = read_truth(test_data / "voc2007" / "Annotations", run)
    assert evaluate(tight, truth).summary()["ap75"] > evaluate(run, truth).summary()["ap75"] + 3


def test_auto_and_masks_repeat_no_stage_and_change_no_box(run, folder, tmp_path):
    auto = discover(folder, copy_of(run, tmp_path), Config("deep", objects={"max_per_image": "auto"}))
    assert auto.manifest["stages"].keys() - reused(auto) == {"results", "vectors"}
    assert min(auto.objects["score"].to_pylist()) >= auto.manifest["model"]["threshold"]
    boxed = set(auto.objects["image"].to_pylist())
    assert "flat.png" not in boxed and len(boxed) >= 14 and len(auto.images) == 17
    assert {*auto.edges["image"].to_pylist(), *auto.edges["neighbor"].to_pylist()} <= boxed

    masked = discover(folder, tmp_path, Config("deep", objects={"max_per_image": "auto", "masks": True}))
    assert masked.manifest["stages"].keys() - reused(masked) == {"masks"}
    assert masked.objects.drop_columns(["mask", "area"]).equals(auto.objects)
    for row in masked.objects.to_pylist():
        x0, y0, x1, y1 = rle.bounding_box(row["mask"])
        assert row["x0"] <= x0 < x1 <= row["x1"] and row["y0"] <= y0 < y1 <= row["y1"]
        assert rle.area(row["mask"]) < (row["x1"] - row["x0"]) * (row["y1"] - row["y0"])


@pytest.mark.parametrize(
    ("parameter", "value", "reached"),
    [("fusion.likely", 0.9, {"results"}), ("teaching.steps", 20, {"training", "detections", "results"})],
)
def test_a_parameter_redoes_the_steps_that_it_reaches_and_no_other(
    run, folder, tmp_path, parameter, value, reached
):
    config = Config("deep", **DEEP.changes | {f"experimental.{parameter}": value})
    again = discover(folder, copy_of(run, tmp_path), config)
    assert {name for name, step in again.manifest["steps"].items() if not step["reused"]} - {
        "vectors"
    } == reached
    assert again.objects["score"] != run.objects["score"]


def test_the_runs_detector_finds_and_names_its_groups_in_other_images(run, test_data, tmp_path):
    splits = {split.name: split for split in voc_collections(test_data / "voc2007", "voc-6x2", "separate")}
    planes, others = splits["aeroplane_right"], {image.name for image in splits["horse_left"].images}
    first = [row for row in run.objects.to_pylist() if row["rank"] == 0 and row["image"] not in others]
    (tmp_path / "names.csv").write_text(f"group,name\n{mode(row['group'] for row in first)},plane\n")
    found = detect(
        planes.images[8:14], tmp_path / "run", model=run.location.uri, names=tmp_path / "names.csv"
    )
    assert evaluate(found, planes.truth).summary()["corloc"] >= 50
    assert mode(found.objects["label"].to_pylist()) == "plane"


def test_with_the_users_boxes_there_is_no_zoom_and_no_detector(run, folder, tmp_path):
    run.export("csv", tmp_path / "boxes.csv")
    out = copy_of(run, tmp_path / "run")
    given = discover(folder, out, Config("deep", dino={"zoom": 2}), boxes=tmp_path / "boxes.csv")
    assert not {"survey", "training", "detections"} & given.manifest["steps"].keys()
    assert given.manifest["steps"]["features"]["reused"] and given.manifest["model"] is None
    with pytest.raises(InputError, match="has no model"):
        detect(folder, tmp_path / "other", model=out)


def test_two_workers_and_a_damaged_shard_change_nothing(run, folder, tmp_path):
    out = copy_of(
        run,
        tmp_path,
        without=["foreground", "proposals", "descriptors", "similarity", "results", "detector", "detections"],
    )
    damaged, *sound = sorted(before := written(out, "regions/features"))
    damaged.write_bytes(damaged.read_bytes()[:-1])
    discover(folder, out, Config("deep", objects=DEEP.objects, cluster={"workers": 2}))
    assert_same_tables(out, run)
    assert all(written(out, "regions/features")[shard] == before[shard] for shard in sound)


def test_odd_images_get_a_box_and_one_that_crashes_the_model_is_named(run, folder, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    for width, height in ((1, 1), (3000, 2), (2, 900), (9, 9)):
        Image.fromarray(rng.integers(0, 255, (height, width, 3), np.uint8)).save(tmp_path / f"{width}.png")

    class Crashing(foreground.Encode):
        def compute(self, image):
            return os._exit(1) if image.size == (9, 9) else super().compute(image)

    monkeypatch.setattr(foreground, "Encode", Crashing)
    odd = discover([*tmp_path.iterdir(), min(folder.iterdir())], copy_of(run, tmp_path / "run"), MASKS)
    assert odd.skipped["reason"].to_pylist() == ["it crashed its worker 3 times"]
    sizes = {row["image"]: row for row in odd.images.to_pylist()}
    assert len(sizes) == 4 and set(odd.objects["image"].to_pylist()) == sizes.keys()
    for row in odd.objects.to_pylist():
        assert 0 <= row["x0"] < row["x1"] <= sizes[row["image"]]["width"]
        assert 0 <= row["y0"] < row["y1"] <= sizes[row["image"]]["height"]
