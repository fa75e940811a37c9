"""The work as `examples.json`, which `learn` reads, and other people's labels as an edit of the work."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from uod_ray.app.work.database import Work
from uod_ray.app.work.edits import Edit, MarkImage, NameClass, Operation, PutBox, RemoveBox
from uod_ray.app.work.pictures import Pictures, Unreadable
from uod_ray.app.work.records import (
    ImageFile,
    as_corners,
    by_image,
    classes,
    image_row,
    progress_of,
    shapes,
)
from uod_ray.arrays import Size
from uod_ray.boxes import rescale
from uod_ray.errors import InputError
from uod_ray.evaluation.examples import read_examples
from uod_ray.evaluation.pairing import find_labels
from uod_ray.formats.images.regions import Rectangle, whole
from uod_ray.labels.annotation import Label
from uod_ray.labels.examples_file import write_examples
from uod_ray.progress import counted, say, warn
from uod_ray.store.location import Location
from uod_ray.store.results import EXAMPLES
from uod_ray.store.shards import key_of

_MIRRORS = "mirrors"
"""The fact with the digests that examples.json may have if we wrote it."""


def mirror(work: Work, pictures: Pictures, run: Location) -> None:
    """Write the work to the run's examples.json. If someone else has written that, it is loaded first."""
    file = run / EXAMPLES
    stored = file.read() if file.exists() else None
    if stored is not None and key_of(stored) not in (work.fact(_MIRRORS) or ()):
        kept = run / "earlier" / f"examples-{key_of(stored)[:8]}.json"
        kept.write(stored)
        try:
            count = load_examples(work, pictures, file.uri, f"load {EXAMPLES}")
            say(f"loaded {counted(count, 'image')} from {file}, of which {kept} is a copy")
        except InputError as error:
            warn(f"{error}. It is kept as {kept}")
    content = as_examples(work)
    if stored is None and not work.value("SELECT 1 FROM edits LIMIT 1"):
        return
    # Noted first: after a crash the file is one of the two, and neither must be loaded over newer work.
    work.note(_MIRRORS, [key_of(stored), key_of(content)])
    if content != stored:
        file.write(content)


def as_examples(work: Work) -> bytes:
    """An image that is not done has an unlabelled region wherever the user has not finished."""
    with work.reading():
        kinds, right = classes(work), by_image(shapes(work, "decisions", "verdict = 'right'"))
        marked = work.column("SELECT marks.id FROM marks JOIN images USING (id) WHERE is_present")
        states = [(image_row(work, image), progress_of(work, image)) for image in {*right, *marked}]
    used = {shape.kind for found in right.values() for shape in found}
    names = {kind.id: kind.name for kind in kinds if kind.id in used or not kind.is_group}
    labels, sizes = {}, {}
    for row, progress in states:
        sizes[row["name"]] = size = row["height"], row["width"]
        own = [
            Label(
                names[shape.kind],
                shape.box,
                mask={"size": list(size), "counts": shape.mask} if shape.mask else None,
            )
            for shape in sorted(right.get(row["id"], ()), key=lambda shape: shape.box)
        ]
        own += [Label("", (x0, y0, x1, y1), crowd=True) for x0, y0, x1, y1 in progress.crowds]
        if not progress.is_done:
            own += [Label("", box, crowd=True, unlabelled=True) for box in complement(progress.regions, size)]
        labels[row["name"]] = own
    return write_examples(labels, sizes, list(dict.fromkeys(names.values())))


def complement(boxes: Sequence[Rectangle], size: Size) -> list[Rectangle]:
    """Boxes that cover just what `boxes` leave of an image, band by band."""
    _, _, width, height = whole(size)
    found = []
    for top, bottom in pairwise(sorted({0, height, *(box[side] for box in boxes for side in (1, 3))})):
        spans, left = sorted((box[0], box[2]) for box in boxes if box[1] <= top < box[3]), 0
        for start, end in (*spans, (width, width)):
            if start > left:
                found.append((left, top, start, bottom))
            left = max(left, end)
    return found


def load_examples(work: Work, pictures: Pictures, path: str | Path, title: str) -> int:
    """Labels in any format replace the user's boxes in their images, as one edit. Returns their number."""
    rows = {row["name"]: row for row in work.rows("SELECT id, name, uri FROM images WHERE is_present")}
    files = {}
    for name in find_labels(path, {name: row["uri"] for name, row in rows.items()}).annotations:
        with suppress(Unreadable):
            files[name] = pictures.file(rows[name]["id"])
    table = [{"image": f.name, "uri": f.uri, "height": f.size[0], "width": f.size[1]} for f in files.values()]
    if not table:
        raise InputError(f"{path}: names no image of the collection that can be read")
    truth = read_examples(path, pa.Table.from_pylist(table), rows.keys() - files.keys())
    with work.reading():
        kinds = {kind.name: kind.id for kind in classes(work)}
        new = {name: "c" + secrets.token_hex(8) for name in truth.classes if name not in kinds}
        operations: list[Operation] = [
            NameClass(op="name_class", id=id, name=name) for name, id in new.items()
        ]
        for name, labels in truth.labels.items():
            operations += _replacing(work, files[name], labels, kinds | new, name in truth.partial)
        Edit(id=secrets.token_hex(8), title=title[:200], operations=operations).apply(work)
    return len(truth.labels)


def _replacing(
    work: Work, file: ImageFile, labels: Sequence[Label], kinds: dict[str, str], is_partial: bool
) -> Iterator[Operation]:
    exact = np.clip(as_corners([label.box for label in labels]), 0, file.size[::-1] * 2)
    boxes: list[Rectangle] = list(map(tuple, rescale(exact, file.size, file.size).tolist()))
    own = {shape.id: shape for shape in shapes(work, "decisions", "image = ? AND verdict = 'right'", file.id)}
    ids = {(shape.box, shape.kind): id for id, shape in own.items()}
    crowds, unlabelled = list[Rectangle](), list[Rectangle]()
    for label, box in zip(labels, boxes, strict=True):
        if label.crowd:
            (unlabelled if label.unlabelled else crowds).append(box)
            continue
        kind, mask = kinds[label.name], label.mask["counts"] if label.mask else None
        own.pop(id := ids.pop((box, kind), None) or "u" + secrets.token_hex(8), None)
        yield PutBox(op="put_box", id=id, image=file.id, box=box, kind=kind, mask=mask)
    yield from (RemoveBox(op="remove_box", id=id) for id in own)
    regions = complement(unlabelled, file.size) if unlabelled else []
    is_done = not (unlabelled or is_partial)
    yield MarkImage(op="mark_image", image=file.id, is_done=is_done, regions=regions, crowds=crowds)
