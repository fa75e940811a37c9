"""The paper's picture of the image graph: images with their best boxes, joined to their best matches."""

import heapq
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from PIL import Image, ImageDraw

from uod_ray.drawing.layout import lay_out
from uod_ray.drawing.thumbnails import Thumbnail, colour_of
from uod_ray.errors import InputError
from uod_ray.store.results import Results

MOST_IMAGES = 400
_SIDE, _CELL = 120, 150
_LINKS_PER_IMAGE = 3
_LEAST_PER_GROUP = 6
"""A larger run shows fewer groups, since a group's links show only among several of its images."""


def draw_graph(run: Results, count: int) -> Image.Image:
    """At most `count` images. Boxes have their group's colour, as do the links within a group."""
    if not 2 <= count <= MOST_IMAGES:
        raise InputError(f"count = {count}: it must be from 2 to {MOST_IMAGES}")
    if not len(run.edges):
        raise InputError(f"{run.location} has no edges to draw: only discover links images")
    firsts = run.objects.filter(pc.field("rank") == 0)
    edges = run.edges.sort_by([("score", "descending")])
    names = _choose(firsts, edges, count)
    objects = firsts.take(pc.index_in(pa.array(names), firsts["image"].combine_chunks())).to_pylist()
    links = _best_links(edges, names)
    places = lay_out(len(names), np.array(links, np.int64).reshape(-1, 2))
    centres = [(round(x), round(y)) for x, y in (places + 0.5) * _CELL]

    width, height = np.max(centres, axis=0) + _CELL // 2
    canvas = Image.new("RGB", (int(width), int(height)), "white")
    for i, j in links:
        group = objects[i]["group"] if objects[i]["group"] == objects[j]["group"] else -1
        ImageDraw.Draw(canvas).line([centres[i], centres[j]], colour_of(group), 3)
    for found, (x, y) in zip(objects, centres, strict=True):
        thumbnail = Thumbnail.read(run, found["image"], _SIDE)
        thumbnail.draw_box(
            [found[corner] for corner in ("x0", "y0", "x1", "y1")], colour_of(found["group"]), 3
        )
        canvas.paste(thumbnail.picture, (x - thumbnail.picture.width // 2, y - thumbnail.picture.height // 2))
    return canvas


def _choose(firsts: pa.Table, edges: pa.Table, count: int) -> list[str]:
    """All images that have an object, or else the best linked ones of the largest groups."""
    names, groups = firsts["image"].to_pylist(), firsts["group"].to_numpy()
    if len(names) <= count:
        return list(names)
    sizes = Counter(groups.tolist())
    by_size = sorted(sizes, key=lambda group: (group < 0, -sizes[group], group))
    chosen: list[str] = []
    at_once = max(1, count // _LEAST_PER_GROUP)
    while by_size and len(chosen) < count:
        largest, by_size = by_size[:at_once], by_size[at_once:]
        grown = [_grow(firsts["image"].filter(groups == group), edges) for group in largest]
        in_turn = filter(None, chain.from_iterable(zip_longest(*grown)))
        chosen += islice(in_turn, count - len(chosen))
    return chosen


def _grow(members: pa.ChunkedArray, edges: pa.Table) -> Iterator[str]:
    """A group's images: from its strongest edge on, always the one best linked to those before."""
    inside = edges.filter(pc.field("image").isin(members) & pc.field("neighbor").isin(members))
    seen: set[str] = set()
    for start in chain(inside["image"], members):
        frontier = [(0.0, start.as_py())]
        while frontier:
            if (name := heapq.heappop(frontier)[1]) in seen:
                continue
            seen.add(name)
            yield name
            for edge in inside.filter(
                (pc.field("image") == name) | (pc.field("neighbor") == name)
            ).to_pylist():
                other = edge["neighbor"] if edge["image"] == name else edge["image"]
                heapq.heappush(frontier, (-edge["score"], other))


def _best_links(edges: pa.Table, names: list[str]) -> list[tuple[int, int]]:
    """Each image's best few edges to the others, as positions in `names`. `edges` come best first."""
    position = {name: at for at, name in enumerate(names)}
    shown = edges.filter(pc.field("image").isin(names) & pc.field("neighbor").isin(names))
    drawn: Counter[str] = Counter()
    links = []
    for edge in shown.to_pylist():
        drawn[edge["image"]] += 1
        if drawn[edge["image"]] <= _LINKS_PER_IMAGE:
            links.append((position[edge["image"]], position[edge["neighbor"]]))
    return links
