"""What a job's stages hand to `finish`, once for each portion of the collection."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from uod_ray.arrays import Codes, Indices
from uod_ray.execution.images import Images
from uod_ray.formats.model import SavedModel
from uod_ray.models.weights import Weights
from uod_ray.objects.table import Edges, Objects
from uod_ray.stages.detection.sections import Cut
from uod_ray.stages.output.masks import DrawMasks
from uod_ray.stages.output.vectors import Source as VectorSource
from uod_ray.store.location import Location


class Graph(NamedTuple):
    images: Images
    """Of the whole collection."""
    edges_of: Callable[[Indices], Edges]
    """Those that leave the images at these ascending positions."""


@dataclass(frozen=True)
class Product:
    """The objects of a portion's `images`. What concerns the whole run is taken from the last portion's."""

    images: Images
    objects: Objects
    masking: DrawMasks | None
    """How the objects would get their masks without the segmenter."""
    labels: Sequence[str | None] = ()
    """Each group's name, and last that of the group -1."""
    graph: Graph | None = None
    model: SavedModel | None = None
    examples: bytes | None = None
    """The content of examples.json."""
    shards: Mapping[str, Location] = field(default_factory=dict)
    """The folders of the steps that a finished run can show."""
    entries: Mapping[str, Any] = field(default_factory=dict)
    """For run.json, beside the usual ones or in their place."""
    cut: Cut | None = None
    """The sections whose features `masking` has, if those are not just the images."""
    segmenter: Weights | None = None
    """If it has tightened the boxes."""
    features: VectorSource | None = None
    """The step whose rows give the objects their vectors, if the job has a backbone."""
    vectors: Codes | None = None
    """Of the reported objects. `finish` adds them."""
