"""Naming groups in the report, in Chromium, and exporting with the file that it saves."""

import csv
import json

import pytest
from playwright.sync_api import expect

from uod_ray.exports import export


def save_names(page, folder):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save names.csv").click()
    download.value.save_as(folder / download.value.suggested_filename)
    return folder / "names.csv"


def exported_classes(results, names):
    """The class of each box in a COCO export with the file `names`."""
    export(results, "coco", names.with_name("coco.json"), names=names)
    coco = json.loads(names.with_name("coco.json").read_bytes())
    classes = {category["id"]: category["name"] for category in coco["categories"]}
    return sorted(classes[annotation["category_id"]] for annotation in coco["annotations"])


def test_untouched_groups_are_saved_under_their_default_names(open_report, pets, tmp_path):
    saved = save_names(open_report(pets), tmp_path)
    assert saved.read_bytes() == b"group,name\r\n0,group_0\r\n1,group_1\r\n-1,ungrouped\r\n"


def test_export_merges_and_drops_as_the_page_says(open_report, pets, tmp_path):
    page = open_report(pets)
    page.get_by_label("Name of group_0").fill("my pet")
    page.get_by_label("Name of group_1").fill(" my  pet ")
    page.get_by_label("Export ungrouped").uncheck()
    expect(page.locator(".fate")).to_have_text(["Merged with 1 other", "Merged with 1 other", "Left out"])
    expect(page.locator("#export-summary")).to_have_text("1 class, 5 boxes")
    assert exported_classes(pets, save_names(page, tmp_path)) == ["my pet"] * 5


@pytest.mark.parametrize(
    "names",
    [("=1+1", "'tis", 'a, "b"; 猫'), ("+a", "-b", "@c"), ("a;b;c;d", "1,5", "'=é")],
    ids=["mixed", "signs", "lists"],
)
def test_names_reach_the_export_unchanged_and_are_no_formulas_on_the_way(open_report, pets, tmp_path, names):
    page = open_report(pets)
    for field, name in zip(page.get_by_role("textbox").all(), names, strict=True):
        field.fill(name)
    saved = save_names(page, tmp_path)
    rows = csv.DictReader(saved.read_text(encoding="utf-8").splitlines())
    assert not any(row["name"][0] in "=+-@" for row in rows)
    assert exported_classes(pets, saved) == sorted([names[0]] * 3 + [names[1]] * 2 + [names[2]] * 2)


def test_there_is_nothing_to_save_when_every_group_is_left_out(open_report, pets):
    page = open_report(pets)
    for checkbox in page.get_by_role("checkbox").all():
        checkbox.uncheck()
    expect(page.get_by_role("button", name="Save names.csv")).to_be_disabled()


def test_names_are_kept_over_a_reload_but_not_for_other_groups(open_report, pets, make_run):
    page = open_report(pets)
    page.get_by_label("Name of group_0").fill("cat")
    page.get_by_label("Export group_1").uncheck()
    page.reload()
    expect(page.get_by_label("Name of group_0")).to_have_value("cat")
    expect(page.get_by_label("Export group_1")).not_to_be_checked()
    pets.location.remove()
    open_report(make_run([("cat1.jpg", 0, (0, 0, 99, 99), 1.0, 0)]))
    expect(page.get_by_label("Name of group_0")).to_have_value("")
