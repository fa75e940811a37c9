"""From an image's boxes to what each point of the detector should predict."""

from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Doubles, Floats, Indices, Size
from uod_ray.boxes import box_areas
from uod_ray.detector.inputs import POINTS, Inputs
from uod_ray.detector.strands import REACH, are_strands
from uod_ray.parameters.detector import TrainingParameters
from uod_ray.regions.deep.tiles import lay_out


class Example(NamedTuple):
    """One view of an image to learn from. Boxes are (p, 4), in patches."""

    inputs: Inputs
    boxes: Doubles
    confidences: Doubles
    """(p,) from 0 to 1: the score that each box should get. A user's boxes have 1."""
    ignored: Doubles
    """Their centres are neither object nor background."""
    background: float = 1.0
    """The weight of the points outside all boxes: less than 1 where objects may lack a box."""


class Targets(NamedTuple):
    positives: Indices
    """(m,) the points that predict a box."""
    distances: Floats
    """(m, 4) from each to the sides of its box."""
    confidences: Floats
    """(m,) of their boxes."""
    box_weights: Floats
    """(m,) their weights, which keep a large box's many points from drowning a small one's few."""
    weights: Floats
    """(points,) of each point's score."""


def confidence_of(scores: Doubles, parameters: TrainingParameters) -> Doubles:
    """Of pseudo-labels with these scores."""
    return np.minimum(scores / parameters.sure, 1)


def windows(example: Example, side: int) -> list[Example]:
    """The example in pieces, so that a step of training costs the same at any zoom."""
    origins, (height, width) = lay_out(example.inputs.grid, side)
    pieces = []
    for y, x in origins:
        window = np.s_[y : y + height, x : x + width]
        codes, shapes = example.inputs.codes[window], example.inputs.shapes[window]
        detail = example.inputs.detail[POINTS * y : POINTS * (y + height), POINTS * x : POINTS * (x + width)]
        boxes, ignored = example.boxes - [x, y, x, y], example.ignored - [x, y, x, y]
        pieces.append(example._replace(inputs=Inputs(codes, shapes, detail), boxes=boxes, ignored=ignored))
    return pieces


def point_places(grid: Size) -> Floats:
    """(points, 2) x and y in patches, in reading order."""
    rows, columns = np.divmod(np.arange(POINTS**2 * grid[0] * grid[1]), POINTS * grid[1])
    return np.asarray((np.column_stack([columns, rows]) + 0.5) / POINTS, np.float32)


def assign(example: Example, parameters: TrainingParameters) -> Targets:
    """A point that lies in the centres of several boxes predicts the smallest."""
    places, boxes = point_places(example.inputs.grid), example.boxes
    owners = np.full(len(places), -1)
    weights = np.full(len(places), example.background, np.float32)
    for box in boxes:
        weights[_within(places, box, 1)] = 1
    for box in example.ignored:
        weights[_within(places, box, 1) & (weights < 1) | _within(places, box, parameters.center)] = 0
    is_strand = are_strands(boxes)
    for number in np.argsort(-box_areas(boxes), kind="stable"):
        middle = (1, np.inf) if is_strand[number] else (parameters.center, parameters.radius)
        owners[_within(places, boxes[number], *middle)] = number
    positives = np.flatnonzero(owners >= 0)
    owners, places = owners[positives], places[positives]
    distances = np.hstack([places - boxes[owners, :2], boxes[owners, 2:] - places]).clip(0.02)
    distances[is_strand[owners]] = distances[is_strand[owners]].clip(max=REACH)
    weights[positives] = 1
    box_weights = np.bincount(owners)[owners] ** -0.5
    confidences = example.confidences[owners].astype(np.float32)
    return Targets(
        positives, distances.astype(np.float32), confidences, box_weights.astype(np.float32), weights
    )


def _within(places: Floats, box: Doubles, share: float, radius: float = np.inf) -> np.ndarray:
    """The points in the middle `share` of the box, of which there is at least one."""
    reach = np.clip(share * (box[2:] - box[:2]) / 2, 0.51 / POINTS, radius)
    offsets = np.abs(places - (box[:2] + box[2:]) / 2)
    return np.asarray((offsets[:, 0] <= reach[0]) & (offsets[:, 1] <= reach[1]))
