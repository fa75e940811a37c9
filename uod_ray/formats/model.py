"""A run's folder `model`: the detector's weights as safetensors, and what else it takes to apply them."""

import hashlib
import json
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from uod_ray.detector.model import Detector
from uod_ray.errors import InputError
from uod_ray.store.directory import MANIFEST, MARKER
from uod_ray.store.location import Location

FOLDER = "model"
FORMAT_VERSION = 1
"""Raise it with any change to the detector's inputs or network, and keep the older ones working."""
_DESCRIPTION, _WEIGHTS = "model.json", "detector.safetensors"
_LARGEST_BYTES = 64 * 2**20


class Description(BaseModel):
    """The content of model.json, beside its format version and the weights' checksum."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    backbone: str
    backbone_digest: str
    side: int = Field(ge=56, le=896)
    zoom: float = Field(ge=1, le=4)
    threshold: float = Field(ge=0, le=1)
    """The least score that `objects.max_per_image=auto` reports."""
    classes: list[Annotated[str, Field(min_length=1)] | None]
    """By number. A group of `discover` has no name."""


@dataclass(frozen=True)
class SavedModel:
    detector: Detector
    description: Description

    def write(self, run: Location) -> None:
        from safetensors.numpy import save

        weights = save({name: np.ascontiguousarray(a) for name, a in self.detector.to_arrays().items()})
        head = {"format_version": FORMAT_VERSION, "weights_sha256": hashlib.sha256(weights).hexdigest()}
        (run / FOLDER / _WEIGHTS).write(weights)
        (run / FOLDER / _DESCRIPTION).write(
            json.dumps(head | self.description.model_dump(), indent=2).encode()
        )


def remove_model(run: Location) -> None:
    """Of an earlier job in the same run. Its weights stay among the shards."""
    if (run / FOLDER / _DESCRIPTION).exists():
        for name in (_DESCRIPTION, _WEIGHTS):
            (run / FOLDER / name).remove()


def read_model(place: Location) -> SavedModel:
    """The model in a folder or in a run. Raises InputError if there is none, or it is damaged or newer."""
    folder = place if (place / _DESCRIPTION).exists() else place / FOLDER
    if not (file := folder / _DESCRIPTION).exists():
        if any((place / name).exists() for name in (MANIFEST, MARKER)):
            raise InputError(
                f"{place} has no model: a finished run of `learn` or of `discover --preset deep` has one"
            )
        raise InputError(f"{place} is neither a run nor a model: it has no {_DESCRIPTION}")
    content = _read_description(file)
    try:
        description = Description.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{file} is damaged: {first['loc'][0]}: {first['msg']}") from None
    detector = _read_detector(folder / _WEIGHTS, content.get("weights_sha256"))
    if len(detector.classifier.biases) != len(description.classes):
        raise InputError(f"{file} is damaged: the weights are for {len(detector.classifier.biases)} classes")
    return SavedModel(detector, description)


def _read_description(file: Location) -> dict[str, Any]:
    try:
        content = json.loads(_read(file))
        json.dumps(content, ensure_ascii=False).encode()  # JSON can spell characters that no table holds
    except (ValueError, RecursionError) as error:
        raise error if isinstance(error, InputError) else InputError(f"{file} is damaged: {error}") from None
    if not isinstance(content, dict) or not isinstance(version := content.get("format_version"), int):
        raise InputError(f"{file} is damaged: it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file} has format_version {version}, and this uod-ray reads up to {FORMAT_VERSION}: "
            "upgrade uod-ray"
        )
    return content


def _read_detector(file: Location, checksum: object) -> Detector:
    if hashlib.sha256(data := _read(file)).hexdigest() != checksum:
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
        if weights.shape == (*biases.shape, first.shape[2]) and all(
            array.dtype == np.float32 and np.isfinite(array).all() for array in arrays.values()
        ):
            return detector
    except (SafetensorError, LookupError, TypeError):
        pass
    raise InputError(f"{file} is damaged: it does not hold a detector's weights")


def _read(file: Location) -> bytes:
    try:
        return file.read(_LARGEST_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror or error}") from None
