"""The report, in Chromium."""

import io
import json
import shlex
from itertools import combinations

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from benchmarks.report import invented_run
from tests.report.browsing import go_to, titles
from tests.report.conftest import redness

BOX = (80, 40, 400, 300)


def gallery(page):
    return titles(page.locator(".tile"))


def in_image_pixels(picture, selector):
    """Where the browser has drawn an overlay, in the pixels of the 800 x 400 image beneath it."""
    image, box = picture.locator("img").first.bounding_box(), picture.locator(selector).bounding_box()
    x, y, across, down = (
        box["x"] - image["x"],
        box["y"] - image["y"],
        800 / image["width"],
        400 / image["height"],
    )
    return pytest.approx(
        (x * across, y * down, (x + box["width"]) * across, (y + box["height"]) * down), abs=1
    )


def test_the_overview_shows_each_groups_best_matched_crops_first(open_report, pets):
    page = open_report(pets)
    expect(page.get_by_role("heading", level=1)).to_have_text("2 groups in 6 images")
    expect(page.locator(".median")).to_have_text([f"median score {score}" for score in (7, 5.5, 1)])
    assert [titles(card.locator(".mosaic button")) for card in page.locator(".group").all()] == [
        ["cat2.jpg", "cat1.jpg", "cat3.jpg"],
        ["dog1.jpg", "Dog2.jpg"],
        ["dog1.jpg", "wall.jpg"],
    ]


def test_a_crop_frames_its_object(open_report, pets):
    for crop in open_report(pets).locator(".group").first.locator(".crop").all():
        crop.locator("img").evaluate("image => image.decode()")
        inside, whole = redness(crop.locator(".spot")), redness(crop)
        assert inside[3:-3, 3:-3].all()
        assert whole.sum() == pytest.approx(inside.sum(), rel=0.05)


def test_the_gallery_filters_by_group_score_and_name(open_report, pets):
    page = open_report(pets, "#images")
    assert gallery(page) == ["cat1.jpg", "dog1.jpg", "cat2.jpg", "cat3.jpg", "Dog2.jpg", "wall.jpg"]
    assert page.locator(".tile .box").count() == 7
    page.get_by_role("combobox", name="Group").select_option("-1")
    assert gallery(page) == ["dog1.jpg", "wall.jpg"]
    assert in_image_pixels(page.locator(".tile").first, ".box") == (500, 100, 700, 300)
    page.get_by_role("button", name="Clear filters").click()
    page.get_by_role("searchbox").fill("DOG")
    assert gallery(page) == ["dog1.jpg", "Dog2.jpg"]
    page.get_by_label("Least score").fill("8")
    assert gallery(page) == ["dog1.jpg"]
    assert page.locator(".tile .box").count() == 1
    page.get_by_label("Least score").fill("8.1")
    expect(page.get_by_text("No image passes these filters.")).to_be_visible()


def test_the_gallery_sorts_by_name_or_rising_score(open_report, pets):
    page = open_report(pets, "#images")
    page.get_by_label("Order").select_option("name")
    assert gallery(page) == ["cat1.jpg", "cat2.jpg", "cat3.jpg", "dog1.jpg", "Dog2.jpg", "wall.jpg"]
    page.get_by_label("Order").select_option("worst")
    assert gallery(page)[:2] == ["wall.jpg", "Dog2.jpg"]


@pytest.mark.parametrize("scale", [1.2345e-7, 1.2345e5])
def test_the_slider_hides_a_share_of_the_boxes_whatever_their_scale(open_report, make_run, scale):
    page = open_report(make_run([(f"{n}.jpg", 0, BOX, scale * 2**n, 0) for n in range(5)]), "#images")
    page.get_by_role("slider").fill("50")
    assert gallery(page) == ["4.jpg", "3.jpg", "2.jpg"]
    page.get_by_role("slider").fill("100")
    assert gallery(page) == ["4.jpg"]


def test_a_groups_links_lead_to_its_images_and_back(open_report, pets):
    page = open_report(pets)
    page.get_by_label("Name of group_1").fill("hound")
    page.get_by_role("link", name="3 images").click()
    expect(page.locator("#gallery-count")).to_have_text("3 of 6 images")
    page.go_back()
    expect(page.get_by_label("Name of group_1")).to_be_visible()
    page.get_by_role("link", name="objects").click()
    page.get_by_role("searchbox").fill("hound")
    assert gallery(page) == ["dog1.jpg", "Dog2.jpg"]


def test_a_click_on_an_image_shows_its_neighbours_and_the_regions_that_match(open_report, pets):
    page = open_report(pets, "#images")
    page.locator(".tile").first.click()
    assert titles(page.locator(".neighbors button")) == ["cat2.jpg", "cat3.jpg"]
    assert in_image_pixels(page.locator("#viewer-image"), ".box") == BOX
    assert in_image_pixels(page.locator("#viewer-match"), ".box") == (200, 100, 600, 300)
    page.get_by_role("button", name="cat3.jpg, match 1").click()
    assert in_image_pixels(page.locator("#viewer-match"), ".box") == (400, 20, 640, 380)
    page.get_by_role("button", name="Go to cat3.jpg").click()
    expect(page.get_by_role("dialog", name="cat3.jpg")).to_contain_text("the file is cut short")
    assert in_image_pixels(page.locator("#viewer-match"), ".box") == (40, 40, 360, 360)


def test_the_graph_joins_the_crops_that_match(open_report, pets):
    def joined():
        ends = page.locator("#graph line").evaluate_all(
            """lines => lines.map(line => [[line.x1, line.y1], [line.x2, line.y2]].map(([x, y]) => {
                const canvas = line.parentNode.getBoundingClientRect();
                const top = document.elementFromPoint(canvas.x + x.baseVal.value, canvas.y + y.baseVal.value);
                return top.closest("button").title.slice(0, 4);
            }))"""
        )
        return sorted("-".join(sorted(pair)) for pair in ends)

    page = open_report(pets, "#graph")
    assert joined() == ["Dog2-dog1", "cat1-cat2", "cat1-cat3", "cat2-cat3", "cat3-dog1"]
    page.get_by_role("combobox", name="Group").select_option("0")
    page.get_by_label("Matches of each").select_option("1")
    assert joined() == ["cat1-cat2", "cat2-cat3"]
    page.get_by_role("button", name="cat1.jpg").focus()
    assert titles(page.locator("#graph button.faded")) == ["cat3.jpg"]
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog", name="cat1.jpg")).to_be_visible()


@pytest.mark.parametrize("width", [340, 1200])
def test_no_crop_in_a_full_graph_covers_another(open_report, tmp_path, width):
    page = open_report(invented_run(tmp_path, 120, groups=2))
    page.set_viewport_size({"width": width, "height": 800})
    go_to(page, "Graph")
    page.get_by_role("combobox", name="Crops").select_option("100")
    boxes = page.locator("#graph button").evaluate_all(
        "all => all.map(n => n.getBoundingClientRect().toJSON())"
    )
    assert len(boxes) == 100
    for a, b in combinations(boxes, 2):
        assert (
            max(
                a["left"] - b["right"], b["left"] - a["right"], a["top"] - b["bottom"], b["top"] - a["bottom"]
            )
            > 0
        )


def test_the_report_works_by_keyboard_alone(open_report, pets):
    def tab_to(locator):
        for _ in range(30):
            page.keyboard.press("Tab")
            if locator.evaluate("node => node === document.activeElement"):
                return
        pytest.fail(f"Tab does not reach {locator}")

    page = open_report(pets)
    tab_to(page.get_by_label("Name of group_0"))
    page.keyboard.type("cat")
    tab_to(page.get_by_role("link", name="3 images"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Images")).to_be_focused()
    tab_to(page.locator(".tile").nth(1))
    page.keyboard.press("Enter")
    tab_to(page.locator(".neighbors button").first)
    for key, name in ("ArrowRight", "cat3.jpg"), ("ArrowRight", "cat1.jpg"), ("ArrowLeft", "cat3.jpg"):
        page.keyboard.press(key)
        expect(page.get_by_role("dialog", name=name)).to_be_visible()
    page.keyboard.press("Escape")
    expect(page.locator(".tile").nth(1)).to_be_focused()
    tab_to(page.get_by_role("link", name="Groups"))
    page.keyboard.press("Enter")
    tab_to(page.locator("#save-names"))
    assert "\n0,cat," in open_report.saved_by(lambda: page.keyboard.press("Enter")).read_text()


def test_the_run_view_plots_the_relaxation_and_lists_stages_files_and_settings(open_report, pets):
    steps = [("primal-dual", 10, 50, 150), ("primal-dual", 20, 90, 110), ("subgradient", 1, 99, 100)]
    history = [dict(zip(("solver", "iteration", "value", "bound"), step, strict=True)) for step in steps]
    pets.manifest.update(
        relaxation={"solver": "subgradient", "cuts": 1, "value": 99, "bound": 100, "gap": 0.01}
        | {"note": "started warm", "history": history},
        stages={"regions": {"seconds": 0.5, "reused": True}, "similarity": {"seconds": 130, "reused": False}},
    )
    pets.manifest["config"]["optimize"]["nu"] = 7
    page = open_report(pets, "#run")
    assert page.locator("#relaxation dd").all_inner_texts() == ["subgradient", "99", "100", "1.00%", "1", "0"]
    expect(page.get_by_text("started warm")).to_be_visible()
    chart = page.get_by_role("img", name="primal-dual")
    assert (
        chart.locator(".bound circle").bounding_box()["y"]
        < chart.locator(".value circle").bounding_box()["y"]
    )
    expect(page.locator("#stages td:last-child")).to_have_text(["reused · 0.5 s", "2 min 10 s"])
    expect(page.locator("#skipped tr > *")).to_have_text(["notes.jpg", "the file is empty"])
    expect(page.locator("#warnings tr > *")).to_have_text(["cat3.jpg", "the file is cut short"])
    expect(page.locator("#settings div", has_text="optimize.nu").locator("dd")).to_have_text("7")


def test_hits_and_misses_are_shown_once_there_are_labels(open_report, labelled_pets):
    page = open_report(labelled_pets, "#run")
    assert page.locator("#evaluation dd").all_inner_texts() == ["66.7%", "2", "1"]
    page.get_by_role("link", name="See the misses").click()
    expect(page.locator(".tile .badge")).to_have_text(["miss"])
    assert in_image_pixels(page.locator(".tile"), ".truth") == (600, 0, 800, 100)
    page.get_by_label("Against the labels").select_option("hit")
    assert gallery(page) == ["cat1.jpg", "cat2.jpg"]
    page.get_by_label("Against the labels").select_option("unlabelled")
    assert gallery(page) == ["cat3.jpg", "Dog2.jpg", "wall.jpg"]


def test_a_run_without_groups_edges_or_relaxation_says_so(open_report, make_run):
    page = open_report(make_run([("a.jpg", 0, BOX, 0.0, -1), ("b.jpg", 0, (5, 5, 6, 395), 0.0, -1)]))
    expect(page.get_by_role("heading", level=1)).to_have_text("No groups in 2 images")
    go_to(page, "Run")
    expect(page.get_by_text("No relaxation was run")).to_be_visible()
    go_to(page, "Graph")
    expect(page.get_by_text("2 crops, with no matches.")).to_be_visible()
    page.get_by_role("button", name="b.jpg").click()
    expect(page.get_by_text("This image matches no other.")).to_be_visible()


def test_names_that_look_like_markup_stay_text(open_report, make_run):
    names = ["</script><marquee>.jpg", "<!--<script>\"'&amp;{{ 1 }} 猫\u2028.jpg", "__proto__"]
    objects = [(name, 0, BOX, 3.0 - place, 0) for place, name in enumerate(names)]
    run = make_run(
        objects,
        [(names[0], names[1], 1.0)],
        [(names[0], names[1])],
        {names[0]: names[0]},
        "<marquee> $(a) #'b",
    )
    run.manifest["source"], run.manifest["config"]["boxes"] = "<marquee>\udcff", "<marquee>"
    page = open_report(run)
    assert shlex.split(page.locator("#command").inner_text())[:3] == ["uod-ray", "export", str(run.location)]
    page.get_by_label("Name of group_0").fill("<marquee>")
    go_to(page, "Graph")
    go_to(page, "Images")
    assert page.locator(".tile .file").all_text_contents() == names
    page.locator(".tile").first.click()
    expect(page.locator("#viewer-image .tag")).to_have_text("<marquee>")
    assert page.locator("#skipped tr > *").all_text_contents() == names[:2]
    assert page.locator("marquee").count() == 0


def test_no_view_is_wider_than_a_phone(open_report, make_run):
    names = ["long_name_" * 20 + end for end in "ab"]
    run = make_run([(name, 0, BOX, 1.0, 0) for name in names], [(*names, 1.0)], [names], folder=names[0])
    page = open_report(run)
    page.set_viewport_size({"width": 320, "height": 640})
    page.get_by_label("Name of group_0").fill(names[0])
    for view in "Groups", "Run", "Graph", "Label", "Images":
        go_to(page, view)
        assert page.evaluate("document.documentElement.scrollWidth") <= 320, view
    page.locator(".tile").first.click()
    page.get_by_role("button", name="Correct boxes").click()
    for dialog in "#viewer", "#editor":
        assert page.locator(dialog).evaluate(
            "dialog => dialog.open && dialog.scrollWidth <= dialog.clientWidth"
        )


def test_the_page_follows_the_systems_light_or_dark(open_report, pets):
    page = open_report(pets)
    light = Image.open(io.BytesIO(page.screenshot())).convert("L")
    page.emulate_media(color_scheme="dark")
    dark = Image.open(io.BytesIO(page.screenshot())).convert("L")
    assert np.median(dark) < 50 and np.median(light) > 200


def test_a_large_run_is_built_and_loaded_only_as_it_is_looked_at(open_report, tmp_path):
    page = open_report(invented_run(tmp_path, 1000, groups=40))
    assert page.locator("img").count() < 300
    page.get_by_role("button", name="Show more groups").click()
    expect(page.get_by_label("Name of group_24")).to_be_focused()
    assert page.locator(".group").count() == 40
    go_to(page, "Images")
    expect(page.locator(".tile")).to_have_count(48)
    page.keyboard.press("End")
    expect(page.locator(".tile")).to_have_count(96)
    page.get_by_role("searchbox").fill("00999")
    expect(page.locator(".tile .file")).to_have_text(["camera/IMG_00999.jpg"])
    page.get_by_role("searchbox").fill("group_1")
    expect(page.locator("#gallery-count")).to_have_text("25 of 1,000 images")


def test_switching_masks_far_down_the_list_keeps_the_place(open_report, tmp_path):
    page = open_report(invented_run(tmp_path, 200), "#images")
    page.keyboard.press("End")
    tile = page.locator(".tile").nth(70)
    tile.click()
    place = tile.bounding_box()
    page.keyboard.press("m")
    page.keyboard.press("Escape")
    expect(tile).to_be_focused()
    assert tile.bounding_box() == place


def test_on_a_phone_a_picture_opens_across_the_screen(open_report, pets):
    page = open_report(pets, "#images")
    page.set_viewport_size({"width": 360, "height": 700})
    page.locator(".tile").first.click()
    for figure in "#viewer-image", "#viewer-match":
        assert page.locator(f"{figure} .frame").bounding_box()["width"] > 300


def test_a_later_job_that_has_not_finished_gets_a_banner(open_report, pets):
    def banner(job, state, cause=None):
        status = {"id": job, "state": state, "command": "learn", "cause": cause}
        (pets.location / "job.js").write(f"uodJob({json.dumps(status)});".encode())
        return open_report(pets).locator("#job")

    pets.manifest["job"] = {"id": "own"}
    expect(banner("own", "running")).to_be_hidden()
    expect(banner("other", "finished")).to_be_hidden()
    expect(banner("later", "failed", "<b>no space")).to_contain_text("A later learn failed: <b>no space.")
    expect(banner("later", "running")).to_contain_text("A later learn has not finished")
    (pets.location / "job.js").write(b'uodJob({"id": "later", "state": "finished", "command": "learn"});')
    open_report.page.evaluate("dispatchEvent(new Event('focus'))")
    expect(open_report.page.locator("#job")).to_contain_text("Reload")
