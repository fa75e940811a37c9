"""What the user's work teaches, as it stands at one moment."""

from typing import NamedTuple, Self

import numpy as np

from uod_ray.app.work.database import Work
from uod_ray.app.work.records import TOUCHED, Progress, Shape, by_image, classes, corners, progress_of, shapes
from uod_ray.app.work.suggestions import are_finished
from uod_ray.boxes import MIN_IOU, box_iou
from uod_ray.store.shards import key_of

_TEACHING = (
    f"SELECT id FROM images WHERE id IN ({TOUCHED}) AND is_present AND problem IS NULL "
    "EXCEPT SELECT image FROM checks"
)


class Lesson(NamedTuple):
    image: int
    right: list[Shape]
    wrong: list[Shape]
    progress: Progress


class Lessons(NamedTuple):
    key: str
    """Changes with all that a refit learns from, and not with a class's name."""
    kinds: list[str]
    """The ids of the classes that have a box."""
    images: list[Lesson]

    @classmethod
    def of(cls, work: Work) -> Self | None:
        """None until the user has a box. The images of a check teach nothing."""
        with work.reading():
            decided = by_image(shapes(work, "decisions", "1 ORDER BY id"))
            progress = {image: progress_of(work, image) for image in work.column(_TEACHING)}
            order = [kind.id for kind in classes(work)]
        images = [_lesson(image, decided.get(image, []), own) for image, own in sorted(progress.items())]
        used = {shape.kind for lesson in images for shape in lesson.right}
        facts = [
            (
                image,
                sorted((shape.box, shape.kind) for shape in right),
                sorted(shape.box for shape in wrong),
                own,
            )
            for image, right, wrong, own in images
        ]
        return cls(key_of(facts), [kind for kind in order if kind in used], images) if used else None


def _lesson(image: int, decided: list[Shape], progress: Progress) -> Lesson:
    right, wrong = (
        [shape for shape in decided if shape.verdict == verdict] for verdict in ("right", "wrong")
    )
    return Lesson(image, right, apart_from(wrong, right, MIN_IOU), progress)


def apart_from(found: list[Shape], right: list[Shape], most_iou: float) -> list[Shape]:
    """Those that show none of the `right` objects."""
    overlaps = box_iou(corners(found), corners(right)).max(axis=1, initial=0)
    return [found[at] for at in np.flatnonzero(overlaps < most_iou)]


def passed_over(work: Work, lesson: Lesson) -> list[Shape]:
    """What a model offered where the user has finished, and the user did not want."""
    view = "(SELECT *, 'weak' AS verdict FROM suggestions JOIN vectors USING (image, x0, y0, x1, y1))"
    offered = shapes(work, view, "image = ? ORDER BY score DESC", lesson.image)
    finished = [offered[at] for at in np.flatnonzero(are_finished(corners(offered), lesson.progress))]
    return apart_from(finished, lesson.right + lesson.wrong, MIN_IOU - 0.1)
