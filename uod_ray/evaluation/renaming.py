"""Recognise an image's file name after a labelling tool, or our own export, has changed it."""

import posixpath
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection

# Label Studio puts a hash before the name. Roboflow turns `a.jpg` into `a_jpg.rf.HASH`, at every upload.
_LABEL_STUDIO = re.compile(r"(?:\d+-)??[0-9a-f]{8}(?:-|__)(?P<stem>.+)", re.DOTALL)
_ROBOFLOW = re.compile(
    r"(?P<stem>.*?)(?:_(?P<suffix>jpe?g|png|bmp|webp|tiff?|gif|hei[cf]|avif|jfif))?[.-]rf[.-][0-9a-z]{16,40}",
    re.DOTALL | re.IGNORECASE,
)
_LONGEST_NAME = 1024


class RenamedImages:
    """The images of a run, by what is left of their names once a tool has replaced the punctuation."""

    def __init__(self, images: Collection[str], exported: dict[str, str]) -> None:
        self._exported = exported
        self._by_words: dict[str, set[str]] = defaultdict(set)
        self._by_ascii_words: dict[str, set[str]] = defaultdict(set)
        own = [(_stem(image), image) for image in images]
        for stem, image in (*own, *exported.items()):
            # Label Studio drops punctuation, where Roboflow makes a hyphen of it and of foreign letters.
            for spelling in (stem, re.sub(r"[^-\w. ]", "", stem)):
                self._by_words[_words(spelling)].add(image)
            self._by_ascii_words[_words(stem, re.ASCII)].add(image)

    def originals(self, stem: str) -> list[str]:
        """The images whose file may have been renamed to `stem`. Several fit equally well."""
        if stem in self._exported:
            return [self._exported[stem]]
        suffix = None
        while len(stem) < _LONGEST_NAME:
            if mark := _ROBOFLOW.fullmatch(stem):
                suffix = mark["suffix"] or ""
            elif not (mark := _LABEL_STUDIO.fullmatch(stem)):
                break
            stem = mark["stem"]
            images = self._by_words.get(_words(stem))
            if not images and suffix is not None and _words(stem):
                images = self._by_ascii_words.get(_words(stem))
            if images:
                fits = {image: _closeness(image, stem, suffix) for image in images}
                best = max(fits.values())
                return sorted(image for image in images if fits[image] == best)
        return []


def _closeness(image: str, stem: str, suffix: str | None) -> tuple[bool, bool, bool]:
    own = _stem(image)
    return image.lower().endswith(f".{(suffix or '').lower()}"), own == stem, own.replace(" ", "-") == stem


def _stem(image: str) -> str:
    return unicodedata.normalize("NFC", posixpath.splitext(posixpath.basename(image))[0])


def _words(stem: str, flags: int = 0) -> str:
    return " ".join(re.findall(r"[^\W_]+", stem, flags)).casefold()
