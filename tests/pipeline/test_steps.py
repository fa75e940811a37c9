"""What the step contract promises, on a collection that costs almost nothing."""

import os
import shutil
import tarfile
from dataclasses import replace

import pyarrow.parquet as pq
import pytest

from benchmarks.free import GridColours
from tests.pipeline.small import FREE, picture
from tests.running import assert_same_tables, copy_of, written
from uod_ray import Config, discover
from uod_ray.execution.context import open_context
from uod_ray.methods.registry import find_methods
from uod_ray.sources.listing import list_images
from uod_ray.stages.discovery import (
    ensemble,
    foreground,
    neighbors,
    proposals,
    regions,
    relaxation,
    results,
    similarity,
    survey,
    whitening,
)
from uod_ray.stages.input import collection, features
from uod_ray.store.location import Location
from uod_ray.store.shards import key_of

CONFIG, COUNT = Config("deep", objects={"max_per_image": 1}, **FREE), 24
STEPS = {
    "collection": collection.ReadFiles,
    "proposals": proposals.Propose,
    "whitening": whitening.FitWhitening,
    "descriptors": regions.Describe,
    "neighbors": neighbors.FindNeighbors,
    "similarity": similarity.Match,
    "relaxation": relaxation.Relax,
    "ensemble": ensemble.Ascend,
    "results": results.SelectRegions,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    for number in range(COUNT):
        (folder / f"{number}.png").write_bytes(picture(number))
    return folder


@pytest.fixture(scope="module")
def run(private_ray, folder, tmp_path_factory):
    return discover(folder, tmp_path_factory.mktemp("small-run"), CONFIG)


def redone(run):
    return [step for step in STEPS if not run.manifest["steps"][step]["reused"]]


def rows_in(out, step):
    return sum(pq.read_metadata(shard).num_rows for shard in written(out, step))


@pytest.mark.parametrize("step", STEPS)
def test_raising_a_version_redoes_that_step_and_those_after_it(run, folder, tmp_path, monkeypatch, step):
    monkeypatch.setattr(STEPS[step], "VERSION", STEPS[step].VERSION + 1)
    again = discover(folder, copy_of(run, tmp_path), CONFIG)
    # Later steps know an image by its pixels, however those were read.
    assert redone(again) == ([step] if step == "collection" else list(STEPS)[list(STEPS).index(step) :])
    assert_same_tables(tmp_path, run)


def test_a_version_or_a_parameter_of_the_backbones_steps_redoes_those_after_it(private_ray, folder, tmp_path):
    steps = {
        "features": features.Encode,
        "foreground": foreground.FitForeground,
        "survey": survey.FitSurvey,
        "proposals": proposals.Propose,
        "descriptors": regions.Describe,
    }
    # Without blobs, the proposals take nothing from the survey.
    reached = [
        set(steps),
        set(steps) - {"features"},
        {"survey"},
        {"proposals", "descriptors"},
        {"descriptors"},
    ]
    config = Config("deep", dino={"side": 56, "zoom": 1}, experimental={"blobs": {"count": 0}})
    out = Location.of(tmp_path)
    with open_context(config, out, None) as context, pytest.MonkeyPatch.context() as patch:
        images, methods = collection.run(context, list_images(folder), out), find_methods(config)
        regions.run(context, images, methods)
        for number, step in enumerate(steps.values()):
            patch.setattr(step, "VERSION", step.VERSION + 1)
            context.runner.reset()
            regions.run(context, images, methods)
            assert set(+context.runner.computed) == reached[number]
        for parameter, value, redoes in (
            ("saliency.growth", 1.3, {"foreground", "survey", "proposals", "descriptors"}),
            ("foreground.rounds", 2, {"foreground", "survey", "proposals", "descriptors"}),
            ("proposals.count", 7, {"survey", "proposals", "descriptors"}),
            ("zoom.factor", 2, {"survey"}),
        ):
            changed = Config("deep", **config.changes | {f"experimental.{parameter}": value})
            context.runner.reset()
            regions.run(replace(context, config=changed), images, find_methods(changed))
            assert set(+context.runner.computed) == redoes, parameter


def test_a_parameter_of_the_scores_redoes_them_and_what_follows(run, folder, tmp_path):
    again = discover(
        folder, copy_of(run, tmp_path), Config("deep", **FREE, experimental={"cosine": {"power": 2}})
    )
    assert redone(again) == ["similarity", "relaxation", "ensemble", "results"]
    assert again.manifest["objective"] > run.manifest["objective"]


def test_a_large_problems_runs_get_a_task_each_and_the_same_result(run, folder, tmp_path, monkeypatch):
    config = Config("deep", **FREE | {"optimize.runs": 3})
    together = discover(folder, copy_of(run, tmp_path / "together", without=["ensemble"]), config)
    monkeypatch.setattr(ensemble, "_TASK_PAIRS", run.manifest["counts"]["pairs"])
    discover(folder, copy_of(run, tmp_path / "apart", without=["ensemble"]), config)
    assert [len(written(tmp_path / name, "ensemble")) for name in ("together", "apart")] == [1, 3]
    assert_same_tables(tmp_path / "apart", together)


def test_an_unchanged_file_is_not_read_but_a_lost_thumbnail_is_drawn(run, folder, tmp_path, monkeypatch):
    class Unused(collection.ReadFiles):
        compute = None

    monkeypatch.setattr(collection, "ReadFiles", Unused)
    lost = copy_of(run, tmp_path) / run.images["thumbnail"][0].as_py()
    content = lost.read_bytes()
    lost.unlink()
    assert redone(discover(folder, tmp_path, CONFIG)) == []
    assert lost.read_bytes() == content
    assert run.images["digest"][0].as_py() == key_of(picture(0))


def test_update_keeps_the_models_and_a_run_without_it_forgets_that(run, folder, tmp_path):
    more, out = shutil.copytree(folder, tmp_path / "more"), copy_of(run, tmp_path / "run")
    (more / "new.png").write_bytes(picture(COUNT))
    updated = discover(more, out, CONFIG, update=True)
    assert "whitening" not in redone(updated) and len(updated.objects) == COUNT + 1
    assert rows_in(out, "regions/descriptors") == COUNT + 1
    assert rows_in(out, "similarity") < 1.25 * run.manifest["counts"]["pairs"]
    discover(more, out, CONFIG)
    assert_same_tables(out, discover(more, tmp_path / "fresh", CONFIG))


def test_pyarrow_reads_each_steps_folder_whatever_its_shards_hold(run, folder, tmp_path):
    (tmp_path / "bad.png").write_text("no picture")
    out = copy_of(run, tmp_path / "run")
    discover([*folder.iterdir(), tmp_path / "bad.png"], out, CONFIG)
    for step in ("collection", "regions/proposals", "regions/descriptors", "neighbors", "similarity"):
        (shards,) = (out / step).iterdir()
        assert len({str(pq.read_schema(shard).types) for shard in written(out, step)}) == 1
        assert len(pq.read_table(shards)) == rows_in(out, step) >= COUNT


def test_an_archive_gives_the_boxes_of_its_folder(run, folder, tmp_path):
    with tarfile.open(tmp_path / "all.tar", "w") as archive:
        for file in folder.iterdir():
            archive.add(file, file.name)
    discover(tmp_path / "all.tar", copy_of(run, tmp_path / "run", without=["regions"]), CONFIG)
    assert_same_tables(tmp_path / "run", run)


class Failing(GridColours):
    """What it does with an image depends on its side."""

    def describe(self, pixels, boxes):
        match len(pixels):
            case 20:
                raise MemoryError
            case 21:
                os._exit(1)
            case 22:
                raise KeyError("a fault of the plug-in")
        return super().describe(pixels, boxes)


FAILING = Config("deep", **CONFIG.changes | {"descriptor.method": "tests.pipeline.test_steps:Failing"})


def test_images_that_fail_in_a_fit_are_named_and_change_nothing_else(run, folder, tmp_path):
    more, out = shutil.copytree(folder, tmp_path / "more"), copy_of(run, tmp_path / "run")
    (more / "hungry.png").write_bytes(picture(0, side=20))
    (more / os.fsdecode(b"caf\xe9.png")).write_bytes(picture(0, side=21))
    failed = discover(more, out, FAILING)
    reasons = dict(zip(*failed.skipped.to_pydict().values(), strict=True))
    assert "memory" in reasons.pop("hungry.png") and reasons == {
        "caf%E9.png": "it crashed its worker 3 times"
    }
    assert failed.objects.equals(run.objects)
    # The model is stored as that of the sound images, not as that of the whole sample.
    assert redone(discover(folder, out, FAILING)) == []


def test_a_fault_of_a_plug_in_ends_the_job_with_its_cause(private_ray, tmp_path):
    for side in (22, 32):
        (tmp_path / f"{side}.png").write_bytes(picture(0, side))
    with pytest.raises(KeyError, match="a fault of the plug-in"):
        discover(tmp_path, tmp_path / "run", FAILING)
