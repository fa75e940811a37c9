from dataclasses import replace

import numpy as np
import pytest

from uod_ray.objects.ranking import ranks_of
from uod_ray.objects.snapping import snap
from uod_ray.objects.table import Objects
from uod_ray.objects.tightening import Outlines, Style, Trials, fit_style, jittered, prompted, tighten
from uod_ray.parameters import Recipe

RECIPE = Recipe()
PARAMETERS, SHAPES = RECIPE.tightening, np.array([[400, 300]])


def trial(outline_of, count=12, qualities=(1,)):
    """`fit_style` on boxes of 100 x 50, whose outlines are `outline_of` them. Each quality is a class's."""
    rng, objects = np.random.default_rng(0), np.repeat(np.arange(count), 1 + min(96 // count, 32))
    given, classes = np.tile([100.0, 100, 200, 150], (len(objects), 1)), objects % len(qualities)
    prompts = np.where(ranks_of(objects)[:, None], jittered(given, SHAPES, PARAMETERS.jitter, rng), given)
    trials = Trials(given, objects, classes, prompts)
    return fit_style(trials, Outlines(outline_of(trials, rng), np.array(qualities)[classes]), PARAMETERS)


def test_an_outline_that_keeps_inside_its_prompt_teaches_no_margin():
    def inside(trials, rng):
        return np.hstack(
            [np.maximum(trials.given, trials.prompts)[:, :2], np.minimum(trials.given, trials.prompts)[:, 2:]]
        )

    assert trial(inside)[0].margins == (0, 0, 0, 0)


def test_a_class_whose_outlines_are_all_doubted_keeps_its_scores():
    style, _ = trial(lambda trials, _: trials.given, qualities=(0.9, 0.3))
    boxes = np.array([[0, 0, 50, 50], [100, 0, 150, 50], [200, 0, 250, 50]], np.int32)
    objects = Objects.found(np.zeros(3, int), boxes, np.full(3, 0.5), np.array([0, 1, 0]))
    outlines = Outlines(boxes.astype(float), np.array([0.9, 0.3, 0.3]))
    tight = tighten(objects, SHAPES, np.arange(3), outlines, style, PARAMETERS)
    assert (2 * tight.scores) ** 2 == pytest.approx([0.9, 0.9, 0.3])


def test_a_users_padding_is_learnt_side_by_side():
    style, gain = trial(lambda trials, _: trials.given + np.array([20, 0, 0, -10]))
    assert style.margins == pytest.approx([-0.25, 0, 0, 0.25]) and style.trust == 1 and gain > 0.2


@pytest.mark.parametrize("count", [1, 12])
def test_outlines_of_something_else_gain_nothing_even_from_one_box(count):
    def elsewhere(trials, rng):
        return trials.given + (rng.choice([-0.25, 0.2], (count, 4)) * [100, 50, 100, 50])[trials.objects]

    assert trial(elsewhere, count)[1] < PARAMETERS.least_gain


def test_boxes_move_to_their_outlines_and_are_ranked_anew_without_doubles():
    boxes = np.array(
        [[0, 0, 50, 50], [100, 0, 150, 50], [125, 0, 175, 50], [200, 0, 250, 50], [0, 99, 9, 109]]
    )
    scores = np.array([0.74, 0.72, 0.7, 0.6, 0.1])
    objects = Objects.found(np.zeros(5, int), boxes.astype(np.int32), scores, np.arange(5))
    found = np.array([[-6, 0, 40, 50], [110, 0, 160, 50], [110, 0, 160, 50], [240, 40, 300, 90.0]])
    outlines, rows = Outlines(found, np.array([0.25, 1, 1, 1])), prompted(objects, PARAMETERS)
    tight = tighten(objects, SHAPES, rows, outlines, Style(rescores=True), PARAMETERS)
    assert tight.groups.tolist() == [1, 3, 0, 4]
    assert tight.boxes.tolist() == [[110, 0, 160, 50], [200, 0, 250, 50], [0, 0, 40, 50], [0, 99, 9, 109]]
    assert tight.scores[:3] == pytest.approx([0.72, 0.6, 0.37])
    wary = tighten(objects, SHAPES, rows, outlines, Style(trust=0.2), PARAMETERS)
    assert wary.boxes[:2].tolist() == [[0, 0, 50, 50], [102, 0, 152, 50]] and wary.scores[0] == 0.74
    sure = replace(objects, scores=np.array([0.99, *scores[1:]]))
    assert tighten(sure, SHAPES, rows, outlines, Style(rescores=True), PARAMETERS).scores[0] > 0.95


def test_a_box_snaps_to_the_salient_region_that_it_overlaps_or_to_none():
    regions = np.array([[10, 10, 50, 50], [0, 0, 60, 60], [200, 200, 250, 250.0]])
    boxes = np.array([[5, 5, 55, 55], [100, 100, 120, 120.0]])
    outlines = snap(boxes, regions, np.array([1, 0.1, 2]), RECIPE.snapping)
    assert outlines.boxes == pytest.approx(np.array([regions[0], boxes[1]]), abs=0.1)
    assert outlines.qualities[0] > 0.5 and outlines.qualities[1] == 0
