import numpy as np
import pytest

from uod_ray.regions.classic.gist import gist


def stripes(frequency):
    """Upright stripes, in cycles per pixel."""
    wave = 128 + 100 * np.sin(2 * np.pi * frequency * np.arange(128))
    return np.tile(wave.astype(np.uint8)[:, None], (128, 1, 3))


@pytest.mark.parametrize(("frequency", "scale"), [(0.3, 0), (0.16, 1), (0.09, 2), (0.045, 3)])
def test_stripes_excite_the_filter_of_their_scale_and_orientation(frequency, scale):
    for pixels, orientation in (stripes(frequency), 0), (stripes(frequency).swapaxes(0, 1), 4):
        assert gist(pixels).reshape(32, 16).sum(axis=1).argmax() == 8 * scale + orientation


def test_texture_shows_in_its_own_grid_cell():
    pixels = np.full((128, 128, 3), 128, np.uint8)
    pixels[32:64, 96:] = stripes(0.3)[:32, :32]
    assert gist(pixels).reshape(32, 16)[0].argmax() == 1 * 4 + 3


def test_exposure_hardly_matters():
    bright, dim = gist(stripes(0.1)), gist(stripes(0.1) // 2)
    assert np.linalg.norm(bright - dim) < 0.05 * np.linalg.norm(bright)


@pytest.mark.parametrize("size", [(1, 1), (1, 500), (500, 2), (300, 400)])
def test_a_flat_image_of_any_shape_has_no_response(size):
    descriptor = gist(np.full((*size, 3), 90, np.uint8))
    assert (descriptor.shape, descriptor.dtype) == ((512,), np.float32)
    assert descriptor.max() < 1e-4
