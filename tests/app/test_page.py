"""In Chromium, from an empty folder to an export."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.app.desk import name, put
from tests.app.using import click, draw, exported, loaded_crops, on_screen, opened, saved, turn_page
from tests.pipeline.small import BRIEF, SIDE
from uod_ray import load_run, rle
from uod_ray.app.work.records import as_corners
from uod_ray.boxes import box_iou
from uod_ray.demo import draw_collection

SETTINGS = [
    word
    for key, value in {"dino.side": SIDE, **BRIEF, "objects.refine": "auto"}.items()
    for word in ("--set", f"{key}={value}")
]


def iou(a, b):
    return box_iou(as_corners([a]), as_corners([b]))[0, 0]


def objects_of(file):
    coco = json.loads(Path(file).read_text())
    images, names = ({each["id"]: each for each in coco[part]} for part in ("images", "categories"))
    found = {}
    for each in (each for each in coco["annotations"] if not each["iscrowd"]):
        x, y, width, height = each["bbox"]
        own = found.setdefault(images[each["image_id"]]["file_name"], [])
        own.append((names[each["category_id"]]["name"], (x, y, x + width, y + height)))
    return found


def label_the_drawings(page, server, truth):
    """The main path: draw, let it learn, review, check, export. Returns the file and the drawn images."""
    ids = {name: id for id, name, *_ in server.ask("images")["images"]}
    expect(page.locator("#coach")).to_contain_text("Click an object")
    drawn = list(truth)[:6]
    for image in drawn:
        page.evaluate("(id) => location.hash = `label/${id}`", ids[image])
        opened(page, image)
        draw(page, truth[image][1], truth[image][0])
        page.keyboard.press("Escape")
        saved(page)
        server.wait_for_model(300)  # a refit builds on the last, so the clock must not choose which there are
        turn_page(page, "PageDown")
    server.edit(*({"op": "mark_image", "image": ids[image], "is_done": True} for image in drawn))
    server.wait_for_model(300)

    page.keyboard.press("q")
    # The checked image teaches the next model, so its draw is seeded.
    page.route("**/begin_check*", lambda it: it.continue_(post_data=it.request.post_data_json | {"seed": 1}))
    page.click("#check-begin")
    expect(page.locator("#image-reason")).to_have_text("Check: 1 of 6")
    expect(page.locator(".drawn.sure")).to_have_count(1)
    turn_page(page)
    page.keyboard.press("q")
    expect(page.locator("#check-rows tr").first).to_contain_text("100% (0 to 100)")
    page.click("#check-end")
    expect(page.locator("#check-table")).to_be_hidden()
    server.wait_for_model(300)

    page.keyboard.press("r")
    crops = loaded_crops(page, 5)
    first, second = server.ask("tiles", show="open")[:2]
    crops.nth(0).click()
    page.keyboard.press("n")
    page.keyboard.type("wreck")
    page.keyboard.press("Enter")
    crops.nth(1).click()
    expect(page.locator("#review-finish")).to_have_text("Accept 3, reject 1")
    page.keyboard.press("Enter")
    expect(page.locator("#review-empty")).to_be_visible()

    found = objects_of(Path(exported(page, "coco"), "labels.json"))
    names = {id: name for name, id in ids.items()}
    assert all(found[image] == [truth[image]] for image in drawn)
    assert found.pop(names[first[1]]) == [("wreck", tuple(first[2]))]
    assert all(iou(box, second[2]) < 0.6 for _, box in found.pop(names[second[1]], []))
    assert len(found) == 10
    for image, [(kind, box)] in found.items():
        assert kind == truth[image][0]
        assert iou(box, truth[image][1]) > 0.5


def test_from_an_empty_folder_to_an_export_with_the_users_boxes_and_names(serve, tab, tmp_path):
    truth = draw_collection(tmp_path / "drawings", 12)
    server = serve(tmp_path / "drawings", SETTINGS)
    page = tab(server.url)
    label_the_drawings(page, server, truth)
    with page.expect_download() as download:
        page.click("#download")
    assert "coco-1/labels.json" in zipfile.ZipFile(download.value.path()).namelist()

    page.keyboard.press("q")
    page.click("#start-learn")
    expect(page.locator("#job")).to_contain_text("has finished", timeout=600_000)
    given = {
        row["image"]: row["label"]
        for row in load_run(tmp_path / "run").objects.to_pylist()
        if row["source"] == "user"
    }
    assert len(given) == 11
    assert "wreck" in given.values()


def test_clicks_make_a_box_add_a_part_and_remove_it_and_a_crop_is_mended(serve, tab, tmp_path, no_models):
    pixels = np.full((300, 400, 3), 235, np.uint8)
    pixels[100:200, 60:160], pixels[100:200, 160:260], pixels[20:70, 320:380] = (
        (200, 40, 40),
        (40, 60, 200),
        30,
    )
    (tmp_path / "blocks").mkdir()
    Image.fromarray(pixels).save(tmp_path / "blocks/a.png")
    server = serve(tmp_path / "blocks", no_models[2:])
    server.edit(name("block"))
    page = tab(server.url)
    opened(page)

    def boxes():
        expect(page.locator("#stage.waiting")).to_have_count(0)
        saved(page)
        return [shape["box"] for shape in server.ask("image", image=1)["shapes"]]

    steps = (110, None, 160), (210, "Shift", 260), (230, "Alt", None)
    for x, key, right in steps:
        click(page, x, 150, key)
        [box] = boxes()
        assert iou(box, (60, 100, right, 200)) > 0.9 if right else box[2] < 230
    expect(page.locator("#sheet-marks path")).to_have_count(1)

    server.edit({"op": "remove_box", "id": server.ask("image", image=1)["shapes"][0]["id"]})
    server.edit(put("u1", 1, (300, 10, 360, 80), "block"), put("u2", 1, (50, 90, 160, 210), "block"))
    page.evaluate("location.hash = 'review/right'")
    loaded_crops(page, 2).nth([tile[0] for tile in server.ask("tiles", show="right")].index("u1")).click(
        modifiers=["Alt"]
    )
    server.wait_for(lambda state: state["undo"] == "reshape a box", 60)
    assert max(iou(box, (320, 20, 380, 70)) for box in boxes()) > 0.9

    page.click("nav >> text=Export")
    page.check("#export-masks")
    annotations = json.loads(Path(exported(page, "coco"), "labels.json").read_text())["annotations"]
    assert sorted(rle.area(each["segmentation"]) for each in annotations) == pytest.approx(
        [3000, 10_000], rel=0.1
    )


def test_a_large_photo_is_sharp_when_enlarged_and_a_part_can_be_done(serve, tab, tmp_path):
    stripes = np.tile(np.repeat(np.array([0, 255], np.uint8), 2), (3000, 1250))
    (tmp_path / "large").mkdir()
    Image.fromarray(stripes).save(tmp_path / "large/stripes.tif")
    server = serve(tmp_path / "large")
    page = tab(server.url)
    opened(page)
    page.mouse.move(*on_screen(page, 2500, 1500))
    for _ in range(7):
        page.keyboard.press("+")
    is_enlarged = "(each) => each.naturalWidth && each.width > 2000"
    page.wait_for_function(f"() => [...document.querySelectorAll('#sheet-closeups img')].some({is_enlarged})")
    page.evaluate(
        "Promise.all([...document.querySelectorAll('#sheet-closeups img')].map((each) => each.decode()))"
    )
    seen = np.asarray(Image.open(io.BytesIO(page.locator("#stage").screenshot())).convert("L"))[50, 50:150]
    assert np.ptp(seen) > 200

    draw(page, (2480, 1480, 2520, 1520), "spot")
    page.keyboard.press("d")
    expect(page.locator("#sheet-marks rect")).to_have_count(1)
    saved(page)
    server.stop()
    rest = [
        each
        for each in json.loads((tmp_path / "run/examples.json").read_text())["annotations"]
        if each["iscrowd"]
    ]
    assert len(rest) == 4
    assert 0.98 < sum(each["area"] for each in rest) / stripes.size < 1


def test_a_long_grid_has_only_the_rows_in_sight_and_saved_examples_load(serve, tab, tmp_path):
    boxes = [[x, y, 8, 8] for x in range(0, 190, 4) for y in range(0, 190, 4)]
    examples = {
        "info": {"description": "Examples for uod-ray learn"},
        "categories": [{"id": 1, "name": "dot"}],
        "images": [{"id": 1, "file_name": "2.png", "width": 200, "height": 200}],
        "annotations": [
            {"id": at, "image_id": 1, "category_id": 1, "bbox": box} for at, box in enumerate(boxes)
        ],
    }
    (tmp_path / "examples-1-abc.json").write_text(json.dumps(examples))
    page = tab(f"{serve().url}#export")
    page.set_input_files("#load-file", tmp_path / "examples-1-abc.json")
    expect(page.locator("#load-state")).to_have_text("Loaded the labels of 1 image.")
    page.evaluate("location.hash = 'review/right'")
    expect(page.locator("#shows [value=right]")).to_have_text("Accepted 2,304")
    page.keyboard.press("ArrowRight")
    page.locator("#crops").evaluate("(holder) => holder.scrollTop = 20_000")
    expect(page.locator(".cell.right").first).to_be_visible()
    assert page.locator(".cell").count() < 80
    page.keyboard.press("Control+a")
    count = page.locator(".cell[aria-selected=true]").count()
    page.keyboard.press("x")
    assert count >= 20
    expect(page.locator("#shows [value=wrong]")).to_have_text(f"Rejected {count}")
