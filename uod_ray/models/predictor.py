"""A learnt model in the caller's own process."""

import os
from dataclasses import dataclass
from functools import partial
from typing import overload

import numpy as np

from uod_ray import rle
from uod_ray.arrays import Boxes, Doubles, Flags, Indices
from uod_ray.boxes import as_fractions
from uod_ray.config import Config, detector_config
from uod_ray.detector.scale import WHOLE_ZOOM
from uod_ray.formats.images.regions import Regions
from uod_ray.formats.model import SavedModel, read_model
from uod_ray.formats.names import default_name
from uod_ray.models.finding import LoadedDetector, make_view
from uod_ray.models.framing import Framing
from uod_ray.models.pictures import AnyPicture, open_picture, reading
from uod_ray.models.refinement import refinement_of, segment_masks
from uod_ray.models.registry import find_backbone, load_backbone, load_segmenter
from uod_ray.models.runtimes import for_device, own_device
from uod_ray.models.second_look import SecondLook
from uod_ray.objects.masks import coarse_masks
from uod_ray.objects.refinement import LONGEST_SIDE, draw_masks
from uod_ray.objects.sections import Sections
from uod_ray.objects.table import Objects
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.store.location import Location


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
        self._framing = Framing(
            known.scale, config.dino.side, weights.patch, known.threshold, config.experimental.scale
        )
        device = own_device(config.dino)
        backbone = load_backbone(for_device(weights, config.dino, device), device.kind)
        self._detector = LoadedDetector(model.detector, backbone)
        refinement = refinement_of(config, known)
        self._threshold = refinement.threshold if refinement else known.threshold
        self._second_look = SecondLook(
            config.experimental,
            backbone,
            model.crops,
            (load_segmenter(refinement.weights, device.kind), refinement.style) if refinement else None,
            self._threshold,
        )

    @overload
    def __call__(self, picture: AnyPicture) -> Prediction: ...

    @overload
    def __call__(self, picture: list[AnyPicture]) -> list[Prediction]: ...

    def __call__(self, picture: AnyPicture | list[AnyPicture]) -> Prediction | list[Prediction]:
        if isinstance(picture, list | tuple):
            return [self._predict(each) for each in picture]
        return self._predict(picture)

    def _predict(self, picture: object) -> Prediction:
        side = round(self._config.dino.side * min(self._description.zooms[0], WHOLE_ZOOM))
        with reading(picture):
            return self._predict_regions(open_picture(picture, max(self._config.images.max_side, side)))

    def _predict_regions(self, image: Regions) -> Prediction:
        config, shapes = self._config, np.array([image.size[::-1]])
        encoded: dict[int, Tiles] = {}
        look, zoom = partial(self._look, image, encoded), config.dino.zoom
        zooms = self._framing.find_zooms(shapes, look) if zoom == "auto" else np.array([zoom])
        sections = self._framing.sections(shapes, zooms)
        found = self._second_look.at(image, sections, look(sections))
        objects = sections.merge(found).chosen(config.objects.max_per_image, self._threshold)
        objects = objects.where(objects.reported)
        names = [*self._description.classes, None]
        labels = [names[group] or default_name(group) for group in objects.groups.tolist()]
        masks = self._masks(image, encoded, sections, objects) if config.objects.masks else None
        return Prediction(objects.boxes, objects.scores, labels, objects.groups, masks)

    def _look(self, image: Regions, encoded: dict[int, Tiles], sections: Sections) -> Objects:
        """The objects of the sections. If masks are wanted, each section's tiles go into `encoded`."""
        config, side, found = self._config, self._config.dino.side, []
        for at, ((x0, y0, x1, y1), zoom) in enumerate(
            zip(sections.boxes.tolist(), sections.zooms, strict=True)
        ):
            pixels = image.read((x0, y0, x1, y1), max(config.images.max_side, round(side * zoom)))
            view = make_view(pixels, (y1 - y0, x1 - x0), self._framing.patch, side, zoom)
            (sighting,) = self._detector.look([view], config.experimental.prediction)
            found.append(sighting.findings)
            if config.objects.masks:
                encoded[at] = sighting.tiles()
        owners = np.repeat(np.arange(len(found)), [len(each.scores) for each in found])
        return Objects.found(owners, *map(np.concatenate, zip(*found, strict=True)))

    def _masks(
        self, image: Regions, encoded: dict[int, Tiles], sections: Sections, objects: Objects
    ) -> Flags:
        parameters, masks = self._config.experimental.masks, np.zeros((len(objects), *image.size), np.bool_)
        owners, boxes = sections.assign(objects.owners, objects.boxes)
        for section in np.unique(owners):
            (x0, y0, x1, y1), rows = sections.boxes[section].tolist(), np.flatnonzero(owners == section)
            pixels, size = image.read((x0, y0, x1, y1), LONGEST_SIDE), (y1 - y0, x1 - x0)
            own, groups = boxes[rows], objects.groups[rows]
            if refiner := self._second_look.refiner:
                drawn = segment_masks(refiner[0], pixels, size, own, groups, self._config.experimental.views)
            else:
                coarse = coarse_masks(encoded[section], as_fractions(own, size), parameters)
                drawn = draw_masks(pixels, size, own, groups, coarse, parameters)
            masks[rows, y0:y1, x0:x1] = list(map(rle.decode, drawn))
        return masks


def load_model(path: str | os.PathLike[str], config: Config | None = None) -> Predictor:
    """Load a detector for a program or a service. It starts no Ray and writes no file.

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
