import numpy as np
import pytest

from uod_ray import rle
from uod_ray.boxes import box_iou
from uod_ray.evaluation.matching import Instances, box_overlaps, mask_overlaps


def scattered(rng, count):
    starts = rng.integers(0, 12, (count, 2))
    boxes = np.hstack([starts, starts + rng.integers(1, 20, (count, 2))])
    # A stray pixel moves a mask's bounding box, but hardly its IoU.
    masks = np.zeros((count, 64, 64), bool)
    for mask, (x0, y0, x1, y1) in zip(masks, boxes, strict=True):
        mask[y0:y1, x0:x1] = mask[tuple(rng.integers(0, rng.choice([8, 64]), 2))] = True
    owners = np.sort(rng.integers(0, 3, count))
    return Instances(owners, boxes.astype(float), 0 * owners, list(map(rle.encode, masks))), masks.reshape(
        count, -1
    )


@pytest.mark.parametrize("seed", range(2))
def test_the_search_finds_the_pairs_that_comparing_all_of_them_does(seed):
    rng = np.random.default_rng(seed)
    (a, pixels_a), (b, pixels_b) = scattered(rng, 300), scattered(rng, 60)
    shared = pixels_a.astype(float) @ pixels_b.T
    by_pixels = shared / (pixels_a.sum(axis=1)[:, None] + pixels_b.sum(axis=1) - shared)
    for search, iou in ((box_overlaps, box_iou(a.boxes, b.boxes)), (mask_overlaps, by_pixels)):
        pairs = np.argwhere((iou >= 0.5) & (a.owners[:, None] == b.owners))
        assert sorted(zip(*search(a, b), strict=True)) == [(i, j, iou[i, j]) for i, j in pairs] != []
