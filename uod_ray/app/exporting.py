"""Exports that the page asks for. Each goes to a new place in the run's `exports/`."""

import io
import itertools
import re
import threading
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from uod_ray import rle
from uod_ray.app.learning.pointer import Pointer
from uod_ray.app.work.database import Work
from uod_ray.app.work.edits import Message
from uod_ray.app.work.pictures import Pictures
from uod_ray.app.work.records import Shape
from uod_ray.app.work.results import as_run
from uod_ray.errors import InputError
from uod_ray.progress import listening
from uod_ray.store.location import Location
from uod_ray.store.status import cause_of

FOLDER = "exports"
_PROGRESS = re.compile(r"[a-z ]+: [\d,]+/[\d,]+")
_SUFFIXES = {"coco": ".json", "csv": ".csv", "counts": ".csv"}


class ExportRequest(Message, frozen=True):
    format: Literal["yolo", "coco", "voc", "csv", "parquet", "counts", "overlay"]
    val: float | None = Field(None, gt=0, lt=1)
    only_done: bool = False
    masks: bool = False


class ExportState(NamedTuple):
    state: Literal["running", "finished", "failed"]
    place: str
    objects: int = 0
    notes: Sequence[str] = ()
    cause: str | None = None


class Exports:
    """One at a time, in a thread."""

    def __init__(self, work: Work, pictures: Pictures, pointer: Pointer, run: Path) -> None:
        self._work, self._pictures, self._pointer, self._run = work, pictures, pointer, run
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()
        self.state: ExportState | None = None

    def start(self, request: ExportRequest) -> None:
        with self._lock:
            if self.state and self.state.state == "running":
                raise InputError("an export is running already")
            names = (self._run / FOLDER / f"{request.format}-{number}" for number in itertools.count(1))
            folder = next(place for place in names if not place.exists())
            self.state = ExportState("running", str(folder))
            self._thread = threading.Thread(target=self._export, args=(request, folder), name="export")
            self._thread.start()

    def close(self) -> None:
        if self._thread:
            self._thread.join()

    def finished_folder(self) -> Path:
        if not (self.state and self.state.state == "finished"):
            raise InputError("no export has finished")
        return Path(self.state.place)

    def _export(self, request: ExportRequest, folder: Path) -> None:
        format, val, notes, own = request.format, request.val, list[str](), threading.current_thread()
        is_file = format in _SUFFIXES and not (format == "coco" and val)
        out = (
            folder / f"{'counts' if format == 'counts' else 'labels'}{_SUFFIXES[format]}"
            if is_file
            else folder
        )
        try:
            with listening(lambda line: notes.append(line) if threading.current_thread() is own else None):
                masking = self._with_masks if request.masks else None
                run = as_run(self._work, Location.of(self._run), request.only_done, masking)
                if not len(run.objects):
                    raise InputError("there is no box to export yet")
                count = run.export(format, out, val=val, polygons=request.masks and format == "yolo")
        except Exception as error:  # the page shows it
            self.state = ExportState("failed", str(folder), cause=cause_of(error))
        else:
            self.state = ExportState(
                "finished", str(folder), count, [note for note in notes if not _PROGRESS.match(note)]
            )

    def _with_masks(self, shapes: Sequence[Shape]) -> Sequence[Shape]:
        """A drawn box gets what the segmenter sees inside it, or all of itself if that is nothing."""
        if not (bare := [shape for shape in shapes if not shape.mask]):
            return shapes
        self._pointer.is_loaded.wait()
        if not (outliner := self._pointer.outliner):
            raise InputError(f"drawn boxes get their masks from the segmenter: {self._pointer.cause}")
        file, masks = self._pictures.file(bare[0].image), {}
        for shape, outline in zip(
            bare, outliner.from_boxes(file, [shape.box for shape in bare]), strict=True
        ):
            x0, y0, x1, y1 = shape.box
            mask = filled = rle.from_polygons([np.array([x0, y0, x1, y0, x1, y1, x0, y1])], file.size)
            if outline and outline.mask:
                inside = rle.difference(filled, rle.difference(filled, {**filled, "counts": outline.mask}))
                mask = inside if rle.area(inside) else filled
            masks[shape.id] = mask["counts"]
        return [shape._replace(mask=shape.mask or masks[shape.id]) for shape in shapes]


def zipped(folder: Path) -> Iterator[bytes]:
    """The folder as a zip, file by file."""
    sink = _Sink()
    with zipfile.ZipFile(sink, "w") as archive:
        for file in sorted(folder.rglob("*")):
            if file.is_file() and not file.is_symlink():
                archive.write(file, file.relative_to(folder.parent))
                yield sink.take()
    yield sink.take()


class _Sink(io.RawIOBase):
    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: Any) -> int:
        self._pieces.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)
