import numpy as np
import pytest

from uod_ray.detector.scale import Scale
from uod_ray.parameters.detector import ScaleParameters


def scale_of(boxes, long_side, zoom=None):
    """Of examples whose boxes have these widths and heights in pixels."""
    return Scale.of_examples(np.array(boxes) * 32 / long_side, [long_side], 448, zoom, ScaleParameters())


@pytest.mark.parametrize(
    ("boxes", "long_side", "zooms"),
    [
        ([(40, 40)] * 9 + [(1400, 1000)], 4480, (10, 2.5, 1)),
        ([(40, 40)] * 9 + [(400, 400)], 4480, (10, 2.5)),
        ([(40, 40)] * 4 + [(600, 600)] * 6, 4480, (10, 2.5)),
        ([(40, 40)] + [(600, 600)] * 2, 4480, (1,)),
        ([(30, 30)] * 9 + [(440, 440)], 448, (1.5,)),
        ([(300, 4)] * 3, 448, (2,)),
    ],
)
def test_objects_of_widely_different_sizes_get_a_level_each(boxes, long_side, zooms):
    assert scale_of(boxes, long_side).zooms == zooms


def test_a_given_zoom_is_the_closest_and_the_model_knows_what_it_saw():
    assert scale_of([(64, 16)] * 3, 1024, zoom=6) == Scale((6,), (1024, 1024, 1024), 12)


def test_a_small_image_is_not_enlarged_to_the_zoom_of_large_ones():
    scale = scale_of([(40, 40)], 4480)
    assert scale.same_view(np.array([9000, 4480, 896, 100]), 448).tolist() == [10, 10, 3, 1]
    assert scale.same_pixels(np.array([8960, 448])).tolist() == [20, 1]
