"""`discover` and `learn` above `optimize.block_images`."""

import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.pipeline.small import BRIEF, FREE, SIDE, picture, write_labels
from tests.running import assert_same_tables, copy_of, written
from uod_ray import Config, InputError, clean, discover, evaluate, learn
from uod_ray.arrays import unit
from uod_ray.stages.blocks import gathering

DEEP = BRIEF | {"dino.side": SIDE, "dino.zoom": 1, "optimize.block_images": 9}
CHEAP = FREE | {"optimize.block_images": 10, "optimize.relaxation": "primal-dual"}


def rows_in(run, step):
    return sum(pq.read_metadata(shard).num_rows for shard in written(run.location.path, step))


def redone(run):
    return {name for name, step in run.manifest["steps"].items() if not step["reused"]}


def vectors_of(run):
    column = pq.read_table(run.location.path / "vectors.parquet")["vector"].to_pylist()
    return unit(np.array([np.frombuffer(row, np.int8) for row in column], np.float32))


@pytest.fixture(scope="module")
def truth(drawings, tmp_path_factory):
    return write_labels(tmp_path_factory.mktemp("truth") / "truth.csv", drawings[1])


@pytest.fixture(scope="module")
def deep(private_ray, drawings, tmp_path_factory):
    return discover(drawings[0], tmp_path_factory.mktemp("blocks"), Config("deep", **DEEP))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    for number in range(35):
        (folder / f"{number}.png").write_bytes(picture(number))
    return folder


@pytest.fixture(scope="module")
def cheap(private_ray, folder, tmp_path_factory):
    return discover(folder, tmp_path_factory.mktemp("cheap"), Config("deep", **CHEAP))


def test_blocks_share_the_detector_and_the_groups_and_keep_tokens_only_for_the_sample(deep, drawings, truth):
    figures = evaluate(deep, truth)
    assert figures["corloc"] >= 90 and figures["purity"] >= 0.8
    assert figures["corret"] > 40  # blocks at random would give 29, and the best ones 50
    assert (deep.manifest["blocks"], deep.manifest["counts"]["images"]) == (2, 18)
    assert (rows_in(deep, "regions/features"), rows_in(deep, "regions/descriptors")) == (9, 18)
    assert not written(deep.location.path, "blocks/pieces")
    assert deep.manifest["objective"] <= deep.manifest["relaxation"]["bound"] * 1.001
    first = deep.objects.to_pylist()[0]
    assert len(deep.proposals(first["image"])) > 1
    box = [first[corner] for corner in ("x0", "y0", "x1", "y1")]
    assert deep.search(drawings[0] / first["image"], box, 1)["similarity"][0].as_py() > 0.95
    with pytest.raises(InputError, match="was solved in blocks"):
        deep.scores(*list(drawings[1])[:2])


def test_masks_after_clean_and_an_update_compute_again_what_is_gone(deep, drawings, tmp_path):
    out, images = copy_of(deep, tmp_path / "run"), shutil.copytree(drawings[0], tmp_path / "images")
    clean(out)
    masked = discover(images, out, Config("deep", **DEEP, objects={"masks": True}))
    assert masked.objects.drop_columns(["mask", "area"]).equals(deep.objects)
    assert all(masked.objects["area"].to_pylist()) and not redone(masked) & {"training", "foreground"}
    np.testing.assert_array_equal(vectors_of(masked), vectors_of(deep))
    (images / "new.png").write_bytes(picture(0, 200))
    updated = discover(images, out, Config("deep", **DEEP), update=True)
    assert (updated.manifest["blocks"], rows_in(updated, "regions/descriptors")) == (3, 19)
    assert updated.manifest["model"] == deep.manifest["model"]


def test_two_workers_and_other_pieces_give_the_same_tables(cheap, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(gathering, "_HELD_BYTES", 100_000)
    discover(folder, tmp_path, Config("deep", **CHEAP, cluster={"workers": 2}))
    assert cheap.manifest["blocks"] == 4
    assert_same_tables(tmp_path, cheap)


def test_only_a_block_that_is_lost_or_damaged_is_solved_again(cheap, folder, tmp_path):
    out = copy_of(cheap, tmp_path)
    lost, damaged, *kept = (shard for shard in written(out, "blocks") if "division" not in shard.parts)
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:-9])
    times = [shard.stat().st_mtime_ns for shard in kept]
    assert redone(discover(folder, out, Config("deep", **CHEAP))) == {"pieces", "blocks"}
    assert_same_tables(out, cheap)
    assert [shard.stat().st_mtime_ns for shard in kept] == times


def test_a_large_learn_keeps_no_tokens_beyond_its_samples_and_finds_the_same(private_ray, drawings, tmp_path):
    examples = write_labels(tmp_path / "examples.csv", dict(list(drawings[1].items())[:3]))
    settings = BRIEF | {"dino.side": 84, "dino.zoom": 1, "objects.masks": True}
    settings |= {"experimental.learning.unlabelled": 2, "experimental.threshold.images": 2}
    large, small = (
        Config(**settings, objects={"max_per_image": 1}, optimize={"block_images": most}) for most in (9, 0)
    )
    run = learn(drawings[0], tmp_path / "run", large, examples=examples)
    assert rows_in(run, "regions/features") == 5
    out = copy_of(run, tmp_path / "whole", without=["detections", "masks"])
    assert rows_in(whole := learn(drawings[0], out, small), "regions/features") == 18
    assert whole.objects.equals(run.objects) and len(run.objects) == 18
