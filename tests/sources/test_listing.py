import errno
import os

import pytest
from hypothesis import given

from tests.formats.samples import damage, damaged, encode, photo, write
from tests.s3 import BUCKET
from tests.sources.test_archives import pack
from uod_ray.errors import InputError
from uod_ray.formats.export_marker import marker_line
from uod_ray.formats.images.decode import UnreadableImage
from uod_ray.sources import registry
from uod_ray.sources.listing import list_images
from uod_ray.sources.reading import read_image_file
from uod_ray.sources.source import Container, Found
from uod_ray.store.location import Location
from uod_ray.store.members import Member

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


def export_into(folder, *images, released=False):
    fill(folder, *images)
    lines = (f"{image}\n".encode() if released else marker_line(image, "0" * 64) for image in images)
    write(folder / ".uod-ray-export", b"".join(lines))


@pytest.mark.parametrize("released", [False, True])
def test_exactly_the_exported_files_are_passed_over(tmp_path, store, released):
    root = tmp_path / "set"
    own = ["a.jpg", "images/own.jpg", "trip/b.jpg", "trip/images/c.jpg"]
    fill(root, *own, "trip/.uod-ray-killed/images/b.jpg")
    export_into(root, "images/a.jpg", released=released)
    export_into(root / "trip", "images/b 猫.jpg", released=released)
    files = {
        path.relative_to(root).as_posix(): path.read_bytes() for path in root.rglob("*") if path.is_file()
    }
    for name, content in files.items():
        store.put(f"set/{name}", content)
    for source in (root, f"s3://{BUCKET}/set", write(tmp_path / "a.zip", pack("stored.zip", files))):
        assert names(source) == own
    assert names(root / "images") == ["own.jpg"]


def test_an_export_is_read_where_there_is_nothing_else(tmp_path):
    export_into(tmp_path / "yolo", "images/a.jpg")
    assert names(tmp_path) == ["yolo/images/a.jpg"]
    export_into(tmp_path / "yolo/again", "images/a.jpg")
    assert names(tmp_path / "yolo") == ["images/a.jpg"]
    assert names(tmp_path / "yolo/images") == ["a.jpg"]
    write(tmp_path / "photos.tar", pack("a.tar", {"a.jpg": JPEG}))
    assert names(tmp_path) == ["photos.tar/a.jpg"]


def test_a_subfolder_that_cannot_be_read_is_skipped(tmp_path, monkeypatch):
    fill(tmp_path, "a.jpg", "x/private/b.jpg")
    scan = os.scandir

    def refusing(folder):
        # No mode bit stops root, whom CI runs as.
        if str(folder).endswith("private"):
            raise PermissionError(errno.EACCES, "Permission denied")
        return scan(folder)

    monkeypatch.setattr(os, "scandir", refusing)
    listing = list_images(tmp_path)
    assert listing.names == ["a.jpg"]
    assert listing.skipped == {"x/private": "a folder that cannot be read: Permission denied"}


def test_a_new_kind_of_container_needs_only_its_registration(tmp_path, monkeypatch):
    class RepeatSource(Container):
        KIND, SUFFIXES, SCHEMES, SWITCH = "a repeat", (".repeat",), ("repeat",), "archives"

        def entries(self, place, options):
            for at in range(int(place.read())):
                yield Found(str(at), Member("repeat", place.uri, str(at), (at, 0)).uri)

        def read(self, member):
            return JPEG

    monkeypatch.setattr(registry, "CONTAINERS", [*registry.CONTAINERS, RepeatSource()])
    write(tmp_path / "a.repeat", "2")
    found = {name: read_image_file(place) for name, place in places(tmp_path)}
    assert found == {"a.repeat/0": JPEG, "a.repeat/1": JPEG}


def test_names_that_are_not_utf8_are_escaped_and_stay_unique(tmp_path):
    fill(tmp_path, "caf%E9.jpg")
    write(tmp_path / os.fsdecode(b"caf\xe9.jpg"), b"other")
    found = {name: place.read() for name, place in places(tmp_path)}
    assert found == {"caf%E9.jpg": JPEG, "caf%E9~2.jpg": b"other"}


def test_a_path_that_is_not_utf8_has_an_address_that_a_table_can_hold(tmp_path):
    folder = tmp_path / os.fsdecode(b"50% \xfcber")
    paths = fill(folder, os.fsdecode(b"d\xe9j\xe0/\xff%41.jpg"), "plain.jpg")
    found = write(tmp_path / "found.txt", b"\n".join(map(os.fsencode, paths)))
    for source in (folder, paths, found):
        listing = list_images(source)
        assert listing.names == ["d%E9j%E0/%FF%41.jpg", "plain.jpg"]
        assert [Location(uri).path for uri in listing.files["uri"].to_pylist()] == paths
    assert list_images(folder).title == f"{tmp_path}/50% %FCber"
    assert (Location.of(folder) / "plain.jpg").read() == JPEG


def test_what_a_user_would_miss_is_skipped_with_its_kind(tmp_path):
    tiff, mp4 = encode(photo(8, 8), "TIFF"), b"\0\0\0\x18ftypisom"
    kinds = {
        "clip.MKV": (b"", "a video"),
        "download": (mp4, "a video"),
        "DSC_1.NEF": (tiff, "a camera RAW file"),
        "fuji.dat": (b"FUJIFILMCCD-RAW ", "a camera RAW file"),
        "IM0001": (bytes(128) + b"DICM", "a DICOM file"),
        "layers.psd": (b"8BPS", "a Photoshop image"),
        "more.tar.gz": (b"\x1f\x8b\x08", "a tar archive: set images.archives"),
        "more.zip": (b"PK\3\4", "a zip archive: set images.archives"),
        "more.7z": (b"7z", "a 7z archive"),
    }
    for name, (content, _) in (kinds | {"sheet.xlsx": (b"PK\3\4", ""), "README": (b"mdat", "")}).items():
        write(tmp_path / name, content)
    fill(tmp_path, "a.jpg", "photo.mp4")
    for source in (tmp_path, sorted(tmp_path.iterdir())):
        listing = list_images(source)
        assert (listing.names, listing.skipped.keys()) == (["a.jpg", "photo.mp4"], kinds.keys())
        assert all(listing.skipped[name].startswith(kind) for name, (_, kind) in kinds.items())


def test_a_stamp_changes_with_its_file_and_only_then(tmp_path):
    def stamps():
        listing = list(list_images(tmp_path))
        assert [entry.stamp for entry in listing] == [entry.location.stamp() for entry in listing]
        return [entry.stamp for entry in listing]

    a, b, c, _ = fill(tmp_path, "a.jpg", "b.jpg", "c.jpg", "d.jpg")
    for path in (a, b, c):
        os.utime(path, (1, 1))
    before = stamps()
    spare = a.rename(tmp_path / "spare")
    b.rename(a)
    spare.rename(b)
    c.write_bytes(JPEG[::-1])
    assert [old == new for old, new in zip(before, stamps(), strict=True)] == [False, False, False, True]


def test_a_single_image_is_a_source_on_request(tmp_path, store):
    store.put("set/a.jpg", JPEG)
    for source in (*fill(tmp_path, "a.jpg"), f"s3://{BUCKET}/set/a.jpg"):
        [entry] = list_images(source, single=True)
        assert (entry.name, entry.location.read()) == ("a.jpg", JPEG)


def test_a_prefix_is_listed_by_the_page_and_no_object_is_touched(store):
    images = [f"{number % 7}/{number}.jpg" for number in range(1500)] + ["a.jpg?w=100", "a//b.jpg", "blob"]
    others = [
        "a.txt",
        "README",
        "._a.jpg",
        "__MACOSX/a.jpg",
        "out/1.jpg",
        "old/.uod-ray",
        "old/thumbnails/1.jpg",
    ]
    for name in (*images, *others, "yolo/.uod-ray-export", "yolo/images/a.jpg", "film.mp4"):
        store.put(f"set/{name}", JPEG)
    listing = list_images(f"s3://{BUCKET}/set/", Location(f"s3://{BUCKET}/set/out"))
    assert (listing.names, list(listing.skipped)) == (sorted(images), ["film.mp4"])
    assert store.take_methods() == {"LIST": 2, "HEAD": 1, "GET": 1}  # the export's marker
    first = next(iter(listing))
    assert first.stamp == first.location.stamp()


def test_of_a_large_object_of_unknown_kind_only_the_start_is_fetched(store):
    store.put("blob", b"\0\0\0\x18ftypisom" + bytes(2**20))
    with pytest.raises(UnreadableImage, match="a video"):
        read_image_file(Location(f"s3://{BUCKET}/blob"))
    assert sum(request.sent for request in store.take()) <= 1024


def test_a_listed_key_may_look_like_a_query_but_not_hold_a_secret(tmp_path, store):
    keys = ["a.jpg?w=100", "b@2x.png?fit=crop&h=3"]
    for key in keys:
        store.put(key, JPEG)
    listing = list_images(write(tmp_path / "list.txt", "\n".join(f"s3://{BUCKET}/{key}" for key in keys)))
    assert not store.take()
    assert {entry.name: read_image_file(entry.location) for entry in listing} == dict.fromkeys(keys, JPEG)
    with pytest.raises(InputError, match="must not hold credentials"):
        list_images([f"s3://{BUCKET}/a.jpg?w=1&X-Amz-Signature=abc"])


def test_a_python_list_is_named_from_its_deepest_common_folder(tmp_path, monkeypatch):
    a, b = fill(tmp_path, "set/x/a.jpg", "set/y/a.jpg")
    monkeypatch.chdir(tmp_path)
    assert names([b, "set/y/../x/a.jpg", str(a), "set/gone.jpg"]) == ["gone.jpg", "x/a.jpg", "y/a.jpg"]
    assert names([a]) == ["a.jpg"]


def test_a_listed_link_keeps_its_own_name(tmp_path):
    a, blob = fill(tmp_path, "set/a.jpg", "store/3f9c")
    (tmp_path / "set/b.jpg").symlink_to(blob)
    assert names([a, tmp_path / "set/b.jpg"]) == ["a.jpg", "b.jpg"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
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
        ("film", "film: damaged video"),
        ("films", r"films: no images found \(a.avi: damaged video"),
        ("", "is empty"),
        ([], "no images found"),
    ],
)
def test_a_source_without_images_is_refused(tmp_path, monkeypatch, source, message):
    monkeypatch.chdir(tmp_path)
    fill(tmp_path, "a.jpg")
    (tmp_path / "empty").mkdir()
    for name in ("film", "films/a.avi"):
        write(tmp_path / name, b"RIFF\0\0\0\0AVI LIST")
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
