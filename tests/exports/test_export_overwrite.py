import stat
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.exports.runs import contents_of, files_in, plain_run, with_photos
from tests.formats.samples import encode, photo, run_on, write
from uod_ray.errors import InputError, RunError
from uod_ray.exports import export
from uod_ray.formats.export_marker import read_marker

FORMATS = ["coco", "voc", "yolo", "csv"]
MARKER = ".uod-ray-export"


@pytest.fixture
def run(tmp_path):
    return plain_run(tmp_path)


@pytest.mark.parametrize("format", FORMATS)
def test_nothing_is_overwritten_unasked(run, tmp_path, format):
    out = tmp_path / "out"
    theirs = write(out / "notes.txt" if format in ("voc", "yolo") else out, "mine")
    with pytest.raises(InputError, match=r"already exists.*--overwrite"):
        export(run, format, out)
    assert theirs.read_text() == "mine"
    assert export(run, format, out, overwrite=True) == 4


def test_overwriting_removes_the_earlier_export_and_its_caches_and_nothing_else(run, tmp_path):
    out = tmp_path / "out"
    export(run, "yolo", out)
    for name in ("labels/mine.txt", "labels.cache", "labels/train.cache"):
        write(out / name, "")
    export(run, "yolo", out, min_score=0.8, overwrite=True)
    assert files_in(out) == [
        ".uod-ray-export",
        "classes.txt",
        "data.yaml",
        "images/a.jpg",
        "labels/a.txt",
        "labels/mine.txt",
        "train.txt",
    ]


def test_the_run_s_own_images_are_never_replaced(tmp_path):
    run = with_photos(run_on(tmp_path / "set/images", "a.jpg"))
    with pytest.raises(InputError, match="is an image of the run"):
        export(run, "yolo", tmp_path / "set", overwrite=True)
    assert files_in(tmp_path / "set") == ["images/a.jpg"]


def test_links_do_not_lead_an_export_out_of_its_folder(run, tmp_path):
    theirs, out = write(tmp_path / "theirs/a.txt", "mine"), tmp_path / "out"
    out.mkdir()
    (out / "labels").symlink_to(theirs.parent)
    with pytest.raises(InputError, match="leads outside"):
        export(run, "yolo", out, overwrite=True)
    (out / "labels").unlink()
    (out / "data.yaml").symlink_to(theirs)
    with pytest.raises(InputError, match=r"would be lost: data\.yaml"):
        export(run, "yolo", out, overwrite=True)
    export(run, "csv", out / "data.yaml", overwrite=True)
    write(out / ".uod-ray-export", "../theirs/a.txt")
    with pytest.raises(InputError, match="leads outside"):
        export(run, "yolo", out, overwrite=True)
    assert theirs.read_text() == "mine"


@pytest.mark.parametrize(
    ("format", "out", "message"),
    [
        ("coco", "photos", "must be a file"),
        ("yolo", "photos/a.jpg", "must be a folder"),
        ("csv", "photos/a.jpg/out.csv", "is a file"),
        ("xml", "out", "unknown format 'xml'"),
    ],
)
def test_a_wrong_destination_or_format_is_refused(run, tmp_path, format, out, message):
    with pytest.raises(InputError, match=message):
        export(run, format, tmp_path / out, overwrite=True)


@pytest.mark.parametrize("format", ["coco", "csv", "counts", "graphml"])
def test_a_picture_is_never_the_destination(run, tmp_path, format):
    write(tmp_path / "elsewhere/scan", encode(photo(), "TIFF"))
    write(tmp_path / "elsewhere/raw.nef", "sensor data")
    pq.write_table(pa.table({"image": [b"a picture"]}), tmp_path / "elsewhere/set.parquet")
    (tmp_path / "link.json").symlink_to(tmp_path / "photos/a.jpg")
    before = contents_of(tmp_path)
    for out in ("photos/a.jpg", "link.json", "elsewhere/scan", "elsewhere/raw.nef", "elsewhere/set.parquet"):
        with pytest.raises(InputError, match="which an export never replaces"):
            export(run, format, tmp_path / out, overwrite=True)
    assert contents_of(tmp_path) == before


def test_a_file_of_any_run_is_never_the_destination_but_an_export_in_a_run_may_be(run, tmp_path):
    other = tmp_path / "other"
    export(run, "coco", other / "examples.json")
    own = [".uod-ray", "run.json", "notes.txt", "model/weights", "similarity/0a/1.parquet"]
    for name in own:
        write(other / name, "{}")
    (tmp_path / "alias").symlink_to(other)
    before = contents_of(other)
    for name in [*own, "examples.json", "evaluation.json", "../alias/run.json"]:
        with pytest.raises(InputError, match="is a file of the run"):
            export(run, "csv", other / name, overwrite=True)
    assert contents_of(other) == before
    for format in 2 * ["coco", "csv", "counts", "graphml", "parquet", "yolo"]:
        assert export(run, format, other / f"labels.{format}", overwrite=True) == 4


def test_the_names_file_is_not_the_destination(run, tmp_path):
    names = write(tmp_path / "names.csv", "group,name\n0,cat\n")
    with pytest.raises(InputError, match="is the table of --names"):
        export(run, "csv", names, names=names, overwrite=True)


def test_a_data_set_of_the_user_s_own_is_left_as_it_is(run, tmp_path):
    out = tmp_path / "out"
    for name in ("data.yaml", "images/a.jpg", "labels/z.txt"):
        write(out / name, "mine")
    before = contents_of(out)
    with pytest.raises(InputError, match=r"no export wrote would be lost: data\.yaml, images/a\.jpg;"):
        export(run, "yolo", out, overwrite=True)
    assert contents_of(out) == before


@pytest.mark.parametrize(("format", "least"), [("yolo", None), ("yolo", 0.8), ("voc", None)])
def test_a_corrected_label_is_neither_replaced_nor_removed(run, tmp_path, format, least):
    export(run, "yolo", out := tmp_path / "out")
    label = out / "labels/猫.txt"
    label.write_text("0" + label.read_text()[1:])
    before = contents_of(out)
    with pytest.raises(InputError, match=r"changed since the last export would be lost: labels/猫\.txt;"):
        export(run, format, out, min_score=least, overwrite=True)
    assert contents_of(out) == before
    label.unlink()
    export(run, format, out, min_score=least, overwrite=True)


def test_labels_that_the_user_has_added_keep_their_classes(run, tmp_path):
    export(run, "yolo", out := tmp_path / "out")
    write(out / "labels/added.txt", "2 0.5 0.5 0.1 0.1\n")
    export(run, "yolo", out, overwrite=True)
    with pytest.raises(InputError, match=r"change their meaning in labels/added\.txt"):
        export(run, "yolo", out, names=write(tmp_path / "names.csv", "group,name\n1,\n"), overwrite=True)


def test_files_that_a_marker_lists_without_digests_count_as_unchanged(run, tmp_path):
    out, earlier = tmp_path / "out", [MARKER, "data.yaml", "labels/a.txt", "labels/gone.txt"]
    for name in earlier:
        write(out / name, "\n".join(earlier))
    export(run, "yolo", out, overwrite=True)
    export(run, "yolo", tmp_path / "fresh")
    assert contents_of(out) == contents_of(tmp_path / "fresh")


@pytest.mark.parametrize("format", ["yolo", "voc", "overlay", "parquet"])
def test_the_marker_lists_exactly_the_export_s_files(run, tmp_path, format):
    write(tmp_path / "out/images/theirs.jpg", "mine")
    export(run, "yolo", tmp_path / "out", overwrite=True)
    export(run, format, tmp_path / "out", min_score=0.4, overwrite=True)
    listed = [name for name, _ in read_marker((tmp_path / "out" / MARKER).read_bytes())]
    assert sorted([*listed, MARKER, "images/theirs.jpg"]) == files_in(tmp_path / "out")


def test_an_export_that_fails_at_any_move_can_be_repeated(run, tmp_path, monkeypatch):
    replace = Path.replace
    export(run, "overlay", tmp_path / "clean", min_score=0.8)
    for failing in range(len(files_in(tmp_path / "clean")) + 1):
        export(run, "overlay", out := tmp_path / str(failing))
        allowed = iter(range(failing))

        def unreliable(file, target, allowed=allowed):
            if next(allowed, None) is None:
                raise OSError(5, "Input/output error")
            return replace(file, target)

        with monkeypatch.context() as patch, pytest.raises(RunError, match="cannot write"):
            patch.setattr(Path, "replace", unreliable)
            export(run, "overlay", out, min_score=0.8, overwrite=True)
        export(run, "overlay", out, min_score=0.8, overwrite=True)
        assert contents_of(out) == contents_of(tmp_path / "clean")


@pytest.mark.parametrize(("format", "file"), [("csv", "out"), ("coco", "out"), ("yolo", "out/images/a.jpg")])
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode(run, tmp_path, format, file, mode):
    export(run, format, tmp_path / "out")
    (tmp_path / file).chmod(mode)
    export(run, format, tmp_path / "out", overwrite=True)
    assert stat.S_IMODE((tmp_path / file).stat().st_mode) == mode
