"""Runs with a detector, crowds of boxes, classes and masks, in Chromium."""

import dataclasses
import json

import numpy as np
import pyarrow as pa
from playwright.sync_api import expect

from tests.report.browsing import after, go_to, words
from tests.report.conftest import learnt, with_model
from uod_ray import rle
from uod_ray.store.results import MASK

BOX = (80, 40, 400, 300)


def test_boxes_start_at_the_threshold_and_the_slider_feeds_the_export(open_report, make_run):
    crowd = [("a.jpg", n, (7 * n, 9, 7 * n + 6, 30), (99 - n) / 100, n % 2) for n in range(100)]
    run = make_run([*crowd, ("b.jpg", 0, BOX, 0.85, 1), ("c.jpg", 0, BOX, 0.2, 0)])
    with_model(run, [None, None], 0.8).manifest["warnings"] = ["A <logo>."]
    page = open_report(run)
    expect(page.get_by_role("note")).to_have_text("Warning A <logo>.")
    crops = page.locator(".group").last.locator(".mosaic button")
    assert [crop.get_attribute("title") for crop in crops.all()] == ["a.jpg", "b.jpg", *["a.jpg"] * 6]
    assert words(page, "#command")[-4:] == ["--min-score", "0.8", "--out", "dataset"]
    expect(page.locator("#export-summary")).to_have_text("2 classes, 21 boxes")
    detect = ["uod-ray", "detect", "NEW_IMAGES", "--model", str(run.location)]
    assert words(page, "#detect-command") == [*detect, "--out", "new-run"]
    page.get_by_label("Export group_0").uncheck()
    assert words(page, "#detect-command")[:7] == [
        *detect,
        "--names",
        after("--names", words(page, "#command")),
    ]

    page.get_by_role("link", name="Images", exact=True).click()
    expect(page.locator(".tile")).to_have_count(3)
    assert page.locator(".tile .box").count() == 11
    page.get_by_role("slider").fill("94")
    expect(page.locator(".tile .box")).to_have_count(3)
    assert words(go_to(page, "Groups"), "#command")[-3] == "0.94"
    expect(page.locator("#export-summary")).to_have_text("1 class, 3 boxes")


def test_a_learnt_run_shows_its_classes_figures_and_steps(open_report, make_run):
    classes = ["<i>pawn", "__proto__"]
    objects = [("given.jpg", 0, BOX, 1.0, 0), ("a.jpg", 0, BOX, 0.6, 0), ("b.jpg", 0, BOX, 0.7, 1)]
    run = learnt(make_run(objects, empty=["none.jpg"], classes=classes), classes, ["given.jpg"])
    run.manifest.update(steps={"train": {"seconds": 2.0, "reused": False}}, zoom=1.5)
    figures = {"corloc": 50, "ap50": 40, "ap50_by_class": 30, "mask_ap50": None, "precision": 20}
    figures |= {
        "recall": 10,
        "f1": 5,
        "ap50_per_class": {"<i>pawn": 60},
        "hits": {"a.jpg": True},
        "boxes": {},
    }
    (run.location / "evaluation.json").write(json.dumps(figures).encode())
    page = open_report(run)
    expect(page.get_by_role("navigation").get_by_role("link")).to_have_text(
        ["Classes", "Images", "Label", "Run"]
    )
    expect(page.get_by_role("heading", level=1)).to_have_text("2 classes in 4 images")
    assert [name.get_attribute("placeholder") for name in page.locator(".group .name").all()] == classes
    expect(page.locator(".mosaic button").first).to_have_attribute("title", "a.jpg")
    assert "--names" not in words(page, "#command")
    assert page.locator("#evaluation dd").all_text_contents() == [
        f"{n}.0%" for n in (50, 40, 30, 20, 10, 5)
    ] + ["1", "0"]
    expect(page.locator("#by-class tr")).to_have_text("<i>pawn 60.0%")
    expect(page.locator("#steps tr")).to_have_text("train 2.0 s")
    page.get_by_role("link", name="Images", exact=True).click()
    expect(page.locator(".tile .file")).to_have_text(["given.jpg", "b.jpg", "a.jpg", "none.jpg"])
    page.get_by_role("searchbox").fill("pawn")
    expect(page.locator(".tile .file")).to_have_text(["given.jpg", "a.jpg"])


def test_many_warnings_are_folded_so_that_the_views_stay_in_sight(open_report, pets):
    pets.manifest["warnings"] = [f"<b>{number}" for number in range(12)]
    page = open_report(pets)
    expect(page.get_by_role("note")).to_have_count(2)
    page.get_by_text("10 more warnings").click()
    expect(page.get_by_role("note").last).to_have_text("<b>11")


def test_one_image_without_any_object_can_be_viewed_and_labelled(open_report, make_run):
    page = open_report(learnt(make_run([], empty=["a.jpg"]), []))
    expect(page.get_by_role("heading", level=1)).to_have_text("No objects in 1 image")
    page.get_by_role("link", name="Images", exact=True).click()
    page.locator(".tile").click()
    expect(page.locator("#viewer-image")).to_contain_text("No box")
    page.get_by_role("button", name="Correct boxes").click()
    page.keyboard.press("b")
    expect(page.locator(".drawn bdi")).to_have_text(["object"])


def test_a_mask_is_outlined_with_its_hole_and_parts_until_switched_off(open_report, make_run):
    mask = np.zeros((400, 800), bool)
    mask[40:300, 80:400] = mask[:, 600:640] = True
    mask[100:150, 200:260] = False
    run = make_run([("a.jpg", 0, BOX, 1.0, 0)])
    run = dataclasses.replace(
        run, objects=run.objects.append_column(MASK, pa.array([rle.encode(mask)], MASK.type))
    )
    page = open_report(run, "#images")
    expect(page.locator(".tile .masks path")).to_have_count(1)
    page.locator(".tile").click()
    outline = page.locator("#viewer .masks path")
    border = sum(np.count_nonzero(np.diff(np.pad(mask, 1), axis=axis)) for axis in (0, 1))
    assert outline.evaluate("path => path.getTotalLength()") == border
    points = [
        [80, 99],
        [400, 99],
        [99, 40],
        [99, 300],
        [200, 120],
        [230, 150],
        [640, 399],
        [150, 200],
        [620, 9],
    ]
    hits = outline.evaluate("(path, points) => points.map(([x, y]) => path.isPointInStroke({x, y}))", points)
    assert hits == [True] * 7 + [False] * 2
    page.get_by_role("dialog").get_by_role("switch").uncheck()
    expect(page.locator(".masks")).to_have_count(0)
