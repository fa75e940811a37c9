from itertools import pairwise

import cv2
import numpy as np
import pytest
from pycocotools import mask as coco

from uod_ray import rle

pytestmark = pytest.mark.filterwarnings("ignore:__array__:DeprecationWarning")  # of pycocotools
SIZE = (37, 53)


def masks():
    rng = np.random.default_rng(0)
    yield from (np.zeros(SIZE, bool), np.ones(SIZE, bool), np.eye(*SIZE, dtype=bool))
    for _ in range(60):
        mask, (y0, y1), (x0, x1) = np.zeros(SIZE, bool), *np.sort(rng.integers(-15, 70, (2, 2)).clip(0))
        mask[y0:y1, x0:x1] = (rng.random(SIZE) < rng.choice([0.1, 0.9, 1]))[y0:y1, x0:x1]
        yield mask


def text(theirs):
    return {"size": list(theirs["size"]), "counts": theirs["counts"].decode()}


def test_masks_are_encoded_and_measured_as_by_pycocotools():
    for mask in masks():
        theirs, ours = coco.encode(np.asfortranarray(mask)), rle.encode(mask)
        x, y, width, height = coco.toBbox(theirs)
        assert ours == text(theirs) == rle.encode_window(*rle.decode_window(ours), SIZE)
        assert ours == rle.from_run_lengths(rle.run_lengths(ours["counts"]), SIZE)
        assert np.array_equal(rle.decode(ours), mask)
        assert (rle.area(ours), rle.bounding_box(ours)) == (mask.sum(), (x, y, x + width, y + height))


def test_a_window_of_a_huge_image_needs_no_full_size_array():
    window = np.tri(5, 4, dtype=bool)
    encoded = rle.encode_window(window, np.int32(40_000), np.int32(30_000), (46_000, 46_000))
    found, x0, y0 = rle.decode_window(encoded)
    assert (found.tolist(), x0, y0) == (window.tolist(), 40_000, 30_000)
    with pytest.raises(ValueError, match="does not lie in"):
        rle.encode_window(window, 50, 0, SIZE)
    with pytest.raises(ValueError, match="may have at most 2,147,483,647 pixels"):
        rle.encode_window(window, 0, 0, (100_000, 100_000))


def test_union_and_difference_are_those_of_the_pixels():
    for a, b in pairwise(masks()):
        assert rle.union([rle.encode(a), rle.encode(b)]) == rle.encode(a | b)
        assert rle.difference(rle.encode(a), rle.encode(b)) == rle.encode(a & ~b)


def test_intersections_count_the_shared_pixels():
    some = list(masks())[:25]
    encoded = list(map(rle.encode, some))
    assert rle.intersections(encoded, encoded).tolist() == [[(a & b).sum() for b in some] for a in some]


def test_polygons_are_filled_as_by_pycocotools():
    rng = np.random.default_rng(1)
    for _ in range(300):
        outlines = [
            rng.uniform(-8, 60, 2 * rng.integers(3, 9)).round(rng.integers(3)).tolist()
            for _ in range(rng.integers(1, 4))
        ]
        assert rle.from_polygons(outlines, SIZE) == text(coco.merge(coco.frPyObjects(outlines, *SIZE)))


def test_outlines_give_the_mask_back_with_its_holes_and_pieces():
    for mask in masks():
        outlines = [outline.astype(np.int32) for outline in rle.polygons(rle.encode(mask))]
        assert np.array_equal(cv2.fillPoly(np.zeros(SIZE, np.uint8), outlines, 1), mask)


@pytest.mark.parametrize("counts", ["", "0o", "é", "1 2", "o" * 20 + "0"])
def test_other_text_is_no_rle(counts):
    with pytest.raises(ValueError, match="not a compressed RLE"):
        rle.run_lengths(counts)
