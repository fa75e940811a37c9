"""Images as the sections that the detector sees. Each goes through the steps as an image of its own."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from uod_ray.arrays import Boxes, Doubles, Indices
from uod_ray.execution.context import Context, Stopwatch
from uod_ray.execution.images import Images
from uod_ray.models.framing import Framing
from uod_ray.objects.sections import Sections
from uod_ray.objects.table import Objects
from uod_ray.progress import counted, say
from uod_ray.stages.detection import detections
from uod_ray.stages.detection.detections import Detect, EncodeAndDetect
from uod_ray.stages.input.features import Encode

_TILE_SECONDS = 0.6
"""Of a tile of 32 x 32 patches, with DINOv2-small in 8 bits on one core with AVX2."""
_LONG_SECONDS = 120


@dataclass(frozen=True)
class Cut:
    """`parts` has an image for each of the `sections` of `images`."""

    images: Images
    sections: Sections
    parts: Images

    @classmethod
    def of(cls, images: Images, sections: Sections, tokens: Encode) -> Self:
        """A whole image at the zoom of `tokens` stays itself, and so keeps the features that it has."""
        is_whole = (sections.shapes == images.shapes[sections.owners]).all(axis=1)
        is_itself = is_whole & (sections.zooms == tokens.zoom)
        return cls(
            images, sections, images.take(sections.owners).cut(~is_itself, sections.boxes, sections.zooms)
        )

    @classmethod
    def whole(cls, images: Images) -> Self:
        owners, boxes = np.arange(len(images)), np.pad(images.shapes, ((0, 0), (2, 0)))
        return cls(images, Sections.plain(owners, boxes, np.ones(len(images))), images)

    def share_out(self, owners: Indices, boxes: Boxes) -> tuple[Indices, list[Indices], Boxes]:
        """Of boxes in `images`: the sections that answer for any, the rows of each, and the boxes in them."""
        sections, within = self.sections.assign(owners, boxes)
        order = np.argsort(sections, kind="stable")
        boxed, starts = np.unique(sections[order], return_index=True)
        return boxed, np.split(order, starts[1:]), within

    def detect(self, context: Context, step: Detect) -> Objects:
        """The objects of the sections. An image of which a section fails leaves the job."""
        found = detections.run(context, self.parts, step)
        context.runner.fail_with(self.images.take(self.sections.owners), self.parts)
        return found


def find_zooms(timed: Stopwatch, images: Images, framing: Framing, step: EncodeAndDetect) -> Doubles:
    """Each image's closest zoom. `step` tries several on the images of another size than the examples."""

    def look(probes: Sections) -> Objects:
        timed.context.runner.expect(seconds_for(probes, step.tokens))
        return Cut.of(images, probes, step.tokens).detect(timed.context, step)

    if not framing.is_of_other_size(images.shapes).any():
        return framing.usual_zooms(images.shapes)
    zooms = timed("scale", lambda _: framing.find_zooms(images.shapes, look))
    if len(others := zooms[zooms != framing.usual_zooms(images.shapes)]):
        span = " to ".join(dict.fromkeys(f"{zoom:.3g}" for zoom in (others.min(), others.max())))
        say(f"{counted(len(others), 'image')} of another size than the examples will be seen at zoom {span}")
    return zooms


def count_tiles(sections: Sections, tokens: Encode) -> float:
    """As so many of 32 x 32 patches."""
    shapes = sections.shapes
    patches = (
        (sections.zooms * tokens.side / tokens.weights.patch) ** 2 * shapes.min(axis=1) / shapes.max(axis=1)
    )
    return float(patches @ np.where(sections.zooms > 1, 1.2, 1)) / 32**2  # tiles overlap


def seconds_for(sections: Sections, tokens: Encode) -> float:
    return count_tiles(sections, tokens) * _TILE_SECONDS


def say_cost(tiles: float, tile_bytes: float = 0) -> None:
    """Before a long job, which stores so much of each tile."""
    if (seconds := tiles * _TILE_SECONDS) > _LONG_SECONDS:
        stored = f", and {tiles * tile_bytes / 1e9:,.1f} GB in the run" if tile_bytes else ""
        say(
            f"the backbone has about {tiles:,.0f} tiles to see, less those of earlier jobs. On CPUs the "
            f"default one takes roughly {seconds / 60:,.0f} core-minutes for that{stored}. "
            "A lower dino.zoom costs less"
        )
