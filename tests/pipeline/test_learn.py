import json
import shutil

import pytest

from tests.pipeline.small import BRIEF, SIDE, write_labels
from tests.running import assert_same_tables, copy_of, reused, started, uod_ray, wait_until, written
from uod_ray import Config, InputError, discover, evaluate, learn, rle

SMALL = Config(dino={"side": SIDE})


def box_of(row):
    return row["x0"], row["y0"], row["x1"], row["y1"]


def test_six_examples_label_the_other_images(taught, drawings, tmp_path, capfd):
    run, truth = taught[0], drawings[1]
    figures = evaluate(copy_of(run, tmp_path / "run"), write_labels(tmp_path / "truth.csv", truth))
    assert (figures["examples"], figures["images"]) == (6, 12)
    assert "6 example images that taught this run are left out" in capfd.readouterr().err
    assert figures["ap50_by_class"] > 80 and figures["f1"] > 80
    classes = run.manifest["model"]["classes"]
    assert all(row["label"] == classes[row["group"]] for row in run.objects.to_pylist())
    given = [row for row in run.objects.to_pylist() if row["image"] in run.manifest["examples"]]
    assert {row["image"]: (row["label"], box_of(row)) for row in given} == dict(list(truth.items())[:6])
    assert [row["score"] for row in given] == [1] * 6


def test_masks_and_another_count_repeat_no_stage(taught, drawings, tmp_path):
    (run, examples), out = taught, copy_of(taught[0], tmp_path)
    masked = learn(drawings[0], out, Config(dino={"side": SIDE}, objects={"masks": True}), examples=examples)
    assert masked.manifest["stages"].keys() - reused(masked) == {"masks"}
    assert masked.objects.drop_columns(["mask", "area"]).equals(run.objects)
    assert all(rle.area(mask) for mask in masked.objects["mask"].to_pylist())
    one = learn(
        drawings[0], out, Config(dino={"side": SIDE}, objects={"max_per_image": 1}), examples=examples
    )
    assert len(one.objects) == 18 and reused(one) == one.manifest["stages"].keys()


@pytest.mark.usefixtures("private_ray")
def test_it_reuses_the_features_of_discover_and_keeps_odd_examples_as_given(drawings, tmp_path):
    photos, out = shutil.copytree(drawings[0], tmp_path / "photos"), tmp_path / "run"
    shutil.copy(photos / "picture_001.png", photos / "copy.png")
    config = Config("deep", dino={"side": 84, "zoom": 1}, objects={"max_per_image": 1}, **BRIEF)
    discover(photos, out, config)
    boxes = [[10.4, 20.6, 100, 80], [11, 21, 100, 80], [200, 150, 90, 90]]
    content = {
        "images": [{"id": n, "file_name": f"picture_00{n}.png"} for n in (1, 2)],
        "annotations": [
            {"id": n, "image_id": 1, "category_id": n // 2, "bbox": b} for n, b in enumerate(boxes)
        ],
        "categories": [{"id": n, "name": name} for n, name in enumerate(["=1+1", "<b>", "unused"])],
    }
    (tmp_path / "examples.json").write_text(json.dumps(content))
    run = learn(photos, out, config, examples=tmp_path / "examples.json")
    assert run.manifest["steps"]["features"]["reused"]
    assert run.manifest["examples"] == ["copy.png", "picture_001.png", "picture_002.png"]
    given = [
        (row["label"], box_of(row))
        for row in run.objects.to_pylist()
        if row["image"] in run.manifest["examples"]
    ]
    assert given == 2 * [
        ("=1+1", (10, 21, 110, 101)),
        ("=1+1", (11, 21, 111, 101)),
        ("<b>", (200, 150, 240, 180)),
    ]
    (warning,) = run.manifest["warnings"]
    assert "'<b>' has a single example" in warning


def test_a_killed_job_resumes_to_the_same_tables(taught, drawings, tmp_path):
    run, examples = taught
    arguments = "learn", drawings[0], "--examples", examples, "--out", tmp_path, "--set", f"dino.side={SIDE}"
    with started(*arguments) as job:
        before = wait_until(lambda: written(tmp_path, "regions/features"), job)
    assert not (tmp_path / "run.json").exists()
    again = uod_ray(*arguments)
    assert again.returncode == 0 and "3 classes" in again.stdout, again.stderr
    assert_same_tables(tmp_path, run)
    assert before.items() <= written(tmp_path, "regions/features").items()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"file_name": "other.png", "boxes": [[1, 1, 9, 9]]}, "none of the 1 labelled images matched"),
        ({"file_name": "picture_001.png", "boxes": []}, "holds no box"),
    ],
)
def test_useless_examples_are_refused_before_any_work(drawings, tmp_path, content, message):
    labels = {
        "images": [{"id": 1, "file_name": content["file_name"]}],
        "annotations": [{"id": 1, "image_id": 1, "category_id": 1, "bbox": box} for box in content["boxes"]],
        "categories": [{"id": 1, "name": "boat"}],
    }
    (tmp_path / "examples.json").write_text(json.dumps(labels))
    with pytest.raises(InputError, match=rf"examples\.json: .*{message}"):
        learn(drawings[0], tmp_path / "run", SMALL, examples=tmp_path / "examples.json")
    assert not (tmp_path / "run").exists()


def test_masks_are_refused_where_there_are_no_tokens(drawings, tmp_path):
    with pytest.raises(InputError, match=r"objects\.masks = true: .* Use the deep preset"):
        discover(drawings[0], tmp_path, Config(objects={"masks": True}))
