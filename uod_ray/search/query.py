"""From a picture and a box to a vector like those of a run's objects. Needs the extra `deep`."""

import numpy as np

from uod_ray.arrays import Boxes, Codes, Doubles, Pixels
from uod_ray.boxes import as_fractions
from uod_ray.config import Config
from uod_ray.detector.classifier import box_vectors
from uod_ray.detector.scale import WHOLE_ZOOM, Scale
from uod_ray.formats.images.regions import Regions, whole
from uod_ray.models.backbone import cut_tiles
from uod_ray.models.framing import Framing
from uod_ray.models.registry import load_backbone
from uod_ray.models.runtimes import for_device, own_device
from uod_ray.models.weights import Weights
from uod_ray.regions.deep.tiles import patch_sources, stitch

_CROP_PATCHES = 8
"""A crop is seen with about so many patches along each side, which did better than 4 and 12."""
_CORE = 0.3
"""Nearly all of a vector comes from within this share of its box's sides from the middle."""


class QueryEncoder:
    def __init__(self, weights: Weights, scale: Scale, config: Config) -> None:
        device = own_device(config.dino)
        self._backbone = load_backbone(for_device(weights, config.dino, device), device.kind)
        self._framing = Framing(scale, config.dino.side, weights.patch, 0, config.experimental.scale)
        self._side, self._max_side = config.dino.side, config.images.max_side

    def of_box(self, image: Regions, box: Boxes) -> Codes:
        """The (4,) box in its surroundings, seen as the run saw its own images."""
        shapes = np.array([image.size[::-1]])
        sections = self._framing.sections(shapes, self._framing.usual_zooms(shapes))
        (section,), within = sections.assign(np.zeros(1, np.int64), box[None])
        (x0, y0, x1, y1), zoom = sections.boxes[section].tolist(), float(sections.zooms[section])
        pixels = image.read((x0, y0, x1, y1), max(self._max_side, round(self._side * zoom)))
        return self._vector(pixels, zoom, as_fractions(within, (y1 - y0, x1 - x0)))

    def of_crop(self, image: Regions) -> Codes:
        """A picture that is the object and little else."""
        length = _CROP_PATCHES * self._backbone.patch * np.sqrt(max(image.size) / min(image.size))
        pixels = image.read(whole(image.size), self._max_side)
        return self._vector(pixels, min(length / self._side, WHOLE_ZOOM), np.array([[0.0, 0, 1, 1]]))

    def _vector(self, pixels: Pixels, zoom: float, fractions: Doubles) -> Codes:
        """Only the tiles that show the box's middle go through the backbone."""
        patch = self._backbone.patch
        tiles, origins = cut_tiles(pixels, patch, self._side, zoom)
        height, width = tiles.shape[1] // patch, tiles.shape[2] // patch
        sources = patch_sources(origins, (height, width))
        start, end = fractions.reshape(2, 2) * sources.shape[::-1]
        middle, reach = (start + end) / 2, _CORE * (end - start)
        (x0, y0), (x1, y1) = (middle - reach).astype(int), (middle + reach).astype(int) + 1
        needed = np.unique(sources[y0:y1, x0:x1] // (height * width))
        seen = self._backbone.encode([tiles[needed]])[0].patches.cpu().numpy()
        codes = np.zeros((len(tiles), *seen.shape[1:]), np.int8)
        codes[needed] = seen
        return np.array(box_vectors(stitch(codes, origins), fractions)[0])
