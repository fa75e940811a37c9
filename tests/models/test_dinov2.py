import numpy as np
import pytest
import torch
import transformers
from PIL import Image

from uod_ray import Config, InputError
from uod_ray.models.backbone import encode
from uod_ray.models.dinov2_graph import round_weights
from uod_ray.models.registry import find_dino, load_backbone
from uod_ray.models.runtimes import CPU, Device, for_device
from uod_ray.regions.deep.networks import as_input

SMALL = {"hidden_size": 32, "num_hidden_layers": 3, "num_attention_heads": 2, "image_size": 70}


@pytest.fixture(scope="module")
def pictures(photographs):
    return [np.asarray(Image.open(image).resize((224, 168))) for image in photographs.images[:2]]


def backbone(**settings):
    return load_backbone(find_dino(Config(dino=settings)), "cpu")


@torch.inference_mode()
def assert_equals_the_librarys(pictures, layer, **settings):
    ours, plain = (
        backbone(dtype="float32", **settings),
        find_dino(Config(dino=settings | {"dtype": "float32"})).load(),
    )
    plain.set_attn_implementation("eager")
    together = ours(torch.from_numpy(np.array(pictures)))
    for number, picture in enumerate(pictures):
        output = plain(as_input([picture], (168, 224), plain), output_attentions=True)
        states = torch.nn.functional.normalize(output.last_hidden_state[0], dim=1).numpy()
        middle, last = (output.attentions[at][0].mean(dim=0).numpy()[:, -192:] for at in (layer, -1))
        roots = np.sqrt(middle[-192:] / middle[-192:].sum(axis=1, keepdims=True))
        (tokens,) = encode(ours, picture, 224).tokens
        np.testing.assert_allclose(tokens.patches.reshape(192, -1), states[-192:], atol=0.003)
        np.testing.assert_allclose(tokens.class_token, states[0], atol=1e-4)
        np.testing.assert_allclose(tokens.attention.ravel(), last[0], atol=1e-5)
        np.testing.assert_allclose(tokens.affinity, (roots @ roots.T) ** 3, atol=0.003)
        alone = ours(torch.tensor(picture[None]))
        torch.testing.assert_close(
            [part[number] for part in together], [part[0] for part in alone], rtol=0, atol=1e-3
        )


@pytest.mark.parametrize("runtime", ["torch", "onnxruntime"])
def test_our_pass_equals_the_librarys_own_alone_and_in_a_batch(pictures, runtime):
    assert_equals_the_librarys(pictures, 9, runtime=runtime)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("Dinov2WithRegisters", {"patch_size": 14}),
        ("Dinov2", {"use_swiglu_ffn": True}),
        ("Dinov2", {"qkv_bias": False}),
    ],
)
def test_so_do_the_other_architectures(pictures, tmp_path, kind, options):
    torch.manual_seed(0)
    model = getattr(transformers, f"{kind}Model")(getattr(transformers, f"{kind}Config")(**SMALL, **options))
    for parameter in model.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    model.bfloat16().save_pretrained(tmp_path)
    for runtime in ("torch", "onnxruntime"):
        assert_equals_the_librarys(pictures, 1, runtime=runtime, model=str(tmp_path))
    exact, rounded = (
        encode(backbone(model=str(tmp_path), dtype=dtype), pictures[0], 224).tokens[0]
        for dtype in ("float32", "int8")
    )
    assert (exact.patches * rounded.patches).sum(axis=-1).min() > 0.999


@pytest.mark.parametrize("dtype", ["int8", "bfloat16"])
def test_a_short_number_type_keeps_the_tokens(pictures, test_data, dtype):
    """A circuit board in black and white has the largest outliers that we know."""
    board = Image.open(min((test_data / "sets/pcb_defects/images").iterdir())).convert("RGB")
    exact, short = backbone(dtype="float32", runtime="torch"), backbone(dtype=dtype)
    for picture in (pictures[0], np.asarray(board)):
        (ours,), (true,) = (encode(each, picture, 168).tokens for each in (short, exact))
        assert (ours.patches * true.patches).sum(axis=-1).mean() > 0.995
        assert np.abs(ours.affinity - true.affinity).mean() < 0.01


def test_no_pair_of_rounded_weights_saturates_16_bits():
    weight = np.random.default_rng(0).standard_normal((64, 500))
    rounded, steps = round_weights(weight)
    assert 255 * np.abs(rounded[::2].astype(int) + rounded[1::2]).max() < 2**15
    assert (np.abs(rounded * steps - weight) <= steps / 2).all()


def test_the_runtime_and_the_number_type_follow_the_device_and_are_in_the_key():
    weights = find_dino(Config())
    cases = [
        ({}, CPU, "onnxruntime", "int8"),
        ({"dtype": "float32"}, CPU, "onnxruntime", "float32"),
        ({"dtype": "bfloat16"}, CPU, "torch", "bfloat16"),
        ({"dtype": "float32", "runtime": "torch"}, CPU, "torch", "float32"),
        ({}, Device("cuda", has_bfloat16=True), "torch", "bfloat16"),
        ({}, Device("cuda"), "torch", "float32"),
    ]
    chosen = [for_device(weights, Config(dino=settings).dino, device) for settings, device, *_ in cases]
    assert [(each.runtime, each.dtype) for each in chosen] == [case[2:] for case in cases]
    assert len({each.key for each in chosen}) == 4


@pytest.mark.parametrize(
    "settings",
    [
        {"runtime": "torch", "dtype": "int8"},
        {"runtime": "onnxruntime", "dtype": "bfloat16"},
        {"runtime": "onnxruntime", "device": "cuda"},
    ],
)
def test_settings_that_contradict_each_other_are_refused(settings):
    with pytest.raises(InputError, match=r"Leave dino\.runtime"):
        find_dino(Config(dino=settings))
