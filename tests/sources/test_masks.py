import numpy as np
import pytest
from PIL import Image

from tests.formats.samples import encode, photo
from uod_ray.sources.masks import holds_regions, named_as_masks, photos_of_masks

CELLS = np.kron(np.arange(48).reshape(6, 8), np.ones((10, 10))).astype(np.uint8)
"""Objects that touch, and fill the picture."""


def test_by_name_a_mask_needs_its_photo():
    masks = {
        "x/a_masks.png": "x/a.jpg",
        "0.tar/7.seg.png": "0.tar/7.webp",
        "b.jpg.MASK.PNG": "b.jpg",
        "cells_masks.tif": "cells.tif",
        "masks/c.png": "images/c.png",
        "SegmentationObject/d.png": "JPEGImages/d.jpg",
    }
    others = ["face_mask.png", "y/a_masks.png", "x/a_mask.jpg", "x/amask.png", "masks/alone.png", "_mask.png"]
    names = [*others, *masks, *masks.values()]
    assert photos_of_masks(named_as_masks(names), names) == masks


@pytest.mark.parametrize(
    "image",
    [
        Image.fromarray(CELLS),
        Image.fromarray(CELLS.astype(np.uint16) * 900),
        Image.fromarray(CELLS).convert("P"),
        Image.fromarray(CELLS == 20),
        Image.fromarray(CELLS * 0),
        Image.fromarray(np.dstack([CELLS, CELLS * 5, CELLS * 2])),
    ],
    ids=["grey", "16 bits", "palette", "1 bit", "empty", "colours"],
)
def test_flat_regions_are_a_mask_s(image):
    assert holds_regions(encode(image, "PNG"))


@pytest.mark.parametrize("mode", ["RGB", "L", "P"])
@pytest.mark.parametrize("background", [None, "black", "white"])
def test_a_photo_is_none_even_on_a_flat_background(mode, background):
    image = Image.new("RGB", (200, 200), background) if background else photo()
    image.paste(photo(40, 40), (70, 30))
    assert not holds_regions(encode(image.convert(mode), "PNG"))


def test_a_drawing_in_colour_and_a_damaged_file_are_none():
    assert not holds_regions(encode(Image.fromarray(np.dstack([CELLS + 1, CELLS * 5, CELLS])), "PNG"))
    assert not holds_regions(encode(Image.fromarray(CELLS), "PNG")[:60])
