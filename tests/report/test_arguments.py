import shlex

import pytest

from tests.report.conftest import run_of
from uod_ray import Config
from uod_ray.report.commands import images_argument, learn_settings, quoted


@pytest.mark.parametrize(
    ("source", "uri", "expected"),
    [
        ("photos", "/home/me/photos/cats/1.jpg", "/home/me/photos"),
        (".", "/my photos/cats/1.jpg", "'/my photos'"),
        ("s3://bucket/$(x)", "s3://bucket/$(x)/cats/1.jpg", "'s3://bucket/$(x)'"),
        ("/lists/all.txt", "/data/cats/1.jpg", "/lists/all.txt"),
        ("-gone.txt", "/data/cats/1.jpg", "./-gone.txt"),
        ("2 listed files", "/data/cats/1.jpg", "IMAGES"),
    ],
)
def test_the_images_are_named_so_that_the_command_works_from_any_folder(tmp_path, source, uri, expected):
    run = run_of(tmp_path, images=[("cats/1.jpg", uri, 9, 9, "", None)])
    run.manifest["source"] = source
    assert images_argument(run) == expected


def test_learn_is_given_the_runs_own_backbone_and_archives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my model").mkdir()
    run = run_of(tmp_path)
    run.manifest["config"] = Config("deep").model_dump()
    assert learn_settings(run) == ""
    run.manifest["config"] = Config(dino={"model": "my model"}, images={"archives": True}).model_dump()
    expected = ["--set", "images.archives=true", "--set", f"dino.model={tmp_path}/my model"]
    assert shlex.split(learn_settings(run)) == expected


def test_a_windows_path_is_one_inert_word():
    paths = r"C:\run", r"C:\my run & co", r"C:\it's $(x)"
    assert [quoted(path, windows=True) for path in paths] == [
        r"C:\run",
        r'"C:\my run & co"',
        r"'C:\it''s $(x)'",
    ]
