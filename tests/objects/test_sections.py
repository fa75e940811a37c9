import numpy as np
import pytest

from uod_ray.boxes import box_areas, box_ioa, box_iou
from uod_ray.objects.ranking import MAX_OVERLAP, MOST_OBJECTS
from uod_ray.objects.sections import _distinct, cut
from uod_ray.objects.table import Objects

SHAPES = np.array([[300, 200], [5000, 3100], [90, 4000]])
ZOOMS = np.array([[2, 0.5], [25, 6.25], [20, 5]])
"""At the closest level, `dino.side` stands for 150, 200 and 200 pixels."""


@pytest.fixture(scope="module")
def sections():
    return cut(SHAPES, ZOOMS, most_zoom=4, overlap=0.7, largest=0.5)


def scattered(rng):
    """Boxes of 8 to 300 pixels that do not show one object, and their images."""
    owners = np.sort(rng.integers(0, 3, 600))
    sides = np.minimum(np.exp(rng.uniform(np.log(8), np.log(300), (600, 1))), SHAPES[owners] - 1)
    starts = rng.random((600, 2)) * (SHAPES[owners] - sides)
    boxes = np.hstack([starts, starts + sides]).astype(np.int32)
    is_alone = ((box_iou(boxes, boxes) > 0.15) & (owners[:, None] == owners)).sum(axis=1) == 1
    return owners[is_alone], boxes[is_alone]


def test_sections_keep_their_images_scale_and_lie_within_it(sections):
    assert sections.zooms.max() <= 4 and np.bincount(sections.owners)[0] == 2
    assert (sections.boxes[:, :2] >= 0).all() and (sections.boxes[:, 2:] <= SHAPES[sections.owners]).all()
    scales = sections.zooms / sections.shapes.max(axis=1) * SHAPES.max(axis=1)[sections.owners]
    assert np.isclose(scales[:, None], ZOOMS[sections.owners]).any(axis=1).all()


@pytest.mark.parametrize("seed", range(5))
def test_each_object_is_found_once_however_many_sections_see_it(sections, seed):
    rng = np.random.default_rng(seed)
    owners, boxes = scattered(rng)
    seen, rows = np.nonzero((box_ioa(boxes, sections.boxes).T > 0.3) & (sections.owners[:, None] == owners))
    jittered = boxes[rows] + np.tile(rng.integers(-1, 2, (len(rows), 2)), 2) - sections.origins[seen]
    within = jittered.clip(0, np.tile(sections.shapes[seen], 2))
    merged = sections.merge(Objects.found(seen, within, rng.random(len(rows)), rows))
    assert len(rows) > 2 * len(boxes) and sorted(merged.groups) == list(range(len(boxes)))
    assert np.abs(merged.boxes - boxes[merged.groups]).max() <= 1
    assert (np.diff(merged.scores)[np.diff(merged.owners) == 0] <= 0).all()


def test_a_box_is_assigned_to_a_section_that_holds_it_at_its_level(sections):
    owners, boxes = scattered(np.random.default_rng(9))
    chosen, within = sections.assign(owners, boxes)
    assert np.array_equal(sections.owners[chosen], owners)
    assert np.array_equal(within + sections.origins[chosen], boxes)
    is_large = np.sqrt(box_areas(boxes)) >= np.array([75, 100, 100])[owners]
    assert np.array_equal(sections.ranges[chosen, 0] > 0, is_large) and is_large.any()


@pytest.mark.parametrize("seed", range(5))
def test_nms_between_sections_equals_its_plain_twin(seed):
    rng = np.random.default_rng(seed)
    starts, sources = rng.integers(0, 150, (200, 2)), rng.integers(0, 3, 200)
    boxes, kept = np.hstack([starts, starts + rng.integers(5, 60, (200, 2))]), []
    for row, overlaps in enumerate(box_iou(boxes, boxes)):
        if not any(overlaps[other] > MAX_OVERLAP and sources[other] != sources[row] for other in kept):
            kept.append(row)
    assert np.flatnonzero(_distinct(boxes, sources)).tolist() == kept and len(kept) < 190


def test_an_image_keeps_its_best_boxes_up_to_the_limit():
    sections, count = cut(np.array([[2000, 700]]), np.array([[10.0]]), 4, 0.2, 1), MOST_OBJECTS + 500
    starts = 10 * np.column_stack(np.divmod(np.arange(count), 70))
    owners, boxes = sections.assign(np.zeros(count, int), np.hstack([starts, starts + 6]).astype(np.int32))
    merged = sections.merge(Objects.found(owners, boxes, np.arange(count) / count, np.arange(count)))
    assert merged.groups.tolist() == list(range(count - 1, 499, -1))
