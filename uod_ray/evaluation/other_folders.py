"""Tell the labels of a neighbouring folder, whose images have the same file names, from a folder's own."""

import os
import posixpath
import re
from functools import lru_cache

from uod_ray.labels.annotation import Annotation, plain_path

PARALLEL_FOLDERS = frozenset(
    {"images", "jpegimages", "labels", "labeltxt", "annotations", "masks", "segmentationobject"}
    | {"obj_train_data", "obj_valid_data"}
)
"""Data sets keep images and labels in parallel trees, which differ in these folders only."""

_SPLIT = re.compile(r"(train|val|test)(?:ing|id|idation)?(?:[_-]?set)?\d*", re.IGNORECASE)


def other_folder(annotation: Annotation, path: str) -> tuple[str, str] | None:
    """The labels' folder and the image's, if these show that the labels are not for the image at `path`.

    They do where they are different splits, and where the labels' folder has an image of this name itself.
    """
    name, image = plain_path(annotation.image), plain_path(path)
    if annotation.folder or "/" not in name:
        name = posixpath.join(annotation.folder or posixpath.dirname(annotation.source), name)
    theirs, ours = plain_path(name).split("/")[:-1], image.split("/")[:-1]
    parting = _parting(tuple(theirs), tuple(ours))
    if parting is None:
        return None
    at_theirs, at_ours = parting
    their_folder, our_folder = theirs[at_theirs], ours[at_ours]
    if _are_different_splits(their_folder, our_folder):
        return their_folder, our_folder
    # Elsewhere than right below images/ or labels/, a file of the same name is likely to be a copy.
    parents = {folder.casefold() for folder in (*theirs[:at_theirs][-1:], *ours[:at_ours][-1:])}
    suspects = [their_folder] if parents & PARALLEL_FOLDERS else []
    if not annotation.folder:
        words = re.split(r"[\W_]+", posixpath.basename(annotation.source))
        splits = [word for word in words if _SPLIT.fullmatch(word)]
        suspects += [word for word in splits if len(splits) == 1 and _are_different_splits(word, our_folder)]
    for folder in suspects:
        twin = "/".join([*ours[:at_ours], folder, *image.split("/")[at_ours + 1 :]])
        if posixpath.dirname(twin) != "/".join(theirs) and os.path.isfile(twin):  # noqa: PTH113 (never raises)
            return folder, our_folder
    return None


@lru_cache(1024)
def _parting(a: tuple[str, ...], b: tuple[str, ...]) -> tuple[int, int] | None:
    """Where two paths of folders first differ, seen from their ends."""
    own_a, own_b = (
        [at for at, folder in enumerate(path) if folder.casefold() not in {"", "..", *PARALLEL_FOLDERS}][::-1]
        for path in (a, b)
    )
    return next(
        ((i, j) for i, j in zip(own_a, own_b, strict=False) if a[i].casefold() != b[j].casefold()), None
    )


def _are_different_splits(a: str, b: str) -> bool:
    split_a, split_b = _SPLIT.fullmatch(a), _SPLIT.fullmatch(b)
    return bool(split_a and split_b and split_a[1].lower() != split_b[1].lower())
