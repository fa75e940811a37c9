import numpy as np
import pytest
from PIL import Image

from uod_ray.boxes import box_iou
from uod_ray.regions.classic.selective_search import selective_search_boxes

MODES = ("fast", "medium", "quality")


def test_the_modes_grow_repeat_themselves_and_find_the_object(drawings):
    name, (_, box) = next(iter(drawings[1].items()))
    pixels = np.asarray(Image.open(drawings[0] / name))
    found = [selective_search_boxes(pixels, mode) for mode in MODES]
    assert len(found[0]) < len(found[1]) < len(found[2])
    assert all(box_iou(boxes, np.array([box])).max() > 0.7 for boxes in found)
    assert np.array_equal(found[0], selective_search_boxes(pixels, "fast"))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("size", [(1, 1), (1, 300), (300, 2), (8, 8), (8, 300)])
def test_small_and_thin_images_get_boxes_inside_them(mode, size):
    pixels = np.random.default_rng(0).integers(0, 256, (*size, 3), np.uint8)
    boxes = selective_search_boxes(pixels, mode)
    assert len(boxes) and boxes.min() >= 0 and (boxes[:, 2:] <= size[::-1]).all()
