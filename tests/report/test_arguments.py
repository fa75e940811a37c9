import pytest

from tests.report.conftest import run_of
from uod_ray.report.commands import images_argument, quoted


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


def test_a_windows_path_is_one_inert_word():
    paths = r"C:\run", r"C:\my run & co", r"C:\it's $(x)"
    assert [quoted(path, windows=True) for path in paths] == [
        r"C:\run",
        r'"C:\my run & co"',
        r"'C:\it''s $(x)'",
    ]
