import numpy as np
import pytest

from uod_ray.regions.classic import colors


@pytest.mark.parametrize(
    ("convert", "expected"),
    [
        (colors.lab, [[0, 128, 128], [255, 128, 128], [136, 208, 195], [82, 207, 20]]),
        (colors.opponent, [[0, 170, 0], [0, 170, 255], [255, 255, 85], [0, 0, 85]]),
        (colors.rg_intensity, [[0, 0, 0], [85, 85, 255], [255, 0, 85], [0, 0, 85]]),
        (colors.hsv, [[0, 0, 0], [0, 0, 255], [0, 255, 255], [170, 255, 255]]),
    ],
)
def test_black_white_red_and_blue_have_their_known_values(convert, expected):
    converted = convert(np.array([[[0, 0, 0], [255, 255, 255], [255, 0, 0], [0, 0, 255]]], np.uint8))
    assert converted.dtype == np.uint8
    np.testing.assert_allclose(converted[0].astype(int), expected, atol=1)


def test_lab_takes_grey_levels_as_linear():
    lightness = 116 * (128 / 255) ** (1 / 3) - 16
    assert colors.lab(np.full((1, 1, 3), 128, np.uint8))[0, 0, 0] == round(2.55 * lightness)
