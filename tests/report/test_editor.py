"""Correcting boxes in Chromium, and reading the saved examples as `learn` does."""

import json
import re

import pytest
from PIL import ExifTags, Image
from playwright.sync_api import expect

from tests.report.browsing import Editor, taught, words
from tests.report.conftest import GREY, RED, learnt, redness, run_of
from tests.running import uod_ray
from uod_ray import load_run
from uod_ray.evaluation.examples import read_examples
from uod_ray.formats.images.decode import read_image, thumbnail


def test_boxes_are_drawn_moved_resized_named_and_deleted(open_report, pets):
    page = open_report(pets)
    page.get_by_label("Name of group_1").fill("dog")
    editor = Editor(page).open("dog1.jpg")
    assert editor.names() == ["dog", "ungrouped"]
    editor.click(600, 200)
    editor.press("Delete")
    editor.click(200, 200)
    editor.drag(200, 200, 220, 190)
    editor.drag(380, 350, 300, 300)  # the corner
    editor.drag(60, 150, 50, 10)  # the left edge
    editor.drag(810, 390, 500, 100)  # from beside the picture, backwards
    editor.name('<b>"猫", =1')
    editor.press("ArrowLeft", "Alt+ArrowUp", "Escape")
    editor.drag(100, 100, 150, 160)  # inside another box
    editor.press("1")
    page.get_by_label("Done", exact=True).check()
    page.get_by_role("button", name="Close").click()

    editor.open("wall.jpg")
    page.get_by_role("button", name="Clear all").click()
    page.get_by_role("button", name="Nothing here, next").click()
    page.keyboard.press("Escape")
    editor.open("cat1.jpg").drag(500, 100, 600, 200)  # begun, but not done
    assert taught(editor.save(open_report), pets) == {
        "dog1.jpg": [
            ("dog", (50, 30, 300, 300)),
            ('<b>"猫", =1', (499, 100, 799, 389)),
            ("dog", (100, 100, 150, 160)),
        ],
        "wall.jpg": [],
    }
    assert page.locator("main b:has-text('猫'), dialog b").count() == 0


@pytest.fixture
def photographs_run(tmp_path):
    """A photograph of 3000 x 4000, stored on its side, with a red speck that the thumbnail all but loses."""
    upright = Image.new("RGB", (3000, 4000), GREY)
    upright.paste(RED, (2400, 800, 2432, 816))
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    file = tmp_path / "my photos" / "a #1?.jpg"
    file.parent.mkdir()
    upright.transpose(Image.Transpose.ROTATE_90).save(file, exif=exif, quality=95, subsampling=0)
    run = run_of(
        tmp_path / "it's a run",
        images=[(file.name, str(file), 3000, 4000, "thumbnails/0.jpg", None)],
        objects=[(file.name, 0, 100, 100, 1100, 2100, 1.0, 0, None)],
    )
    (run.location / "thumbnails/0.jpg").write(thumbnail(read_image(file.read_bytes(), 400).pixels))
    run.manifest["source"] = "my photos"
    return run


def test_a_speck_on_a_large_rotated_photograph_is_boxed_to_the_pixel(open_report, photographs_run, tmp_path):
    editor = Editor(open_report(photographs_run), (3000, 4000)).open("a #1?.jpg")
    expect(editor.page.locator("#sheet .sharp")).to_have_js_property("naturalHeight", 4000)
    editor.point(2416, 808)
    for _ in range(6):
        editor.page.mouse.wheel(0, -250)
    expect(editor.page.locator("#zoom-fit")).to_have_text(re.compile(r"^3\d\d%$"))
    editor.drag(2416, 808, 2390, 830, button="right")
    editor.drag(2400, 800, 2432, 816)
    editor.name("speck")
    editor.press("Escape")
    editor.point(2380, 790)
    assert redness(editor.page.locator(".drawn").last)[6:-6, 6:-6].all()
    editor.press("Enter")

    file, command = editor.save(open_report), words(editor.page, "#learn-command")
    assert command[:4] == ["uod-ray", "learn", str(tmp_path / "my photos"), "--examples"]
    assert command[5:] == ["--out", str(photographs_run.location)]
    assert taught(file, photographs_run) == {
        "a #1?.jpg": [("group_0", (100, 100, 1100, 2100)), ("speck", (2400, 800, 2432, 816))]
    }
    job = uod_ray(
        *command[1:4], file, "--out", tmp_path / "learnt", "--set", "dino.side=56", "--set", "dino.zoom=1"
    )
    assert job.returncode == 0, job.stderr
    objects = load_run(tmp_path / "learnt").objects.select(["label", "x0", "y0", "x1", "y1", "score"])
    rows = [tuple(row.values()) for row in objects.to_pylist()]
    assert rows == [("group_0", 100, 100, 1100, 2100, 1), ("speck", 2400, 800, 2432, 816, 1)]


def test_work_can_be_undone_and_outlasts_a_reload_and_another_report(open_report, pets, make_run):
    page = open_report(pets)
    page.get_by_label("Export ungrouped").uncheck()
    editor = Editor(page).open("dog1.jpg")
    assert editor.names() == ["group_1"]
    editor.press("b")
    editor.name("ball")
    editor.press("Control+a", "Backspace")
    assert editor.names() == []
    editor.press("Control+z", "Control+z", "Control+z", "Control+z")
    assert editor.names() == ["group_1"]
    expect(page.get_by_role("button", name="Start over")).to_be_disabled()
    editor.press("Control+Shift+z", "Control+y")

    page.reload()
    assert editor.open("dog1.jpg").names() == ["group_1", "ball"]
    open_report(make_run([("dog1.jpg", 0, (1, 1, 9, 9), 1.0, 4)]))
    assert editor.open("dog1.jpg").names() == ["group_1", "ball"]
    page.get_by_role("button", name="Start over").click()
    assert editor.names() == ["group_4"]
    editor.press("Control+z")
    open_report(make_run([("dog1.jpg", 0, (1, 1, 9, 9), 1.0, 5)], folder="another"))
    assert editor.open("dog1.jpg").names() == ["group_5"]


def test_a_second_round_adds_to_the_first(open_report, make_run):
    objects = [
        ("given.jpg", 0, (10, 20, 30, 40), 1.0, 1),
        ("sure.jpg", 0, (10, 10, 90, 90), 0.9, 0),
        ("unsure.jpg", 0, (50, 60, 200, 300), 0.4, 0),
        ("unsure.jpg", 1, (300, 60, 400, 300), 0.1, 0),
    ]
    classes = ["rook", "pawn", "king"]
    run = make_run(objects, empty=["given-empty.jpg"], classes=classes)
    page = open_report(learnt(run, classes, ["given.jpg", "given-empty.jpg"]), "#label")
    expect(page.locator("#suggested .file")).to_have_text(["unsure.jpg", "sure.jpg"])
    editor = Editor(page)
    first = editor.save(open_report)
    given = {"given.jpg": [("pawn", (10, 20, 30, 40))], "given-empty.jpg": []}
    assert taught(first, run) == given

    page.get_by_role("button", name="Correct the next").click()
    expect(page.locator(".class .tag")).to_have_text(classes)
    editor.press("Enter")
    expect(page.locator("#editor-name")).to_have_text("sure.jpg")
    editor.press("Escape")
    page.get_by_label("Rename rook").fill("tower")
    second = editor.save(open_report)
    assert second != first
    assert taught(second, run) == given | {"unsure.jpg": [("tower", (50, 60, 200, 300))]}
    assert json.loads(second.read_bytes())["images"][0].keys() >= {"width", "height"}


def test_a_browser_that_keeps_nothing_says_so_and_still_saves(open_report, pets):
    page = open_report(pets, "#images")
    page.evaluate("() => { Storage.prototype.setItem = () => { throw new Error('full'); }; }")
    page.locator(".tile").first.click()
    page.keyboard.press("e")
    page.get_by_label("Done", exact=True).check()
    expect(page.locator("#editor").get_by_role("alert")).to_contain_text("does not keep your boxes")
    assert list(taught(Editor(page).save(open_report), pets)) == ["cat1.jpg"]


def test_a_double_click_finishes_one_image(open_report, pets):
    page = open_report(pets, "#label")
    page.get_by_role("button", name="Start with the first").click()
    page.get_by_role("button", name="Done, next").dblclick(delay=30)
    expect(page.locator("#editor-place")).to_have_text("2 of 6")
    assert len(taught(Editor(page).save(open_report), pets)) == 1


@pytest.mark.parametrize("way", ["click", "key", "typing"])
def test_a_class_that_is_chosen_before_drawing_is_for_the_next_box(open_report, pets, way):
    page = open_report(pets)
    page.get_by_label("Name of group_0").fill("cat")
    page.get_by_label("Name of group_1").fill("dog")
    editor = Editor(page).open("cat1.jpg")
    for key, name, left in ("2", "dog", 450), ("1", "cat", 600):
        if way == "click":
            page.locator(".class", has_text=name).click()
        elif way == "key":
            editor.press(key)
        else:
            editor.name(name)
        editor.drag(left, 50, left + 100, 150)
    assert editor.names() == ["cat", "dog", "cat"]
    editor.click(650, 100)
    editor.press("2")
    assert editor.names() == ["cat", "dog", "dog"]


def test_saving_asks_about_an_image_that_is_not_done_and_keeps_it_either_way(open_report, pets):
    page = open_report(pets)
    editor, questions = Editor(page), []
    editor.open("Dog2.jpg").close(done=True)
    editor.open("cat1.jpg").drag(500, 100, 600, 200)
    page.once("dialog", lambda dialog: (questions.append(dialog.message), dialog.dismiss()))
    assert list(taught(editor.save(open_report), pets)) == ["Dog2.jpg"]
    assert "cat1.jpg" in questions[0] and "Dog2.jpg" not in questions[0]
    page.reload()
    page.once("dialog", lambda dialog: dialog.accept())
    assert len(taught(editor.save(open_report), pets)["cat1.jpg"]) == 2


def test_the_examples_are_our_own_coco_and_one_that_was_partly_labelled_stays_so(open_report, make_run):
    objects = [("part.jpg", 0, (10, 20, 30, 40), 1.0, 0), ("part.jpg", 1, (50, 20, 90, 40), 0.9, 0)]
    run = make_run(objects, empty=["none.jpg"], classes=["disc"])
    run = learnt(run, ["disc"], ["part.jpg", "none.jpg"], partial=["part.jpg"])
    editor = Editor(open_report(run))
    file = editor.save(open_report)
    assert json.loads(file.read_bytes())["info"]["run"] == run.id
    truth = read_examples(file, run.images, {})
    assert [tuple(label.box) for label in truth.labels["part.jpg"] if label.unlabelled] == [(0, 0, 800, 400)]
    assert truth.labels["none.jpg"] == []
    assert [tuple(label.box) for label in truth.labels["part.jpg"] if not label.crowd] == [(10, 20, 30, 40)]

    editor.open("part.jpg").close(done=True)
    assert taught(editor.save(open_report), run)["part.jpg"] == [("disc", box) for _, _, box, *_ in objects]


def test_the_viewer_and_the_gallery_show_the_corrected_boxes(open_report, pets):
    page = open_report(pets, "#images")
    page.locator(".tile").first.click()
    page.get_by_role("button", name="Correct boxes").click()
    editor = Editor(page)
    editor.press("Control+a", "Delete")
    editor.drag(500, 100, 600, 200)
    editor.drag(620, 100, 700, 200)
    editor.close()
    expect(page.locator(".box-list p")).to_contain_text(["box 500, 100, 600, 200", "box 620, 100, 700, 200"])
    page.keyboard.press("Escape")
    expect(page.locator(".tile").first.locator(".box")).to_have_count(2)


def test_the_arrows_pan_an_enlarged_picture_and_else_turn_the_page(open_report, pets):
    editor = Editor(open_report(pets)).open("cat1.jpg")
    sheet, name = editor.page.locator("#sheet"), editor.page.locator("#editor-name")
    editor.press("+", "+")
    start = sheet.bounding_box()
    editor.press("ArrowRight", ".", "Control+ArrowDown", "Escape")
    assert sheet.bounding_box()["y"] < start["y"] and sheet.bounding_box()["x"] != start["x"]
    expect(editor.page.get_by_role("button", name="Start over")).to_be_disabled()
    expect(name).to_have_text("cat1.jpg")
    editor.press("f", "ArrowRight")
    expect(name).not_to_have_text("cat1.jpg")
    editor.press("PageUp")
    expect(name).to_have_text("cat1.jpg")


def test_ten_thousand_boxes_are_painted_and_each_can_still_be_corrected(open_report, make_run):
    boxes = [(8 * x, 4 * y, 8 * x + 6, 4 * y + 3) for x in range(100) for y in range(100)]
    run = make_run([("a.jpg", rank, box, 1 - rank / 10**5, 0) for rank, box in enumerate(boxes)])
    page = open_report(run, "#images")
    page.locator(".tile").click()
    expect(page.locator("#viewer-image")).to_contain_text("and 9,700 more")
    page.get_by_role("button", name="Correct boxes").click()
    expect(page.locator("#crowd")).to_be_visible()
    for canvas in page.locator("canvas").all():  # in the tile, the viewer and the editor
        assert canvas.evaluate("c => c.getContext('2d').getImageData(0, 0, c.width, 400).data.some(Boolean)")
    assert page.locator("*").count() < 3000

    editor = Editor(page)
    editor.press(*"++++++")
    expect(page.locator("#crowd")).to_be_hidden()
    assert 0 < len(editor.names()) <= 300
    editor.click(403, 201)
    editor.press("Delete", "Enter")
    page.reload()
    assert {box for _, box in taught(editor.save(open_report), run)["a.jpg"]} == {*boxes} - {
        (400, 200, 406, 203)
    }
