"""A page gives no path away, and still finds the paths for its commands."""

import shutil

import pytest
from playwright.sync_api import expect

from tests.report.browsing import after, go_to, words
from tests.report.conftest import run_of, with_model
from uod_ray.report import notebook_html, write_report
from uod_ray.report.bundle import bundle
from uod_ray.report.places import Places, images_source
from uod_ray.report.redaction import Redactor


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home/annika"))
    return tmp_path / "home/annika"


def run_on(folder, photos, backbone=None):
    run = run_of(
        folder,
        images=[
            ("cats/1.jpg", f"{photos}/cats/1.jpg", 9, 9, "thumbnails/1.jpg", f"{photos}/cats/1.jpg is cut")
        ],
        objects=[("cats/1.jpg", 0, 1, 1, 5, 5, 0.9, 0, None)],
        skipped=[("2.jpg", f"[Errno 13] Permission denied: '{photos}/2.jpg'")],
    )
    with_model(run, [None], 0.5).manifest["source"] = str(photos)
    run.manifest["warnings"] = [f"{folder}/../labels.json: 3 boxes lie outside"]
    if backbone:
        run.manifest["config"]["dino"]["model"] = run.manifest["model"]["backbone"] = str(backbone)
    return run


@pytest.mark.parametrize(
    ("source", "uri", "expected"),
    [
        ("photos", "/home/me/photos/cats/1.jpg", "/home/me/photos"),
        (".", "/my photos/cats/1.jpg", "/my photos"),
        ("s3://bucket/$(x)", "s3://bucket/$(x)/cats/1.jpg", "s3://bucket/$(x)"),
        ("/lists/all.txt", "/data/cats/1.jpg", "/lists/all.txt"),
        ("-gone.txt", "/data/cats/1.jpg", "./-gone.txt"),
        ("2 listed files", "/data/cats/1.jpg", ""),
    ],
)
def test_the_images_are_named_so_that_the_command_works_from_any_folder(tmp_path, source, uri, expected):
    run = run_of(tmp_path, images=[("cats/1.jpg", uri, 9, 9, "", None)])
    run.manifest["source"] = source
    assert images_source(run) == expected


@pytest.mark.parametrize(
    ("run", "photos", "kind"),
    [
        ("{home}/project/run", "{home}/project/data/photos", "beside"),
        ("{home}/run", "{home.parent}/bert/photos", "private"),
        ("{home}/../../run", "{home}/photos", "private"),
        ("{home}/run", "/disk/photos", "private"),
        ("{home}/run", "s3://bucket/photos", "public"),
        ("{home}/run", "s3://bucket/annika/photos", "private"),
    ],
)
def test_only_a_place_near_the_run_or_in_a_store_goes_into_the_page(home, run, photos, kind):
    places = Places.of(run_on(run.format(home=home), photos.format(home=home)))
    assert "images" in getattr(places, kind)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/srv/my clients/x y/labels.json: entry 3 of cats/1.jpg", "…/labels.json: entry 3 of cats/1.jpg"),
        ("in /a/b.json and (/c/d e/f.txt)", "in …/b.json and (…/f.txt)"),
        ("denied: '/mnt/annika'", "denied: '…/'"),
        ("../Acme, Inc. 2/labels/a.xml is empty", "…/a.xml is empty"),
        (r"C:\Users\Jo Doe\net.py:Net", "…/net.py:Net"),
        ("~bert/a and file:///x/y.jpg", "…/y.jpg"),
        ("weights=/opt/w.pt", "weights=…/w.pt"),
        ("3 / 4 of train/a.jpg, 1/2 from facebook/dinov2-small", None),
    ],
)
def test_a_path_in_a_message_loses_its_folders(text, expected):
    assert Redactor(["annika", "Acme, Inc. 2"])(text) == (expected or text)


@pytest.mark.parametrize("in_pieces", [False, True])
@pytest.mark.parametrize("photos", ["{home}/Acme merger/photos", "/disk/Acme merger/photos"])
def test_the_shared_files_hold_no_path_and_no_user(home, tmp_path, monkeypatch, photos, in_pieces):
    monkeypatch.setattr("uod_ray.report.content._WHOLE_IMAGES", 0 if in_pieces else 9)
    run = run_on(home / "Acme merger/run", photos.format(home=home), home / "Acme merger/backbone")
    run.manifest["config"]["descriptor"] |= {
        "method": f"{home}/net.py:Net",
        "arguments": {"w": [f"{home}/w.pt"]},
    }
    shared = [write_report(run).path, *run.location.path.glob("report/*")]
    assert (len(shared) > 1) == in_pieces
    text = "".join(file.read_text() for file in shared) + notebook_html(run)
    assert "labels.json: 3 boxes" in text and "net.py:Net" in text and "1.jpg is cut" in text
    for secret in "annika", "Acme", tmp_path.name, "/disk":
        assert secret not in text


def test_the_commands_follow_a_moved_project_and_name_its_backbone(open_report, home):
    run = run_on(home / "old/run", home / "old/data/my photos", home / "old/my model")
    run.manifest["config"]["images"] |= {"archives": True, "fps": 0.5}
    write_report(run)
    moved = (home / "old").rename(home / "it's 100% #néw")
    page = open_report.visit(moved / "run/report.html")
    backbone = f"dino.model={moved}/my model"
    assert words(page, "#detect-command")[3:] == [
        "--model",
        f"{moved}/run",
        "--out",
        "new-run",
        "--set",
        backbone,
    ]
    command = words(go_to(page, "Label"), "#learn-command")
    assert (command[2], after("--out", command)) == (f"{moved}/data/my photos", f"{moved}/run")
    assert command[-5::2] == ["images.archives=true", "images.fps=0.5", backbone]
    assert words(go_to(page, "Run"), "#evaluate-command")[2] == f"{moved}/run"
    open_report.problems.clear()  # the run has no thumbnail


def test_far_images_are_named_only_where_the_private_file_is(open_report, home):
    page = open_report(run_on(home / "run", "/disk/$(photos)", "org/other-model"), "#label")
    assert words(page, "#learn-command")[2::3] == ["/disk/$(photos)", "--out", "dino.model=org/other-model"]
    (home / "copy").mkdir()
    open_report.visit(shutil.copy(home / "run/report.html", home / "copy/report.html"), "#label")
    expect(page.locator("#learn-command")).to_contain_text("uod-ray learn IMAGES --examples")
    open_report.problems.clear()  # of the missing files


def test_a_windows_path_is_one_inert_word(open_report, pets):
    paths = [r"C:\run", r"C:\my run & co", r"C:\it's $(x)"]
    quote = (
        f"paths => {{ {bundle('commands')}; return paths.map(path => modules.commands.quoted(path, true)); }}"
    )
    assert open_report(pets).evaluate(quote, paths) == [r"C:\run", r'"C:\my run & co"', r"'C:\it''s $(x)'"]
