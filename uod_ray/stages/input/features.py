"""The backbone's pass over the images. Reads pixels; writes each picture's tokens, affinity and attention."""

from dataclasses import dataclass
from functools import lru_cache

from uod_ray.arrays import Pixels
from uod_ray.detector.inputs import Inputs, image_detail, make_inputs
from uod_ray.execution.cluster import keep_freed_memory
from uod_ray.execution.devices import use_torch
from uod_ray.execution.images import Image
from uod_ray.execution.step import RowStep
from uod_ray.models.backbone import Backbone, encode
from uod_ray.models.registry import load_backbone
from uod_ray.models.weights import Weights
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.store.columns import Row


@lru_cache(maxsize=1)
def _backbone(weights: Weights) -> Backbone:
    keep_freed_memory()
    return load_backbone(weights, use_torch())


@dataclass(frozen=True)
class Encode(RowStep[Image]):
    """An image's `Tiles` and `detail`. Each zoom has its own shards, which `discover` and `learn` share."""

    NAME, VERSION, BY = "regions/features", 3, "picture"

    weights: Weights
    side: int
    zoom: float = 1.0

    def depends_on(self) -> object:
        return self.weights.key, self.side, float(self.zoom)

    @property
    def wants_gpu(self) -> bool:
        return True

    def compute(self, image: Image) -> Row:
        pixels = self.pixels(image)
        tiles = encode(self.backbone(), pixels, self.side, self.zoom_of(image))
        return tiles.to_arrays() | {"detail": image_detail(pixels, tiles.grid)}

    def inputs(self, image: Image) -> Inputs:
        """The detector's, from the stored row alone, so that it need not read the image again."""
        return make_inputs(Tiles.from_arrays(row := image.row(self)), row["detail"])

    def of(self, image: Image) -> Tiles:
        """The stored tiles, for a step that `reads` this one."""
        return Tiles.from_arrays(image.row(self))

    def zoom_of(self, image: Image) -> float:
        return image.section.zoom if image.section else self.zoom

    def backbone(self) -> Backbone:
        return _backbone(self.weights)

    def pixels(self, image: Image, scale: float = 1) -> Pixels:
        """With the detail that the backbone can see, or `scale` times that, whatever `images.max_side` is."""
        return image.pixels(max(image.max_side, round(self.side * self.zoom_of(image) * scale)))
