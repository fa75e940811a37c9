"""The labelled images that teach `learn`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from uod_ray.errors import InputError
from uod_ray.evaluation.pairing import find_labels
from uod_ray.evaluation.truth import Truth, place_labels
from uod_ray.labels.class_names import natural_order
from uod_ray.progress import counted, say, warn

UNNAMED = "object"
_NAMES_SHOWN = 10


def check_examples(path: str | os.PathLike[str], uris: Mapping[str, str]) -> None:
    """Raise InputError unless the labels give a box to one of the images `uris` (name: place).

    No image is read, and nothing is printed.
    """
    found = find_labels(path, uris).annotations
    if all(label.crowd for annotation in found.values() for label in annotation.labels):
        raise InputError(f"{path}: matches {len(found)} images, but holds no box in any of them")


def read_examples(
    path: str | os.PathLike[str], images: pa.Table, skipped: Iterable[str] = (), partial: bool | None = None
) -> Truth:
    """The examples among `images`, a table with the columns image, uri, height and width, with their masks.

    An image with an empty list of labels is background, and one that is absent is unlabelled. A label with
    `crowd` set marks a region that is neither object nor background. Every other has a name from `classes`,
    which may also hold names without an example. Raises InputError where no box is left.

    If `partial` is True, every example is partly labelled. Only if it is False is an image background
    that another tool's COCO or CVAT file lists without a box.
    """
    uris = dict(zip(images["image"].to_pylist(), images["uri"].to_pylist(), strict=True))
    pairing = find_labels(path, {name: name for name in skipped} | uris, masks=True)
    truth = place_labels(pairing, images)
    unopened = {
        image
        for image, annotation in pairing.annotations.items()
        if annotation.may_be_unopened and not annotation.labels and partial is not False
    }
    labels = {
        image: [label._replace(name=label.name or UNNAMED) for label in found]
        for image, found in truth.labels.items()
        if image in uris and image not in unopened
    }
    if unread := sorted(truth.labels.keys() - uris.keys() - unopened):
        warn(f"{counted(len(unread), 'example image')} cannot be read: {_some(unread)}")
    if all(label.crowd for found in labels.values() for label in found):
        raise InputError(f"{path}: holds no box in any image that can be read")
    if absent := [found.image for found in pairing.extra if found.labels or not found.may_be_unopened]:
        warn(f"passed over {counted(len(absent), 'example')} for no image of the collection: {_some(absent)}")
    if unopened:
        say(
            f"{path} lists {counted(len(unopened), 'image')} without a box, taken as not yet labelled: "
            "give --no-partial if they are background"
        )
    used = sorted(
        {label.name for found in labels.values() for label in found if not label.crowd}, key=natural_order
    )
    return replace(
        truth,
        labels=labels,
        classes=list(dict.fromkeys([*truth.classes, *used])),
        partial=frozenset(labels) if partial else truth.partial.intersection(labels),
    )


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if names[_NAMES_SHOWN:] else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more
