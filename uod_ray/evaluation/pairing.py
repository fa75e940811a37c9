"""Decide which image of a run each annotation describes.

Labels and images seldom share a root, so paths are compared from their ends.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple
from urllib.parse import unquote

from uod_ray.errors import InputError
from uod_ray.evaluation.renaming import RenamedImages
from uod_ray.formats.images.decode import SUFFIXES
from uod_ray.formats.names import flat_stems
from uod_ray.labels.annotation import Annotation, plain_path

# Data sets keep images and labels in parallel trees, which differ in these folders only.
_PARALLEL_FOLDERS = {"images", "jpegimages", "labels", "annotations", "obj_train_data", "obj_valid_data"}

_Trail = tuple[str, ...]
"""A path from its end: the file's stem, then its folders, in lower case."""


class Pairing(NamedTuple):
    """Each labelled image's annotation, those that are left over, and what is wrong with the run's own."""

    annotations: dict[str, Annotation]
    extra: list[Annotation]
    faults: list[str]

    stray_faults: list[str]
    """What is wrong with entries that name no image."""


class _Fit(NamedTuple):
    """How well a name fits an image. Earlier fields outweigh later ones."""

    by_name: bool
    """False where only a tool's renaming, or the `filename` inside a file, leads to the image."""

    beside: bool = False
    """Whether the image lies just where the name says, seen from one of several files of labels."""

    exact: bool = False
    consistent: bool = False
    """Whether the name has no folder or suffix that the image's path contradicts."""

    shared_folders: int = 0
    same_depth: bool = False
    same_suffix: bool = False
    same_spelling: tuple[bool, ...] = ()
    """Whether, letter for letter, the stems agree as whole paths, without the name's folders, and bare."""

    same_split: bool = False
    """Whether the label file's folder or name mentions the image's folder, such as `train`."""


class ImageIndex:
    """The images of a run, given as each one's name and its absolute path or address."""

    def __init__(self, uris: Mapping[str, str]) -> None:
        self._uris = uris
        self._places = {image: _trail(_split(uri)[0]) for image, uri in uris.items()}
        self._trails = {image: _trail(_split(image)[0]) for image in uris}
        self._ending_in: dict[_Trail, list[str]] = defaultdict(list)
        self._named: dict[_Trail, list[str]] = defaultdict(list)
        for image, trail in self._trails.items():
            self._named[trail].append(image)
            for length in range(1, len(trail) + 1):
                self._ending_in[trail[:length]].append(image)
        # Our own exports keep all labels in one folder, under names made from the images' paths.
        self._exported = {
            plain_path(stem): image
            for spaces in (False, True)
            for image, stem in flat_stems(uris, spaces).items()
            if stem != _split(image)[0]
        }

    @cached_property
    def _renamed(self) -> RenamedImages:
        return RenamedImages(self._uris, self._exported)

    def pair(self, annotations: Sequence[Annotation]) -> Pairing:
        """Raises InputError where names that no tool has changed leave a doubt."""
        claims: dict[str, list[tuple[_Fit, Annotation]]] = defaultdict(list)
        has_splits = len({found.source for found in annotations if not found.folder}) > 1
        faults = []
        for annotation in annotations:
            fits = self._best_fits(annotation, has_splits) if annotation.image else []
            if len(fits) == 1:
                claims[fits[0][0]].append((fits[0][1], annotation))
            elif fits and annotation.is_usable:
                faults.append(
                    f"{annotation.source}: {annotation.image!r} may be {fits[0][0]!r} or {fits[1][0]!r}; "
                    "name it by the image's whole path, with its suffix"
                )
                if fits[0][1].by_name:
                    raise InputError(faults[-1])
        best = {image: max(fit for fit, _ in rivals) for image, rivals in claims.items()}
        # Where a folder of images has labels of its own, val/7.txt is not the label of its train/7.jpg.
        served = {posixpath.dirname(image) for image, fit in best.items() if fit.by_name and fit.consistent}
        paired = {}
        extra = {id(annotation): annotation for annotation in annotations if annotation.is_usable}
        for image, fit in sorted(best.items()):
            if fit.by_name and not fit.consistent and posixpath.dirname(image) in served:
                continue
            winners = [annotation for rival, annotation in claims[image] if rival == fit]
            usable = [annotation for annotation in winners if annotation.is_usable]
            faults += [fault for annotation in winners for fault in annotation.faults]
            for annotation in usable:
                del extra[id(annotation)]
            if rival := next((other for other in usable if other.labels != usable[0].labels), None):
                faults.append(
                    f"{usable[0].source} ({usable[0].image!r}) and {rival.source} ({rival.image!r}) "
                    f"give different labels for {image!r}; pass only one of them"
                )
                if fit.by_name:
                    raise InputError(faults[-1])
            elif usable:
                paired[image] = usable[0]
        strays = [fault for found in annotations if not found.image for fault in found.faults]
        return Pairing(paired, list(extra.values()), faults, strays)

    def _best_fits(self, annotation: Annotation, has_splits: bool) -> list[tuple[str, _Fit]]:
        """The images that the annotation fits best: none, one, or several that it fits equally well."""
        name, folder = annotation.image, annotation.folder
        stated = self._fits(annotation.stated_image, "") if annotation.stated_image else {}
        fits = self._fits(name, folder) or self._fits(_unquoted(name), folder)
        fits = fits or {image: fit._replace(by_name=False) for image, fit in stated.items()}
        for renamed in (name, annotation.stated_image):
            stem = posixpath.basename(_split(_unquoted(renamed))[0])
            fits = fits or dict.fromkeys(self._renamed.originals(stem), _Fit(by_name=False))
        if len(fits) > 1 or (has_splits and not folder):
            file, *parents = _trail(plain_path(annotation.source))
            words = {*re.split(r"[\W_]+", file), *parents[:1]}
            beside = plain_path(posixpath.join(posixpath.dirname(annotation.source), plain_path(name)))
            for image, fit in fits.items():
                fits[image] = fit._replace(
                    beside=has_splits and plain_path(self._uris[image]) == beside,
                    same_split=not words.isdisjoint(self._places[image][1:2]),
                )
        ranks = {image: (fit, image in stated, stated.get(image)) for image, fit in fits.items()}
        best = max(ranks.values(), default=None)
        return [(image, fits[image]) for image in sorted(fits) if ranks[image] == best]

    def _fits(self, name: str, folder: str) -> dict[str, _Fit]:
        """The images that `name` may stand for. With a `folder`, it is a label file's path inside that."""
        # The labels in a.jpg.xml are those of a.jpg.webp if there is one, and else those of a.jpg.
        as_own_stem = self._fits_of(plain_path(name), "", folder) if folder else {}
        return as_own_stem or self._fits_of(*_split(name), folder)

    def _fits_of(self, stem: str, suffix: str, folder: str) -> dict[str, _Fit]:
        trail, place = _trail(stem), _trail(plain_path(posixpath.join(folder, stem)))
        if folder and len(trail) == 1 and (exported := self._exported.get(posixpath.basename(stem))):
            fit = self._fit(exported, stem, suffix, trail, place)
            return {exported: fit._replace(exact=True, consistent=True)}
        candidates = set(self._ending_in.get(trail, ()))
        for length in range(1, len(place) + 1):
            candidates.update(self._named.get(place[:length], ()))
        return {image: self._fit(image, stem, suffix, trail, place) for image in candidates}

    def _fit(self, image: str, stem: str, suffix: str, trail: _Trail, place: _Trail) -> _Fit:
        image_stem, image_suffix = _split(image)
        bare = posixpath.basename(stem)
        shared = _shared_length(place, self._places[image])
        agreeing = max(shared, _shared_length(trail, self._trails[image]))
        return _Fit(
            by_name=True,
            exact=bool(suffix) and (stem, suffix) == (image_stem, image_suffix),
            consistent=agreeing >= len(trail) and suffix.lower() in ("", image_suffix.lower()),
            shared_folders=shared,
            same_depth=trail == self._trails[image],
            same_suffix=suffix.lower() == image_suffix.lower(),
            same_spelling=(stem == image_stem, bare == image_stem, bare == posixpath.basename(image_stem)),
        )


def _unquoted(name: str) -> str:
    """The path in a name that was written as an address, such as `my%20cat.jpg?size=2`."""
    return unquote(re.sub(r"(\.\w{3,4})\?.*", r"\1", name))


def _split(path: str) -> tuple[str, str]:
    """The plain path without its image suffix, and that suffix, if it has one."""
    stem, suffix = posixpath.splitext(plain_path(path))
    return (stem, suffix) if suffix.lower() in SUFFIXES else (stem + suffix, "")


def _trail(path: str) -> _Trail:
    *folders, stem = path.casefold().split("/")
    return stem, *(name for name in reversed(folders) if name not in ("", "..", *_PARALLEL_FOLDERS))


def _shared_length(a: _Trail, b: _Trail) -> int:
    return next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
