import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uod_ray.regions.classic.hog import describe_boxes, hog
from uod_ray.regions.classic.patches import pack


def slow_hog(patch):
    down, across = (slope[1:-1, 1:-1] * 2 for slope in np.gradient(patch.astype(float), axis=(0, 1)))
    strongest = (down**2 + across**2).argmax(axis=2)[..., None]
    down, across = (np.take_along_axis(slope, strongest, 2) for slope in (down, across))
    angles = np.radians(20 * np.arange(9))
    along = across * np.round(1e4 * np.cos(angles)) + down * np.round(1e4 * np.sin(angles))
    orientation = np.abs(along).argmax(axis=2)[..., None]
    direction = orientation + 9 * (np.take_along_axis(along, orientation, 2) < 0)
    votes = (direction == np.arange(18)) * np.hypot(down, across)
    tents = np.maximum(1 - np.abs((np.arange(1, 79) + 0.5) / 8 - 0.5 - np.arange(10)[:, None]), 0)
    directed = np.einsum("iy,jx,yxd->ijd", tents, tents, votes, optimize=True)
    undirected = directed[..., :9] + directed[..., 9:]
    features = np.zeros((10, 10, 31))
    for y in range(1, 9):
        for x in range(1, 9):
            for block, (top, left) in enumerate([(y, x), (y - 1, x), (y, x - 1), (y - 1, x - 1)]):
                norm = np.sqrt((undirected[top : top + 2, left : left + 2] ** 2).sum() + 1e-4)
                clipped = np.minimum(np.r_[directed[y, x], undirected[y, x]] / norm, 0.2)
                features[y, x, :27] += clipped / 2
                features[y, x, 27 + block] = 0.2357 * clipped[:18].sum()
    return features[1:-1, 1:-1]


def test_hog_matches_the_original_program(test_data):
    reference = np.load(test_data / "reference" / "hog.npz")
    assert np.abs(hog(pack(reference["patches"])) - reference["hog"]).max() < 1e-5


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), levels=st.sampled_from([1, 2, 5, 256]))
def test_hog_agrees_with_its_definition_even_where_gradients_tie(seed, levels):
    patch = np.random.default_rng(seed).integers(levels, size=(80, 80, 3), dtype=np.uint8)
    assert np.abs(hog(pack(patch[None]))[0] - slow_hog(patch)).max() < 1e-5


def test_a_descriptor_does_not_depend_on_the_other_boxes():
    rng = np.random.default_rng(0)
    pixels = rng.integers(256, size=(120, 200, 3), dtype=np.uint8)
    corners = rng.integers(60, size=(300, 2))
    boxes = np.hstack([corners, corners + rng.integers(1, 60, size=(300, 2))]).astype(np.int32)
    pixels.flags.writeable = boxes.flags.writeable = False
    descriptors = describe_boxes(pixels, boxes)
    assert (descriptors.shape, descriptors.dtype) == ((300, 1984), np.float32)
    assert np.array_equal(describe_boxes(pixels, boxes[::-1])[::-1], descriptors)


@pytest.mark.parametrize("size", [(1, 1), (1, 500), (500, 1), (40, 40)])
def test_a_flat_image_of_any_shape_has_no_gradients(size):
    whole = np.array([[0, 0, size[1], size[0]]], np.int32)
    assert not describe_boxes(np.full((*size, 3), 201, np.uint8), whole).any()


def test_no_boxes_give_no_descriptors():
    assert describe_boxes(np.zeros((9, 9, 3), np.uint8), np.zeros((0, 4), np.int32)).shape == (0, 1984)


def test_an_empty_box_is_refused():
    with pytest.raises(ValueError, match="x0 < x1"):
        describe_boxes(np.zeros((9, 9, 3), np.uint8), np.array([[4, 2, 4, 8]], np.int32))
