import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from uod_ray.regions.classic.segmentation import segment, smooth


def slow_segment(pixels, scale, min_size):
    planes = smooth(pixels)
    height, width = pixels.shape[:2]
    edges = []
    for y, x in np.ndindex(height, width):
        for v, u in (y, x + 1), (y + 1, x - 1), (y + 1, x), (y + 1, x + 1):
            if v < height and 0 <= u < width:
                distance = np.sqrt(((planes[:, y, x] - planes[:, v, u]) ** 2).sum())
                edges.append((int(distance * 128 + 0.5) / 128, (y, x), (v, u)))
    edges.sort()
    labels = np.arange(height * width).reshape(height, width)  # a segment goes by its first pixel
    longest = np.zeros(height * width)
    for length, *ends in edges:
        a, b = sorted(labels[end] for end in ends)
        if a != b and all(length <= longest[s] + scale / (labels == s).sum() for s in (a, b)):
            labels[labels == b], longest[a] = a, length
    for _, *ends in edges:
        a, b = sorted(labels[end] for end in ends)
        if a != b and any((labels == s).sum() < min_size for s in (a, b)):
            labels[labels == b] = a
    return np.unique(labels, return_inverse=True)[1]


@given(
    seed=st.integers(0, 2**32),
    size=st.tuples(st.integers(1, 16), st.integers(1, 16)),
    scale=st.sampled_from([5, 30, 100]),
    min_size=st.integers(1, 12),
)
def test_segments_agree_with_the_plain_algorithm(seed, size, scale, min_size):
    pixels = np.random.default_rng(seed).integers(256, size=(*size, 3), dtype=np.uint8)
    assert np.array_equal(segment(pixels, scale, min_size), slow_segment(pixels, scale, min_size))


def test_channels_are_blurred_separately():
    pixels = np.random.default_rng(0).integers(256, size=(20, 30, 3), dtype=np.uint8)
    expected = gaussian_filter(pixels.astype(float), (0.8, 0.8, 0), mode="nearest")
    np.testing.assert_allclose(np.dstack(smooth(pixels)), expected, atol=0.01)


def test_a_square_is_set_apart_from_its_background_and_a_speck_is_not():
    pixels = np.zeros((60, 60, 3), np.uint8)
    pixels[10:40, 10:40] = pixels[50:52, 50:52] = 200
    labels = segment(pixels)
    assert labels[50, 50] == labels[0, 0] != labels[25, 25]
    assert np.bincount(labels.ravel()).min() >= 100
