"""The second look at each box: the segmenter, its teaching, and classes from crops."""

import json

import numpy as np
import pytest
from PIL import Image, ImageDraw

from tests.pipeline.small import BRIEF, SIDE, write_labels
from tests.running import assert_same_tables, copy_of, reused
from uod_ray import Config, InputError, detect, discover, evaluate, learn, load_model, rle
from uod_ray.boxes import paired_iou

AUTO = {"objects.refine": "auto"}
CORNERS = "x0", "y0", "x1", "y1"


def predicted_iou(run, drawings, refine):
    (images, truth), names = drawings, list(drawings[1])[6:]
    model = load_model(run.location.uri, Config(objects={"refine": refine, "max_per_image": 1}))
    boxes = np.vstack([found.boxes for found in model([images / name for name in names])])
    return paired_iou(boxes, np.array([truth[name][1] for name in names])).mean()


def test_the_segmenter_tightens_boxes_and_its_teaching_tightens_the_detectors_own(taught, drawings, tmp_path):
    examples = write_labels(tmp_path / "examples.csv", dict(list(drawings[1].items())[:3]))
    out, without = copy_of(taught[0], tmp_path / "run"), {"experimental.learning.self_training_steps": 0}
    untaught = learn(drawings[0], out, Config(dino={"side": SIDE}, **without), examples=examples)
    loose = predicted_iou(untaught, drawings, "none")
    assert predicted_iou(untaught, drawings, "auto") > loose + 0.03
    assert (
        predicted_iou(learn(drawings[0], out, Config(dino={"side": SIDE})), drawings, "none") > loose + 0.03
    )


def test_a_model_has_a_threshold_with_the_segmenter_and_one_without(taught, drawings, tmp_path):
    run, picture = taught[0], drawings[0] / "picture_010.png"
    model = json.loads((run.location.path / "model" / "model.json").read_text())
    assert run.manifest["refine"] == "sam"
    assert run.manifest["model"]["threshold"] == model["refinement"]["threshold"]
    alone = detect(picture, tmp_path, Config(objects={"refine": "none"}), model=run.location.uri)
    assert (alone.manifest["refine"], alone.manifest["model"]["threshold"]) == ("none", model["threshold"])


def test_the_predictor_gives_the_jobs_boxes_classes_and_masks(taught, drawings, tmp_path):
    picture, config = drawings[0] / "picture_010.png", Config(objects={"masks": True})
    rows = detect(picture, tmp_path, config, model=taught[0].location.uri).objects.to_pylist()
    found = load_model(taught[0].location.uri, config)(picture)
    assert found.labels == [row["label"] for row in rows] != []
    np.testing.assert_allclose(found.boxes, [[row[corner] for corner in CORNERS] for row in rows], atol=1)
    assert (found.masks[0] != rle.decode(rows[0]["mask"])).sum() < 0.02 * rows[0]["area"]


def test_without_its_weights_auto_says_so_and_goes_on_and_sam_is_refused(taught, drawings, tmp_path):
    picture, model, missing = (
        drawings[0] / "picture_010.png",
        taught[0].location.uri,
        {"model": str(tmp_path)},
    )
    run = detect(picture, tmp_path / "run", Config(sam=missing), model=model)
    assert (run.manifest["refine"], len(run.objects)) == ("none", 1)
    assert "The segmenter is not used" in run.manifest["warnings"][0]
    with pytest.raises(InputError, match=r"sam\.model = .* must hold config\.json"):
        detect(picture, tmp_path / "run", Config(sam=missing, objects={"refine": "sam"}), model=model)


def test_boxes_that_follow_no_outline_are_left_alone_by_any_number_of_workers(
    private_ray, drawings, tmp_path
):
    rng, (images, truth) = np.random.default_rng(0), drawings
    starts = rng.integers(0, 120, (6, 2))
    patches = {name: ("patch", (*start, *start + 50)) for name, start in zip(truth, starts, strict=False)}
    examples, runs = write_labels(tmp_path / "examples.csv", patches), []
    for workers in (1, 2):
        config = Config(dino={"side": 84, "zoom": 1}, cluster={"workers": workers}, **BRIEF | AUTO)
        runs.append(learn(images, tmp_path / str(workers), config, examples=examples, partial=False))
    assert runs[0].manifest["refine"] == "none" and "refinement" not in runs[0].manifest["stages"]
    assert_same_tables(tmp_path / "1", runs[1])


def test_discover_uses_it_only_when_asked_and_then_has_masks_without_tokens(undisturbed, drawings, tmp_path):
    config = Config(objects={"refine": "sam", "masks": True})
    run = discover(drawings[0], copy_of(undisturbed, tmp_path), config)
    assert (undisturbed.manifest["refine"], run.manifest["refine"]) == ("none", "sam")
    assert reused(run) >= {"regions", "similarity", "results"}
    assert run.objects["score"].equals(undisturbed.objects["score"])
    assert not run.objects["x0"].equals(undisturbed.objects["x0"])
    assert all(row["area"] for row in run.objects.to_pylist())


def test_classes_that_mirror_each_other_stay_apart(private_ray, tmp_path):
    rng, rows = np.random.default_rng(1), []
    arrow = np.array([(0, 0.5), (0.5, 0), (0.5, 0.3), (1, 0.3), (1, 0.7), (0.5, 0.7), (0.5, 1)])
    for number in range(9):
        image = Image.new("RGB", (240, 130), tuple(rng.integers(170, 230, 3).tolist()))
        for left, name in zip((5, 125), rng.permutation(["left", "right"]), strict=True):
            side, start = rng.integers(60, 85), np.array([left, 5]) + rng.integers(0, 25, 2)
            points = start + side * (arrow if name == "left" else [1, 0] - arrow * [1, -1])
            ImageDraw.Draw(image).polygon(points.ravel().tolist(), (30, 60, 160))
            rows.append(f"{number}.png,{name},{','.join(map(str, [*start, *start + side]))}\n")
        image.save(tmp_path / f"{number}.png")
    for name, own in (("examples", rows[:6]), ("truth", rows)):
        (tmp_path / f"{name}.csv").write_text("".join(["image,label,x0,y0,x1,y1\n", *own]))
    config = Config(dino={"side": SIDE}, **BRIEF | {"experimental.learning.self_training_steps": 0})
    run = learn(tmp_path, tmp_path / "run", config, examples=tmp_path / "examples.csv")
    assert evaluate(run, tmp_path / "truth.csv")["ap50_per_class"] == {"left": 100, "right": 100}
