"""What the page may ask to change. An edit is a list of operations, which count all or not at all."""

import json
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field, StringConstraints

from uod_ray import rle
from uod_ray.app.work import history
from uod_ray.app.work.database import Work
from uod_ray.app.work.history import Changes, Outcome
from uod_ray.app.work.records import as_corners, corners, image_row, progress_of, shapes
from uod_ray.app.work.suggestions import MODEL_PREFIX
from uod_ray.boxes import box_iou
from uod_ray.errors import InputError
from uod_ray.formats.images.regions import Rectangle

_SAME_SUGGESTION = 0.7
_LONGEST_NAME = 200


def _tidied(name: str) -> str:
    """With its spaces as `export` reads them."""
    name = " ".join(name.split())
    if not 0 < len(name) <= _LONGEST_NAME or any(character < " " for character in name):
        raise ValueError(f"a name has 1 to {_LONGEST_NAME} characters, and no control character")
    return name


Id = Annotated[str, StringConstraints(pattern=r"^[\w-]{1,64}$")]
ImageId = Annotated[int, Field(ge=0, lt=2**53)]
Name = Annotated[str, AfterValidator(_tidied)]


class Message(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """Something that the page sends."""


class PutBox(Message, frozen=True):
    """Add or change a box of the user's. With a suggestion's id, it accepts or rejects that."""

    op: Literal["put_box"]
    id: Id
    image: ImageId
    box: Rectangle
    kind: Id
    mask: str | None = None
    is_right: bool = True

    def apply(self, changes: Changes) -> None:
        image = image_row(changes.work, self.image)
        _check_box(self.box, image["width"], image["height"])
        if not changes.get("classes", self.kind):
            raise InputError("the box's class no longer exists")
        if self.mask is not None:
            try:
                rle.from_run_lengths(rle.run_lengths(self.mask), (image["height"], image["width"]))
            except ValueError:
                raise InputError("the mask does not fit its image") from None
        sides = dict(zip(("x0", "y0", "x1", "y1"), self.box, strict=True))
        row = {"image": self.image, **sides, "kind": self.kind, "mask": self._kept_mask(changes)}
        self._remove_twins(changes)
        changes.put("boxes", self.id, row | {"is_right": self.is_right})

    def _kept_mask(self, changes: Changes) -> str | None:
        """A grid sends no masks. A box that has not moved keeps the one that it has."""
        if self.mask is not None:
            return self.mask
        same = "id = ? AND x0 = ? AND y0 = ? AND x1 = ? AND y1 = ?"
        query = f"SELECT mask FROM boxes WHERE {same} UNION ALL SELECT mask FROM suggestions WHERE {same}"
        mask: str | None = changes.work.value(query, *(self.id, *self.box) * 2)
        return mask

    def _remove_twins(self, changes: Changes) -> None:
        """Two tabs may show one object as the suggestions of two refits. The later decision counts."""
        if not self.id.startswith(MODEL_PREFIX) or changes.get("boxes", self.id):
            return
        overlapping = "image = ? AND x1 > ? AND y1 > ? AND x0 < ? AND y0 < ?"
        others = shapes(changes.work, "decisions", overlapping, self.image, *self.box)
        for other, iou in zip(others, box_iou(as_corners([self.box]), corners(others))[0], strict=True):
            if iou > _SAME_SUGGESTION and other.id not in changes.ids:
                changes.put("boxes", other.id, None)


class RemoveBox(Message, frozen=True):
    op: Literal["remove_box"]
    id: Id

    def apply(self, changes: Changes) -> None:
        changes.put("boxes", self.id, None)


class MarkImage(Message, frozen=True):
    """Say that the image, or these parts of it, hold no further object. What is not given stays."""

    op: Literal["mark_image"]
    image: ImageId
    is_done: bool | None = None
    regions: list[Rectangle] | None = Field(None, max_length=1000)
    crowds: list[Rectangle] | None = None

    def apply(self, changes: Changes) -> None:
        image = image_row(changes.work, self.image)
        given = self.model_dump(exclude={"op", "image"}, exclude_none=True)
        is_done, regions, crowds = progress = progress_of(changes.work, self.image)._replace(**given)
        for box in (*regions, *crowds, (0, 0, 1, 1)):
            _check_box(box, image["width"], image["height"])
        row = {"is_done": is_done, "regions": json.dumps(regions), "crowds": json.dumps(crowds)}
        changes.put("marks", self.image, row if any(progress) else None)


class NameClass(Message, frozen=True):
    """Make or rename a class. Another class's name merges the two. A group's members become the user's."""

    op: Literal["name_class"]
    id: Id
    name: Name

    def apply(self, changes: Changes) -> None:
        work, known = changes.work, changes.get("classes", self.id)
        id = known["alias"] if known else self.id
        position = work.value("SELECT coalesce(max(position) + 1, 0) FROM classes")
        row = changes.get("classes", id) or {"position": position, "alias": id, "is_group": False}
        if row["is_group"]:
            for member in shapes(work, "open_suggestions", "kind = ? AND verdict = 'sure'", id):
                PutBox(op="put_box", id=member.id, image=member.image, box=member.box, kind=id).apply(changes)
        namesake = "name = ? AND alias = id AND id != ? AND NOT is_dropped AND NOT is_group"
        target = work.value(f"SELECT id FROM classes WHERE {namesake}", self.name, id)
        changes.put("classes", id, row | {"name": self.name, "is_group": False, "is_dropped": False})
        if target:
            for merged in work.rows("SELECT * FROM classes WHERE alias = ?", id):
                changes.put("classes", merged["id"], dict(merged) | {"alias": target})


class DropClass(Message, frozen=True):
    """Remove a class or a group, with all its boxes."""

    op: Literal["drop_class"]
    id: Id

    def apply(self, changes: Changes) -> None:
        if (known := changes.get("classes", self.id)) and (row := changes.get("classes", known["alias"])):
            changes.put("classes", row["id"], row | {"is_dropped": True})


Operation = PutBox | RemoveBox | MarkImage | NameClass | DropClass


class Edit(Message, frozen=True):
    """Either `operations`, or a step through the history."""

    id: Id
    title: str = Field("", max_length=500)
    operations: list[Annotated[Operation, Field(discriminator="op")]] = []
    travel: Literal["undo", "redo"] | None = None

    def apply(self, work: Work) -> Outcome:
        """Raises InputError, and changes nothing, if an operation does not fit the work."""
        with work.reading():
            if history.is_known(work, self.id):
                return Outcome()
            if self.travel:
                return history.travel(work, self.id, self.travel)
            with history.recording(work, self.id, self.title) as changes:
                for operation in self.operations:
                    operation.apply(changes)
            return Outcome()


def _check_box(box: Rectangle, width: int | None, height: int | None) -> None:
    if width is None or height is None:
        raise InputError("the image cannot be read")
    if not (0 <= box[0] < box[2] <= width and 0 <= box[1] < box[3] <= height):
        raise InputError(f"the box {list(box)} does not lie in its image of {width} x {height} pixels")
