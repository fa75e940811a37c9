"""The labelled images that teach `learn`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace

import pyarrow as pa

from uod_ray.errors import InputError
from uod_ray.evaluation.truth import Truth, find_labels, place_labels
from uod_ray.progress import say

UNNAMED = "object"
_MOST_EMPTY = 20


def check_examples(path: str | os.PathLike[str], uris: Mapping[str, str]) -> None:
    """Raise InputError unless the labels give a box to one of the images `uris` (name: place).

    No image is read, and nothing is printed.
    """
    found = find_labels(path, uris).annotations
    if all(label.crowd for annotation in found.values() for label in annotation.labels):
        raise InputError(f"{path}: matches {len(found)} images, but holds no box in any of them")


def read_examples(path: str | os.PathLike[str], images: pa.Table, skipped: Iterable[str] = ()) -> Truth:
    """The examples among `images`, a table with the columns image, uri, height and width.

    An image with an empty list of labels is background, and one that is absent is unlabelled. Every label
    has a name from `classes`, which may also hold names without an example. A label with `crowd` set marks
    a region that is neither object nor background. Raises InputError where no box is left.
    """
    uris = dict(zip(images["image"].to_pylist(), images["uri"].to_pylist(), strict=True))
    pairing = find_labels(path, {name: name for name in skipped} | uris)
    truth = place_labels(pairing, images)
    labels = {
        image: [label._replace(name=label.name or UNNAMED) for label in found]
        for image, found in truth.labels.items()
        if image in uris
    }
    if unread := sorted(truth.labels.keys() - uris.keys()):
        say(f"warning: {len(unread)} example images cannot be read, such as {unread[0]}")
    if all(label.crowd for found in labels.values() for label in found):
        raise InputError(f"{path}: holds no box in any image that can be read")
    # Labelling tools also list the images that nobody has opened yet.
    doubtful = {image for image in labels if not labels[image] and not pairing.annotations[image].confirmed}
    is_most = len(doubtful) > sum(map(bool, labels.values()))
    if is_most and (len(labels) == len(uris) or len(doubtful) > _MOST_EMPTY):
        say(
            f"warning: {path} lists {len(doubtful)} of its {len(labels)} images without a box: "
            "they are taken as not yet labelled, and not as background"
        )
        labels = {image: found for image, found in labels.items() if image not in doubtful}
    used = sorted({label.name for found in labels.values() for label in found})
    return replace(truth, labels=labels, classes=list(dict.fromkeys([*truth.classes, *used])))
