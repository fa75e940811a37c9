"""Images that are larger, or more crowded, than one look of the backbone."""

import json

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw

from tests.pipeline.small import BRIEF
from tests.running import reused
from uod_ray import Config, InputError, detect, discover, learn, load_model, rle
from uod_ray.boxes import box_iou


def boxes_of(run, name):
    rows = [row for row in run.objects.to_pylist() if row["image"] == name]
    return np.reshape([[row[corner] for corner in ("x0", "y0", "x1", "y1")] for row in rows], (-1, 4))


def found_share(truth, boxes):
    """The lesser of precision and recall."""
    return (box_iou(truth, boxes).max(axis=1, initial=0) >= 0.5).sum() / max(len(truth), len(boxes))


def write_boxes(file, boxes):
    rows = [f"{name},thing,{','.join(map(str, box))}" for name, own in boxes.items() for box in own]
    file.write_text("\n".join(["image,label,x0,y0,x1,y1", *rows]))
    return file


def tray(rng, columns, rows):
    """Pellets of 20 pixels, each somewhere in its own square of 32."""
    image = Image.new("RGB", (32 * columns, 32 * rows), (60, 70, 95))
    starts = 32 * np.indices((columns, rows)).reshape(2, -1).T + rng.integers(1, 12, (columns * rows, 2))
    for x, y in starts:
        ImageDraw.Draw(image).ellipse((x, y, x + 19, y + 19), (240, 190, 70))
    return image, np.hstack([starts, starts + 20])


@pytest.fixture(scope="module")
def trays(private_ray, tmp_path_factory):
    """The run of `learn` on two trays of 160 pellets, which take two sections each. One is the example."""
    folder, rng, truth = tmp_path_factory.mktemp("trays"), np.random.default_rng(5), {}
    for name in ("a.png", "b.png"):
        image, truth[name] = tray(rng, 20, 8)
        image.save(folder / name)
    settings = {"experimental.learning.fewest_steps": 60, "experimental.augmentation.side": 10}
    config = Config(dino={"side": 140}, objects={"masks": True}, **BRIEF | settings)
    examples = write_boxes(folder / "examples.csv", {"a.png": truth["a.png"]})
    return learn(folder, folder / "run", config, examples=examples), truth


def test_hundreds_of_small_objects_are_counted_across_the_seams_and_get_their_masks(trays):
    run, truth = trays
    assert run.manifest["zoom"] == 4.6 and run.manifest["warnings"] == []
    assert sorted(boxes_of(run, "a.png").tolist()) == sorted(truth["a.png"].tolist())
    assert found_share(truth["b.png"], boxes_of(run, "b.png")) >= 0.97
    for row in run.objects.to_pylist():
        x0, y0, x1, y1 = rle.bounding_box(row["mask"])
        assert row["mask"]["size"] == [256, 640]
        assert row["x0"] <= x0 < x1 <= row["x1"] and row["y0"] <= y0 < y1 <= row["y1"]
    assert np.median(run.objects["area"]) == pytest.approx(np.pi * 10**2, rel=0.2)


def test_a_model_finds_the_same_objects_in_a_small_tile_and_in_a_large_image(trays, tmp_path):
    (tile, truth), model = tray(np.random.default_rng(6), 5, 4), trays[0].location.uri
    large = Image.new("RGB", (1400, 300), tile.getpixel((0, 0)))
    large.paste(tile, (900, 100))
    (tmp_path / "in").mkdir()
    tile.save(tmp_path / "in/tile.png")
    large.save(tmp_path / "in/large.png")
    run = detect(tmp_path / "in", tmp_path / "run", model=model)
    assert found_share(truth, boxes_of(run, "tile.png")) >= 0.95
    assert found_share(truth + np.tile([900, 100], 2), boxes_of(run, "large.png")) >= 0.95
    again = detect(tmp_path / "in", tmp_path / "run", model=model)
    assert reused(again) == again.manifest["stages"].keys() >= {"collection", "scale", "detections"}
    np.testing.assert_allclose(load_model(model)(large).boxes, boxes_of(run, "large.png"), atol=1)


def test_a_tiff_above_the_limit_is_read_by_tiles_to_the_end_of_every_export(taught, drawings, tmp_path):
    (kind, box), picture = drawings[1]["picture_010.png"], Image.open(drawings[0] / "picture_010.png")
    enlarged = np.asarray(picture.convert("RGB")).repeat(64, axis=1)
    tiles = (
        enlarged[y : y + 4, x : x + 256].repeat(64, 0) for y in range(0, 180, 4) for x in range(0, 15360, 256)
    )
    options = {"shape": (11520, 15360, 3), "dtype": np.uint8, "tile": (256, 256), "compression": "zstd"}
    tifffile.imwrite(file := tmp_path / "ortho.tif", tiles, **options)
    config = Config(dino={"zoom": 1}, objects={"max_per_image": 1})
    run = detect(file, tmp_path / "run", config, model=taught[0].location.uri)
    assert run.objects["label"].to_pylist() == [kind]
    assert box_iou(boxes_of(run, "ortho.tif"), np.multiply([box], 64)) > 0.7

    run.export("coco", tmp_path / "coco.json")
    assert json.loads((tmp_path / "coco.json").read_text())["images"][0]["width"] == 15360
    with pytest.raises(InputError, match="too large to copy into a training set"):
        run.export("yolo", tmp_path / "yolo")
    with file.open("ab") as changed:
        changed.write(b"\0")
    with pytest.raises(InputError, match="has changed since the run"):
        run.export("csv", tmp_path / "objects.csv")


def test_thin_lines_are_found_from_end_to_end(private_ray, tmp_path):
    rng, truth = np.random.default_rng(7), {}
    for number in range(4):
        left, top = np.array([20, 60, 100]) + rng.integers(0, 20, 3), rng.integers(5, 40, 3)
        truth[f"{number}.png"] = boxes = np.column_stack([left, top, left + 4, rng.integers(125, 165, 3)])
        image = Image.new("RGB", (140, 168), (40, 60, 50))
        for box in boxes.tolist():
            image.paste((230, 220, 200), box)
        image.save(tmp_path / f"{number}.png")
    examples = write_boxes(tmp_path / "examples.csv", {name: truth[name] for name in ("0.png", "1.png")})
    settings = {"experimental.learning.fewest_steps": 250, "experimental.augmentation.side": 12}
    run = learn(tmp_path, tmp_path / "run", Config(dino={"side": 168}, **BRIEF | settings), examples=examples)
    assert [found_share(truth[name], boxes_of(run, name)) for name in ("2.png", "3.png")] == [1, 1]


def test_discover_refuses_a_zoom_that_only_a_detector_can_take(drawings, tmp_path):
    with pytest.raises(InputError, match=r"dino\.zoom = 6: in discover it must be at most 4"):
        discover(drawings[0], tmp_path, Config("deep", dino={"zoom": 6}))
