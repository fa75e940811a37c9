"""The one state of names, drafts and the least score: across views, tabs, reloads, jobs and moves."""

import dataclasses
import gzip
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.report.browsing import Editor, after, drawn, go_to, taught, words
from tests.report.conftest import learnt
from tests.running import ROOT
from uod_ray import load_run
from uod_ray.report import write_report
from uod_ray.report.released import released_keys
from uod_ray.store.location import Location

BOX = (80, 40, 400, 300)


def classes_in(file, run):
    return {image: [name for name, _ in boxes] for image, boxes in taught(file, run).items()}


def test_two_tabs_keep_and_show_each_others_changes(open_report, pets):
    first = open_report(pets)
    second = open_report.tab()
    first.get_by_label("Name of group_0").fill("cat")
    second.get_by_label("Export ungrouped").uncheck()
    Editor(second).open("dog1.jpg").close(done=True)
    second.get_by_label("Rename group_1").fill("dog")
    first.locator(".export").get_by_label("From score").fill("4")
    expect(first.get_by_label("Name of group_1")).to_have_value("dog")
    expect(go_to(second, "Images").get_by_label("Least score")).to_have_value("4")
    for page in go_to(second, "Groups"), first, open_report(pets):
        expect(page.get_by_label("Name of group_0")).to_have_value("cat")
        expect(page.get_by_label("Name of group_1")).to_have_value("dog")
        expect(page.get_by_label("Export ungrouped")).not_to_be_checked()
        expect(page.locator("#export-summary")).to_have_text("2 classes, 4 boxes")


def test_two_editors_on_one_image_add_to_each_other_and_undo_nothing_of_the_others(open_report, pets):
    first = Editor(open_report(pets)).open("cat1.jpg")
    second = Editor(open_report.tab()).open("cat1.jpg")
    first.drag(500, 50, 600, 150)
    expect(second.page.locator(".drawn")).to_have_count(2)
    second.drag(500, 200, 600, 300)
    expect(first.page.locator(".drawn")).to_have_count(3)
    first.press("Control+z")
    assert len(first.names()) == len(second.names()) == 3


def test_names_stay_while_the_groups_do_whatever_the_boxes(open_report, make_run):
    one = [("a.jpg", 0, BOX, 2.0, 0), ("b.jpg", 0, BOX, 1.0, 1)]
    page = open_report(make_run(one))
    page.get_by_label("Name of group_1").fill("dog")
    page.get_by_label("Export group_0").uncheck()
    more = [*one, ("b.jpg", 1, (5, 5, 50, 50), 0.5, -1)]
    open_report(make_run(more))
    expect(page.get_by_label("Name of group_1")).to_have_value("dog")
    expect(page.get_by_label("Export group_0")).not_to_be_checked()
    open_report(make_run([("a.jpg", 0, BOX, 2.0, 1), ("b.jpg", 0, BOX, 1.0, 0)]))
    expect(page.get_by_label("Name of group_1")).to_have_value("")


def test_a_draft_follows_its_picture_through_a_move_and_not_its_name(open_report, make_run, tmp_path):
    run = make_run([("a.jpg", 0, BOX, 1.0, 0)], folder="old/run")
    editor = Editor(open_report(run)).open("a.jpg")
    editor.press("b")
    editor.name("ball")
    (tmp_path / "old").rename(tmp_path / "new")
    open_report(dataclasses.replace(run, location=Location.of(tmp_path / "new/run")))
    assert editor.open("a.jpg").names() == ["group_0", "ball"]
    other = make_run([("a.jpg", 0, (9, 9, 99, 99), 1.0, 0)], folder="new/run", pictures="other")
    other.manifest["id"] = run.id
    open_report(other)
    assert editor.open("a.jpg").names() == ["group_0"]


def test_a_rename_reaches_done_images_and_what_undo_brings_back(open_report, pets):
    page = open_report(pets)
    page.get_by_label("Name of group_1").fill("cat")  # which the first card's name passes through
    editor = Editor(page)
    editor.open("Dog2.jpg").close(done=True)
    editor.open("cat1.jpg").close(done=True)
    editor.open("cat2.jpg").press("Control+a", "Delete")
    editor.close()
    go_to(page, "Groups").get_by_label("Name of group_0").press_sequentially("cats")
    editor.open("cat2.jpg").press("Control+z")
    editor.close(done=True)
    assert classes_in(editor.save(open_report), pets) == {
        "Dog2.jpg": ["cat"],
        "cat1.jpg": ["cats"],
        "cat2.jpg": ["cats"],
    }


def test_a_class_stays_one_through_rounds_of_learning_and_renaming(open_report, make_run):
    objects = [("a.jpg", 0, BOX, 1.0, 0), ("b.jpg", 0, BOX, 0.9, 0)]
    page = open_report(make_run(objects))
    editor = Editor(page).open("a.jpg")
    editor.press(".")
    editor.name("rook")
    editor.close(done=True)
    for old, new in ("rook", "tower"), ("tower", "castle"):
        run = learnt(make_run(objects, classes=[old]), [old], ["a.jpg"])
        open_report(run).get_by_label(f"Name of {old}").fill(new)
        editor.open("b.jpg").close(done=True)
        assert classes_in(editor.save(open_report), run) == {"a.jpg": [new], "b.jpg": [new]}


def test_classes_are_renamed_in_a_row_and_a_merge_is_undone(open_report, pets):
    page = open_report(pets)
    editor = Editor(page)
    editor.open("dog1.jpg").close(done=True)
    page.get_by_label("Rename group_1").select_text()
    page.keyboard.type("hound")
    page.keyboard.press("Tab")
    page.keyboard.type("rubber ball", delay=40)
    page.keyboard.press("Tab")
    assert classes_in(editor.save(open_report), pets) == {"dog1.jpg": ["hound", "rubber ball"]}

    page.get_by_label("Rename hound").fill("rubber  ball")
    page.keyboard.press("Tab")
    expect(page.locator("#merged")).to_contain_text("Merged hound into rubber ball")
    expect(page.locator("#example-classes li")).to_have_text(["2 boxes"])
    page.keyboard.press("Control+z")
    expect(page.locator("#example-classes li")).to_have_count(2)
    assert classes_in(editor.save(open_report), pets) == {"dog1.jpg": ["hound", "rubber ball"]}

    go_to(page, "Groups").get_by_label("Name of group_0").fill("hound")
    page.keyboard.press("Enter")
    page.locator("#merged").get_by_role("button", name="Undo").click()
    expect(page.get_by_label("Name of group_0")).to_have_value("")


def test_the_least_score_outlasts_a_reload_and_leaving_the_page(open_report, pets, tmp_path):
    page = open_report(pets, "#images?group=0")
    page.get_by_label("Least score").fill("6")
    (tmp_path / "other.html").write_text("<p>Another page")
    for leave in page.reload, lambda: (page.goto((tmp_path / "other.html").as_uri()), page.go_back()):
        leave()
        expect(drawn(page).get_by_label("Least score")).to_have_value("6")
        expect(page.locator("#gallery .file")).to_have_text(["cat1.jpg", "cat2.jpg"])
    assert after("--min-score", words(go_to(page, "Groups"), "#command")) == "6"
    expect(page.locator(".export").get_by_label("From score")).to_have_value("6")


@pytest.mark.parametrize("version", [1, 2])
def test_what_a_released_page_kept_is_found_after_a_move(open_report, tmp_path, version):
    """Each page in released/ is what that release wrote for its run in tests/runs, in another folder."""
    run = shutil.copytree(ROOT / f"tests/runs/format-{version}/run", tmp_path / "run")
    written = Path(__file__).with_name("released") / f"format-{version}.html.gz"
    (run / "report.html").write_bytes(gzip.decompress(written.read_bytes()))
    page = open_report.visit(run / "report.html")
    page.get_by_label("Name of group_0").fill("thing")
    editor = Editor(page)
    if version == 2:  # the first had no editor
        editor.open("c.jpg").press("b")
        editor.name("speck")
        editor.close(done=True)

    write_report(load_run(run))  # the next report has only this one to learn from
    open_report(load_run(run))
    expect(page.get_by_label("Name of group_0")).to_have_value("thing")
    if version == 2:
        page.get_by_label("Name of group_0").fill("shape")
        assert classes_in(editor.save(open_report), load_run(run)) == {"c.jpg": ["shape", "speck"]}
        editor.open("c.jpg").page.get_by_role("button", name="Start over").click()
        open_report(load_run(run))
        assert editor.open("c.jpg").names() == ["shape"]


def test_the_key_of_released_drafts_is_known_without_their_page():
    run = load_run(ROOT / "tests/runs/format-2/run")
    page = gzip.decompress((Path(__file__).with_name("released") / "format-2.html.gz").read_bytes()).decode()
    home = page.partition('"home":"')[2].partition('"')[0]
    [key] = released_keys(dataclasses.replace(run, location=Location(home)))["drafts"]
    assert f'"collection":"{key}"' in page
