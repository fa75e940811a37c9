"""Correcting boxes in Chromium, and reading the saved examples as `learn` does."""

import json
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import pytest
from PIL import ExifTags, Image
from playwright.sync_api import Page, expect

from tests.report.conftest import GREY, RED, learnt, redness, run_of
from tests.running import uod_ray
from uod_ray import load_run
from uod_ray.evaluation.truth import read_truth
from uod_ray.formats.images.decode import read_image, thumbnail


@dataclass
class Editor:
    """Works the mouse in the pixels of the upright, full-size image."""

    page: Page
    size: tuple[int, int] = (800, 400)

    def open(self, name):
        self.page.get_by_role("navigation").get_by_role("link", name="Label").click()
        self.page.locator("#label-view").get_by_title(name, exact=True).click()
        expect(self.page.locator("#editor-name")).to_have_text(name)
        return self

    def point(self, x, y):
        sheet = self.page.locator("#sheet").bounding_box()
        self.page.mouse.move(
            sheet["x"] + x * sheet["width"] / self.size[0], sheet["y"] + y * sheet["height"] / self.size[1]
        )

    def drag(self, x0, y0, x1, y1, button="left"):
        self.point(x0, y0)
        self.page.mouse.down(button=button)
        self.point(x1, y1)
        self.page.mouse.up(button=button)

    def click(self, x, y):
        self.drag(x, y, x, y)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def name(self, name):
        self.press("n")
        self.page.keyboard.insert_text(name)
        self.press("Enter")

    def names(self):
        return self.page.locator(".drawn bdi").all_text_contents()

    def save(self, folder) -> list[str]:
        """Save the examples into `folder`, and return the words of the command that the page shows."""
        if self.page.locator("#editor").is_visible():
            self.page.get_by_role("link", name="Save and learn").click()
        with self.page.expect_download() as download:
            self.page.get_by_role("button", name="Save examples").click()
        download.value.save_as(folder / download.value.suggested_filename)
        return shlex.split(self.page.locator("#learn-command").text_content())


def examples_of(command, folder) -> Path:
    return folder / command[command.index("--examples") + 1]


def taught(file, run):
    """Each example's (class, box) pairs."""
    labels = read_truth(file, run).labels
    return {image: [(label.name, tuple(label.box)) for label in found] for image, found in labels.items()}


def test_boxes_are_drawn_moved_resized_named_and_deleted(open_report, pets, tmp_path):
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
    assert taught(examples_of(editor.save(tmp_path), tmp_path), pets) == {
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

    command = editor.save(tmp_path)
    file = examples_of(command, tmp_path)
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


def test_a_second_round_adds_to_the_first(open_report, make_run, tmp_path):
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
    first = examples_of(editor.save(tmp_path), tmp_path)
    given = {"given.jpg": [("pawn", (10, 20, 30, 40))], "given-empty.jpg": []}
    assert taught(first, run) == given

    page.get_by_role("button", name="Correct the next").click()
    expect(page.locator(".class .tag")).to_have_text(classes)
    editor.press("Enter")
    expect(page.locator("#editor-name")).to_have_text("sure.jpg")
    editor.press("Escape")
    page.get_by_label("Rename rook").fill("tower")
    second = examples_of(editor.save(tmp_path), tmp_path)
    assert second != first
    assert taught(second, run) == given | {"unsure.jpg": [("tower", (50, 60, 200, 300))]}
    assert json.loads(second.read_bytes())["images"][0].keys() >= {"width", "height"}


def test_a_browser_that_keeps_nothing_says_so_and_still_saves(open_report, pets, tmp_path):
    page = open_report(pets, "#images")
    page.evaluate("() => { Storage.prototype.setItem = () => { throw new Error('full'); }; }")
    page.locator(".tile").first.click()
    page.keyboard.press("e")
    page.get_by_label("Done", exact=True).check()
    expect(page.locator("#editor").get_by_role("alert")).to_contain_text("does not keep your boxes")
    assert list(taught(examples_of(Editor(page).save(tmp_path), tmp_path), pets)) == ["cat1.jpg"]
