"""One image's suggestions: the detector's boxes, tightened by the segmenter, and judged by their crops."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uod_ray.app.learning.parameters import JUDGE, LOOK_ALIKES, SEARCH
from uod_ray.app.learning.refit import Refitted, Tools, inputs_of, sections_of
from uod_ray.app.learning.tightening import tighten
from uod_ray.app.work.adoption import ADOPTED
from uod_ray.app.work.records import ImageFile, Progress, Shape, as_corners, corners, shapes
from uod_ray.app.work.suggestions import Suggestion, are_settled
from uod_ray.arrays import Boxes, Doubles
from uod_ray.boxes import box_ioa, box_iou, nms, rescale
from uod_ray.formats.images.regions import Rectangle
from uod_ray.objects.sections import Sections
from uod_ray.objects.table import Objects

_STORED = "(SELECT *, 'weak' AS verdict FROM suggestions)"
_SAME_PROMPT, _SAME_CROP = 0.75, 0.85
"""The IoUs from which a box of the last refit serves again: before the segmenter, and after it."""
_DISTINCT, _RIVALS = 0.7, 0.4
"""Above the first IoU two candidates are one. Above the second only one of them can be sure."""
_NESTED = 0.85


class _Candidate(NamedTuple):
    box: Rectangle
    score: float
    mask: str | None = None
    kind: str | None = None
    """A job's class for it, if the judge does not know that class."""


def search(tools: Tools, model: Refitted, file: ImageFile) -> list[Suggestion]:
    decided = shapes(tools.work, "decisions", "image = ?", file.id)
    if not (found := _candidates(tools, model, file, decided)):
        return []
    tools.pause()
    approval, numbers = model.judge(tools.features.vectors(file, [each.box for each in found]))
    scores = np.array([each.score for each in found]) + JUDGE.weight * approval
    # The judge's doubt alone should not hide a box from the likely misses.
    scores = ((scores + JUDGE.weight / 4) / (1 + JUDGE.weight / 4)).clip(0, 0.99)
    taken, rejected = ([shape.box for shape in decided if shape.verdict == v] for v in ("right", "wrong"))
    suggestions = []
    for at in np.argsort(-scores, kind="stable").tolist():
        (box, _, mask, kind), score = found[at], float(scores[at])
        if _overlaps(box, taken) or _is_nested(box, taken):
            score *= SEARCH.rival
        elif _overlaps(box, rejected):
            score *= SEARCH.sure
        if score >= SEARCH.sure:
            taken.append(box)
        kind = kind or model.lessons.kinds[numbers[at]]
        suggestions.append(Suggestion(box, kind, mask, score, score >= SEARCH.sure))
    return [each for each in suggestions if each.score >= SEARCH.offered]


def _candidates(tools: Tools, model: Refitted, file: ImageFile, decided: Sequence[Shape]) -> list[_Candidate]:
    earlier = shapes(tools.work, _STORED, "image = ? AND NOT is_from_job", file.id)
    detected, blobs = _detected(tools, model, file)
    found = _strongest(_undecided(detected + _from_job(tools, model, file), decided))
    known = [each.box for each in found if each.score >= SEARCH.sure]
    known += [shape.box for shape in decided if shape.verdict == "right"]
    # A blob around known objects is only those, or a crowd of them.
    blobs = [
        each
        for each in _undecided(blobs, decided)
        if not _is_nested(each.box, known) and not _overlaps(each.box, known)
    ]
    found += _distinct(blobs)[: LOOK_ALIKES.blobs]
    if model.widening:
        found = _tightened(tools, file, found, earlier, model.widening)
    return _agreed(_undecided([_as_before(each, earlier, _SAME_CROP) for each in found], decided))


def _detected(tools: Tools, model: Refitted, file: ImageFile) -> tuple[list[_Candidate], list[_Candidate]]:
    """The detector's boxes, and the blobs of look-alikes."""
    sections, detected, blobs = sections_of(tools, model.framing, file), [], []
    for at, (width, height) in enumerate(sections.shapes.tolist()):
        inputs = inputs_of(tools, model.framing, file, sections.take(np.array([at])))
        found = model.detector.find(inputs, (height, width), tools.config.experimental.prediction)
        detected.append((found.boxes, found.scores))
        fractions, likeness = model.look_alikes.blobs(inputs)
        blobs.append((rescale(fractions, (1, 1), (height, width)), LOOK_ALIKES.weight * likeness.clip(0, 1)))
    return _merged(sections, detected), _merged(sections, blobs)


def _merged(sections: Sections, parts: list[tuple[Boxes, Doubles]]) -> list[_Candidate]:
    """From each section's boxes and scores."""
    boxes, scores = zip(*parts, strict=True)
    owners = np.repeat(np.arange(len(parts)), list(map(len, scores)))
    found = sections.merge(Objects.found(owners, np.vstack(boxes), np.hstack(scores), np.zeros_like(owners)))
    return list(map(_Candidate, map(tuple, found.boxes.tolist()), found.scores.tolist()))


def _from_job(tools: Tools, model: Refitted, file: ImageFile) -> list[_Candidate]:
    """A job's boxes stay in the running, so that a short course never loses what a full one has found."""
    weight = 1 if (tools.work.fact(ADOPTED) or {}).get("is_taught") else SEARCH.group_weight
    rows = tools.work.rows(
        "SELECT x0, y0, x1, y1, score, mask, iif(is_group, NULL, kinds.kind) FROM suggestions "
        "JOIN kinds ON kinds.id = suggestions.kind WHERE image = ? AND is_from_job",
        file.id,
    )
    return [
        _Candidate(
            row[:4], weight * min(row[4], 1), row[5], None if row[6] in model.lessons.kinds else row[6]
        )
        for row in rows
    ]


def _undecided(found: Sequence[_Candidate], decided: Sequence[Shape]) -> list[_Candidate]:
    settled = are_settled(as_corners([each.box for each in found]), decided, Progress())
    return [found[at] for at in np.flatnonzero(~settled).tolist()]


def _distinct(found: Sequence[_Candidate]) -> list[_Candidate]:
    boxes, scores = as_corners([each.box for each in found]), np.array([each.score for each in found])
    return [found[at] for at in nms(boxes, scores, _DISTINCT, len(found))]


def _agreed(found: Sequence[_Candidate]) -> list[_Candidate]:
    """Candidates that have become one box count as independent evidence for it."""
    kept, doubts = _distinct(found), np.array([1 - each.score for each in found])
    are_one = box_iou(*(as_corners([each.box for each in side]) for side in (kept, found))) > _DISTINCT
    return [
        each._replace(score=1 - float(doubts[own].prod())) for each, own in zip(kept, are_one, strict=True)
    ]


def _strongest(found: Sequence[_Candidate]) -> list[_Candidate]:
    found = _distinct(found)
    sure, likely = (sum(each.score >= least for each in found) for least in (SEARCH.sure, SEARCH.least_score))
    return found[: sure + int(np.clip(likely - sure, SEARCH.fewest_boxes, SEARCH.spare_boxes + sure // 2))]


def _as_before(candidate: _Candidate, earlier: Sequence[Shape], least_iou: float) -> _Candidate:
    overlaps = box_iou(as_corners([candidate.box]), corners(earlier))[0]
    if overlaps.max(initial=0) < least_iou:
        return candidate
    same = earlier[overlaps.argmax()]
    return candidate._replace(box=same.box, mask=same.mask)


def _tightened(
    tools: Tools, file: ImageFile, found: list[_Candidate], earlier: Sequence[Shape], widening: float
) -> list[_Candidate]:
    assert tools.outliner
    if widening == 1:  # a box that the segmenter has given is then its own best answer
        found = [_as_before(each, [shape for shape in earlier if shape.mask], _SAME_PROMPT) for each in found]
    loose = [at for at, each in enumerate(found) if not each.mask]
    tools.pause()
    outlines = tighten(tools.outliner, file, [found[at].box for at in loose], widening)
    for at, outline in zip(loose, outlines, strict=True):
        if outline:
            found[at] = found[at]._replace(box=outline.box, mask=outline.mask)
    return found


def _overlaps(box: Rectangle, others: Sequence[Rectangle]) -> bool:
    return bool((box_iou(as_corners([box]), as_corners(others)) > _RIVALS).any())


def _is_nested(box: Rectangle, others: Sequence[Rectangle]) -> bool:
    own, theirs = as_corners([box]), as_corners(others)
    return bool((box_ioa(own, theirs) > _NESTED).any() or (box_ioa(theirs, own) > _NESTED).any())
