import os

import pytest
from hypothesis import given

from tests.formats.samples import damage, damaged, encode, photo, write
from uod_ray.errors import InputError
from uod_ray.formats.images.listing import list_images
from uod_ray.store.location import Location

JPEG = encode(photo(8, 8), "JPEG")


def fill(folder, *images):
    return [write(folder / image, JPEG) for image in images]


def names(source, exclude=None):
    return list_images(source, exclude).names


def places(source):
    return [entry[:2] for entry in list_images(source)]


def test_nested_folders_spaces_scripts_and_any_letter_case(tmp_path):
    images = sorted(
        ["A.JPG", "b/a.jpg", "c/d/a.jpg", "my cat.Png", "猫/кошка.HEIC", ".hidden.webp", "x.jpg/y.tif"]
    )
    fill(tmp_path, *images)
    assert places(tmp_path) == [(image, Location(f"{tmp_path}/{image}")) for image in images]


def test_images_are_known_by_suffix_or_by_content(tmp_path):
    fill(tmp_path, "download", "photo.php")
    for name in ("empty.jpg", "notes", "film.mov"):
        write(tmp_path / name, b"")
    assert names(tmp_path) == ["download", "empty.jpg", "photo.php"]


def test_system_files_and_labels_are_passed_over(tmp_path):
    fill(tmp_path, "a.jpg", "._a.jpg", "__MACOSX/a.jpg", "@eaDir/a.jpg/preview.jpg")
    for name in ("Thumbs.db", ".DS_Store", "a.xml", "a.txt", "labels.json", "labels.csv"):
        write(tmp_path / name, b"\0\0\0\1Bud1")
    os.mkfifo(tmp_path / "pipe.jpg")
    assert names(tmp_path) == ["a.jpg"]


def test_links_are_followed_and_loops_end(tmp_path):
    root = tmp_path / "photos"
    fill(tmp_path, "photos/sub/a.jpg", "elsewhere/b.jpg", "private.jpg")
    links = {"sub/loop": root, "up": tmp_path, "alias": root / "sub", "more": tmp_path / "elsewhere"}
    links |= {"c.jpg": root / "sub/a.jpg", "dangling.jpg": "nowhere", "self.jpg": "self.jpg", "knot": "knot"}
    for link, target in links.items():
        (root / link).symlink_to(target)
    assert names(root) == ["c.jpg", "dangling.jpg", "more/b.jpg", "self.jpg", "sub/a.jpg"]


def test_runs_and_exports_inside_the_folder_are_passed_over(tmp_path):
    fill(tmp_path, "a.jpg", "run/thumbnails/1.jpg", "old/thumbnails/1.jpg", "yolo/images/a.jpg", "run2/b.jpg")
    write(tmp_path / "old/.uod-ray", "{}")
    write(tmp_path / "yolo/.uod-ray-export", "")
    assert names(tmp_path, Location.of(tmp_path / "run")) == ["a.jpg", "run2/b.jpg"]


def test_names_that_are_not_utf8_are_escaped_and_stay_unique(tmp_path):
    fill(tmp_path, "caf%E9.jpg")
    write(tmp_path / os.fsdecode(b"caf\xe9.jpg"), b"other")
    found = {name: place.read() for name, place in places(tmp_path)}
    assert found == {"caf%E9.jpg": JPEG, "caf%E9~2.jpg": b"other"}


def test_a_python_list_is_named_from_its_deepest_common_folder(tmp_path, monkeypatch):
    a, b = fill(tmp_path, "set/x/a.jpg", "set/y/a.jpg")
    monkeypatch.chdir(tmp_path)
    assert names([b, "set/y/../x/a.jpg", str(a), "set/gone.jpg"]) == ["gone.jpg", "x/a.jpg", "y/a.jpg"]
    assert names([a]) == ["a.jpg"]


def test_a_listed_link_keeps_its_own_name(tmp_path):
    a, blob = fill(tmp_path, "set/a.jpg", "store/3f9c")
    (tmp_path / "set/b.jpg").symlink_to(blob)
    assert names([a, tmp_path / "set/b.jpg"]) == ["a.jpg", "b.jpg"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"])
@pytest.mark.parametrize(
    "text",
    [
        "set/café.jpg\nset/sub/b c.jpg",
        'My photos\r\n\r\n"set\\café.jpg"\r\n  .\\set\\sub\\b c.jpg \r\n\r\n',
        "path;\nset/café.jpg;\n;\n# set/old.jpg\n#set/older.jpg\nset/sub\nset/notes.txt\nset/sub/b c.jpg;\n",
    ],
)
def test_an_untidy_path_list_gives_the_clean_one_s_images(tmp_path, text, encoding):
    fill(tmp_path, "set/café.jpg", "set/sub/b c.jpg")
    write(tmp_path / "set/notes.txt", "hello")
    assert places(write(tmp_path / "list.txt", text.encode(encoding))) == places(tmp_path / "set")


@pytest.mark.parametrize(
    ("image", "encoding"), [("кошка.jpg", "cp1251"), ("表.jpg", "cp932"), ("kočka.jpg", "cp1250")]
)
def test_the_files_on_disk_tell_a_list_s_code_page(tmp_path, image, encoding):
    fill(tmp_path, image)
    assert names(write(tmp_path / "list.txt", image.encode(encoding))) == [image]


def test_a_list_may_name_objects_in_a_bucket(tmp_path):
    listing = write(tmp_path / "list.txt", "s3://bucket/set/b.jpg\ns3://bucket/set/x/a.jpg\n")
    assert places(listing) == [
        ("b.jpg", Location("s3://bucket/set/b.jpg")),
        ("x/a.jpg", Location("s3://bucket/set/x/a.jpg")),
    ]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("gone", "gone: no such folder or file"),
        ("empty", "empty: no images found"),
        ("a.jpg", "a.jpg: is a single image"),
        ("notes.txt", "notes.txt: no images found"),
        ("photos.zip", "photos.zip: damaged zip archive"),
        ("", "is empty"),
        ([], "no images found"),
    ],
)
def test_a_source_without_images_is_refused(tmp_path, monkeypatch, source, message):
    monkeypatch.chdir(tmp_path)
    fill(tmp_path, "a.jpg")
    (tmp_path / "empty").mkdir()
    write(tmp_path / "notes.txt", "Buy milk\n")
    write(tmp_path / "photos.zip", b"PK\3\4\0\0" + bytes(range(256)))
    with pytest.raises(InputError, match=message):
        list_images(source, None)


def test_a_damaged_list_gives_unique_names_or_our_own_error(tmp_path):
    fill(tmp_path, "set/a.jpg", "set/b.jpg")

    @given(damage)
    def check(edits):
        try:
            found = names(write(tmp_path / "list.txt", damaged(b"set/a.jpg\nset/b.jpg\nset/c.jpg\n", edits)))
        except InputError as error:
            assert "list.txt" in str(error)
        else:
            assert [name.encode().decode() for name in found] == sorted(set(found))

    check()
