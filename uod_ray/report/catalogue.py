"""A run's tables, joined by row number and sorted into groups, with no Python object per row."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.arrays import Doubles, Flags, Indices
from uod_ray.formats.names import default_name
from uod_ray.report.sample import sample_of
from uod_ray.store.columns import ranges
from uod_ray.store.results import MASK, Results

UNGROUPED = -1
CARD_CROPS = 8
_GRAPH_CROPS = 100
_CORNERS = "x0", "y0", "x1", "y1"


@dataclass(frozen=True)
class Group:
    """A group or a class. Its counts and median are of the objects from `Catalogue.least_score` up."""

    number: int
    label: str | None
    objects: int
    images: int
    median: float

    typical: Indices
    """The objects on its card: the most typical, from different images where there are enough."""

    members: Indices
    """Its best object in each image that has one, by falling score."""

    scores: Doubles
    """Of all its objects, falling."""

    nodes: Indices
    """The most typical of its objects that are their image's first. Edges join only such objects."""

    @property
    def name(self) -> str:
        """What an export calls the group until the user names it."""
        return self.label or default_name(self.number)


@dataclass(frozen=True)
class Catalogue:
    """Wherever a run's table names an image, these give its row in `images`.

    `images` is sorted by falling best score, `objects` by image and rank, `edges` by image and falling score.
    `objects` has the `weak` boxes too, which the run does not report. `given` ones are the user's.
    """

    run: Results
    results: Results
    """What is shown of the `run`: all, or a sample."""
    images: pa.Table
    objects: pa.Table
    edges: pa.Table

    @classmethod
    def of(cls, run: Results) -> "Catalogue":
        results = sample_of(run)
        names = results.images["image"].combine_chunks()
        found = pa.concat_tables([results.objects, results.weaker], promote_options="default")
        owners, sources, targets = (
            pc.index_in(column, names).to_numpy()
            for column in (found["image"], results.edges["image"], results.edges["neighbor"])
        )
        best = np.full(len(names), -np.inf)
        np.maximum.at(best, owners, found["score"].to_numpy())
        order = np.argsort(-best, kind="stable")
        rows = np.argsort(order).astype(np.int32)

        objects = found.select(["rank", *_CORNERS, "score", "group", "label"])
        objects = objects.append_column(
            "weak", [(np.arange(len(found)) >= len(results.objects)).view(np.int8)]
        )
        objects = objects.append_column(
            "given", pc.equal(found["source"], "user").cast(pa.int8()).fill_null(0)
        )
        if MASK.name in found.column_names:
            counts = pc.struct_field(found[MASK.name], "counts")
            objects = objects.append_column("mask", counts.cast(pa.large_string()))
        objects = objects.append_column("image", [rows[owners]]).sort_by(
            [("image", "ascending"), ("rank", "ascending")]
        )
        edges = pa.table(
            {"image": rows[sources], "neighbor": rows[targets], "score": results.edges["score"]}
        ).sort_by([("image", "ascending"), ("score", "descending")])
        return cls(run, results, *(t.combine_chunks() for t in (results.images.take(order), objects, edges)))

    @property
    def command(self) -> str:
        return str(self.results.manifest["command"])

    @property
    def has_detector_scores(self) -> bool:
        """Whether scores run from 0 to 1, and not on the optimisation's open scale."""
        return self.command != "discover" or bool(self.results.manifest["model"])

    @property
    def has_several_boxes(self) -> bool:
        """Whether an image has more than one box, or the run has weak ones."""
        return bool(self.column("rank").any() or self.column("weak").any())

    @cached_property
    def least_score(self) -> float:
        """The score from which boxes are shown at first. Where each image has one box, all are."""
        model = self.results.manifest["model"]
        if model and self.has_several_boxes:
            return float(model["threshold"])
        if len(self.results.weaker) and len(self.results.objects):
            return float(pc.min(self.results.objects["score"]).as_py())
        return -math.inf

    @cached_property
    def best_scores(self) -> Doubles:
        """For each image, the score of its first box, or minus infinity."""
        scores = np.append(self.column("score"), -np.inf)[self.object_starts[:-1]]
        return np.where(np.diff(self.object_starts) > 0, scores, -np.inf)

    @cached_property
    def is_example(self) -> Flags:
        """For each image, whether `learn` was given its boxes."""
        return self.is_among(self.results.examples) & (self.command == "learn")

    @cached_property
    def is_copy(self) -> Flags:
        """For each image, whether an earlier one is the same picture."""
        thumbnails = self.images["thumbnail"].combine_chunks()
        first = pc.index_in(thumbnails, thumbnails).to_numpy(zero_copy_only=False)
        return np.asarray(first != np.arange(len(thumbnails)))

    @cached_property
    def object_starts(self) -> Indices:
        """Image i has the objects from entry i up to entry i + 1."""
        return np.searchsorted(self.column("image"), np.arange(len(self.images) + 1, dtype=np.int32))

    @cached_property
    def groups(self) -> list[Group]:
        """The groups by number, and then the ungrouped objects if there are any."""
        group = self.column("group")
        order = np.argsort(group.view(np.uint32), kind="stable")  # unsigned, -1 is the largest
        parts = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
        named = self.objects.select(["group", "label"]).drop_null()
        pairs = named.group_by("group", use_threads=False).aggregate([("label", "first")])
        labels = dict(zip(pairs["group"].to_pylist(), pairs["label_first"].to_pylist(), strict=True))
        return [self._group(part, labels) for part in parts if len(part)]

    def is_among(self, names: Collection[str]) -> Flags:
        """For each image, whether it has one of these names."""
        return np.asarray(pc.is_in(self.images["image"], pa.array(list(names), pa.string())).to_numpy(), bool)

    def column(self, name: str) -> np.ndarray:
        """A column of `objects`, without a copy."""
        return np.asarray(self.objects[name].to_numpy())

    def boxes(self, objects: Indices) -> Indices:
        """The (n, 4) corners of these objects."""
        return np.stack([self.column(corner)[objects] for corner in _CORNERS], axis=1)

    def sizes(self, images: Indices) -> Indices:
        """The (n, 2) widths and heights of these images."""
        return np.stack([self.images[side].to_numpy()[images] for side in ("width", "height")], axis=1)

    def _group(self, objects: Indices, labels: dict[int, str]) -> Group:
        image, rank, score = (self.column(name)[objects] for name in ("image", "rank", "score"))
        is_first = np.diff(image, prepend=-1) != 0
        is_shown = score >= self.least_score
        support = np.where(rank == 0, self._support[image], 0)
        # A card is to show what was found: a user's own examples come after even a second box of an image.
        tier = 4 * ~is_shown + 2 * self.is_example[image] + (~is_first | self.is_copy[image])
        last = min(CARD_CROPS, int(is_shown.sum()) or len(tier)) - 1

        def most_typical(among: Flags, count: int) -> Indices:
            return objects[among][np.lexsort((-score[among], -support[among], tier[among]))[:count]]

        number = int(self.column("group")[objects[0]])
        return Group(
            number=number,
            label=labels.get(number),
            objects=int(is_shown.sum()),
            images=int((is_shown & is_first).sum()),
            median=float(np.median(score[is_shown] if is_shown.any() else score)),
            typical=most_typical(tier <= np.partition(tier, last)[last], last + 1),
            members=objects[is_first][np.argsort(-score[is_first], kind="stable")],
            scores=np.sort(score)[::-1],
            nodes=most_typical(rank == 0, _GRAPH_CROPS),
        )

    @cached_property
    def _support(self) -> Doubles:
        """For each image, the total score of the edges that join its first object to others of its group.

        A detector's own score says better how typical an object is, so with one this is 0.
        """
        count = len(self.images)
        if self.has_detector_scores:
            return np.zeros(count)
        source, target, score = (self.edges[name].to_numpy() for name in ("image", "neighbor", "score"))
        first = self.column("rank") == 0
        group_of = np.full(count, UNGROUPED, np.int32)
        group_of[self.column("image")[first]] = self.column("group")[first]
        inside = score * (group_of[source] == group_of[target])
        return np.asarray(np.bincount(source, inside, count) + np.bincount(target, inside, count), np.float64)


def spans(starts: Indices, rows: Indices) -> tuple[Indices, Indices]:
    """The entries of some `rows` of a CSR layout, and where each row starts among those."""
    counts = starts[rows + 1] - starts[rows]
    return ranges(starts[rows], counts), np.concatenate([[0], np.cumsum(counts)])


def joined(parts: list[Indices]) -> Indices:
    """`np.concatenate`, also of no parts."""
    return np.concatenate([np.zeros(0, np.int64), *parts])
