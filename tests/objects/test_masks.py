import tracemalloc

import numpy as np

from uod_ray import rle
from uod_ray.objects.masks import COARSE, coarse_masks
from uod_ray.objects.refinement import draw_masks
from uod_ray.parameters.objects import MaskParameters
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.regions.deep.tokens import make_tokens

MASKS = MaskParameters()
WHOLE = np.full((COARSE, COARSE), 255, np.uint8)


def test_a_mask_follows_the_edge_and_not_the_patches():
    y, x = np.mgrid[:168, :224]
    diamond = np.abs(x - 108) + np.abs(y - 81) < 57
    pixels = np.where(diamond[..., None], (200, 60, 40), (60, 110, 150)) + np.random.default_rng(0).integers(
        0, 30, (168, 224, 3)
    )
    covered = diamond.reshape(12, 14, 16, 14).mean(axis=(1, 3))
    patches = np.float32(np.stack([covered, 1 - covered], axis=-1))
    tiles = Tiles(
        [make_tokens(patches, np.eye(192), np.ones((12, 16)), patches[0, 0])], np.zeros((1, 2), int)
    )
    boxes = np.array([[48, 20, 170, 140]])
    coarse = coarse_masks(tiles, boxes / [224, 168, 224, 168], MASKS)
    (mask,) = draw_masks(pixels.astype(np.uint8), (168, 224), boxes, np.zeros(1, int), coarse, MASKS)
    of_patches = (covered > 0.5).repeat(14, axis=0).repeat(14, axis=1)
    assert (rle.decode(mask) != diamond).sum() < (of_patches != diamond).sum() / 5


def test_objects_of_one_group_share_no_pixel_and_others_may():
    boxes = np.array([[0, 0, 60, 50], [30, 0, 80, 50], [20, 10, 70, 40]])
    pixels, groups = np.zeros((50, 80, 3), np.uint8), np.array([3, 3, -1])
    masks = draw_masks(pixels, (50, 80), boxes, groups, np.array([WHOLE] * 3), MASKS)
    shared = rle.intersections(masks, masks)
    assert shared[0, 1] == 0 < shared[0, 2] and shared.diagonal().all()


def test_a_mask_does_not_depend_on_weaker_boxes():
    boxes = np.array([[0, 0, 60, 50], [10, 10, 30, 30], [40, 5, 70, 45]])
    pixels, coarse = np.zeros((50, 80, 3), np.uint8), np.array([WHOLE] * 3)
    masks = draw_masks(pixels, (50, 80), boxes, np.zeros(3, int), coarse, MASKS)
    assert masks[:1] == draw_masks(pixels, (50, 80), boxes[:1], np.zeros(1, int), coarse[:1], MASKS)
    assert [rle.area(mask) for mask in masks] == [60 * 50, 20 * 20, 10 * 40]


def test_a_box_of_one_pixel_or_without_an_object_still_gets_a_mask():
    boxes, pixels = np.array([[7, 7, 8, 8], [0, 0, 5, 300]]), np.zeros((30, 2, 3), np.uint8)
    masks = draw_masks(pixels, (300, 20), boxes, np.arange(2), np.zeros((2, COARSE, COARSE), np.uint8), MASKS)
    assert [rle.bounding_box(mask) for mask in masks] == [(7, 7, 8, 8), (0, 0, 5, 300)]


def test_a_hundred_objects_in_fifty_megapixels_take_little_memory():
    size, rng = (6000, 8400), np.random.default_rng(0)
    starts = rng.integers(0, 5000, (100, 2))
    boxes = np.vstack([[0, 0, 8400, 6000], np.hstack([starts, starts + 600])[1:]])
    pixels = rng.integers(0, 255, (1463, 2048, 3), np.uint8)
    tracemalloc.start()
    masks = draw_masks(pixels, size, boxes, np.arange(100) % 3, np.array([WHOLE] * 100), MASKS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**29 and all(mask["size"] == [6000, 8400] and rle.area(mask) for mask in masks)
