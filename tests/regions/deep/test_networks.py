import numpy as np
import pytest
from PIL import Image

from uod_ray import Config
from uod_ray.errors import InputError
from uod_ray.models.weights import find_weights
from uod_ray.regions.deep import cnn
from uod_ray.regions.deep.roi import CELLS, mean_pool


@pytest.fixture(scope="module")
def pictures(photographs):
    return [np.asarray(Image.open(image).resize((224, 168))) for image in photographs.images[:2]]


def test_a_cell_is_the_mean_of_what_it_covers():
    features = np.random.default_rng(0).standard_normal((20, 30, 5), np.float32)
    fine = features.repeat(2 * CELLS, axis=0).repeat(2 * CELLS, axis=1)
    windows = np.array([[0, 0, 30, 20], [3.5, 2, 12, 9], [16, 6.5, 30, 20]])
    for (x0, y0, x1, y1), pooled in zip(
        np.int32(windows * 2 * CELLS), mean_pool(features, windows), strict=True
    ):
        cells = fine[y0:y1, x0:x1].reshape(CELLS, (y1 - y0) // CELLS, CELLS, -1, 5).mean(axis=(1, 3))
        np.testing.assert_allclose(pooled, cells.reshape(-1, 5), atol=1e-5)


def test_a_cell_smaller_than_a_position_interpolates():
    ramp = np.arange(8, dtype=np.float32).reshape(1, 8, 1)
    (pooled,) = mean_pool(ramp, np.array([[2, 0, 5.5, 1]]))
    np.testing.assert_allclose(pooled[:CELLS, 0], 1.75 + np.arange(CELLS) / 2, atol=1e-6)


def test_the_whole_image_does_not_outweigh_its_parts(pictures):
    backbone = find_weights("cnn.model", Config().cnn.model).load()
    boxes = np.int32([[0, 0, 448, 336], *([x, y, x + 224, y + 168] for x in (0, 112, 224) for y in (0, 168))])
    for picture in pictures:
        large = picture.repeat(2, axis=0).repeat(2, axis=1)
        whole, *parts = np.linalg.norm(cnn.pooled_descriptors(backbone, 3, large, boxes, False), axis=1)
        assert whole < np.median(parts)


def test_a_box_within_one_position_has_no_layout(pictures):
    backbone = find_weights("cnn.model", Config().cnn.model).load()
    (descriptor,) = cnn.pooled_descriptors(backbone, 3, pictures[0], np.int32([[5, 5, 6, 6]]), normalize=True)
    assert np.linalg.norm(descriptor) < 0.01


@pytest.mark.parametrize("describe", [cnn.pooled_descriptors, cnn.warped_descriptors])
def test_a_box_is_most_like_itself_shifted(pictures, describe):
    backbone = find_weights("cnn.model", Config().cnn.model).load()
    boxes = np.int32([[0, 0, 100, 80], [60, 40, 200, 150], [120, 0, 224, 60], [40, 90, 70, 120]])
    here = describe(backbone, 3, pictures[0], boxes, normalize=True)
    shifted = np.pad(pictures[0], ((16, 0), (32, 0), (0, 0)), mode="edge")
    there = describe(backbone, 3, shifted, boxes + np.int32([32, 16, 32, 16]), normalize=True)
    assert (here @ there.T).argmax(axis=1).tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(np.linalg.norm(here, axis=1), 1, atol=0.1)


def test_dropping_the_later_stages_changes_no_descriptor(pictures):
    backbone = find_weights("cnn.model", Config().cnn.model).load()
    boxes = np.int32([[0, 0, 100, 80], [60, 40, 200, 150]])
    whole = cnn.pooled_descriptors(backbone, 2, pictures[0], boxes, normalize=False)
    short = cnn.up_to(backbone, 2)
    assert len(short.encoder.stages) == 2
    assert np.array_equal(cnn.pooled_descriptors(short, 2, pictures[0], boxes, normalize=False), whole)


def test_weights_that_were_cut_short_are_named(tmp_path):
    (tmp_path / "config.json").write_text(find_weights("dino.model", Config().dino.model).config)
    (tmp_path / "model.safetensors").write_bytes(b"half a download")
    with pytest.raises(InputError, match=f"{tmp_path}/model.safetensors is damaged"):
        find_weights("dino.model", str(tmp_path)).load()
