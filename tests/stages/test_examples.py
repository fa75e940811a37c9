from types import SimpleNamespace

import numpy as np
import pytest

from uod_ray.labels.annotation import Label
from uod_ray.parameters.detector import ScaleParameters
from uod_ray.stages.detection import training
from uod_ray.stages.detection.examples import Examples


@pytest.mark.parametrize(
    ("image", "box", "zoom"),
    [
        (1280, 200, 1),
        (1280, 100, 1.5),
        (1280, 60, 2),
        (1280, 20, 3),
        (416, 8, 2),
        (200, 4, 1),
        (4000, 75, 5),
        (4000, 20, 8.9),
    ],
)
def test_smaller_objects_are_looked_at_closer_while_the_image_has_the_pixels(image, box, zoom):
    images = SimpleNamespace(take=lambda positions: SimpleNamespace(sizes=[(image // 2, image)]))
    labels = [Label("car", (0, 0, box, box)), Label("car", (0, 0, image, image // 2), crowd=True)]
    assert Examples(images, np.array([0]), [labels], ["car"]).scale(
        448, 14, None, ScaleParameters()
    ).zooms == (zoom,)


@pytest.mark.parametrize(
    ("count", "hands"), [(0, [[], []]), (1, [[0], [0]]), (3, [[0, 1], [2, 0]]), (9, [[0, 1], [2, 3]])]
)
def test_the_heads_take_different_images_where_there_are_enough(count, hands):
    assert training._deal(np.arange(count), 2).tolist() == hands
