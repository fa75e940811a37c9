"""A learnt model in the caller's own process."""

import io
import os
from dataclasses import dataclass
from typing import overload

import numpy as np
from PIL import Image, ImageOps

from uod_ray import rle
from uod_ray.arrays import Boxes, Doubles, Flags, Indices, Pixels, Size
from uod_ray.boxes import as_fractions
from uod_ray.config import Config, detector_config
from uod_ray.detector.inputs import image_detail, make_inputs
from uod_ray.errors import InputError
from uod_ray.formats.images.decode import UnreadableImage, read_image, uncompressed_file
from uod_ray.formats.model import SavedModel, read_model
from uod_ray.formats.names import default_name
from uod_ray.models.backbone import encode
from uod_ray.models.finding import LoadedDetector
from uod_ray.models.registry import find_backbone, load_backbone
from uod_ray.objects.masks import coarse_masks
from uod_ray.objects.refinement import LONGEST_SIDE, draw_masks
from uod_ray.objects.table import Objects
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.sources.reading import read_image_file
from uod_ray.store.location import Location

AnyPicture = Pixels | Image.Image | str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Prediction:
    """The n objects of one picture, best first.

    `boxes` (n, 4) are x0, y0, x1, y1 in the upright picture's pixels. `scores` (n,) run from 0 to 1.
    `labels` are n names, and `classes` (n,) their numbers. `masks` (n, height, width) is None unless
    `objects.masks` is set.
    """

    boxes: Boxes
    scores: Doubles
    labels: list[str]
    classes: Indices
    masks: Flags | None


class Predictor:
    """What `load_model` returns. Threads may call it at the same time.

    Call it with an RGB uint8 array, a PIL image or a path to get a `Prediction`, or with a list of them to
    get a list. Anything else, and a file that cannot be read, raises `InputError`.
    """

    def __init__(self, model: SavedModel, config: Config) -> None:
        known = model.description
        weights = find_backbone(config, known.backbone, known.backbone_revision, known.backbone_digest)
        self._config, self._description = config, known
        self._zoom = known.zoom if config.dino.zoom == "auto" else config.dino.zoom
        self._backbone = load_backbone(weights, "cpu")
        self._detector = LoadedDetector(model.detector)

    @overload
    def __call__(self, picture: AnyPicture) -> Prediction: ...

    @overload
    def __call__(self, picture: list[AnyPicture]) -> list[Prediction]: ...

    def __call__(self, picture: AnyPicture | list[AnyPicture]) -> Prediction | list[Prediction]:
        if isinstance(picture, list | tuple):
            return [self._predict(each) for each in picture]
        return self._predict(picture)

    def _predict(self, picture: object) -> Prediction:
        config, side = self._config, self._config.dino.side
        try:
            data = _as_file(picture)
            decoded = read_image(data, max(config.images.max_side, round(side * self._zoom)))
        except (UnreadableImage, OSError) as error:
            name = picture if isinstance(picture, str | os.PathLike) else "the picture"
            raise InputError(f"{name} cannot be read: {getattr(error, 'strerror', None) or error}") from None
        tiles = encode(self._backbone, decoded.pixels, side, self._zoom)
        inputs = make_inputs(tiles, image_detail(decoded.pixels, tiles.grid))
        found = self._detector.find(inputs, decoded.size, config.experimental.prediction)
        objects = Objects.found(np.zeros(len(found.scores), np.int64), *found)
        objects = objects.chosen(config.objects.max_per_image, self._description.threshold)
        objects = objects.where(objects.reported)
        names = [*self._description.classes, None]
        labels = [names[group] or default_name(group) for group in objects.groups.tolist()]
        masks = self._masks(data, tiles, objects, decoded.size) if config.objects.masks else None
        return Prediction(objects.boxes, objects.scores, labels, objects.groups, masks)

    def _masks(self, data: bytes, tiles: Tiles, objects: Objects, size: Size) -> Flags:
        parameters, pixels = self._config.experimental.masks, read_image(data, LONGEST_SIDE).pixels
        coarse = coarse_masks(tiles, as_fractions(objects.boxes, size), parameters)
        masks = draw_masks(pixels, size, objects.boxes, objects.groups, coarse, parameters)
        return np.array([rle.decode(mask) for mask in masks], np.bool_).reshape(-1, *size)


def load_model(path: str | os.PathLike[str], config: Config | None = None) -> Predictor:
    """Load a detector for a program or a service. It runs on the CPU, starts no Ray and writes no file.

    Args:
        path: A run of `learn` or of `deep`, or its folder `model`.
        config: As for `detect`.

    Raises:
        InputError: The model is missing, damaged or newer than this uod-ray, or its backbone cannot be had.

    Example:
        >>> uod_ray.load_model("run")("photo.jpg").boxes
    """
    model = read_model(Location.of(path))
    return Predictor(model, detector_config(config, **model.settings))


def _as_file(picture: object) -> bytes:
    """Every kind of picture goes through the decoder of the jobs, and so gives their boxes."""
    if isinstance(picture, str | os.PathLike):
        return read_image_file(Location.of(picture))
    if isinstance(picture, Image.Image):
        file = io.BytesIO()
        ImageOps.exif_transpose(picture).save(file, "TIFF", compression="raw")
        return file.getvalue()
    if not isinstance(picture, np.ndarray):
        raise InputError(f"a picture is an array, a PIL image or a path, not {type(picture).__name__}")
    if picture.dtype != np.uint8 or picture.shape[2:] != (3,) or not picture.size:
        raise InputError(
            f"an array must be RGB, (height, width, 3) of uint8: this is {picture.shape} of {picture.dtype}"
        )
    return uncompressed_file(picture)
