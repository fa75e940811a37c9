"""A collection that goes through the driver in several portions gives the run that it gives in one."""

import pickle
import shutil

import pyarrow.parquet as pq
import pytest

from tests.pipeline.small import BRIEF, FREE, SIDE, picture, write_labels
from tests.running import copy_of
from uod_ray import Config, InputError, detect, discover, evaluate, learn, load_run
from uod_ray.store import portions
from uod_ray.store.results import TABLES

PORTION = 7
IN_BLOCKS = FREE | {"optimize.block_images": 10, "objects.max_per_image": "auto"}


@pytest.fixture
def small_portions(monkeypatch):
    monkeypatch.setattr(portions, "PORTION", PORTION)


@pytest.fixture(scope="module")
def folder(drawings, tmp_path_factory):
    """The drawings, with a copy in another portion, and a last portion of which no file can be read."""
    folder = shutil.copytree(drawings[0], tmp_path_factory.mktemp("portions") / "images")
    names = sorted(drawings[1])
    for copy, original in (("a", names[-1]), ("x", names[0]), ("y", names[0])):
        shutil.copy(folder / original, folder / f"{copy}-{original}")
    (folder / "z.jpg").write_bytes(b"no picture")
    return folder


@pytest.fixture(scope="module")
def detected(taught, folder, tmp_path_factory):
    """In one portion, and in several."""
    config, out = Config(objects={"masks": True, "refine": "none"}), tmp_path_factory.mktemp("detected")
    whole = detect(folder, out / "whole", config, model=taught[0].location.path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(portions, "PORTION", PORTION)
        return whole, detect(folder, copy_of(whole, out / "parts"), config, model=taught[0].location.path)


def assert_same_run(parts, whole):
    assert parts.is_in_portions and not whole.is_in_portions
    for name in set(TABLES) - {"images"}:
        assert getattr(parts, name).equals(getattr(whole, name)), name
    assert parts.images.drop_columns("thumbnail").equals(whole.images.drop_columns("thumbnail"))
    for name in ("counts", "examples", "model", "zoom"):
        assert parts.manifest[name] == whole.manifest[name]
    stored = {
        file.relative_to(parts.location.path).as_posix()
        for file in parts.location.path.glob("thumbnails/**/*.jpg")
    }
    assert stored == set(parts.images["thumbnail"].to_pylist())
    assert all(path.count("/") == 2 for path in stored)
    if whole.manifest["backbone"]:
        assert pq.read_table(parts.location.path / "vectors.parquet").equals(
            pq.read_table(whole.location.path / "vectors.parquet")
        )


def test_detect_gives_the_same_run_and_computes_nothing_twice(detected):
    whole, parts = detected
    assert_same_run(parts, whole)
    assert parts.manifest["portions"] == 4 and parts.skipped["image"].to_pylist() == ["z.jpg"]
    assert {name for name, step in parts.manifest["steps"].items() if not step["reused"]} == {"thumbnails"}
    last = parts.objects.to_pylist()[-1]
    query = last["image"], [last[corner] for corner in ("x0", "y0", "x1", "y1")]
    assert parts.search(*query).equals(whole.search(*query))
    assert pickle.loads(pickle.dumps(load_run(parts.location.path))).objects.equals(whole.objects)


def test_detect_needs_a_picture_in_some_portion(taught, tmp_path, small_portions):
    (images := tmp_path / "images").mkdir()
    for number in range(PORTION + 1):
        (images / f"{number}.png").write_bytes(b"no picture")
    with pytest.raises(InputError, match="found 0; 8 skipped"):
        detect(images, tmp_path / "run", model=taught[0].location.path)
    (images / "last.png").write_bytes(picture(0, 400))
    run = detect(images, tmp_path / "run", Config(dino={"zoom": 1}), model=taught[0].location.path)
    assert (run.images["image"].to_pylist(), len(run.skipped)) == (["last.png"], 8)


def test_learn_gives_the_same_run(private_ray, drawings, folder, tmp_path, monkeypatch):
    examples = write_labels(tmp_path / "examples.csv", dict(list(drawings[1].items())[:3]))
    config = Config(**BRIEF, dino={"side": SIDE // 2, "zoom": 1})
    whole = learn(folder, tmp_path / "whole", config, examples=examples)
    monkeypatch.setattr(portions, "PORTION", PORTION)
    parts = learn(folder, copy_of(whole, tmp_path / "parts"), config)
    assert_same_run(parts, whole)
    assert len(parts.examples) == 5


def test_blocks_give_the_same_run(private_ray, folder, tmp_path, monkeypatch):
    whole = discover(folder, tmp_path / "whole", config := Config("deep", **IN_BLOCKS))
    monkeypatch.setattr(portions, "PORTION", PORTION)
    parts = discover(folder, copy_of(whole, tmp_path / "parts"), config)
    assert_same_run(parts, whole)
    assert len(parts.edges) and len(parts.weaker)
    for name, run in (("whole", whole), ("parts", load_run(parts.location.path))):
        run.export("graphml", tmp_path / f"{name}.graphml")
    assert (tmp_path / "whole.graphml").read_text() == (tmp_path / "parts.graphml").read_text()


@pytest.mark.parametrize("format", ["coco", "csv", "counts", "parquet"])
def test_a_file_is_exported_and_a_run_evaluated_without_a_whole_table(
    detected, drawings, tmp_path, monkeypatch, format
):
    whole, parts = detected[0], load_run(copy_of(detected[1], tmp_path / "run"))
    assert parts.skipped
    monkeypatch.setattr(portions.StoredTable, "whole", property(lambda table: vars(table)["whole"]))
    files = tmp_path / f"whole.{format}", tmp_path / f"parts.{format}"
    assert whole.export(format, files[0], min_score=0.1) == parts.export(format, files[1], min_score=0.1) > 0
    assert files[0].read_bytes() == files[1].read_bytes()
    truth = write_labels(tmp_path / "truth.csv", drawings[1])
    assert evaluate(parts, truth) == evaluate(whole, truth)


def test_a_folder_is_exported_with_one_split_for_all_portions(detected, tmp_path):
    for name, run in zip(("whole", "parts"), detected, strict=True):
        run.export("yolo", tmp_path / name)
    assert (tmp_path / "parts/val.txt").read_text() == (tmp_path / "whole/val.txt").read_text() != ""


def test_the_report_shows_a_sample_and_says_so(detected):
    whole, parts = ((run.location / "report.html").read().decode() for run in detected)
    shown = int(parts.partition("counts a random ")[2].split()[0])
    assert PORTION <= shown < 21 and f"{shown} of the run's 21 images" in parts
    assert f'"imageCount":{shown},' in parts.replace(" ", "") and 'id="sample"' not in whole


def test_an_open_run_keeps_its_tables_when_a_job_replaces_them(
    detected, taught, folder, tmp_path, small_portions
):
    earlier = load_run(out := copy_of(detected[1], tmp_path / "run"))
    config = Config(objects={"refine": "none", "max_per_image": 2})
    assert len(detect(folder, out, config, model=taught[0].location.path).objects) != len(detected[0].objects)
    assert earlier.objects.equals(detected[0].objects)
