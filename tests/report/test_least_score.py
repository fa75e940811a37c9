"""Every view, the figures and the export agree on the least score."""

import csv
import dataclasses
import json

import pyarrow.compute as pc
import pytest
from playwright.sync_api import expect

from tests.report.browsing import go_to, titles, words
from tests.report.conftest import stored, with_model
from uod_ray import evaluate

BOX, ASTRAY = (80, 40, 400, 300), (500, 40, 700, 300)


@pytest.fixture
def evaluated(make_run, tmp_path):
    """A detector with the threshold 0.5. Each image but `bare` and `other` has one true object, at BOX."""
    objects = [
        ("sure", 0, BOX, 0.9, 0),
        ("sure", 1, ASTRAY, 0.6, 0),
        ("fair", 0, BOX, 0.7, 0),
        ("fair", 1, ASTRAY, 0.2, 1),
        ("weak", 0, BOX, 0.3, 0),
        ("bare", 0, BOX, 0.55, 1),
        ("other", 0, BOX, 0.85, 1),
    ]
    run = make_run(objects, [("sure", "fair", 1.0), ("sure", "other", 1.0)])
    with_model(run, [None, None], 0.5)
    is_weak = pc.field("score") < 0.5
    run = stored(
        dataclasses.replace(run, objects=run.objects.filter(~is_weak), weaker=run.objects.filter(is_weak))
    )
    rows = [f"{name},80,40,400,300\n" for name in ("sure", "fair", "weak")]
    (tmp_path / "truth.csv").write_text("".join(["image,x0,y0,x1,y1\n", *rows, "bare,,,,\n"]))
    evaluate(run, tmp_path / "truth.csv")
    return run


def figures(page):
    go_to(page, "Run")
    names = "CorLoc", "Precision", "Recall", "F1", "Hits", "Misses"
    return [page.locator(f"#evaluation [data-figure={name}]").text_content() for name in names]


def exported_scores(session):
    command = words(go_to(session.page, "Groups"), "#command")
    session.save(session.page, "Save names.csv")
    assert session.run([*("csv" if word == "yolo" else word for word in command), "--overwrite"]) == 0
    rows = csv.DictReader((session.downloads / "dataset").read_text("utf-8-sig").splitlines())
    return sorted(float(row["score"]) for row in rows if row["score"])


def test_a_higher_least_score_holds_in_every_view(open_report, evaluated):
    page = open_report(evaluated)
    expect(page.locator("#object-count")).to_have_text("5 objects")
    page.locator(".export").get_by_label("From score").fill("0.8")
    expect(page.locator("#object-count")).to_have_text("2 objects")
    expect(page.locator(".tallies [data-figure=CorLoc]")).to_have_text("33.3%")
    expect(page.locator(".median")).to_have_text(["median score 0.9", "median score 0.85"])
    expect(page.locator(".group footer a:first-child")).to_have_text(["1 image", "1 image"])
    assert titles(page.locator(".mosaic button")) == ["sure", "other"]
    assert exported_scores(open_report) == [0.85, 0.9]

    assert titles(go_to(page, "Graph").locator("#graph button")) == ["sure", "other"]
    expect(page.locator("#graph-controls [name=group] option")).to_have_text(
        ["All", "group_0 (1)", "group_1 (1)"]
    )
    assert figures(page) == ["33.3%", "100.0%", "33.3%", "50.0%", "1", "2"]
    page.get_by_role("link", name="See the misses").click()
    expect(page.locator("#gallery .file")).to_have_text(["fair", "weak"])
    expect(page.locator("#gallery .badge")).to_have_text(["miss", "miss"])
    expect(page.locator("#filters [name=group] option")).to_have_text(["All", "group_0 (1)", "group_1 (1)"])


def test_below_the_threshold_the_weaker_boxes_are_shown_counted_and_exported(open_report, evaluated):
    page = open_report(evaluated)
    at_threshold = figures(page)
    summary = json.loads((evaluated.location / "evaluation.json").read())
    assert at_threshold[:4] == [f"{summary[key]:.1f}%" for key in ("corloc", "precision", "recall", "f1")]
    page.get_by_label("Count from score").fill("0.45")  # the same boxes, counted by the page
    assert figures(page) == at_threshold

    expect(go_to(page, "Images").locator(".tile .box")).to_have_count(5)
    page.get_by_role("slider").fill("25")
    expect(page.locator(".tile .box")).to_have_count(6)
    assert figures(page) == ["100.0%", "60.0%", "100.0%", "75.0%", "3", "0"]
    page.get_by_role("slider").fill("0")
    assert exported_scores(open_report) == [0.2, 0.3, 0.55, 0.6, 0.7, 0.85, 0.9]
    assert titles(page.locator(".group").first.locator(".mosaic button")) == ["sure", "fair", "sure", "weak"]


def test_an_image_that_is_labelled_as_empty_is_not_unlabelled(open_report, evaluated):
    page = open_report(evaluated, "#images?outcome=unlabelled")
    expect(page.locator("#gallery .file")).to_have_text(["other"])
    page.get_by_label("Against the labels").select_option("empty")
    expect(page.locator("#gallery .file")).to_have_text(["bare"])
