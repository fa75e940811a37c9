import cv2
import numpy as np
import pytest
import torch
from PIL import Image
from torch.utils._pytree import tree_leaves

from tests.running import ROOT
from uod_ray import Config
from uod_ray.detector import maps
from uod_ray.detector.inputs import CELLS, OFFSETS, image_detail, make_inputs
from uod_ray.formats.model import read_model
from uod_ray.models.backbone import encode
from uod_ray.models.finding import LoadedDetector, make_view
from uod_ray.models.registry import find_dino, load_backbone
from uod_ray.store.location import Location

RELEASED = ROOT / "tests" / "runs" / "format-2"
PREDICTION = Config().experimental.prediction


def detector(device="cpu", **settings):
    backbone = load_backbone(find_dino(Config(dino=settings)), device)
    return LoadedDetector(read_model(Location.of(RELEASED / "learnt")).detector, backbone)


@pytest.fixture(scope="module")
def pictures():
    """With zooms at which they have four tiles, one, and four again."""
    first, second = (np.asarray(Image.open(RELEASED / "photos" / name)) for name in ("c.jpg", "d.jpg"))
    return [(first, 2.3), (second.swapaxes(0, 1), 1), (second, 2.3)]


def views_of(pictures):
    return [make_view(pixels, pixels.shape[:2], 14, 112, zoom) for pixels, zoom in pictures]


def test_a_batch_of_pixels_gives_exactly_what_each_images_stored_features_give(pictures):
    loaded = detector()
    for (pixels, zoom), seen in zip(pictures, loaded.look(views_of(pictures), PREDICTION), strict=True):
        tiles = encode(loaded.module.backbone, pixels, 112, zoom)
        found = loaded.find(
            make_inputs(tiles, image_detail(pixels, tiles.grid)), pixels.shape[:2], PREDICTION
        )
        np.testing.assert_equal(tuple(seen.findings), tuple(found))
        np.testing.assert_equal(seen.tiles().to_arrays(), tiles.to_arrays())
        assert seen.vectors.shape == (len(found.scores), 384) and len(found.scores)


def test_the_batches_of_a_gpu_change_only_the_rounding(pictures, monkeypatch):
    loaded = detector(runtime="torch", dtype="float32")
    alone = loaded.look(views_of(pictures), PREDICTION)
    monkeypatch.setattr(type(loaded.module.backbone), "batch_size", 5)
    for one, other in zip(alone, loaded.look(views_of(pictures), PREDICTION), strict=True):
        np.testing.assert_allclose(one.findings.boxes[0], other.findings.boxes[0], atol=1)
        np.testing.assert_allclose(one.findings.scores[0], other.findings.scores[0], atol=1e-3)


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_every_tensor_is_made_on_the_device_that_holds_the_module(pictures, dtype):
    """`meta` holds no numbers, so the test takes the place of NMS."""

    class OneDevice(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, arguments=(), options=None):
            tensors = [
                each for each in tree_leaves((arguments, options)) if torch.is_tensor(each) and each.dim()
            ]
            assert len({each.device for each in tensors}) <= 1, function
            return function(*arguments, **options or {})

    module, views = detector("meta", runtime="torch", dtype=dtype).module, views_of(pictures)
    batches = []
    module.backbone.trunk.register_forward_hook(lambda _, inputs, __: batches.append(len(inputs[0])))
    with OneDevice(), torch.inference_mode():
        features = module.backbone.encode([view.tiles for view in views])
        inputs, boxes = module.inputs_of(views[0], features[0]), module.tensor(np.ones((3, 4), np.float32))
        outputs = *module.points(inputs), module.classes(inputs[0], boxes), maps.box_vectors(inputs[0], boxes)
    assert {each.device.type for each in outputs} == {"meta"}
    assert batches == [len(views[0].tiles) + len(views[2].tiles), 1] and batches[0] > 2


@pytest.mark.parametrize("grid", [(1, 1), (2, 7), (9, 4)])
def test_the_detail_equals_opencvs(grid):
    height, width = 2 * grid[0], 2 * grid[1]
    fine = np.random.default_rng(0).integers(0, 256, (CELLS * height, CELLS * width, 3), np.uint8)
    colors = np.float32(fine / 64)
    slopes = [np.abs(cv2.Sobel(colors, cv2.CV_32F, *axis)) / 4 for axis in ((1, 0), (0, 1))]
    contrast = colors - cv2.blur(colors, (13, 13))
    planes = [*(np.sqrt(each.mean(axis=2)) for each in (*slopes, np.abs(contrast))), contrast.mean(axis=2)]
    cells = np.dstack(planes).reshape(height, CELLS, width, -1).swapaxes(1, 2).reshape(height, width, -1)
    np.testing.assert_allclose(maps.detail_cells(torch.tensor(fine)), cells, atol=1e-4)


def test_the_shapes_equal_those_of_each_patch_on_its_own():
    rng = np.random.default_rng(0)
    affinity, attention = rng.integers(0, 256, (2, 30, 30), np.uint8), rng.random((2, 5, 6), np.float32)
    shapes = maps.affinity_shapes(torch.tensor(affinity), torch.tensor(attention))
    places = np.indices((5, 6))[::-1].reshape(2, -1).T
    for tile, y, x in np.ndindex(2, 5, 6):
        own, sides, areas = affinity[tile, 6 * y + x] / 255, [], []
        for level in (0.2, 0.4, 0.6):
            mean = np.average(places, 0, weights := np.maximum(own - level, 0))
            reach, offset = 0.5 + 1.9 * np.average((places - mean) ** 2, 0, weights) ** 0.5, mean - (x, y)
            sides += list(np.log(np.maximum([*reach - offset, *reach + offset], 0.3)))
            areas.append(np.log(weights.sum()) / 2 - 0.5)
        near = [2 * np.pad(own.reshape(5, 6), 4)[4 + y + down, 4 + x + right] - 1 for down, right in OFFSETS]
        salience = np.log(attention[tile, y, x] / attention[tile].mean() + 0.05) / 2
        np.testing.assert_allclose(shapes[tile, y, x], [*sides, *areas, *near, salience], atol=1e-4)
