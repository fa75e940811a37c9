"""Pair the labels at a path with the images of a run: one annotation for each image, of any format."""

import os
import posixpath
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from uod_ray.errors import InputError
from uod_ray.evaluation.image_index import Fit, ImageIndex
from uod_ray.evaluation.other_folders import other_folder
from uod_ray.labels.annotation import Annotation, plain_path
from uod_ray.labels.reading import FORMATS, read_labels
from uod_ray.sources.zips import has_code_page_name

_REPACK = "pack the zip again with UTF-8 names"


@dataclass
class Pairing:
    """Each labelled image's annotation, and what must be said about the rest."""

    annotations: dict[str, Annotation] = field(default_factory=dict)

    extra: list[Annotation] = field(default_factory=list)
    """Those that belong to no image of the run."""

    faults: list[str] = field(default_factory=list)
    """What is wrong with the labels of the run's images."""

    stray_faults: list[str] = field(default_factory=list)
    """What is wrong with entries that name no image."""

    warnings: list[str] = field(default_factory=list)

    elsewhere: str = ""
    """Why an annotation was not taken for the image of its name."""


def find_labels(path: str | os.PathLike[str], uris: Mapping[str, str], masks: bool = False) -> Pairing:
    """Read labels and pair them with the images `uris` (name: place), from their names alone.

    Of several formats in a folder, each image takes the first that gives it a box. Nothing is printed.
    """
    index, joint = ImageIndex(uris), Pairing()
    boxed: set[str] = set()
    passed_over: list[str] = []
    for annotations in read_labels(path, masks):
        pairing, doubtful = _pair(annotations, index, boxed)
        gives_boxes = any(annotation.labels for annotation in pairing.annotations.values())
        # A damaged file that is named after an image may be a caption, beside labels in another format.
        (pairing.faults if gives_boxes else passed_over).extend(doubtful)
        if not pairing.annotations:
            passed_over += [found.faults[0] for found in annotations if found.faults]
        _join(joint, pairing)
        boxed.update(image for image, annotation in pairing.annotations.items() if annotation.labels)
        if len(boxed) == len(uris):
            break
    _check_zip_names(path, joint, uris)
    if not joint.annotations:
        raise _nothing_matched(path, joint, passed_over, uris)
    if joint.faults and not boxed:
        raise InputError(joint.faults[0])
    return joint


def _pair(
    annotations: Sequence[Annotation], index: ImageIndex, settled: Collection[str]
) -> tuple[Pairing, list[str]]:
    """One format's labels for the images not yet `settled`, and the faults of files that may be others."""
    pairing, doubtful = Pairing(), list[str]()
    for stray in (annotation for annotation in annotations if not annotation.image):
        _raise_refusal(stray)
        (doubtful if stray.may_be_other else pairing.stray_faults).extend(stray.faults)
        pairing.warnings += stray.warnings
    claims = _claims([annotation for annotation in annotations if annotation.image], index, settled, pairing)
    # Where a folder of images has labels of its own, val/7.txt is not the label of its train/7.jpg.
    best = {image: max(fit for fit, _ in rivals) for image, rivals in claims.items()}
    served = {posixpath.dirname(image) for image, fit in best.items() if fit.by_name and fit.consistent}
    taken: set[int] = set()
    for image, fit in sorted(best.items()):
        winners = [annotation for rival, annotation in claims[image] if rival == fit]
        if fit.same_stem and not fit.consistent and posixpath.dirname(image) in served:
            continue
        taken.update(map(id, winners))
        if image in settled:
            continue
        for annotation in winners:
            _raise_refusal(annotation)
            if annotation.fill:
                annotation.fill(annotation)
            (doubtful if annotation.may_be_other else pairing.faults).extend(annotation.faults)
        usable = [annotation for annotation in winners if annotation.is_usable]
        if rival := next((other for other in usable if other.labels != usable[0].labels), None):
            pairing.faults.append(
                f"{usable[0].source} ({usable[0].image!r}) and {rival.source} ({rival.image!r}) "
                f"give different labels for {image!r}; pass only one of them"
            )
            if fit.by_name and not settled:
                raise InputError(pairing.faults[-1])
        elif usable:
            pairing.annotations[image] = usable[0]
    pairing.extra = [
        one for one in annotations if one.is_usable and not one.may_be_other and id(one) not in taken
    ]
    return pairing, doubtful


def _claims(
    annotations: Sequence[Annotation], index: ImageIndex, settled: Collection[str], pairing: Pairing
) -> dict[str, list[tuple[Fit, Annotation]]]:
    """The annotations that fit each image best. Raises InputError if an unchanged name fits two."""
    claims: dict[str, list[tuple[Fit, Annotation]]] = defaultdict(list)
    has_splits = len({found.source for found in annotations if not found.folder}) > 1
    for annotation in sorted(annotations, key=lambda annotation: annotation.may_be_other):
        fits = index.best_fits(annotation, has_splits)
        if len(fits) == 1:
            ((image, fit),) = fits
            path = index.paths[image]
            if fit.same_stem and (folders := other_folder(annotation, path)):
                pairing.elsewhere = "the labels are those of the folder {!r}, not of {!r}".format(*folders)
            elif annotation.source != path and not (annotation.may_be_other and image in claims):
                claims[image].append((fit, annotation))
        elif (
            annotation.is_usable
            and not annotation.may_be_other
            and any(one not in settled for one, _ in fits)
        ):
            pairing.faults.append(
                f"{annotation.source}: {annotation.image!r} may be {fits[0][0]!r} or {fits[1][0]!r}; "
                "name it by the image's whole path, with its suffix"
            )
            if fits[0][1].by_name and not settled:
                raise InputError(pairing.faults[-1])
    return claims


def _raise_refusal(annotation: Annotation) -> None:
    if annotation.refusal:
        raise InputError(annotation.refusal)


def _join(joint: Pairing, later: Pairing) -> None:
    """Add a later format's labels to those of the earlier ones."""
    has_boxes = any(annotation.labels for annotation in later.annotations.values())
    known = {_stem(annotation) for annotation in joint.extra}
    joint.extra += [
        one
        for one in later.extra
        if _stem(one) not in known and (has_boxes or one.labels or not joint.annotations)
    ]
    for image, annotation in later.annotations.items():
        if annotation.labels or image not in joint.annotations or joint.annotations[image].may_be_unopened:
            joint.annotations[image] = annotation
    joint.annotations = dict(sorted(joint.annotations.items()))
    joint.faults += later.faults
    joint.stray_faults += later.stray_faults
    joint.warnings += later.warnings
    joint.elsewhere = joint.elsewhere or later.elsewhere


def _stem(annotation: Annotation) -> str:
    name = posixpath.basename(plain_path(annotation.image))
    return name if annotation.folder else posixpath.splitext(name)[0]


def _check_zip_names(path: str | os.PathLike[str], pairing: Pairing, uris: Mapping[str, str]) -> None:
    """A zip does not state its names' code page, so those with foreign letters can match nothing."""
    foreign = [annotation for annotation in pairing.extra if not annotation.image.isascii()]
    unlabelled = [image for image in uris if not image.isascii() and image not in pairing.annotations]
    if garbled := [image for image in unlabelled if has_code_page_name(uris[image])]:
        if missed := foreign or (not pairing.annotations and pairing.extra):
            raise InputError(
                f"{path}: {missed[0].image!r} matches no image, and the zip of the images spells names "
                f"in an unknown code page, such as {garbled[0]!r}: {_REPACK}"
            )
    elif unlabelled and (unread := [annotation for annotation in foreign if annotation.in_code_page]):
        raise InputError(
            f"{unread[0].source}: matches no image, as its name is in an unknown code page: {_REPACK}"
        )


def _nothing_matched(
    path: str | os.PathLike[str], pairing: Pairing, passed_over: Sequence[str], uris: Mapping[str, str]
) -> InputError:
    faults = pairing.faults + pairing.stray_faults
    if pairing.faults or (faults and not pairing.extra):
        # Many tools write a text file for each image, each in its own way.
        return InputError(faults[0] + (f"; labels must be {FORMATS}" if ".txt, line" in faults[0] else ""))
    if not pairing.extra:
        hint = f"; passed over {passed_over[0]}" if passed_over else ""
        return InputError(f"{path}: holds no labels in {FORMATS}{hint}")
    names = f"the labels have names like {pairing.extra[0].image!r}, the run like {min(uris, default='')!r}"
    return InputError(
        f"{path}: none of the {len(pairing.extra)} labelled images matched an image of the run: "
        + (pairing.elsewhere or names)
        + (f"; left out: {faults[0]}" if faults else "")
    )
