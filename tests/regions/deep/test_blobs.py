import cv2
import numpy as np
import pytest
from scipy import ndimage

from uod_ray.boxes import box_iou
from uod_ray.parameters import Recipe
from uod_ray.regions.deep.blobs import components_of, find_blobs

BLOBS = Recipe().blobs
SIZE = 400, 600


def drawing(discs, ground=(40, 120, 50), color=(240, 230, 220), noise=4):
    """Noisy ground with discs (x, y, radius), and their boxes."""
    pixels = np.full((*SIZE, 3), ground, np.uint8)
    for x, y, radius in discs:
        cv2.circle(pixels, (x, y), radius, color, -1)
    noisy = pixels + np.random.default_rng(0).normal(0, noise, pixels.shape)
    boxes = np.array([(x - r, y - r, x + r + 1, y + r + 1) for x, y, r in discs])
    return noisy.clip(0, 255).astype(np.uint8), boxes


def best_boxes(pixels, count):
    boxes, contrasts = find_blobs(pixels, BLOBS)
    return boxes[np.argsort(-contrasts)[:count]] * (SIZE[::-1] * 2)


@pytest.mark.parametrize("seed", range(3))
def test_components_measure_what_plain_sums_do(seed):
    rng = np.random.default_rng(seed)
    mask, difference, depth = rng.random((20, 30)) < 0.45, *rng.random((2, 20, 30), np.float32)
    labels, found = components_of(mask, difference, depth)
    assert len(found.boxes) == ndimage.label(mask)[1]
    for label, (box, area, mean, elongation, deepest) in enumerate(zip(*found, strict=True), 1):
        rows, columns = np.nonzero(labels == label)
        assert area == len(rows)
        assert box.tolist() == [columns.min(), rows.min(), columns.max() + 1, rows.max() + 1]
        assert (mean, deepest) == pytest.approx(
            (difference[rows, columns].mean(), depth[rows, columns].max())
        )
        narrow, long = np.sqrt(np.linalg.eigvalsh(np.cov([rows, columns], bias=True) + np.eye(2) / 12))
        assert elongation == pytest.approx((long / narrow + narrow / long) / 2)


@pytest.mark.parametrize(
    "colors",
    [
        {},
        {"ground": (200, 200, 210), "color": (60, 40, 120)},
        {"ground": (2, 2, 2), "color": (14, 14, 14), "noise": 1},
        {"ground": (90, 140, 90), "color": (200, 90, 90)},
    ],
    ids=["bright", "dark", "dim", "only-colour"],
)
def test_discs_of_many_sizes_are_the_best_blobs(colors):
    pixels, truth = drawing([(60, 60, 4), (200, 90, 7), (350, 300, 15), (480, 150, 35)], **colors)
    assert box_iou(truth, best_boxes(pixels, 4)).max(axis=1).min() > 0.6


def test_touching_discs_are_parted():
    pixels, truth = drawing([(200, 200, 14), (219, 219, 14)])
    assert box_iou(truth, best_boxes(pixels, 2)).max(axis=1).min() > 0.7


def test_a_disc_outranks_the_box_of_it_with_its_pole():
    pixels, truth = drawing([(300, 150, 18)])
    cv2.line(pixels, (300, 150), (300, 230), (240, 230, 220), 4)
    assert box_iou(truth, best_boxes(pixels, 1)).item() > 0.7


def test_a_disc_in_texture_has_less_contrast_than_one_on_plain_ground():
    pixels, truth = drawing([(150, 200, 10), (450, 200, 10)])
    leaves = cv2.resize(np.random.default_rng(0).integers(0, 200, (50, 38, 3), np.uint8), (300, 400))
    pixels[:, 300:] = np.where(pixels[:, 300:, :1] > 150, pixels[:, 300:], leaves)
    boxes, contrasts = find_blobs(pixels, BLOBS)
    plain, cluttered = contrasts[box_iou(truth, boxes * (SIZE[::-1] * 2)).argmax(axis=1)]
    assert plain == contrasts.max() > 3 * cluttered


def test_a_few_pixels_of_a_thumbnail_are_not_enlarged_into_a_clear_blob():
    pixels = np.random.default_rng(0).normal(100, 12, (64, 64, 3)).astype(np.uint8)
    pixels[10:13, 10:13] = 220
    boundless = BLOBS.model_copy(update={"most_enlargement": 100})
    assert 3 * find_blobs(pixels, BLOBS)[1].max() < find_blobs(pixels, boundless)[1].max()


@pytest.mark.parametrize("size", [(1, 1), (1, 1024), (900, 2), (2, 300), (64, 64)])
def test_odd_and_flat_images_give_no_box_outside_them(size):
    assert not len(find_blobs(np.full((*size, 3), 90, np.uint8), BLOBS)[0])
    boxes, contrasts = find_blobs(np.random.default_rng(0).integers(0, 256, (*size, 3), np.uint8), BLOBS)
    assert ((boxes >= 0) & (boxes <= 1)).all() and np.isfinite(contrasts).all()
