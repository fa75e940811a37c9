"""Find the image of a run that an annotation describes.

Labels and images seldom share a root, so paths are compared from their ends.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple
from urllib.parse import unquote

from uod_ray.evaluation.other_folders import PARALLEL_FOLDERS
from uod_ray.evaluation.renaming import RenamedImages
from uod_ray.formats.images.kinds import SUFFIXES
from uod_ray.formats.names import flat_stems
from uod_ray.labels.annotation import Annotation, plain_path
from uod_ray.sources.registry import CONTAINERS
from uod_ray.store.location import Location

_FEW = 8
_CONTAINER_SUFFIX = re.compile(
    "|".join(f"{re.escape(suffix)}$" for container in CONTAINERS for suffix in container.SUFFIXES)
)

_Trail = tuple[str, ...]
"""A path from its end: the file's stem, then its folders, in lower case and with plain spaces."""


class Fit(NamedTuple):
    """How well a name fits an image. Earlier fields outweigh later ones."""

    by_name: bool
    """False where only a tool's renaming, or the `filename` inside a file, leads to the image."""

    same_stem: bool = False
    """Whether the annotation's own name ends as the image's does, whatever their folders."""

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
        self.paths = {image: str(Location(uri)) for image, uri in uris.items()}
        """Where each image lies. A member of a container has the container as its folder."""
        self._at = {plain_path(path): image for image, path in self.paths.items()}
        self._in_folder: dict[_Trail, list[str]] = defaultdict(list)
        self._known_fits: dict[tuple[str, str], list[tuple[str, Fit]]] = {}
        self._places = {image: _trail(_split(path)[0]) for image, path in self.paths.items()}
        self._trails = {image: _trail(_split(image)[0]) for image in uris}
        self._ending_in: dict[_Trail, list[str]] = defaultdict(list)
        self._named: dict[_Trail, list[str]] = defaultdict(list)
        for image, trail in self._trails.items():
            self._named[trail].append(image)
            self._in_folder[self._places[image][:2]].append(image)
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
        return RenamedImages(self.paths, self._exported)

    def best_fits(self, annotation: Annotation, has_splits: bool) -> list[tuple[str, Fit]]:
        """The images that the annotation fits best: none, one, or several that it fits equally well.

        `has_splits` says that there are several files which each describe many images.
        """
        name, folder, stated = annotation.image, annotation.folder, annotation.stated_image
        file, *parents = _trail(plain_path(annotation.source))
        words = {*re.split(r"[\W_]+", file), posixpath.splitext(file)[0], *parents[:1]}
        if has_splits and not folder:
            beside = plain_path(posixpath.join(posixpath.dirname(annotation.source), plain_path(name)))
            if beside in self._at:
                fit = Fit(by_name=True, same_stem=True, beside=True, consistent=True)
                return [(self._at[beside], fit)]
        fits = self._best(name, folder, words) or self._best(_unquoted(name), folder, words)
        if fits[1:] and stated:
            among = dict(fits)
            return [(image, among[image]) for image, _ in self._ranked(stated, "", among)] or fits
        if not fits and stated:
            # Two are enough to show a doubt.
            fits = [(image, fit._replace(by_name=False)) for image, fit in self._best(stated, "", words)[:2]]
            # If the file's own name has the same stem and found nothing, its folder contradicts the image's.
            same_stem = _trail(plain_path(name))[0] == _trail(_split(stated)[0])[0]
            fits = [(image, fit._replace(same_stem=same_stem, consistent=False)) for image, fit in fits]
        return fits or self._originals(name, words) or self._originals(stated, words)

    def _originals(self, name: str, words: set[str]) -> list[tuple[str, Fit]]:
        """The images that a tool may have given this name."""
        images = self._renamed.originals(posixpath.basename(_split(_unquoted(name))[0]))
        return _winners((image, Fit(by_name=False, same_split=self._is_in(image, words))) for image in images)

    def _best(self, name: str, folder: str, words: set[str]) -> list[tuple[str, Fit]]:
        """`words` are those of the label file's name and folder, which may mention the image's folder.

        A bare file name may be in thousands of folders. So those that are mentioned are looked up directly,
        and the search through all of them is made once.
        """
        trail = _trail(_split(name)[0])
        if trail[1:] or len(self._ending_in.get(trail, ())) <= _FEW:
            fits = self._ranked(name, folder)
        elif mentioned := [image for word in words for image in self._in_folder.get((trail[0], word), ())]:
            fits = self._ranked(name, folder, {*mentioned, *self._named.get(trail, ())})
        else:
            if (name, folder) not in self._known_fits:
                self._known_fits[name, folder] = self._ranked(name, folder)[:_FEW]
            fits = self._known_fits[name, folder]
        return _winners((image, fit._replace(same_split=self._is_in(image, words))) for image, fit in fits)

    def _is_in(self, image: str, folders: set[str]) -> bool:
        return not folders.isdisjoint(self._places[image][1:2])

    def _ranked(self, name: str, folder: str, among: Collection[str] = ()) -> list[tuple[str, Fit]]:
        """The images that `name` fits best. With a `folder`, it is a label file's path inside that."""
        # The labels in a.jpg.xml are those of a.jpg.webp if there is one, and else those of a.jpg.
        as_own_stem = self._fits(plain_path(name), "", folder, among) if folder else []
        return _winners(as_own_stem or self._fits(*_split(name), folder, among))

    def _fits(self, stem: str, suffix: str, folder: str, among: Collection[str]) -> list[tuple[str, Fit]]:
        trail, place = _trail(stem), _trail(plain_path(posixpath.join(folder, stem)))
        if folder and len(trail) == 1 and (exported := self._exported.get(posixpath.basename(stem))):
            fit = self._fit(exported, stem, suffix, trail, place)
            return [(exported, fit._replace(exact=True, consistent=True))]
        if among:
            candidates = {image for image in among if self._trails[image][: len(trail)] == trail}
        else:
            candidates = set(self._ending_in.get(trail, ()))
        for length in range(1, len(place) + 1):
            candidates.update(
                image for image in self._named.get(place[:length], ()) if not among or image in among
            )
        return [(image, self._fit(image, stem, suffix, trail, place)) for image in candidates]

    def _fit(self, image: str, stem: str, suffix: str, trail: _Trail, place: _Trail) -> Fit:
        image_stem, image_suffix = _split(image)
        bare = posixpath.basename(stem)
        shared = _shared_length(place, self._places[image])
        agreeing = max(shared, _shared_length(trail, self._trails[image]))
        return Fit(
            by_name=True,
            same_stem=True,
            exact=bool(suffix) and (stem, suffix) == (image_stem, image_suffix),
            consistent=agreeing >= len(trail) and suffix.lower() in ("", image_suffix.lower()),
            shared_folders=shared,
            same_depth=trail == self._trails[image],
            same_suffix=suffix.lower() == image_suffix.lower(),
            same_spelling=(stem == image_stem, bare == image_stem, bare == posixpath.basename(image_stem)),
        )


def _winners(fits: Iterable[tuple[str, Fit]]) -> list[tuple[str, Fit]]:
    ordered = sorted(fits)
    best = max((fit for _, fit in ordered), default=None)
    return [(image, fit) for image, fit in ordered if fit == best]


def _unquoted(name: str) -> str:
    """The path in a name that was written as an address, such as `my%20cat.jpg?size=2`."""
    return unquote(re.sub(r"(\.\w{3,4})\?.*", r"\1", name))


def _split(path: str) -> tuple[str, str]:
    """The plain path without its image suffix, and that suffix, if it has one."""
    stem, suffix = posixpath.splitext(plain_path(path))
    return (stem, suffix) if suffix.lower() in SUFFIXES else (stem + suffix, "")


def _trail(path: str) -> _Trail:
    *folders, stem = re.sub(r"\s", " ", path.casefold()).split("/")
    own = (name for name in reversed(folders) if name not in ("", "..", *PARALLEL_FOLDERS))
    # The labels of clip.mp4/frame_000012 lie in a folder called clip.
    return stem, *(_CONTAINER_SUFFIX.sub("", name) if "." in name else name for name in own)


def _shared_length(a: _Trail, b: _Trail) -> int:
    return next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
