"""Run directories as releases wrote them. Never regenerate one: add a folder for each new format."""

import csv
import shutil

import numpy as np
import pytest

from tests.running import ROOT, reused
from uod_ray import Config, detect, discover, load_run, rle
from uod_ray.evaluation.evaluate import evaluate, read_truth
from uod_ray.report import write_report

RUNS = ROOT / "tests" / "runs"


@pytest.fixture(params=sorted(folder.name for folder in RUNS.glob("format-*")))
def folder(request, tmp_path):
    """`photos`, their `run`, and the `objects.csv` that the release exported from it."""
    return shutil.copytree(RUNS / request.param, tmp_path / "copy")


def rows_of(file):
    return list(csv.reader(file.read_text("utf-8-sig").splitlines()))


def test_a_released_run_opens_whole(folder):
    run = load_run(folder / "run")
    assert (len(run.images), len(run.skipped)) == (4, 1)
    assert set(run.edges["image"].to_pylist()) == set(run.images["image"].to_pylist())
    run.export("csv", folder / "again.csv")
    assert rows_of(folder / "again.csv") == rows_of(folder / "objects.csv")
    assert evaluate(run, read_truth(folder / "objects.csv", run)).summary()["corloc"] == 100
    write_report(run)
    page = (folder / "run" / "report.html").read_text()
    for thumbnail in run.images["thumbnail"].to_pylist():
        assert thumbnail in page and (folder / "run" / thumbnail).is_file()


def test_a_released_run_gives_its_boxes_again_and_keeps_its_shards(private_ray, folder, capfd):
    before = load_run(folder / "run")
    shards = {file: file.read_bytes() for file in (folder / "run").glob("*/**/*.parquet")}
    after = discover(folder / "photos", folder / "run", Config(**before.manifest["config"]))
    older = before.manifest["format_version"] == 1
    assert ("its stages are computed again" in capfd.readouterr().err) == older
    # The copies of the photographs have new times, so they are read again.
    if older:
        assert not reused(after)
    else:
        assert reused(after) >= {"regions", "neighbors", "similarity"} and "collection" not in reused(after)
    assert (after.id, after.groups_key) == (before.id, before.groups_key) or older
    for new, old in ((after.objects, before.objects), (after.edges, before.edges)):
        assert new.drop_columns("score").equals(old.drop_columns("score"))
        # Scores that are computed again are rounded as this processor does it, and not as the release's did.
        np.testing.assert_allclose(new["score"], old["score"], rtol=1e-3 if older else 0)
    assert shards and all(file.read_bytes() == content for file, content in shards.items())


@pytest.mark.parametrize("name", sorted(run.parent.name for run in RUNS.glob("*/learnt")))
def test_a_released_model_and_its_masks_still_serve(private_ray, tmp_path, name):
    learnt = load_run(RUNS / name / "learnt")
    assert all(rle.area(mask) for mask in learnt.objects["mask"].to_pylist())
    config, model = Config(dino={"dtype": "float32"}), learnt.location.uri
    found = detect(RUNS / name / "photos", tmp_path, config, model=model).objects.to_pylist()
    before, after = (
        [[row[corner] for corner in ("x0", "y0", "x1", "y1")] for row in rows if row["image"] >= "c"]
        for rows in (learnt.objects.to_pylist(), found)
    )
    np.testing.assert_allclose(after, before, atol=1)
    assert len(after) == 2 and {row["label"] for row in found} == set(learnt.manifest["model"]["classes"])
    assert [row["label"] for row in found] == learnt.objects["label"].to_pylist()
