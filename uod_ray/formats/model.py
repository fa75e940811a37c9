"""A run's folder `model`: the detector's weights as safetensors, and what else it takes to apply them."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, ValidationError

from uod_ray.detector.crop_classifier import CropClassifier
from uod_ray.detector.model import Detector
from uod_ray.detector.scale import Scale
from uod_ray.errors import InputError
from uod_ray.store import migrations
from uod_ray.store.directory import MANIFEST, MARKER, read_description
from uod_ray.store.location import Location
from uod_ray.store.results import Results, classes_key, read_manifest
from uod_ray.store.swap import Snapshot

FOLDER = "model"
FORMAT_VERSION = 3
"""Raise it with any change to the description, the detector's inputs or its network, and add a migration."""
_DESCRIPTION, _WEIGHTS = "model.json", "detector.safetensors"
MODEL_FILES = f"{FOLDER}/{_WEIGHTS}", f"{FOLDER}/{_DESCRIPTION}"
_CROPS = "crops.weights", "crops.biases", "crops.prototypes"
_LARGEST_BYTES = 64 * 2**20


class LearntRefinement(BaseModel):
    """How the model uses the segmenter: a `Style`, and the threshold of the scores that it leaves."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    segmenter: str | None = Field(min_length=1)
    """Its name on the hub, unless it was a folder."""
    margins: list[Annotated[float, Field(ge=-2, le=2)]] = Field(min_length=4, max_length=4)
    trust: float = Field(ge=0, le=1)
    lifts: list[Annotated[float, Field(ge=1, le=100)]]
    threshold: float = Field(ge=0, le=1)


class Description(BaseModel):
    """The content of model.json, beside its format version and the weights' checksum. It holds no path."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    backbone: str = Field(min_length=1)
    """Its name on the hub, or the last part of its folder's path."""
    backbone_is_folder: bool
    backbone_revision: str | None
    backbone_digest: str
    side: int = Field(ge=56, le=896)
    zooms: list[Annotated[float, Field(ge=1, le=1000)]] = Field(min_length=1, max_length=12)
    image_sides: Annotated[list[PositiveInt], Field(min_length=3, max_length=3)] | None
    object_length: PositiveFloat | None
    """These three are its `Scale`."""
    threshold: float = Field(ge=0, le=1)
    """The least score that `objects.max_per_image=auto` reports without the segmenter."""
    refinement: LearntRefinement | None
    classes: list[Annotated[str, Field(min_length=1)] | None]
    """By number. A group of `discover` has no name."""
    examples: list[str]
    """Digests of the files, and of the pictures, that taught it."""

    @property
    def scale(self) -> Scale:
        sides = self.image_sides
        image_sides = (sides[0], sides[1], sides[2]) if sides else None
        return Scale(tuple(self.zooms), image_sides, self.object_length)


@dataclass(frozen=True)
class SavedModel:
    detector: Detector
    description: Description
    backbone_folder: str | None = None
    """Where the model's run had its local backbone."""
    crops: CropClassifier | None = None
    """Of the boxes' own crops, if it has several classes."""

    @property
    def settings(self) -> dict[str, Any]:
        """The settings under which it was trained, as far as it knows them."""
        known, settings = self.description, dict[str, Any]()
        if not known.backbone_is_folder:
            settings["dino.model"] = known.backbone
        elif self.backbone_folder and Path(self.backbone_folder).is_dir():
            settings["dino.model"] = self.backbone_folder
        if known.refinement and known.refinement.segmenter:
            settings["sam.model"] = known.refinement.segmenter
        return settings | {"dino.side": known.side}

    @property
    def digest(self) -> str:
        return hashlib.sha256(self._weights).hexdigest()

    @property
    def groups_key(self) -> str:
        return classes_key(self.description.classes, self.digest)

    def files(self) -> dict[str, bytes]:
        """By their paths in a run."""
        head = {"format_version": FORMAT_VERSION, "weights_sha256": self.digest}
        description = json.dumps(head | self.description.model_dump(), indent=2).encode()
        return dict(zip(MODEL_FILES, (self._weights, description), strict=True))

    @cached_property
    def _weights(self) -> bytes:
        from safetensors.numpy import save

        arrays = self.detector.to_arrays() | dict(zip(_CROPS, self.crops or (), strict=False))
        return save(
            {name: np.ascontiguousarray(array) for name, array in arrays.items() if array is not None}
        )


@dataclass(frozen=True)
class _ModelFolder:
    """A model's files, as the run around them has them, if there is one."""

    run: Snapshot
    prefix: str

    def file(self, name: str) -> Location:
        return self.run.run / f"{self.prefix}{name}"

    def read(self, name: str) -> bytes | None:
        try:
            return self.run.read(f"{self.prefix}{name}", _LARGEST_BYTES)
        except OSError as error:
            raise InputError(f"cannot read {self.file(name)}: {error.strerror or error}") from None


def read_model(place: Location) -> SavedModel:
    """The model in a folder or in a run. Raises InputError if there is none, or it is damaged or newer."""
    folder = _find(place)
    file, content = folder.file(_DESCRIPTION), _read_description(folder)
    run = read_manifest(folder.run) if folder.prefix and read_description(folder.run, MANIFEST) else None
    content = migrations.upgrade_model(content, lambda: _fingerprints(folder.run.run) if run else [])
    try:
        description = Description.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{file} is damaged: {first['loc'][0]}: {first['msg']}") from None
    detector, crops = _read_weights(folder, content.get("weights_sha256"))
    if len(detector.classifier.biases) != len(description.classes):
        raise InputError(f"{file} is damaged: the weights are for {len(detector.classifier.biases)} classes")
    in_run = run["model"]["backbone"] if run and run["model"] else None
    return SavedModel(detector, description, content.get("backbone_folder") or in_run, crops)


def _find(place: Location) -> _ModelFolder:
    candidates = [_ModelFolder(Snapshot(place, {}), ""), _ModelFolder(Snapshot.of(place), f"{FOLDER}/")]
    if place.name == FOLDER:
        candidates.insert(0, _ModelFolder(Snapshot.of(Location(place.uri[: -len(FOLDER) - 1])), f"{FOLDER}/"))
    for folder in candidates:
        if folder.read(_DESCRIPTION) is not None:
            return folder
    if any((place / name).exists() for name in (MANIFEST, MARKER)):
        raise InputError(
            f"{place} has no model: a finished run of `learn` or of `discover --preset deep` has one"
        )
    raise InputError(f"{place} is neither a run nor a model: it has no {_DESCRIPTION}")


def _fingerprints(run: Location) -> list[str]:
    """Of the run's examples. A thumbnail is named by its picture's digest."""
    results = Results.read(run)
    taught = results.images.filter(pc.field("image").isin(pa.array(results.examples, pa.string())))
    pictures = [Path(thumbnail).stem for thumbnail in taught["thumbnail"].to_pylist()]
    return sorted({*taught["digest"].to_pylist(), *pictures})


def _read_description(folder: _ModelFolder) -> dict[str, Any]:
    file, data = folder.file(_DESCRIPTION), folder.read(_DESCRIPTION)
    try:
        content = json.loads(data or "")
        json.dumps(content, ensure_ascii=False).encode()  # JSON can spell characters that no table holds
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is damaged: {error}") from None
    if not isinstance(content, dict) or not isinstance(version := content.get("format_version"), int):
        raise InputError(f"{file} is damaged: it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file} has format_version {version}, and this uod-ray reads up to {FORMAT_VERSION}: "
            "upgrade uod-ray"
        )
    return content


def _read_weights(folder: _ModelFolder, checksum: object) -> tuple[Detector, CropClassifier | None]:
    file = folder.file(_WEIGHTS)
    if (data := folder.read(_WEIGHTS)) is None:
        raise InputError(f"cannot read {file}: it does not exist")
    if hashlib.sha256(data).hexdigest() != checksum:
        raise InputError(f"{file} is damaged: it does not have the checksum in {_DESCRIPTION}")
    try:
        from safetensors import SafetensorError
        from safetensors.numpy import load
    except ImportError:
        raise InputError(f"{file} needs the extra `deep`: pip install 'uod-ray[deep]'") from None
    try:
        arrays = load(data)
        detector = Detector.from_arrays(arrays)
        (weights, biases), first = detector.classifier, detector.heads["tokens.weight"]
        parts = {name.removeprefix("crops."): arrays[name] for name in _CROPS if name in arrays}
        crops = CropClassifier(**parts) if parts else None
        rows, length = len(biases), first.shape[2]
        shapes = {"weights": (rows + 1, 2 * length), "biases": (rows + 1,), "prototypes": (rows, length)}
        if (
            (weights.shape, biases.shape) == ((rows, length), (rows,))
            and all(part.shape == shapes[name] for name, part in parts.items())
            and all(array.dtype == np.float32 and np.isfinite(array).all() for array in arrays.values())
        ):
            return detector, crops
    except (SafetensorError, LookupError, TypeError):
        pass
    raise InputError(f"{file} is damaged: it does not hold a detector's weights")
