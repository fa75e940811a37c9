"""Decide which image of a run each annotation describes.

Labels and images seldom share a root, so paths are compared from their ends.
"""

import posixpath
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from uod_ray.errors import InputError
from uod_ray.formats.images.decode import SUFFIXES
from uod_ray.formats.labels.annotation import Annotation, plain_path
from uod_ray.formats.names import flat_stems

# Data sets keep images and labels in parallel trees, which differ in these folders only.
_PARALLEL_FOLDERS = {"images", "jpegimages", "labels", "annotations"}

_Trail = tuple[str, ...]
"""A path from its end: the file's stem, then its folders, in lower case."""


class _Fit(NamedTuple):
    """How well a name fits an image. Earlier fields outweigh later ones."""

    by_name: bool
    """False where only the `filename` inside a VOC file leads to the image."""

    exact: bool
    consistent: bool
    """Whether the name has no folder or suffix that the image's path contradicts."""

    shared_folders: int
    same_depth: bool
    same_suffix: bool
    same_spelling: tuple[bool, ...]
    """Whether, letter for letter, the stems agree as whole paths, without the name's folders, and bare."""


class ImageIndex:
    """The images of a run, given as each one's name and its absolute path or address."""

    def __init__(self, uris: Mapping[str, str]) -> None:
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
            plain_path(stem): image for image, stem in flat_stems(uris).items() if stem != _split(image)[0]
        }

    def knows(self, name: str, folder: str) -> bool:
        """Whether `name`, the path of a label file inside `folder` without its suffix, may be an image's."""
        return bool(self._fits(name, folder))

    def pair(self, annotations: Iterable[Annotation], folder: str) -> tuple[dict[str, Annotation], int]:
        """Each labelled image's annotation, and the number of annotations that are left over."""
        claims: dict[str, list[tuple[_Fit, Annotation]]] = defaultdict(list)
        extra = 0
        for annotation in annotations:
            if choice := self._choose(annotation, folder):
                claims[choice[0]].append((choice[1], annotation))
            else:
                extra += 1
        best = {image: max(fit for fit, _ in rivals) for image, rivals in claims.items()}
        # Where a folder of images has labels of its own, val/7.txt is not the label of its train/7.jpg.
        served = {posixpath.dirname(image) for image, fit in best.items() if fit.by_name and fit.consistent}
        paired = {}
        for image, fit in best.items():
            winners = [annotation for rival, annotation in claims[image] if rival == fit]
            if fit.consistent or not fit.by_name or posixpath.dirname(image) not in served:
                paired[image] = _only(winners, image)
                extra -= len(winners)
            extra += len(claims[image])
        return dict(sorted(paired.items())), extra

    def _choose(self, annotation: Annotation, folder: str) -> tuple[str, _Fit] | None:
        stated = self._fits(annotation.stated_image, "") if annotation.stated_image else {}
        fits = self._fits(annotation.image, folder if annotation.is_own_file else "")
        fits = fits or {image: fit._replace(by_name=False) for image, fit in stated.items()}
        if not fits:
            return None
        ranks = {image: (fit, image in stated, stated.get(image)) for image, fit in fits.items()}
        first, *others = sorted(sorted(ranks), key=ranks.__getitem__, reverse=True)
        if others and ranks[others[0]] == ranks[first]:
            raise InputError(
                f"{annotation.source}: {annotation.image!r} may be {first!r} or {others[0]!r}; "
                "name it by the image's whole path, with its suffix"
            )
        return first, fits[first]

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


def _only(annotations: list[Annotation], image: str) -> Annotation:
    first = annotations[0]
    for other in annotations[1:]:
        if other.labels != first.labels:
            raise InputError(
                f"{first.source} ({first.image!r}) and {other.source} ({other.image!r}) "
                f"give different labels for {image!r}; pass only one of them"
            )
    return first


def _split(path: str) -> tuple[str, str]:
    """The plain path without its image suffix, and that suffix, if it has one."""
    stem, suffix = posixpath.splitext(plain_path(path))
    return (stem, suffix) if suffix.lower() in SUFFIXES else (stem + suffix, "")


def _trail(path: str) -> _Trail:
    *folders, stem = path.casefold().split("/")
    return stem, *(name for name in reversed(folders) if name not in ("", "..", *_PARALLEL_FOLDERS))


def _shared_length(a: _Trail, b: _Trail) -> int:
    return next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
