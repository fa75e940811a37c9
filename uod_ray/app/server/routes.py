"""The requests of the page. Each is a plain function from a checked message to its answer."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Base64Bytes, Field

from uod_ray.app.exporting import ExportRequest
from uod_ray.app.jobs import Command
from uod_ray.app.session import Session
from uod_ray.app.work import check as checking
from uod_ray.app.work.advice import advise
from uod_ray.app.work.edits import Edit, Id, ImageId, Message
from uod_ray.app.work.examples import load_examples
from uod_ray.app.work.grids import Show, grid
from uod_ray.app.work.history import REVISION
from uod_ray.app.work.records import DONE, TOUCHED, progress_of, shapes, shapes_in
from uod_ray.errors import InputError
from uod_ray.progress import keeping_warnings

Coordinate = Annotated[float, Field(ge=-(2**31), le=2**31)]
Corners = tuple[Coordinate, Coordinate, Coordinate, Coordinate]


class Nothing(Message, frozen=True):
    pass


class OneImage(Message, frozen=True):
    image: ImageId


class Looking(OneImage, frozen=True):
    sight: Corners
    coming: list[ImageId] = Field([], max_length=4)


class Clicks(OneImage, frozen=True):
    points: list[tuple[Coordinate, Coordinate, bool]] = Field(min_length=1, max_length=64)
    """x, y, and whether it lies inside the object."""
    box: Corners | None = None
    sight: Corners
    guess: bool = False


class AdviceRequest(Message, frozen=True):
    count: int = Field(12, ge=1, le=48)
    passed: list[ImageId] = Field([], max_length=10_000)


class GridRequest(Message, frozen=True):
    show: Show | Literal["all"]
    kind: Id | None = None
    like: Id | None = None
    sample: int | None = Field(None, ge=1)
    """Only so many, evenly spread from the oddest to the most typical."""


class Images(Message, frozen=True):
    images: list[ImageId] = Field(max_length=1000)


class CheckRequest(Message, frozen=True):
    count: int = Field(30, ge=2, le=1000)
    seed: int | None = Field(None, ge=0)


class JobRequest(Message, frozen=True):
    command: Command


class LabelFile(Message, frozen=True):
    name: str = Field(max_length=255)
    content: Base64Bytes


def edit(session: Session, message: Edit) -> object:
    outcome = session.apply(message)
    return outcome._asdict() | {"revision": session.work.fact(REVISION) or 0}


def image(session: Session, message: OneImage) -> object:
    file, work = session.pictures.file(message.image), session.work
    with work.reading():
        return {
            "id": file.id,
            "name": file.name,
            "height": file.size[0],
            "width": file.size[1],
            "shapes": shapes_in(work, file.id),
            **progress_of(work, file.id)._asdict(),
            "is_seen": bool(work.value("SELECT lessons FROM images WHERE id = ?", file.id)),
            "revision": work.fact(REVISION) or 0,
        }


def images(session: Session, _: Nothing) -> object:
    """Each one's id, name, state and problem, by name. Then the files that are no images to us."""
    state = f"CASE WHEN id IN ({DONE}) THEN 'done' WHEN id IN ({TOUCHED}) THEN 'started' ELSE 'new' END"
    rows = session.work.rows(f"SELECT id, name, {state}, problem FROM images WHERE is_present ORDER BY name")
    return {"images": list(map(tuple, rows)), "skipped": list(session.skipped.items())}


def look(session: Session, message: Looking) -> object:
    session.pointer.look_at(message.image, np.array(message.sight))
    session.learner.prefer([message.image, *message.coming])
    return None


def click(session: Session, message: Clicks) -> object:
    """The object's box, mask and likeliest class, or None if the segmenter sees none."""
    file, points = session.pictures.file(message.image), np.array(message.points, np.float64)
    session.pointer.is_loaded.wait()
    if not (outliner := session.pointer.outliner):
        raise InputError(f"a click makes no box, so draw it: {session.pointer.cause}")
    places = points[:, :2].clip(0, file.size[::-1])
    box = None if message.box is None else np.clip(message.box, 0, file.size[::-1] * 2).astype(np.float64)
    if not (outline := outliner.from_clicks(file, places, points[:, 2] > 0, box, np.array(message.sight))):
        return None
    kind = session.learner.guess(file, outline.box) if message.guess else None
    return {"box": outline.box, "mask": outline.mask, "kind": kind}


def advice(session: Session, message: AdviceRequest) -> object:
    return advise(session.work, message.count, set(message.passed))


def tiles(session: Session, message: GridRequest) -> object:
    """As rows, since there may be 100,000."""
    found = grid(session.work, message.show, message.kind, message.like)
    count = min(message.sample or len(found), len(found))
    return [tuple(found[at * len(found) // count]) for at in range(count)]


def decisions(session: Session, message: Images) -> object:
    """The user's boxes in these images, without their masks."""
    marks, work = ", ".join("?" * len(message.images)), session.work
    with work.reading():
        found = shapes(work, "decisions", f"image IN ({marks})", *message.images)
        return {
            "shapes": [shape._replace(mask=None) for shape in found],
            "revision": work.fact(REVISION) or 0,
        }


def check(session: Session, _: Nothing) -> object:
    return checking.read_check(session.work)


def begin_check(session: Session, message: CheckRequest) -> object:
    checking.begin_check(session.work, message.count, message.seed)
    session.notice()
    return checking.read_check(session.work)


def end_check(session: Session, _: Nothing) -> object:
    checking.end_check(session.work)
    session.notice()
    return None


def refit(session: Session, _: Nothing) -> object:
    session.notice()
    return None


def start_job(session: Session, message: JobRequest) -> object:
    session.start_job(message.command)
    return None


def cancel_job(session: Session, _: Nothing) -> object:
    session.jobs.cancel()
    return None


def export(session: Session, message: ExportRequest) -> object:
    session.exports.start(message)
    return None


def load(session: Session, message: LabelFile) -> object:
    """The file's own name is only shown. It is read alone in a folder, so it can name no other file."""
    suffix = next((each for each in (".csv", ".xml") if message.name.lower().endswith(each)), ".json")
    with tempfile.TemporaryDirectory() as folder, keeping_warnings() as warnings:
        file = Path(folder, "upload", f"labels{suffix}")
        file.parent.mkdir()
        file.write_bytes(message.content)
        try:
            count = load_examples(session.work, session.pictures, file, f"load {message.name}")
        except InputError as error:
            raise InputError(str(error).replace(str(file), message.name)) from None
    session.notice()
    return {"images": count, "warnings": [each.replace(str(file), message.name) for each in warnings]}


ROUTES: tuple[Callable[[Session, Any], object], ...] = (
    *(edit, image, images, look, click, advice, tiles, decisions),
    *(check, begin_check, end_check, refit, start_job, cancel_job, export, load),
)
"""Each answers a POST to `api/` and its name."""
