"""The backbone's pass over the images. Reads pixels; writes each picture's tokens, affinity and attention."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from uod_ray.arrays import Pixels
from uod_ray.detector.inputs import Inputs, View, detail_of, make_inputs
from uod_ray.execution.cluster import keep_freed_memory
from uod_ray.execution.devices import use_torch
from uod_ray.execution.images import Image
from uod_ray.execution.step import DeviceStep
from uod_ray.models.finding import make_view
from uod_ray.models.registry import load_backbone
from uod_ray.models.weights import Weights
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.store.columns import Row

if TYPE_CHECKING:
    from uod_ray.models.vision_transformer import VisionTransformer


@lru_cache(maxsize=1)
def _backbone(weights: Weights) -> "VisionTransformer":
    keep_freed_memory()
    device = use_torch()  # an actor may hold a GPU for another step
    return load_backbone(weights, "cpu" if weights.device == "cpu" else device)


@dataclass(frozen=True)
class Encode(DeviceStep[View]):
    """An image's `Tiles` and `detail`. Each zoom has its own shards, which `discover` and `learn` share."""

    NAME, VERSION, BY = "regions/features", 3, "picture"

    weights: Weights
    side: int
    zoom: float = 1.0

    def depends_on(self) -> object:
        return self.weights.key, self.side, float(self.zoom)

    @property
    def wants_gpu(self) -> bool:
        return self.weights.device != "cpu"

    def prepare(self, image: Image) -> View:
        return make_view(self.pixels(image), image.size, self.weights.patch, self.side, self.zoom_of(image))

    def compute_batch(self, batch: Sequence[View]) -> list[Row]:
        encoded = self.backbone().encode([view.tiles for view in batch])
        return [
            Tiles(features.tokens(), view.origins).to_arrays() | {"detail": detail_of(view.fine)}
            for view, features in zip(batch, encoded, strict=True)
        ]

    def inputs(self, image: Image) -> Inputs:
        """The detector's, from the stored row alone, so that it need not read the image again."""
        return make_inputs(Tiles.from_arrays(row := image.row(self)), row["detail"])

    def of(self, image: Image) -> Tiles:
        """The stored tiles, for a step that `reads` this one."""
        return Tiles.from_arrays(image.row(self))

    def zoom_of(self, image: Image) -> float:
        return image.section.zoom if image.section else self.zoom

    def backbone(self) -> "VisionTransformer":
        return _backbone(self.weights)

    def pixels(self, image: Image, scale: float = 1) -> Pixels:
        """With the detail that the backbone can see, or `scale` times that, whatever `images.max_side` is."""
        return image.pixels(max(image.max_side, round(self.side * self.zoom_of(image) * scale)))
