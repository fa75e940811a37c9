"""The end of a job: the old result stays whole until the new one is, and the user's work is kept."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from tests.pipeline.replacing import NEW, OLD
from tests.pipeline.small import FREE, picture
from tests.running import ROOT, assert_same_tables, copy_of, written
from uod_ray import Config, InputError, clean, discover, load_run
from uod_ray.formats.model import read_model
from uod_ray.store.location import Location

RELEASED = ROOT / "tests" / "runs" / "format-2"


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("six")
    for number in range(6):
        (folder / f"{number}.png").write_bytes(picture(number))
    return folder


@pytest.fixture(scope="module")
def runs(private_ray, photos, tmp_path_factory):
    """The new result, and the old one, whose folder also holds the shards of the new."""
    out = tmp_path_factory.mktemp("replaced")
    return discover(photos, out, NEW), discover(photos, out, OLD)


def test_a_run_is_the_old_or_the_new_whichever_write_fails_or_is_the_last(photos, runs, tmp_path):
    new, old = runs
    before = copy_of(old, tmp_path / "before")
    (before / "evaluation.json").write_text("{}")
    command = [sys.executable, "-m", "tests.pipeline.replacing", photos, before, tmp_path / "after"]
    subprocess.run(command, check=True, cwd=ROOT, timeout=600)
    for fault in ("kill", "full"):
        seen = []
        for turn in range(len(list(tmp_path.glob(f"after/{fault}-*")))):
            run = load_run(folder := tmp_path / "after" / f"{fault}-{turn}")
            expected = old if run.manifest["config"]["objects"]["max_per_image"] == 1 else new
            assert run.objects.equals(expected.objects) and run.edges.equals(expected.edges), folder
            assert all(
                (folder / name).is_file() for name in ["report.html", *run.images["thumbnail"].to_pylist()]
            )
            seen.append(expected is new)
        assert seen == sorted(seen) and seen.count(False) >= 3 and seen.count(True) >= 3
        # The first that reads as the new result has all its files still to move.
        broken = tmp_path / "after" / f"{fault}-{seen.index(True)}"
        assert (broken / ".next").exists()
        assert discover(photos, broken, OLD).objects.equals(old.objects) and not (broken / ".next").exists()


def test_a_run_keeps_its_id_and_its_groups_key_when_it_is_moved_and_repeated(photos, runs, tmp_path):
    new, old = runs
    moved = discover(photos, copy_of(old, tmp_path), Config("deep", **FREE))
    assert {(run.id, run.groups_key) for run in (old, new, moved)} == {(old.id, old.groups_key)}
    assert len(moved.weaker) and max(moved.weaker["score"].to_pylist()) < min(
        moved.objects["score"].to_pylist()
    )
    best = [row for row in moved.all_objects.to_pylist() if row["rank"] < 3]
    assert best == new.objects.to_pylist() and not len(new.weaker)


@pytest.mark.parametrize("keeps_examples", [False, True])
def test_discover_keeps_what_learn_left_and_says_where(photos, runs, tmp_path, capfd, keeps_examples):
    out = shutil.copytree(RELEASED / "learnt", copy_of(runs[1], tmp_path), dirs_exist_ok=True)
    if keeps_examples:
        (out / "examples.json").write_text(json.dumps({"mine": 1}))
    learnt, model = load_run(out), read_model(Location.of(out))
    run = discover(photos, out, OLD)
    (kept,) = (out / "earlier").iterdir()
    assert f"kept in {kept}" in capfd.readouterr().err
    assert load_run(kept).objects.equals(learnt.objects)
    assert read_model(Location.of(kept)).files() == model.files()
    assert (kept / "examples.json").exists() == (out / "examples.json").exists() == keeps_examples
    assert run.manifest["model"] is None and not (out / "model" / "model.json").exists()
    assert {f"thumbnails/{file.name}" for file in (out / "thumbnails").iterdir()} == set(
        run.images["thumbnail"].to_pylist()
    )


def test_copies_of_a_picture_are_each_others_best_matches(photos, runs, tmp_path):
    more = shutil.copytree(photos, tmp_path / "photos")
    for name, original in (("twin.png", "1.png"), ("second.png", "4.png"), ("third.png", "4.png")):
        shutil.copy(more / original, more / name)
    edges = discover(more, copy_of(runs[1], tmp_path / "run"), OLD).edges.to_pylist()
    for copies in ({"1.png", "twin.png"}, {"4.png", "second.png", "third.png"}):
        for name in copies:
            own = [edge for edge in edges if edge["image"] == name]
            assert {edge["neighbor"] for edge in own[: len(copies) - 1]} == copies - {name}
            assert all(edge["score"] < own[0]["score"] for edge in own[len(copies) - 1 :])
    others = [edge for edge in edges if edge["image"] == "2.png"]
    assert others == [edge for edge in runs[1].edges.to_pylist() if edge["image"] == "2.png"]


def test_a_cleaned_run_keeps_its_results_and_models_and_computes_the_rest_again(photos, runs, tmp_path):
    def files():
        return {file: file.stat().st_size for file in out.rglob("*") if file.is_file()}

    out = copy_of(runs[1], tmp_path)
    (out / "results" / "my notes.txt").write_text("mine")
    before, removed, after = files(), clean(out), files()
    assert removed == sum(before.values()) - sum(after.values()) > 0
    assert not written(out, "similarity") and not written(out, "regions/descriptors")
    assert (out / "results" / "my notes.txt").exists() and clean(out) == 0
    assert_same_tables(out, runs[1])
    again = discover(photos, out, OLD, update=True)
    assert again.manifest["steps"]["whitening"]["reused"] and again.objects.equals(runs[1].objects)
    with pytest.raises(InputError, match="is not a uod-ray run"):
        clean(photos)


def test_a_run_holds_no_picture_of_a_photo_that_has_left_it(photos, runs, tmp_path):
    fewer = shutil.copytree(photos, tmp_path / "photos")
    (fewer / "2.png").unlink()
    out = copy_of(runs[1], tmp_path / "run")
    run = discover(fewer, out, OLD)
    pictures = {Path(thumbnail).stem for thumbnail in run.images["thumbnail"].to_pylist()}
    assert {file.stem for file in (out / "thumbnails").iterdir()} == pictures and len(pictures) == 5
    for shard in written(out, "regions/sample"):
        assert {name for name in pq.read_schema(shard).names if len(name) == 24} <= pictures
