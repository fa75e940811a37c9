import hashlib
import json
import pickle
import shutil

import numpy as np
import pytest
from PIL import ExifTags, Image
from safetensors.numpy import load, save

from tests.running import reused
from uod_ray import Config, InputError, detect, rle
from uod_ray.formats.model import read_model
from uod_ray.methods.weights import _folder
from uod_ray.store.location import Location
from uod_ray.store.swap import swap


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
    assert list(run.manifest["stages"]) == ["collection", "detections"] and not (out / "regions").exists()

    masked = detect(drawings[0], out, Config(objects={"masks": True}), model=model)
    assert reused(masked) == {"collection", "detections"}
    assert masked.objects.drop_columns(["mask", "area"]).equals(run.objects)
    assert all(rle.area(mask) for mask in masked.objects["mask"].to_pylist())

    (tmp_path / "names.csv").write_text("group,name\nboat,\nhouse,thing\nbicycle,thing\n")
    named = detect(drawings[0], out, model=model, names=tmp_path / "names.csv")
    kept = [row["x0"] for row in run.objects.to_pylist() if row["label"] != "boat"]
    assert reused(named) == {"collection", "detections"} and named.objects["x0"].to_pylist() == kept
    assert {(row["group"], row["label"]) for row in named.objects.to_pylist()} == {(0, "thing")}
    assert named.export("yolo", tmp_path / "yolo") == len(kept)
    assert (tmp_path / "yolo" / "classes.txt").read_text() == "thing\n"


def test_one_large_rotated_photograph_gets_its_mask_upright(model, drawings, tmp_path):
    (kind, box), exif = drawings[1]["picture_010.png"], Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    large = Image.open(drawings[0] / "picture_010.png").convert("RGB").resize((2400, 1800))
    large.transpose(Image.Transpose.ROTATE_90).save(tmp_path / "one.jpg", exif=exif)
    config = Config(objects={"masks": True, "max_per_image": 1})
    (row,) = detect(tmp_path / "one.jpg", tmp_path / "run", config, model=model).objects.to_pylist()
    assert row["label"] == kind and row["mask"]["size"] == [1800, 2400]
    np.testing.assert_allclose(rle.bounding_box(row["mask"]), np.multiply(box, 10), atol=250)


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
        (lambda model: describe(model, format_version=3), "format_version 3.*upgrade uod-ray"),
        (lambda model: describe(model, zoom=1e9), r"model\.json is damaged: zoom"),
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
