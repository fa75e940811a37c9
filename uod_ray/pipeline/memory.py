"""Will the driver's node hold the job? Asked before any long stage, and again once the regions are known."""

import bisect
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from uod_ray.arrays import Doubles
from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.execution.context import Context
from uod_ray.machine import driver_bytes
from uod_ray.matching.pair import MAX_BOXES
from uod_ray.objects.ranking import WEAKER_RANKS
from uod_ray.progress import say
from uod_ray.regions.classic.hog import DIMENSIONS
from uod_ray.stages.blocks.solutions import Size, block_config
from uod_ray.stages.discovery.regions import Regions
from uod_ray.stages.discovery.relaxation_in_parts import PART_SCORES, part_bytes
from uod_ray.store.portions import PORTION

GIB = 2**30
_BASE_BYTES = GIB * 6 // 10
_IMAGE_BYTES = 8000
"""Its rows in the listing and the tables, and copies of its global descriptor."""
_PAIR_BYTES, _EDGE_BYTES, _REGION_BYTES, _OBJECT_BYTES = 160, 60, 128, 500
_LISTED_BYTES = 1500
"""Of an image, where the driver holds the objects of only one portion."""
_GRAPH_BYTES_PER_TERM = 240
_BOXES = {"prim": 1500, "selective-search": 5000}
"""Above the mean over photographs. Without the border filter there are twice as many."""
_WIDTHS = {"who": DIMENSIONS, "cnn": 2048 * 9, "dino": 1536}
_PLUG_IN_WIDTH = 4096


@dataclass(frozen=True)
class Demand:
    """An upper estimate of a run's size."""

    images: int
    boxes: int
    """Per image, on average."""
    neighbors: int
    entries: int
    relaxation_entries: int
    """0 without the relaxation."""
    most_scores: int
    """In one process."""
    other_bytes: int
    """The user's boxes, the whitening's covariance, and the objects with their descriptors."""
    one_machine: bool
    """Whether actors that hold scores would share the driver's memory."""

    @property
    def scores(self) -> int:
        return self._pairs * min(self.entries, self.boxes**2)

    @property
    def terms(self) -> int:
        return self._edges * min(self.relaxation_entries, self.entries, self.boxes**2)

    @property
    def bytes(self) -> int:
        """The peak with the primal-dual solver."""
        held, regions = min(self.scores, self.most_scores), self.images * self.boxes
        # A score has up to two terms. For the ensemble, one array at a time is copied to Ray's object store.
        scores = 8 * held + 4 * max(held, min(self.terms, 2 * held))
        if self.one_machine and self.scores > held:
            parts = math.ceil(self.scores / max(1, min(held, PART_SCORES)))
            touched = min(regions, 2 * self._pairs * self.boxes // parts) + 2 * self._pairs // parts
            scores = max(scores, parts * part_bytes(self.scores // parts, self.terms // parts, touched))
        graph = _PAIR_BYTES * self._pairs + _EDGE_BYTES * self._edges + _REGION_BYTES * regions
        return _BASE_BYTES + _IMAGE_BYTES * self.images + self.other_bytes + graph + scores

    @property
    def _edges(self) -> int:
        return self.images * min(self.neighbors, self.images - 1)

    @property
    def _pairs(self) -> int:
        return min(self._edges, self.images * (self.images - 1) // 2)


def demand_of(
    config: Config, images: int, given: Mapping[str, Doubles] | None = None, one_machine: bool = False
) -> Demand:
    """`given` are the boxes of --boxes. A plug-in is taken to propose as many boxes as it may."""
    entries, optimize, method = config.similarity.entries, config.optimize, config.proposals.method
    if given:
        boxes = math.ceil(sum(sorted(map(len, given.values()))[-images:]) / images)
    elif method in _BOXES:
        boxes = _BOXES[method] * (1 if config.proposals.border_filter else 2)
    else:
        boxes = config.experimental.proposals.count if method == "foreground" else MAX_BOXES
    width = raw = _WIDTHS.get(config.descriptor.method, _PLUG_IN_WIDTH)
    other = sum(rows.nbytes for rows in given.values()) if given else 0
    if config.descriptor.components and config.descriptor.method != "dino":
        width, other = config.descriptor.components, other + 40 * min(raw, _PLUG_IN_WIDTH) ** 2
    return Demand(
        images,
        boxes,
        images if images < config.neighbors.all_pairs_below else config.neighbors.count,
        entries,
        0 if optimize.relaxation == "none" else optimize.relaxation_entries or entries,
        optimize.most_scores,
        other + _objects_bytes(config, images, boxes, width),
        one_machine,
    )


def check(
    config: Config, images: int, given: Mapping[str, Doubles] | None = None, one_machine: bool = False
) -> str:
    """Raise InputError, with settings that would fit, if the run cannot. Else say what it needs."""
    if config.is_in_blocks(images):
        return _admit_blocks(config, images, given, one_machine)
    demand = demand_of(config, images, given, one_machine)
    if given or ":" not in config.proposals.method or _total(config, demand) <= _available(config):
        return _admit(config, demand)
    counts = range(2, MAX_BOXES)
    boxes = 1 + bisect.bisect(
        counts, _available(config), key=lambda n: _total(config, replace(demand, boxes=n))
    )
    return (
        f"{_admit(config, replace(demand, boxes=boxes))}, if the plug-in proposes at most {boxes} boxes each"
    )


def bytes_in_portions(config: Config, rows: int) -> int:
    """The peak of a driver that holds a row for each of so many images, and the objects of one portion."""
    most = config.objects.max_per_image
    objects = min(rows, PORTION) * (min(most, WEAKER_RANKS) if isinstance(most, int) else WEAKER_RANKS)
    return _BASE_BYTES + rows * _LISTED_BYTES + objects * _OBJECT_BYTES


def check_portions(config: Config, rows: int) -> str:
    """`check`, for such a driver."""
    total, available = bytes_in_portions(config, rows), _available(config)
    has = f"{rows} images need about {total / GIB:.1f} of the driver's {available / GIB:.1f} GiB"
    if total > available:
        raise InputError(f"{has}: use a larger node, or split the collection")
    return has


def check_regions(context: Context, regions: Regions) -> None:
    """`check` again before matching, if the first had to guess at a plug-in's output, or knew of no blobs."""
    config, images = context.config, len(regions.images)
    if regions.has_blobs or ":" in config.proposals.method + config.descriptor.method:
        boxes = math.ceil(regions.offsets[-1] / images)
        demand = demand_of(config, images, None, context.cluster.is_embedded)
        given = sum(rows.nbytes for rows in (regions.images.boxes or {}).values())
        other = given + _objects_bytes(config, images, boxes, regions.width)
        say(f"with {boxes} boxes each, {_admit(config, replace(demand, boxes=boxes, other_bytes=other))}")


def check_blocks(context: Context, sample: Regions, images: int) -> Size:
    """What a block takes, by the sample's regions. Raises InputError if this one machine has less."""
    config, boxes = block_config(context.config), math.ceil(sample.offsets[-1] / len(sample.images))
    count = math.ceil(images / math.ceil(images / config.optimize.block_images))
    other_bytes = _IMAGE_BYTES + 2 * boxes * _REGION_BYTES
    image_bytes = other_bytes + boxes * sample.width * config.descriptor_bytes
    # Descriptors are held as they are stored, and in float32 as they are matched.
    held = count * (3 * other_bytes + boxes * sample.width * (config.descriptor_bytes + 4))
    needed = _total(
        config, replace(demand_of(config, count), boxes=boxes, other_bytes=held, most_scores=2**62)
    )
    if context.cluster.is_embedded and needed > _available(config):
        raise InputError(
            f"a block of {count} images with {boxes} boxes each needs up to {needed / GIB:.1f} of this "
            f"machine's {_available(config) / GIB:.1f} GiB: lower optimize.block_images"
        )
    return Size(image_bytes, round(needed / GIB, 1))


def _admit_blocks(config: Config, images: int, given: Mapping[str, Doubles] | None, one_machine: bool) -> str:
    """The driver solves the sample, and later holds a row for each image and the objects of a portion."""
    check(config, config.sample_images, given, one_machine)
    return f"{check_portions(config, images)}, in blocks"


def _objects_bytes(config: Config, images: int, boxes: int, width: int) -> int:
    most = config.objects.max_per_image
    objects = min(boxes, most if isinstance(most, int) else 100)
    if config.has_detector:
        # The detector's boxes join the proposals, and actors give them their groups.
        return images * (objects * _OBJECT_BYTES + 2 * boxes * _REGION_BYTES)
    return images * (objects * _OBJECT_BYTES + 8 * width)


def _admit(config: Config, demand: Demand) -> str:
    available, total = _available(config), _total(config, demand)
    has = f"{demand.images} images need up to {total / GIB:.1f} of the driver's {available / GIB:.1f} GiB"
    if demand.bytes > available:
        raise InputError(f"{has}: {_ways_to_fit(demand, available)}")
    if total > available:
        graph, fitting = (total - demand.bytes) / GIB, (available - demand.bytes) * 10 // GIB / 10
        raise InputError(f"{has}, with {graph:.1f} GiB for max-flow: set optimize.graph_gib={fitting}")
    return has


def _total(config: Config, demand: Demand) -> float:
    """With the graph of the max-flow process, which runs on the driver's node. `auto` always fits."""
    if config.optimize.relaxation != "subgradient" or config.optimize.graph_gib == "auto":
        return demand.bytes
    return demand.bytes + min(config.optimize.graph_gib * GIB, demand.terms * _GRAPH_BYTES_PER_TERM)


def _ways_to_fit(demand: Demand, available: float) -> str:
    ways = []
    entries, neighbors = (range(min(now, 100_000), 0, -1) for now in (demand.entries, demand.neighbors))
    if value := next((v for v in entries if replace(demand, entries=v).bytes <= available), None):
        ways.append(f"similarity.entries={value}")
    if value := next((v for v in neighbors if replace(demand, neighbors=v).bytes <= available), None):
        ways.append(f"neighbors.count={value}")
    for tenths in range(min(demand.scores * 80 // GIB + 1, 10_000), 0, -1):
        if replace(demand, most_scores=tenths * GIB // 80).bytes <= available:
            ways.append(f"optimize.scores_gib={tenths / 10}")
            break
    larger = "use a cluster or a larger node" if demand.one_machine else "use a larger node"
    if not ways:
        return f"{larger}, or lower both similarity.entries and neighbors.count"
    return f"{larger}, or set optimize.relaxation=primal-dual with {' or '.join(ways)}"


def _available(config: Config) -> float:
    return driver_bytes(config.cluster.driver_gib)
