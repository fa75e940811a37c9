import json
import shutil

import numpy as np
import pytest
from PIL import Image, ImageDraw

from tests.pipeline.small import BRIEF, SIDE, write_labels
from tests.running import assert_same_tables, copy_of, reused, started, uod_ray, wait_until, written
from uod_ray import Config, InputError, discover, evaluate, learn, rle
from uod_ray.boxes import box_iou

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


def test_the_weaker_boxes_are_kept_and_scored_and_no_box_is_added_to_an_example(taught):
    run = taught[0]
    threshold, weaker = run.manifest["model"]["threshold"], run.weaker.to_pylist()
    assert weaker and all(row["score"] < threshold and row["image"] not in run.examples for row in weaker)
    assert all((row["source"] == "user") == (row["image"] in run.examples) for row in run.objects.to_pylist())
    assert run.manifest["partial"] == run.manifest["warnings"] == []


def test_the_users_masks_come_out_as_given_and_earlier_examples_are_kept(taught, drawings, tmp_path, capfd):
    out = copy_of(taught[0], tmp_path / "run")
    earlier = (out / "examples.json").read_bytes()
    content = json.loads(earlier)
    x, y, width, height = map(int, content["annotations"][0]["bbox"])
    stripes = rle.encode_window(np.indices((height, width))[0] % 3 > 0, x, y, (180, 240))
    for annotation in content["annotations"]:
        annotation["segmentation"] = stripes if annotation["id"] == 1 else []
    (tmp_path / "masked.json").write_text(json.dumps(content))
    config = Config(dino={"side": SIDE}, objects={"masks": True})
    run = learn(drawings[0], out, config, examples=tmp_path / "masked.json")
    masks = run.objects["mask"].to_pylist()
    assert masks[0] == stripes and all(masks)
    (kept,) = (out / "earlier").iterdir()
    assert kept.read_bytes() == earlier and f"kept as {kept}" in capfd.readouterr().err
    assert json.loads((out / "examples.json").read_text())["annotations"][0]["segmentation"] == stripes


@pytest.mark.usefixtures("private_ray")
def test_unboxed_look_alikes_are_noticed_and_found_in_the_examples_too(tmp_path):
    rng, truth = np.random.default_rng(3), {}
    for number in range(3):
        image = Image.new("RGB", (224, 168), (205, 200, 180))
        corners = np.array([[x, y] for y in (8, 62, 116) for x in (8, 62, 116, 170)]) + rng.integers(
            0, 12, (12, 2)
        )
        truth[f"{number}.png"] = boxes = np.hstack([corners, corners + 32])[rng.permutation(12)]
        for box in boxes:
            ImageDraw.Draw(image).rounded_rectangle((box - [0, 0, 1, 1]).tolist(), 9, (30, 110, 60))
        image.save(tmp_path / f"{number}.png")
    rows = [
        f"{name},tile,{','.join(map(str, box))}" for name in ("0.png", "1.png") for box in truth[name][:4]
    ]
    (tmp_path / "examples.csv").write_text("\n".join(["image,label,x0,y0,x1,y1", *rows]))
    config = Config(dino={"side": 224, "zoom": 1}, **BRIEF | {"experimental.learning.fewest_steps": 250})
    run = learn(tmp_path, tmp_path / "run", config, examples=tmp_path / "examples.csv")
    assert run.manifest["partial"] == ["0.png", "1.png"] and "partly labelled" in run.manifest["warnings"][0]
    for name, boxes in truth.items():
        own = [row for row in run.objects.to_pylist() if row["image"] == name]
        assert (
            (box_iou(boxes, np.array([box_of(row) for row in own])).max(axis=1) > 0.5).sum()
            >= 11
            >= len(own) - 2
        )
        given = [list(box_of(row)) for row in own if row["source"] == "user"]
        assert given == (boxes[:4].tolist() if name in run.examples else [])


def test_without_examples_a_new_run_is_refused(drawings, tmp_path):
    with pytest.raises(InputError, match=r"has no examples\.json yet: name the labels with --examples"):
        learn(drawings[0], tmp_path)


def test_masks_and_another_count_repeat_no_stage(taught, drawings, tmp_path):
    (run, examples), out = taught, copy_of(taught[0], tmp_path)
    masked = learn(drawings[0], out, Config(dino={"side": SIDE}, objects={"masks": True}), examples=examples)
    assert masked.manifest["stages"].keys() - reused(masked) == {"masks"}
    assert masked.objects.drop_columns(["mask", "area"]).equals(run.objects)
    areas = [rle.area(mask) for mask in masked.objects["mask"].to_pylist()]
    assert all(areas) and areas == masked.objects["area"].to_pylist()
    one = learn(drawings[0], out, Config(dino={"side": SIDE}, objects={"max_per_image": 1}))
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
    run = learn(photos, out, config, examples=tmp_path / "examples.json", partial=False)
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
    outside, single = run.manifest["warnings"]
    assert "1 of 3 boxes fall outside" in outside and "'<b>' has a single example" in single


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
