import json
import shutil
from dataclasses import replace

import huggingface_hub.constants
import pytest
import torch
from safetensors.torch import load_file, save_file
from transformers import Dinov2Config, Dinov2ForImageClassification, Dinov2Model

from tests.running import ROOT
from uod_ray import Config
from uod_ray.errors import InputError
from uod_ray.models.registry import find_backbone, load_backbone
from uod_ray.models.weights import _number_type, find_weights

SMALL = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2, "image_size": 28}


def saved(folder, seed=0, kind=Dinov2Model, **options):
    torch.manual_seed(seed)
    model = kind(Dinov2Config(**SMALL))
    model.save_pretrained(folder, **options)
    return model


def found(folder):
    return find_weights("dino.model", str(folder), "float32")


def assert_same(model, expected):
    torch.testing.assert_close(model.state_dict(), expected.state_dict(), rtol=0, atol=0)


@pytest.fixture(params=["transformers", "ours"])
def load(request):
    return lambda weights: load_backbone(weights, "cpu") if request.param == "ours" else weights.load()


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """A node's cache of the hub, offline. Calling it stores a revision as the newest."""
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)

    def store(revision, **options):
        (refs := tmp_path / "models--some--model" / "refs").mkdir(parents=True, exist_ok=True)
        (refs / "main").write_text(revision)
        return saved(refs.parent / "snapshots" / revision, **options)

    return store


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"num_hidden_layers": 3}, "missing, such as encoder.layer.2"),
        (
            {"num_hidden_layers": 1, "out_features": None, "out_indices": None},
            "left over, such as encoder.layer.1",
        ),
        ({"mlp_ratio": 2}, "of another shape, such as encoder.layer.0.mlp"),
    ],
)
def test_weights_of_another_architecture_are_refused(tmp_path, load, change, message):
    saved(tmp_path)
    config = tmp_path / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | change))
    with pytest.raises(InputError, match=rf"dino.model = .* do not fit its config.json: \d+ {message}"):
        load(found(tmp_path))


def test_weights_under_other_names_are_refused(tmp_path, load):
    saved(tmp_path)
    file = tmp_path / "model.safetensors"
    save_file({f"teacher.{name}": value.clone() for name, value in load_file(file).items()}, file)
    with pytest.raises(InputError, match="missing"):
        load(found(tmp_path))


def test_a_classifiers_head_is_no_misfit(tmp_path):
    classifier = saved(tmp_path, kind=Dinov2ForImageClassification)
    assert_same(found(tmp_path).load(), classifier.dinov2)
    assert torch.equal(load_backbone(found(tmp_path), "cpu").trunk.gain, classifier.dinov2.layernorm.weight)


def test_sharded_weights_load_and_a_missing_file_is_named(tmp_path):
    model = saved(tmp_path, max_shard_size="10KB")
    assert_same(found(tmp_path).load(), model)
    for file in (sorted(tmp_path.glob("*.safetensors"))[1], tmp_path / "model.safetensors.index.json"):
        file.unlink()
        with pytest.raises(InputError, match=f"must hold {file.name}"):
            found(tmp_path)


def test_a_node_loads_the_drivers_revision_or_none(hub, tmp_path):
    model, weights = hub("a" * 40, max_shard_size="10KB"), found("some/model")
    hub("b" * 40, seed=1)
    assert found("some/model").key != weights.key
    assert_same(weights.load(), model)
    shutil.rmtree(tmp_path / "models--some--model" / "snapshots" / weights.revision)
    with pytest.raises(InputError, match="at the driver's revision aaaa"):
        weights.load()


def test_a_folder_that_differs_on_a_worker_is_refused(tmp_path, load):
    saved(tmp_path)
    weights = found(tmp_path)
    saved(tmp_path, seed=1)
    with pytest.raises(InputError, match="other weights on a worker"):
        load(weights)


def test_the_drivers_number_type_is_used_and_is_in_the_key(tmp_path):
    saved(tmp_path)
    short = replace(found(tmp_path), dtype="bfloat16")
    assert short.load().dtype == torch.bfloat16
    assert short.key != found(tmp_path).key


def test_a_card_that_only_emulates_bfloat16_computes_in_float32(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation=True: including_emulation)
    assert [_number_type("bfloat16", device) for device in ("cuda", "cpu")] == ["float32", "bfloat16"]


def test_a_file_that_is_cut_short_is_named_before_any_work(tmp_path):
    saved(tmp_path)
    whole = (file := tmp_path / "model.safetensors").read_bytes()
    for damaged in (whole[:-1], whole[:100], b"", b"version https://git-lfs.github.com/spec/v1"):
        file.write_bytes(damaged)
        with pytest.raises(InputError, match=r"model\.safetensors is damaged"):
            found(tmp_path)


def edit_config(folder, **changes):
    config = json.loads((folder / "config.json").read_text()) | changes
    kept = {name: value for name, value in reversed(config.items()) if value is not None}
    (folder / "config.json").write_text(json.dumps(kept))


def backbone(model, name, revision, digest):
    return find_backbone(Config(dino={"model": str(model)}), str(name), revision, digest)


def test_a_backbone_is_the_same_however_it_was_saved(hub, tmp_path):
    first, again = tmp_path / "first", tmp_path / "again"
    saved(first)
    saved(again, max_shard_size="10KB")
    edit_config(again, transformers_version="4.0", _name_or_path="there", hidden_act=None, out_features=None)
    known = found(first)
    for digest in (known.content_digest, known.digest):
        assert backbone(again, first, None, digest).content_digest == known.content_digest

    edit_config(again, num_attention_heads=4)
    with pytest.raises(InputError, match="has other weights"):
        backbone(again, first, None, known.content_digest)
    saved(first, seed=1)
    with pytest.raises(InputError, match="has other weights"):
        backbone(first, first, None, known.digest)


def test_a_detector_gets_its_own_revision_after_the_hub_has_moved_on(hub):
    hub("a" * 40)
    known = found("some/model")
    hub("b" * 40, seed=1)
    assert backbone("some/model", "some/model", known.revision, known.content_digest).revision == "a" * 40


def test_a_released_model_knows_its_backbone_saved_again_on_a_machine_without_the_hub(tmp_path, request):
    model = json.loads((ROOT / "tests/runs/format-2/learnt/model/model.json").read_text())
    find_weights("dino.model", model["backbone"], "float32").load().save_pretrained(tmp_path / "again")
    request.getfixturevalue("hub")
    weights = backbone(tmp_path / "again", model["backbone"], None, model["backbone_digest"])
    assert weights.digest != model["backbone_digest"]
