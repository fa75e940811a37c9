"""The paper's benchmark collections, drawn from PASCAL VOC 2007 trainval or the Object Discovery set."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from uod_ray.errors import InputError
from uod_ray.evaluation.truth import Truth
from uod_ray.experiments import object_discovery as masks
from uod_ray.formats.text import read_text
from uod_ray.labels.annotation import Label
from uod_ray.labels.voc import read_voc

Benchmark = Literal["voc-6x2", "voc-all", "voc-trainval", "object-discovery"]
Setting = Literal["separate", "mixed"]

_SIX_CLASSES = ("aeroplane", "bicycle", "boat", "bus", "horse", "motorbike")
_TWO_VIEWS = ("Left", "Right")
_TRAINVAL = Path("ImageSets", "Main", "trainval.txt")


@dataclass(frozen=True)
class Split:
    """One collection: the images of `folder` that `truth` names, with the boxes that count for it."""

    name: str
    folder: Path
    truth: Truth

    @property
    def images(self) -> list[Path]:
        return [self.folder / image for image in self.truth.labels]


def collections_of(root: Path, name: Benchmark, setting: Setting) -> list[Split]:
    """One collection per class, sorted by name, or a single one called `mixed`."""
    if name != "object-discovery":
        return voc_collections(root, name, setting)
    classes = {title: masks.read_class(root, title) for title in masks.CLASSES}
    if setting == "mixed":
        classes = {"mixed": {image: labels for each in classes.values() for image, labels in each.items()}}
    return [Split(title, root, Truth(labels)) for title, labels in classes.items()]


def voc_collections(root: Path, name: Benchmark, setting: Setting) -> list[Split]:
    """An image joins a class through an object that is neither truncated nor difficult.

    It is then scored against all its boxes of that class, whatever their view. Trainval is every image
    with every box.
    """
    if name not in get_args(Benchmark):
        raise InputError(f"unknown benchmark {name!r}: choose from {', '.join(get_args(Benchmark))}")
    if setting not in get_args(Setting):
        raise InputError(f"unknown setting {setting!r}: choose from {', '.join(get_args(Setting))}")
    if name == "voc-trainval" and setting == "separate":
        raise InputError("voc-trainval is one collection without classes: use --setting mixed")
    labels = _read_trainval(root)
    collections = {"mixed": labels} if name == "voc-trainval" else _by_class(labels, name, setting)
    if not any(collections.values()):
        raise InputError(f"{root}: no image belongs to {name}")
    splits = [Split(title, root / "JPEGImages", Truth(collections[title])) for title in sorted(collections)]
    if missing := sorted({image for split in splits for image in split.images if not image.is_file()}):
        raise InputError(
            f"{missing[0].parent}: lacks {len(missing)} images of {name}, such as {missing[0].name}"
        )
    return splits


def _read_trainval(root: Path) -> dict[str, list[Label]]:
    if not (root / _TRAINVAL).is_file():
        raise InputError(f"{root}: has no {_TRAINVAL}; give the VOC2007 folder, which also holds Annotations")
    labels = {}
    for stem in sorted(read_text(root / _TRAINVAL).split()):
        path = root / "Annotations" / f"{stem}.xml"
        annotation = read_voc(read_text(path), str(path), stem)
        if annotation is None:
            raise InputError(f"{path}: is not a VOC annotation")
        labels[f"{stem}.jpg"] = annotation.labels
    return labels


def _by_class(
    labels: Mapping[str, Sequence[Label]], name: Benchmark, setting: Setting
) -> dict[str, dict[str, list[Label]]]:
    collections: dict[str, dict[str, list[Label]]] = defaultdict(dict)
    for image, objects in labels.items():
        classes: dict[str, set[str]] = defaultdict(set)
        for label in objects:
            if title := _admits_to(label, name):
                classes[title if setting == "separate" else "mixed"].add(label.name)
        for title, counted in classes.items():
            collections[title][image] = [label for label in objects if label.name in counted]
    return collections


def _admits_to(label: Label, name: Benchmark) -> str | None:
    """The class that this object puts its image in, if any."""
    if label.difficult or label.truncated:
        return None
    if name == "voc-all":
        return label.name
    if label.name in _SIX_CLASSES and label.pose in _TWO_VIEWS:
        return f"{label.name}_{label.pose.lower()}"
    return None
