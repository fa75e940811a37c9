import numpy as np
import pytest

from tests.app.desk import done, put
from uod_ray.app.learning.lessons import Lessons
from uod_ray.app.work.advice import advise
from uod_ray.app.work.check import begin_check, end_check, read_check
from uod_ray.app.work.grids import grid
from uod_ray.app.work.intervals import estimate_share
from uod_ray.errors import InputError

A, B = (10, 10, 50, 50), (100, 100, 160, 150)


@pytest.mark.parametrize("share", [0.5, 0.8, 0.95])
@pytest.mark.parametrize("objects", [1.5, 12])
def test_the_interval_holds_the_truth_though_whole_images_go_wrong_together(share, objects):
    rng, held, reaches = np.random.default_rng(0), [], []
    for _ in range(300):
        totals = rng.poisson(objects, 300)
        hits = rng.binomial(totals, rng.beta(3 * share, 3 * (1 - share), 300))
        value, low, high = estimate_share(hits[:30], totals[:30], 300)
        assert low <= value <= high
        held.append(low <= hits.sum() / totals.sum() <= high)
        reaches.append((high - low) / 2)
    assert np.mean(held) >= 0.9
    assert np.mean(reaches) < 0.18


def test_a_check_of_all_images_is_exact_and_one_without_boxes_says_nothing():
    assert estimate_share(np.array([1, 2]), np.array([2, 2]), 2) == (0.75, 0.75, 0.75)
    assert estimate_share(np.array([0, 0]), np.array([0, 0]), 9) is None


def test_a_check_scores_the_boxes_as_they_were_and_teaches_nothing_until_it_ends(desk):
    with pytest.raises(InputError, match="that you have not touched"):
        begin_check(desk.work, 30, 0)
    for image in range(1, 5):
        desk.suggest(image, (A, "cat", 0.9), (B, "cat", 0.8), ((60, 0, 90, 30), "dog", 0.1))
    desk.edit(put("u1", 1, A, "cat"))
    lessons = Lessons.of(desk.work)
    begin_check(desk.work, 30, 0)
    first, second, third = read_check(desk.work).images
    assert {first, second, third} == {2, 3, 4}
    assert (
        {tile.image for tile in grid(desk.work, "open", None, None)}
        == dict(advise(desk.work, 9)).keys()
        == {1}
    )

    desk.edit(done(third))
    assert read_check(desk.work).done == 0
    desk.edit(
        put("u2", first, A, "cat"),
        put("u3", first, B, "dog"),
        put("u4", first, (0, 99, 9, 120), "dog"),
        done(first),
    )
    check = read_check(desk.work)
    values = {
        each.name: (each.precision and each.precision.value, each.recall.value) for each in check.figures
    }
    assert (check.done, check.population) == (1, 3)
    assert values == {None: (1 / 2, 1 / 3), "cat": (1 / 2, 1), "dog": (None, 0)}
    assert Lessons.of(desk.work).key == lessons.key
    end_check(desk.work)
    assert {lesson.image for lesson in Lessons.of(desk.work).images} == {1, first, third}
