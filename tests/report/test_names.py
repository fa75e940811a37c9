"""Naming groups in the report, in Chromium, and exporting with the file that it saves."""

import csv
import json

import pytest
import yaml
from playwright.sync_api import expect

from tests.report.browsing import after, words
from tests.report.conftest import stored
from uod_ray.exports import export


def exported_classes(results, names):
    """The class of each box in a COCO export with the file `names`."""
    export(results, "coco", names.with_name("coco.json"), names=names)
    coco = json.loads(names.with_name("coco.json").read_bytes())
    classes = {category["id"]: category["name"] for category in coco["categories"]}
    return sorted(classes[annotation["category_id"]] for annotation in coco["annotations"])


def test_untouched_groups_are_saved_under_their_default_names(open_report, pets):
    saved = open_report.save(open_report(pets), "Save names.csv")
    assert (
        saved.read_bytes()
        == b"group,name,run\r\n0,group_0,KEY\r\n1,group_1,KEY\r\n-1,ungrouped,KEY\r\n".replace(
            b"KEY", pets.groups_key.encode()
        )
    )


def test_export_merges_and_drops_as_the_page_says(open_report, pets):
    page = open_report(pets)
    page.get_by_label("Name of group_0").fill("my pet")
    page.get_by_label("Name of group_1").fill(" my  pet ")
    page.get_by_label("Export ungrouped").uncheck()
    expect(page.locator(".fate")).to_have_text(["Merged with 1 other", "Merged with 1 other", "Left out"])
    expect(page.locator("#export-summary")).to_have_text("1 class, 5 boxes")
    assert exported_classes(pets, open_report.save(page, "Save names.csv")) == ["my pet"] * 5


@pytest.mark.parametrize(
    "names",
    [("=1+1", "'tis", 'a, "b"; 猫'), ("+a", "-b", "@c"), ("a;b;c;d", "1,5", "'=é")],
    ids=["mixed", "signs", "lists"],
)
def test_names_reach_the_export_unchanged_and_are_no_formulas_on_the_way(open_report, pets, names):
    page = open_report(pets)
    for field, name in zip(page.get_by_role("textbox").all(), names, strict=True):
        field.fill(name)
    saved = open_report.save(page, "Save names.csv")
    rows = csv.DictReader(saved.read_text(encoding="utf-8").splitlines())
    assert not any(row["name"][0] in "=+-@" for row in rows)
    assert exported_classes(pets, saved) == sorted([names[0]] * 3 + [names[1]] * 2 + [names[2]] * 2)


def test_there_is_nothing_to_save_when_every_group_is_left_out(open_report, pets):
    page = open_report(pets)
    for checkbox in page.get_by_role("checkbox").all():
        checkbox.uncheck()
    expect(page.get_by_role("button", name="Save names.csv")).to_be_disabled()


def test_the_command_reads_the_names_that_the_page_shows_and_no_other_runs(
    open_report, pets, make_run, capfd
):
    page = open_report(stored(pets))
    for name in "cat", "cat", "lynx":
        page.get_by_label("Name of group_0").fill(name)
        open_report.save(page, "Save names.csv")
    assert len(list(open_report.downloads.glob("* (1).csv"))) == 1
    command = words(page, "#command")
    open_report(stored(make_run([("a.jpg", 0, (0, 0, 99, 99), 1.0, 0)], folder="other")))
    page.get_by_label("Name of group_0").fill("cow")
    foreign = open_report.save(page, "Save names.csv")

    own = after("--names", command)
    assert open_report.run([foreign.name if word == own else word for word in command]) == 2
    assert "run" in capfd.readouterr().err.partition(foreign.name)[2]
    assert open_report.run(command) == 0
    exported = yaml.safe_load((open_report.downloads / "dataset/data.yaml").read_text())
    assert list(exported["names"].values()) == ["lynx", "group_1", "ungrouped"]
