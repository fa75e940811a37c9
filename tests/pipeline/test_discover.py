import errno
import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import ray
from PIL import Image

from tests.running import assert_same_tables, copy_of, reused, written
from uod_ray import Config, discover, load_run
from uod_ray.boxes import box_iou
from uod_ray.errors import RunError
from uod_ray.execution.context import open_context
from uod_ray.execution.watcher import Watcher
from uod_ray.methods.registry import find_methods
from uod_ray.sources.listing import list_images
from uod_ray.stages.discovery import neighbors, regions, similarity
from uod_ray.stages.input import collection
from uod_ray.store.location import Location

STAGES = ["collection", "regions", "neighbors", "similarity", "relaxation", "ensemble", "results"]
QUICK = Config(optimize={"relaxation": "none", "runs": 2})


def box_of(row):
    return [row[corner] for corner in ("x0", "y0", "x1", "y1")]


def by_image(run):
    return {row.pop("image"): row for row in run.objects.to_pylist()}


def test_the_drawn_objects_are_found_and_grouped(drawings, undisturbed):
    found, truth = by_image(undisturbed), drawings[1]
    hits = [
        box_iou(np.array([box_of(found[name])]), np.array([box]))[0, 0] >= 0.5
        for name, (_, box) in truth.items()
    ]
    assert np.mean(hits) >= 0.85
    assert len({(kind, found[name]["group"]) for name, (kind, _) in truth.items()}) == 3
    assert {row["group"] for row in found.values()} == {0, 1, 2}


def test_a_run_holds_what_is_promised(undisturbed):
    folder = undisturbed.location.path
    columns = {
        name: pq.read_schema(folder / f"{name}.parquet").names for name in ("objects", "edges", "skipped")
    }
    assert columns == {
        "objects": ["image", "rank", "x0", "y0", "x1", "y1", "score", "group", "label", "source"],
        "edges": ["image", "neighbor", "score"],
        "skipped": ["image", "reason"],
    }
    manifest = json.loads((folder / "run.json").read_text())
    assert list(manifest["stages"]) == STAGES
    assert {"collection", "proposals", "whitening", "descriptors", "similarity"} <= manifest["steps"].keys()
    assert Config(**manifest["config"]) == Config()
    solved = manifest["relaxation"]
    assert solved["solver"] == "subgradient" and 15 <= solved["cuts"] <= Config().optimize.cuts
    assert 0 < manifest["objective"] <= solved["bound"] <= solved["value"] / 0.99
    assert max(undisturbed.edges["image"].value_counts().field("counts").to_pylist()) <= 10
    assert all(
        (folder / name).is_file() for name in ["report.html", *undisturbed.images["thumbnail"].to_pylist()]
    )
    assert "<img" in undisturbed._repr_html_()
    assert ray.is_initialized()


@pytest.mark.parametrize(
    ("change", "first_redone"),
    [
        ({"cluster.workers": 2}, None),
        ({"objects.max_per_image": 3}, "results"),
        ({"optimize.runs": 7}, "ensemble"),
        ({"optimize.nu": 2}, "relaxation"),
        ({"similarity.normalize": False}, "relaxation"),
        ({"similarity.entries": 50}, "similarity"),
    ],
)
def test_a_changed_setting_redoes_only_what_depends_on_it(
    drawings, undisturbed, tmp_path, change, first_redone
):
    run = discover(drawings[0], copy_of(undisturbed, tmp_path), Config(**change))
    assert reused(run) == set(STAGES[: STAGES.index(first_redone)] if first_redone else STAGES)


def test_fewer_neighbours_reuse_the_matched_pairs(drawings, undisturbed, tmp_path):
    config = Config(neighbors={"count": 4}, optimize=QUICK.optimize)
    run = discover(drawings[0], copy_of(undisturbed, tmp_path / "old"), config)
    assert reused(run) == {"collection", "regions", "similarity"}
    assert max(run.edges["image"].value_counts().field("counts").to_pylist()) <= 4
    discover(drawings[0], copy_of(undisturbed, tmp_path / "new", without=["similarity"]), config)
    assert_same_tables(tmp_path / "new", run)


def test_a_changed_image_keeps_the_proposals_of_the_others(drawings, undisturbed, tmp_path):
    folder = shutil.copytree(drawings[0], tmp_path / "images")
    changed = min(folder.iterdir())
    Image.open(changed).transpose(Image.Transpose.FLIP_LEFT_RIGHT).save(changed)
    out = copy_of(undisturbed, tmp_path / "run")
    before = written(out, "regions/proposals")
    assert not reused(discover(folder, out, QUICK))
    ((added, _),) = written(out, "regions/proposals").items() - before.items()
    assert pq.read_metadata(added).num_rows == 1


def test_damaged_shards_are_recomputed_and_no_others(drawings, undisturbed, tmp_path):
    out = copy_of(undisturbed, tmp_path, without=["relaxation", "ensemble", "results"])
    truncated, *sound = sorted(written(out))
    described = min(written(out, "regions/descriptors"))
    truncated.write_bytes(truncated.read_bytes()[:1000])
    for file in (described, *out.glob("regions/proposals/*/*.index")):
        data = bytearray(file.read_bytes())
        data[len(data) // 2] ^= 1
        file.write_bytes(data)
    before = written(out)
    assert reused(discover(drawings[0], out)) == {"collection", "neighbors"}
    assert_same_tables(out, undisturbed)
    assert all(written(out)[shard] == before[shard] for shard in sound)


@pytest.mark.parametrize("solver", ["primal-dual", "subgradient"])
def test_the_relaxation_resumes_from_its_checkpoint(drawings, undisturbed, tmp_path, monkeypatch, solver):
    out = copy_of(undisturbed, tmp_path, without=["relaxation", "ensemble", "results"])
    note, steps = Watcher.note, []

    def stop_once(watcher, step):
        note(watcher, step)
        steps.append((step.solver, step.done))
        if steps[-1] == (solver, 3):
            raise KeyboardInterrupt

    monkeypatch.setattr(Watcher, "note", stop_once)
    with pytest.raises(KeyboardInterrupt):
        discover(drawings[0], out, Config(cluster={"checkpoint_seconds": 0}))
    discover(drawings[0], out)
    assert len(steps) == len(set(steps))
    assert_same_tables(out, undisturbed)
    assert len(written(out, "relaxation")) == 1


def test_the_ensemble_resumes_with_the_runs_that_it_lacks(drawings, undisturbed, tmp_path):
    out = copy_of(undisturbed, tmp_path, without=["results", "10-14.parquet"])
    before = written(out, "ensemble")
    discover(drawings[0], out)
    assert len(written(out, "ensemble").items() - before.items()) == 1
    assert_same_tables(out, undisturbed)


def test_over_its_budget_the_graph_is_not_built(drawings, undisturbed, tmp_path, capfd):
    run = discover(
        drawings[0], copy_of(undisturbed, tmp_path), Config(optimize={"graph_gib": 0.0, "runs": 1})
    )
    assert [run.manifest["relaxation"][name] for name in ("solver", "cuts")] == ["primal-dual", 0]
    assert "kept the primal-dual solution" in capfd.readouterr().err


def test_a_full_disk_is_named_and_the_run_resumes(drawings, undisturbed, tmp_path, monkeypatch):
    out = copy_of(undisturbed, tmp_path, without=["ensemble", "results", "run.json"])
    fsync, room = os.fsync, iter(range(5))

    def fill_up(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(RunError, match=f"no space left for {out}/ensemble.*repeat the command"):
            discover(drawings[0], out)
    assert not list(out.rglob("*.partial"))
    discover(drawings[0], out)
    assert_same_tables(out, undisturbed)


def test_names_formats_copies_and_bad_files_change_no_box(drawings, undisturbed, tmp_path, monkeypatch):
    folder = tmp_path / "images"
    renamed = {
        name: f"{'ü ß/' * (i % 3)}图 {99 - i}.{('TIF', 'bmp')[i % 2]}" for i, name in enumerate(drawings[1])
    }
    for name, new in renamed.items():
        (folder / new).parent.mkdir(parents=True, exist_ok=True)
        Image.open(drawings[0] / name).save(folder / new)
    first, second = list(renamed)[:2]
    shutil.copy(folder / renamed[first], folder / "copy.tif")
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.open(drawings[0] / second).transpose(Image.Transpose.ROTATE_90).save(
        folder / "turned.png", exif=exif
    )
    (folder / "empty.jpg").touch()
    (folder / "page.jpg").write_text("<html></html>")
    Image.new("RGB", (9, 9)).save(folder / "poison.png")

    class Crashing(collection.ReadFiles):
        def compute(self, file):
            return os._exit(1) if file.location.name == "poison.png" else super().compute(file)

    monkeypatch.setattr(collection, "ReadFiles", Crashing)
    run = discover(folder, copy_of(undisturbed, folder / "run"))

    expected = by_image(undisturbed)
    copies = {"copy.tif": expected[first], "turned.png": expected[second]}
    assert by_image(run) == {renamed[name]: row for name, row in expected.items()} | copies
    reasons = dict(zip(*run.skipped.to_pydict().values(), strict=True))
    assert reasons.keys() == {"empty.jpg", "page.jpg", "poison.png"}
    assert reasons["poison.png"] == "it crashed its worker 3 times"
    edges = {(row["image"], row["neighbor"]) for row in run.edges.to_pylist()}
    twins = {("copy.tif", renamed[first]), (renamed[first], "copy.tif")}
    assert edges > twins
    edges -= twins
    assert {b for a, b in edges if a == "copy.tif"} == {b for a, b in edges if a == renamed[first]} != set()


def test_odd_images_each_get_a_box_in_full_size_pixels(private_ray, drawings, tmp_path):
    rng = np.random.default_rng(0)
    for width, height in ((1, 1), (3000, 2), (2, 900), (16, 16)):
        Image.fromarray(rng.integers(0, 255, (height, width, 3), np.uint8)).save(
            tmp_path / f"{width}x{height}.png"
        )
    Image.new("RGB", (300, 200), "grey").save(tmp_path / "flat.png")
    large = list(drawings[1])[:12:3]
    for name in large:
        Image.open(drawings[0] / name).resize((2400, 1800)).save(tmp_path / f"{name}.jpg")
    run = discover(sorted(tmp_path.iterdir()), tmp_path / "run")
    found = by_image(run)
    assert len(found) == 9
    for image in run.images.to_pylist():
        x0, y0, x1, y1 = box_of(found[image["image"]])
        assert 0 <= x0 < x1 <= image["width"] and 0 <= y0 < y1 <= image["height"]
    assert found["flat.png"]["score"] < min(found[f"{name}.jpg"]["score"] for name in large)
    for name in large:
        assert box_iou(np.array([box_of(found[f"{name}.jpg"])]), 10 * np.array([drawings[1][name][1]])) >= 0.5


def test_the_users_boxes_come_back_exactly_for_two_images(private_ray, drawings, tmp_path):
    names = list(drawings[1])[:9:3]
    for name in names:
        Image.open(drawings[0] / name).resize((1680, 1260)).save(tmp_path / name)
    true = {name: [7 * corner + 1 for corner in drawings[1][name][1]] for name in names[:2]}
    rows = [[name, *box] for name in true for box in (true[name], [30, 30, 200, 90], [0, 50, 900, 700])]
    rows.append(["elsewhere.png", 1, 1, 5, 5])
    table = pa.table(list(zip(*rows, strict=True)), names=["image", "x0", "y0", "x1", "y1"])
    pq.write_table(table, tmp_path / "boxes.parquet")
    run = discover(tmp_path, tmp_path / "run", boxes=tmp_path / "boxes.parquet")
    assert {name: box_of(row) for name, row in by_image(run).items()} == true
    assert run.skipped.to_pylist() == [{"image": names[2], "reason": "it has no row in --boxes"}]
    (warning,) = run.manifest["warnings"]
    assert "dropped 2 of the boxes" in warning and "proposals.border_filter=false" in warning


def test_several_objects_are_ranked_and_distinct(drawings, undisturbed, tmp_path):
    run = discover(drawings[0], copy_of(undisturbed, tmp_path), Config(objects={"max_per_image": 3}))
    assert len(run.objects) > len(undisturbed.objects)
    for name, best in by_image(undisturbed).items():
        rows = [row for row in load_run(tmp_path).objects.to_pylist() if row["image"] == name]
        boxes = np.array([box_of(row) for row in rows])
        assert [row["rank"] for row in rows] == list(range(len(rows))) and len(rows) <= 3
        assert box_of(rows[0]) == box_of(best)
        assert (np.triu(box_iou(boxes, boxes), 1) < 0.5).all()


def test_normalising_divides_by_both_numbers_of_boxes(drawings, undisturbed, tmp_path):
    with open_context(Config(), out := Location.of(copy_of(undisturbed, tmp_path)), None) as context:
        images = collection.run(context, list_images(drawings[0]), out)
        described = regions.run(context, images, find_methods(Config()))
        scores = similarity.run(context, described, neighbors.run(context, described))
    plain, (i, j) = replace(scores, normalize=False).problem, scores.problem.pairs[-1]
    last = slice(*plain.starts[-2:])
    expected = plain.scores[last] / np.diff(described.offsets)[[i, j]].prod()
    assert len(expected)
    np.testing.assert_allclose(scores.problem.scores[last], expected, rtol=1e-6)
