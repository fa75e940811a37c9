import hashlib
import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import ExifTags, Image
from safetensors.numpy import load, save

from tests.pipeline.small import write_labels
from tests.running import ROOT, copy_of, reused
from uod_ray import Config, InputError, detect, evaluate, load_run, rle
from uod_ray.boxes import box_iou
from uod_ray.formats.model import read_model
from uod_ray.models.registry import find_dino
from uod_ray.models.weights import _folder
from uod_ray.stages.detection.models import manifest_entry, saved_model
from uod_ray.stages.input.features import Encode
from uod_ray.store.location import Location
from uod_ray.store.swap import swap

STAGES = ["collection", "detections", "refinement", "classes"]


@pytest.fixture
def model(taught, tmp_path):
    """Copied without its run."""
    return shutil.copytree(taught[0].location.path / "model", tmp_path / "copy")


def test_it_gives_the_boxes_of_learn_keeps_no_features_and_adds_masks_later(
    taught, model, drawings, tmp_path
):
    learnt, out = taught[0], tmp_path / "run"
    run = detect(drawings[0], out, model=model)
    unlabelled = [
        [r for r in each.objects.to_pylist() if r["image"] > "picture_007"] for each in (run, learnt)
    ]
    assert unlabelled[0] == unlabelled[1] != []
    assert run.examples == learnt.examples and set(run.objects["source"].to_pylist()) == {"model"}
    figures = evaluate(run, write_labels(tmp_path / "truth.csv", drawings[1]))
    assert (figures["examples"], figures["images"]) == (6, 12)
    assert list(run.manifest["stages"]) == STAGES and not (out / "regions").exists()

    masked = detect(drawings[0], out, Config(objects={"masks": True}), model=model)
    assert reused(masked) == set(STAGES)
    assert masked.objects.drop_columns(["mask", "area"]).equals(run.objects)
    assert all(rle.area(mask) for mask in masked.objects["mask"].to_pylist())

    (tmp_path / "names.csv").write_text("group,name\nboat,\nhouse,thing\nbicycle,thing\n")
    named = detect(drawings[0], out, model=model, names=tmp_path / "names.csv")
    kept = [row["x0"] for row in run.objects.to_pylist() if row["label"] != "boat"]
    assert reused(named) == set(STAGES) and named.objects["x0"].to_pylist() == kept
    assert {(row["group"], row["label"]) for row in named.objects.to_pylist()} == {(0, "thing")}
    assert named.export("yolo", tmp_path / "yolo") == len(kept)
    assert named.groups_key == run.groups_key == learnt.groups_key
    assert named.export("csv", tmp_path / "again.csv", names=tmp_path / "names.csv") == len(kept)
    assert (tmp_path / "yolo" / "classes.txt").read_text() == "thing\n"


def test_one_large_rotated_photograph_gets_its_mask_upright(model, drawings, tmp_path):
    (kind, box), exif = drawings[1]["picture_010.png"], Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    large = Image.open(drawings[0] / "picture_010.png").convert("RGB").resize((2400, 1800))
    large.transpose(Image.Transpose.ROTATE_90).save(tmp_path / "one.jpg", exif=exif)
    config = Config(objects={"masks": True, "max_per_image": 1})
    run = detect(tmp_path / "one.jpg", tmp_path / "run", config, model=model)
    (row,) = run.objects.to_pylist()
    assert run.images["turned"].to_pylist() == [True] and run.manifest["zoom"] == 1
    assert row["label"] == kind and row["mask"]["size"] == [1800, 2400]
    found = np.array([[row[corner] for corner in ("x0", "y0", "x1", "y1")], rle.bounding_box(row["mask"])])
    assert box_iou(found, np.multiply([box], 10)).min() > 0.7


def test_images_with_nothing_in_them_make_a_run_without_objects(model, tmp_path):
    Image.new("RGB", (240, 180), "white").save(tmp_path / "blank.png")
    (tmp_path / "bad.png").write_text("no picture")
    run = detect(tmp_path, tmp_path / "run", Config(objects={"masks": True}), model=model)
    assert (len(run.images), len(run.objects), len(run.skipped)) == (1, 0, 1)
    with pytest.raises(InputError, match="detect needs a readable image"):
        detect([tmp_path / "bad.png"], tmp_path / "run", model=model)


def test_a_model_is_read_from_s3(model, bucket):
    swap(bucket, read_model(Location.of(model)).files())
    assert read_model(bucket).description == read_model(Location.of(model)).description


def test_a_model_names_no_folder_and_its_run_finds_its_local_backbone_again(taught, tmp_path):
    run = copy_of(taught[0], tmp_path / "run")
    backbone = tmp_path / "ann-smith" / "dino"
    backbone.mkdir(parents=True)
    model = read_model(Location.of(run))
    weights = replace(find_dino(Config()), name=str(backbone), revision=None)
    local = saved_model(
        model.detector, Encode(weights, 168), model.description.scale, 0.5, model.description.classes
    )
    assert not any(b"ann-smith" in content for content in local.files().values())
    manifest = taught[0].manifest | {"model": manifest_entry(local, weights)}
    swap(Location.of(run), local.files() | {"run.json": json.dumps(manifest).encode()})
    for place in (run, run / "model"):
        assert read_model(Location.of(place)).settings["dino.model"] == str(backbone)
    assert "dino.model" not in read_model(Location.of(shutil.move(run / "model", tmp_path))).settings


def test_a_released_model_loses_its_path_and_knows_its_runs_examples(tmp_path):
    run = shutil.copytree(ROOT / "tests" / "runs" / "format-2" / "learnt", tmp_path / "run")
    describe(run / "model", backbone=str(tmp_path))
    model = read_model(Location.of(run))
    assert model.settings["dino.model"] == str(tmp_path)
    assert not any(str(tmp_path.parent).encode() in content for content in model.files().values())
    images = load_run(run).images.to_pylist()
    assert [row["image"] for row in images if row["digest"] in model.description.examples] == [
        "a.jpg",
        "b.jpg",
    ]


def describe(model, **changes):
    file = model / "model.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def replace_weights(model, data):
    (model / "detector.safetensors").write_bytes(data)
    describe(model, weights_sha256=hashlib.sha256(data).hexdigest())


def spoil(model, name, change):
    arrays = load((model / "detector.safetensors").read_bytes())
    replace_weights(model, save(arrays | {name: change(arrays[name])}))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda model: describe(model, format_version=4), "format_version 4.*upgrade uod-ray"),
        (lambda model: describe(model, zooms=[1e9]), r"model\.json is damaged: zoom"),
        (lambda model: describe(model, refinement={"trust": 2}), r"model\.json is damaged: refinement"),
        (lambda model: spoil(model, "crops.biases", lambda a: a[1:]), "does not hold a detector's weights"),
        (lambda model: describe(model, classes=["boat"]), "the weights are for 3 classes"),
        (lambda model: describe(model, classes=["\ud800", "a", "b"]), r"model\.json is damaged"),
        (lambda model: (model / "model.json").write_text('{"format'), r"model\.json is damaged"),
        (lambda model: (model / "model.json").write_text("[" * 10**5), r"model\.json is damaged"),
        (lambda model: (model / "model.json").unlink(), "neither a run nor a model"),
        (lambda model: (model / "detector.safetensors").unlink(), r"cannot read .*detector\.safetensors"),
        (lambda model: (model / "detector.safetensors").write_bytes(b"half"), "does not have the checksum"),
        (lambda model: replace_weights(model, pickle.dumps({})), "does not hold a detector's weights"),
        (
            lambda model: spoil(model, "heads.blend", lambda a: a * np.nan),
            "does not hold a detector's weights",
        ),
    ],
)
def test_a_damaged_or_newer_model_is_refused_before_any_work(model, drawings, tmp_path, damage, message):
    damage(model)
    with pytest.raises(InputError, match=message):
        detect(drawings[0], tmp_path / "run", model=model)
    assert not (tmp_path / "run").exists()


def test_weights_of_another_network_are_refused(model, drawings, tmp_path):
    spoil(model, "heads.blend", lambda array: array[:, :2].copy())
    with pytest.raises(InputError, match="do not fit the detector's network"):
        detect(drawings[0] / "picture_001.png", tmp_path / "run", model=model)


def test_another_backbone_a_run_without_a_model_and_its_own_run_are_refused(
    taught, undisturbed, drawings, tmp_path
):
    other = shutil.copytree(_folder("dino.model", Config().dino.model, None), tmp_path / "other")
    with (other / "model.safetensors").open("r+b") as file:
        file.seek(-4, 2)
        file.write(bytes(4))
    run = taught[0].location.uri
    with pytest.raises(InputError, match="trained on the backbone 'facebook/dinov2-small'"):
        detect(drawings[0], tmp_path / "run", Config(dino={"model": str(other)}), model=run)
    with pytest.raises(InputError, match="has no model"):
        detect(drawings[0], tmp_path / "run", model=undisturbed.location.uri)
    with pytest.raises(InputError, match="the model's own run"):
        detect(drawings[0], run, model=run)
