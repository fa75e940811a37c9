import numpy as np
import pytest

from uod_ray.objects.soft_mask import SoftMask


def blocks(*boxes):
    logits = np.full((20, 30), -5, np.float32)
    for x0, y0, x1, y1 in boxes:
        logits[y0:y1, x0:x1] = 5
    return SoftMask(logits, np.array([100, 50, 190, 90.0]), 0.9)


def test_the_box_and_the_mask_are_in_the_pictures_pixels():
    mask = blocks((4, 5, 14, 15))
    assert mask.box == pytest.approx([112, 60, 142, 80])
    rows, columns = np.nonzero(mask.within((90, 40, 200, 100)))
    assert (columns.min(), rows.min(), columns.max() + 1, rows.max() + 1) == (22, 20, 52, 40)
    assert mask.moved(np.array([1, 2]), np.array([2, 0.5])).box == pytest.approx([225, 32, 285, 42])


def test_a_speck_is_dropped_and_a_second_part_is_kept():
    assert blocks((4, 5, 14, 15), (25, 0, 27, 2)).box == pytest.approx([112, 60, 142, 80])
    assert blocks((4, 5, 14, 15), (25, 0, 30, 5)).box == pytest.approx([112, 50, 190, 80])


def test_an_empty_mask_has_no_box():
    assert blocks().box is None
    assert blocks().stability == 0
