"""The work beside the run's other files, and beside a collection that changes."""

import csv
import json
import shutil
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.app.desk import SIDE, Desk, done, name, put
from tests.pipeline.small import picture
from tests.running import copy_of
from uod_ray.app.learning.features import Features
from uod_ray.app.work.adoption import adopt
from uod_ray.app.work.database import DATABASE, Work
from uod_ray.app.work.examples import as_examples, complement, mirror
from uod_ray.app.work.records import classes, progress_of, shapes
from uod_ray.app.work.results import as_run, labelled_run
from uod_ray.cli import main
from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.formats.images.regions import whole
from uod_ray.models.registry import find_dino

A, B = (10, 10, 50, 50), (100, 100, 160, 150)
spans = st.lists(st.integers(0, 12), min_size=2, max_size=2, unique=True).map(sorted)


def work_of(desk):
    names = dict(map(tuple, desk.work.rows("SELECT id, name FROM images")))
    return {(names[shape.image], shape.box) for shape in shapes(desk.work, "decisions")}


@given(st.lists(st.builds(lambda x, y: (x[0], y[0], x[1], y[1]), spans, spans), max_size=5))
def test_the_complement_covers_each_other_pixel_once(boxes):
    covered, rest = np.zeros((2, 12, 12), int)
    for canvas, found in ((covered, boxes), (rest, complement(boxes, (12, 12)))):
        for x0, y0, x1, y1 in found:
            canvas[y0:y1, x0:x1] += 1
    assert (rest == (covered == 0)).all()


def test_examples_json_holds_the_work_and_reads_back_as_the_same(desk, tmp_path):
    part = {"op": "mark_image", "image": 2, "regions": [(0, 0, SIDE, 80)]}
    desk.edit(put("u1", 1, A, "cat"), done(1), put("u2", 2, A, "dog"), part, done(3), put("u3", 4, B, "cat"))
    mirror(desk.work, desk.pictures, desk.run)
    coco = json.loads((desk.run / "examples.json").read())
    unlabelled = {each["image_id"]: each["bbox"] for each in coco["annotations"] if each.get("unlabelled")}
    assert [each["file_name"] for each in coco["images"]] == ["0.png", "1.png", "2.png", "3.png"]
    assert unlabelled == {2: [0, 80, SIDE, SIDE - 80], 4: [0, 0, SIDE, SIDE]}

    other = Desk(desk.images, tmp_path / "other")
    (other.run / "examples.json").write(as_examples(desk.work))
    mirror(other.work, other.pictures, other.run)
    assert as_examples(other.work) == as_examples(desk.work)
    assert progress_of(other.work, 2).regions == [[0, 0, SIDE, 80]]


def test_an_examples_json_that_a_crash_left_behind_is_not_loaded_over_newer_work(desk):
    desk.edit(put("u1", 1, A, "cat"), done(1))
    mirror(desk.work, desk.pictures, desk.run)
    older = (desk.run / "examples.json").read()
    desk.edit(put("u1", 1, B, "cat"))
    mirror(desk.work, desk.pictures, desk.run)
    (desk.run / "examples.json").write(older)
    mirror(desk.work, desk.pictures, desk.run)
    assert desk.seen(1) == {(B, "cat", "right")}


@pytest.mark.parametrize("is_sound", [True, False])
def test_an_examples_json_of_someone_elses_erases_nothing(desk, is_sound):
    desk.edit(put("u1", 1, A, "cat"), done(1), put("u2", 2, A, "cat"), done(2))
    mirror(desk.work, desk.pictures, desk.run)
    theirs = {
        "images": [{"id": 1, "file_name": "1.png"}],
        "categories": [{"id": 1, "name": "bird"}],
        "annotations": [{"id": 1, "image_id": 1, "category_id": 1, "bbox": [100, 100, 60, 50]}],
    }
    content = json.dumps(theirs).encode()[: None if is_sound else 40]
    (desk.run / "examples.json").write(content)
    mirror(desk.work, desk.pictures, desk.run)
    assert [file.read_bytes() for file in (desk.run.path / "earlier").iterdir()] == [content]
    assert desk.seen(1) == {(A, "cat", "right")}
    if is_sound:
        assert desk.seen(2) == {(B, "bird", "right")}
        desk.edit(travel="undo")
    assert desk.seen(2) == {(A, "cat", "right")}


def test_work_follows_its_picture_through_renames_a_move_and_an_archive(desk, tmp_path):
    desk.edit(put("u1", 1, A, "cat"), put("u2", 2, B, "cat"))
    for old, new in (("0.png", "swap"), ("1.png", "0.png"), ("swap", "renamed.png")):
        (desk.images / old).rename(desk.images / new)
    expected = {("renamed.png", A), ("0.png", B)}
    desk.list_again()
    assert work_of(desk) == expected
    with zipfile.ZipFile(tmp_path / "moved.zip", "w") as archive:
        for file in desk.images.iterdir():
            archive.write(file, file.name)
    shutil.rmtree(desk.images)
    desk.images = tmp_path / "moved.zip"
    desk.list_again()
    assert work_of(desk) == expected
    assert desk.pictures.read(desk.pictures.file(1), A, 100).shape == (40, 40, 3)


def test_another_picture_under_the_same_name_gets_no_box_and_the_first_gets_its_own_back(desk):
    desk.edit(put("u1", 1, A, "cat"))
    for number, expected in ((77, set()), (0, {("0.png", A)})):
        (desk.images / "0.png").write_bytes(picture(number, SIDE))
        desk.list_again()
        assert work_of(desk) == expected
        assert desk.work.value("SELECT count(*) FROM images WHERE is_present") == 4


def test_images_in_a_store_are_shown(desk, bucket, tmp_path):
    (bucket / "a.png").write((desk.images / "0.png").read_bytes())
    remote = Desk(bucket.uri, tmp_path / "remote")
    here, there = (each.pictures.read(each.pictures.file(1), B, 100) for each in (desk, remote))
    assert (here == there).all()


def test_a_damaged_or_newer_database_is_refused_and_left_alone(desk, tmp_path):
    (damaged := tmp_path / "damaged").write_bytes(b"no database" * 100)
    with pytest.raises(InputError, match="move it away"):
        Work.open(damaged)
    assert damaged.read_bytes() == b"no database" * 100
    desk.work.rows("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="upgrade"):
        Work.open(desk.run.path / DATABASE)


def test_the_command_exports_the_work_without_a_job(desk, tmp_path):
    wrong, _, _ = desk.suggest(2, (A, "cat", 0.9), (B, "dog", 0.7), ((0, 150, 30, 190), "cat", 0.2))
    desk.edit(put("u1", 1, A, "cat"), done(1), put(wrong, 2, A, "cat", is_right=False), name("cat", "=tabby"))
    with pytest.raises(SystemExit, match="0"):
        main(["export", str(desk.run), "--format", "coco", "--out", str(tmp_path / "labels.json")])
    coco = json.loads((tmp_path / "labels.json").read_text())
    assert [each["name"] for each in coco["categories"]] == ["=tabby", "dog"]
    assert [each["bbox"] for each in coco["annotations"]] == [[10, 10, 40, 40], [100, 100, 60, 50]]
    assert labelled_run(desk.run).objects["source"].to_pylist() == ["user", "model"]
    assert as_run(desk.work, desk.run, only_done=True).images["image"].to_pylist() == ["0.png"]


def test_naming_a_group_of_discover_labels_its_members(undisturbed, drawings, tmp_path):
    desk = Desk(drawings[0], copy_of(undisturbed, tmp_path / "run", without=["similarity", "regions"]))
    assert labelled_run(desk.run).objects.equals(undisturbed.objects)
    adopt(desk.work, undisturbed)
    group, *others = classes(desk.work)
    members = [row for row in undisturbed.objects.to_pylist() if f"group_{row['group']}" == group.name]
    assert others
    assert members
    desk.edit(name(group.id, "boat"))
    assert work_of(desk) == {(row["image"], (row["x0"], row["y0"], row["x1"], row["y1"])) for row in members}
    labelled_run(desk.run).export("csv", tmp_path / "labels.csv")
    with (tmp_path / "labels.csv").open(encoding="utf-8-sig") as file:
        assert [row["label"] for row in csv.DictReader(file)] == ["boat"] * len(members)
    desk.edit(travel="undo")
    assert not work_of(desk)
    assert classes(desk.work)[0] == group


def test_a_run_of_learn_gives_its_examples_its_boxes_and_its_features(taught, drawings, tmp_path):
    run, _ = taught
    desk = Desk(drawings[0], copy_of(run, tmp_path / "run"))
    mirror(desk.work, desk.pictures, desk.run)
    adopt(desk.work, run)
    columns = ["image", "x0", "y0", "x1", "y1", "label", "source"]
    assert as_run(desk.work, desk.run).objects.select(columns).equals(run.objects.select(columns))

    config, folder = Config(**run.manifest["config"]), tmp_path / "run/regions/features"
    features, file = (
        Features(desk.work, desk.pictures, desk.run, config, find_dino(config)),
        desk.pictures.file(1),
    )
    shards, zoom = set(folder.rglob("*.parquet")), run.manifest["zoom"]
    stored = features.inputs(file, whole(file.size), zoom, zoom)
    assert set(folder.rglob("*.parquet")) == shards
    shutil.rmtree(folder)
    fresh = Features(desk.work, desk.pictures, desk.run, config, find_dino(config))
    assert all(map(np.array_equal, stored, fresh.inputs(file, whole(file.size), zoom, zoom)))
