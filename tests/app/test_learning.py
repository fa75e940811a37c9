import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from uod_ray.app.learning.judge import NO_OBJECT, Judge
from uod_ray.app.learning.look_alikes import LookAlikes
from uod_ray.app.learning.outlining import window_around
from uod_ray.arrays import unit
from uod_ray.detector.inputs import Inputs
from uod_ray.detector.targets import Example


def test_the_judge_approves_what_was_accepted_and_has_no_opinion_on_the_unknown():
    rng = np.random.default_rng(0)
    kinds = rng.standard_normal((4, 256))

    def crops(numbers):
        return unit((kinds[numbers] + 0.3 * rng.standard_normal((len(numbers), 256))).astype(np.float32))

    judge = Judge.fit(crops([0, 0, 0, 1, 2, 2]), np.array([0, 0, 0, 1, NO_OBJECT, NO_OBJECT]), 2)
    (common, rare, rejected, unknown), classes = judge(crops([0, 1, 2, 3]))
    assert min(common, rare, -rejected) > 0.5
    assert abs(unknown) < 0.2
    assert classes[:2].tolist() == [0, 1]


def test_a_class_with_one_example_is_not_outvoted_by_a_common_one():
    rng = np.random.default_rng(0)
    looks = rng.standard_normal((2, 1153))

    def crops(numbers):
        return unit((0.8 * looks[numbers] + rng.standard_normal((len(numbers), 1153))).astype(np.float32))

    classes = np.array([0] * 20 + [1])
    judge = Judge.fit(crops(classes), classes, 2)
    assert judge(crops([0, 1] * 50))[1].tolist() == [0, 1] * 50


def test_a_look_alike_is_found_at_a_size_that_no_example_has():
    rng = np.random.default_rng(0)
    look = rng.integers(-60, 60, 64)

    def image(x0, y0, x1, y1):
        codes = rng.integers(-40, 40, (20, 20, 64))
        codes[y0:y1, x0:x1] += look
        return Inputs(codes.astype(np.int8), None, None)

    example = Example(image(2, 2, 5, 5), np.array([[2.0, 2, 5, 5]]), np.ones(1), np.zeros((0, 4)))
    boxes, likeness = LookAlikes.fit([example], [np.array([0])]).blobs(image(4, 2, 18, 16))
    assert (20 * boxes[likeness.argmax()]).round().tolist() == [4, 2, 18, 16]


@given(st.tuples(st.integers(1, 30_000), st.integers(1, 30_000)), st.floats(1, 30_000), st.data())
def test_the_segmenters_window_lies_in_the_image_and_holds_every_click(size, extent, data):
    point = st.tuples(st.integers(0, size[1]), st.integers(0, size[0]))
    points = np.array(data.draw(st.lists(point, min_size=1, max_size=3)), np.float64)
    x0, y0, x1, y1 = window_around(points, extent, size)
    assert 0 <= x0 < x1 <= size[1]
    assert 0 <= y0 < y1 <= size[0]
    assert ((points >= (x0, y0)) & (points <= (x1, y1))).all()
