"""True labels for a collection: read in any supported format, paired with its images, in their pixels."""

import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.errors import InputError
from uod_ray.evaluation.pairing import Pairing, find_labels
from uod_ray.evaluation.placement import Placed, place
from uod_ray.labels.annotation import Annotation, Label
from uod_ray.labels.class_names import lookalikes
from uod_ray.progress import say, warn
from uod_ray.store.results import Results

_FAULTS_SHOWN = 10
_USUAL_SHARE_OUTSIDE = 0.05


@dataclass(frozen=True)
class Truth:
    """Labels in upright, full-size pixels, by the run's names for the images. An image may have none."""

    labels: Mapping[str, Sequence[Label]]

    extra: int = 0
    """How many more images were labelled that the run does not have."""

    classes: Sequence[str] = ()
    """The class names that the labels declare, in their own order."""

    partial: frozenset[str] = frozenset()
    """The images of `labels` that may hold further objects without a box."""


def read_truth(path: str | os.PathLike[str], results: Results) -> Truth:
    """The labels of a run's images, with their masks if the run has any. Says what it mended or left out."""
    uris = {image: image for image in results.skipped["image"].to_pylist()}
    for piece in results.pieces_of("images", ["image", "uri"]):
        uris |= zip(piece["image"].to_pylist(), piece["uri"].to_pylist(), strict=True)
    pairing = find_labels(path, uris, results.has_masks)
    return place_labels(pairing, results.rows_of("images", pairing.annotations))


def place_labels(pairing: Pairing, images: pa.Table) -> Truth:
    """Bring paired labels into the pixels of `images`. A skipped image has no size, and keeps no labels."""
    is_labelled = pc.is_in(images["image"], pa.array(list(pairing.annotations), pa.string()))
    rows = images.select(["image", "uri", "height", "width"]).filter(is_labelled).to_pylist()
    sizes = {row["image"]: (row["height"], row["width"]) for row in rows}
    readable = {image: annotation for image, annotation in pairing.annotations.items() if image in sizes}
    placed = {image: Placed() for image in pairing.annotations}
    placed |= place(readable, sizes, {row["image"]: row["uri"] for row in rows})
    faults = (
        pairing.stray_faults + pairing.faults + [fault for one in placed.values() for fault in one.faults]
    )
    _check_outside(pairing.annotations, placed)
    # An image that has lost all its boxes is not known to be empty.
    labels = {image: one.labels for image, one in placed.items() if one.labels or not one.faults}
    if not labels:
        raise InputError(faults[0])
    partial = frozenset(image for image in labels if placed[image].partial)
    _tell(say, {image: [*pairing.annotations[image].remarks, *placed[image].remarks] for image in placed})
    _tell(warn, {image: [*pairing.annotations[image].warnings, *placed[image].warnings] for image in placed})
    for warning in pairing.warnings:
        warn(warning)
    for fault in faults[:_FAULTS_SHOWN]:
        warn(f"left out: {fault}")
    if faults[_FAULTS_SHOWN:]:
        warn(f"left out {len(faults) - _FAULTS_SHOWN} more entries")
    for spellings in lookalikes(label.name for found in labels.values() for label in found):
        warn(f"the classes {' and '.join(map(repr, spellings))} look like one name, and are kept apart")
    declared = {id(found.classes): found.classes for found in pairing.annotations.values()}
    classes = dict.fromkeys(name for names in declared.values() for name in names)
    return Truth(labels, len(pairing.extra), list(classes), partial)


def _check_outside(annotations: Mapping[str, Annotation], placed: Mapping[str, Placed]) -> None:
    boxes = sum(one.boxes for one in placed.values())
    outside = sum(one.outside for one in placed.values())
    overhanging = sum(one.overhanging for one in placed.values())
    question = "were the labels made at another size, or with another convention for corners?"
    if outside > boxes / 2:
        image = next(image for image in placed if placed[image].outside)
        raise InputError(
            f"{annotations[image].source}: {outside} of {boxes} boxes lie outside their images, "
            f"as in {image!r}: {question}"
        )
    if overhanging > _USUAL_SHARE_OUTSIDE * boxes:
        image = next(image for image in placed if placed[image].overhanging)
        warn(f"{overhanging} of {boxes} boxes fall outside their images, as in {image}: {question}")


def _tell(speak: Callable[[str], None], sentences: Mapping[str, Sequence[str]]) -> None:
    """Give each sentence once, with the number of the images that it is about."""
    about = defaultdict(list)
    for image, some in sentences.items():
        for sentence in dict.fromkeys(some):
            about[sentence].append(image)
    for sentence, images in about.items():
        count = f"{len(images)} images, such as " if images[1:] else ""
        speak(f"{sentence} ({count}{images[0]})")
