"""The search for a scale, with a stand-in for the detector that is surest of objects 3 patches across."""

import numpy as np
import pytest

from uod_ray import InputError
from uod_ray.detector.scale import Scale
from uod_ray.models.framing import Framing
from uod_ray.objects.table import Objects
from uod_ray.parameters.detector import ScaleParameters

SCALE = Scale((1.5,), (600, 640, 700), 4.0)
"""Its objects had 40 pixels."""


def zooms_of(shapes, objects, scale=SCALE):
    """`objects` are each image's, as x, y and side. Also returns how many tiles were looked at."""
    looked = []

    def look(sections):
        looked.append(len(sections))
        owners, boxes, scores = [], [], []
        for at, (x0, y0, x1, y1) in enumerate(sections.boxes.tolist()):
            for x, y, side in objects[sections.owners[at]]:
                if x0 <= x < x1 and y0 <= y < y1:
                    patches = side * sections.zooms[at] * 32 / max(x1 - x0, y1 - y0)
                    owners.append(at)
                    boxes.append([x - x0, y - y0, x - x0 + side, y - y0 + side])
                    scores.append(0.05 + 0.8 * np.exp(-(np.log2(patches / 3) ** 2) / 2))
        owners = np.array(owners, int)
        return Objects.found(owners, np.reshape(boxes, (-1, 4)), np.array(scores), owners)

    return Framing(scale, 448, 14, 0.45, ScaleParameters()).find_zooms(np.array(shapes), look), sum(looked)


def test_images_of_about_the_examples_size_are_not_searched():
    zooms, looked = zooms_of([[400, 300], [900, 1200]], [[], []])
    assert (zooms.tolist(), looked) == ([1.5, 1.5], 0)
    zooms, looked = zooms_of([[9000, 9000]], [[]], Scale((1.5,)))
    assert (zooms.tolist(), looked) == ([1.5], 0)


@pytest.mark.parametrize(
    ("length", "side", "zoom"), [(5120, 320, 1.5), (5120, 80, 6), (5120, 40, 12), (160, 40, 0.375)]
)
def test_the_zoom_is_found_at_which_objects_look_as_they_were_taught(length, side, zoom):
    cluster = [(0.8 * length + step, 0.3 * length, side) for step in range(0, 20, 4)]
    zooms, looked = zooms_of([[640, 480], [length, length]], [[], cluster])
    assert zooms == pytest.approx([1.5, zoom]) and looked <= 6 * 5


def test_each_size_of_image_gets_its_own_answer():
    objects = [[(x, 500, side) for x in (100, 900, 1500)] for side in (40, 320, 40)]
    assert zooms_of([[2560, 1920], [5120, 3840], [2400, 1800]], objects)[0] == pytest.approx([6, 1.5, 5.625])


def test_an_empty_image_is_searched_whole_and_one_too_large_for_that_names_the_setting():
    assert zooms_of([[3000, 2000]], [[]])[0].tolist() == [1.5]
    with pytest.raises(InputError, match=r"12,800 x 9,000\. Set dino\.zoom=1\.5 if .* or dino\.zoom=30 if"):
        zooms_of([[12800, 9000]], [[]])
