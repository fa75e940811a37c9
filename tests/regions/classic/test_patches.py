import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from uod_ray.regions.classic.patches import cut_patches, pack


def slow_patch(pixels, box):
    x0, y0, x1, y1 = box
    across, down = (x1 - x0 + 4) // 8, (y1 - y0 + 4) // 8
    padded = np.pad(pixels, [(down, down), (across, across), (0, 0)], mode="edge")
    window = padded[y0 : y1 + 2 * down, x0 : x1 + 2 * across]
    return np.asarray(Image.fromarray(window).resize((80, 80), Image.Resampling.BILINEAR))


@given(seed=st.integers(0, 2**32), height=st.integers(1, 500), width=st.integers(1, 500))
def test_patches_of_noise_agree_with_pillow_up_to_rounding(seed, height, width):
    rng = np.random.default_rng(seed)
    pixels = rng.integers(256, size=(height, width, 3), dtype=np.uint8)
    corners = np.sort(rng.integers([width, height], size=(3, 2, 2)), axis=1).reshape(3, 4) + np.r_[0, 0, 1, 1]
    boxes = np.vstack([[0, 0, width, height], corners]).astype(np.int32)
    for box, patch in zip(boxes, cut_patches(pack(pixels), boxes), strict=True):
        channels = np.dstack([patch >> shift & 255 for shift in (0, 8, 16)]).astype(int)
        assert np.abs(channels - slow_patch(pixels, box)).max() <= 2


def test_a_box_beyond_the_image_sees_its_nearest_pixel():
    image = pack(np.random.default_rng(0).integers(256, size=(20, 30, 3), dtype=np.uint8))
    before, after = cut_patches(image, np.array([[-90, -90, -50, -50], [300, 300, 900, 900]], np.int32))
    assert (before == image[0, 0]).all()
    assert (after == image[-1, -1]).all()
