"""A run too large to lie in its page."""

import dataclasses
import json

import pytest
from playwright.sync_api import expect

from benchmarks.report import invented_run
from uod_ray.report import write_report

COUNT = 5000


@pytest.fixture
def large(tmp_path):
    return invented_run(tmp_path, COUNT, boxes=2)


def pieces(run):
    return {file.name: file.stat().st_mtime_ns for file in (run.location.path / "report").iterdir()}


def test_pieces_are_few_written_once_and_removed_when_stale(large):
    write_report(large)
    first = pieces(large)
    assert 1 < len(first) < COUNT / 100
    write_report(large)
    assert pieces(large) == first
    (large.location / "report/notes.txt").write(b"the user's own")
    write_report(dataclasses.replace(large, objects=large.objects.slice(0, 0), edges=large.edges.slice(0, 0)))
    assert len(pieces(large).keys() & first.keys()) == 0
    assert "notes.txt" in pieces(large)


def test_the_first_screens_need_no_piece_and_the_rest_agrees_with_the_tables(open_report, large, monkeypatch):
    monkeypatch.setattr("uod_ray.report.content._PIECE_ROWS", 3000)
    name = "camera/IMG_04321.jpg"
    evaluation = {"corloc": 0, "hits": {name: False}, "boxes": {name: [[1, 2, 30, 40]]}}
    (large.location / "evaluation.json").write(json.dumps(evaluation).encode())
    page, loaded = open_report(large), []
    page.on("request", lambda request: "/report/" in request.url and loaded.append(request.url))
    page.reload()
    for view, part in ("Graph", "#graph button"), ("Label", "#suggested .tile"), ("Images", "#gallery .tile"):
        page.get_by_role("navigation").get_by_role("link", name=view).click()
        expect(page.locator(part).first).to_be_visible()
    assert not loaded

    page.get_by_label("Against the labels").select_option("miss")
    expect(page.locator("#gallery .file")).to_have_text([name])
    page.locator("#gallery .tile").click()
    [objects, edges] = (
        t.filter([image == name for image in t["image"].to_pylist()]) for t in (large.objects, large.edges)
    )
    boxes = [f"box {row['x0']}, {row['y0']}, {row['x1']}, {row['y1']}" for row in objects.to_pylist()]
    expect(page.locator(".box-list p")).to_contain_text(boxes)
    expect(page.locator(".neighbors button")).to_have_count(len(edges))
    neighbors = [button.get_attribute("title") for button in page.locator(".neighbors button").all()]
    assert neighbors == edges.sort_by([("score", "descending")])["neighbor"].to_pylist()

    (large.location / "report").remove()
    page.goto(page.url.replace("#images", "#images?order=worst"))
    page.reload()
    expect(page.get_by_role("alert")).to_contain_text("Part of this report is missing")
    open_report.problems.clear()
