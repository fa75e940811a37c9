"""Polygons in well-known text (WKT), as GIS tools write them into a table's `geometry` column."""

import re

from uod_ray.labels import shapes
from uod_ray.labels.annotation import BadEntry, Label, NoBox

_KIND = re.compile(r"(?:SRID=\d+;)?\s*([A-Z]+)[\sZM]*\(", re.IGNORECASE)
_RING = re.compile(r"(\(\s*)?\(([^()]*)\)")
"""The first ring of a polygon follows a bracket, and each of its holes a comma."""


def from_wkt(name: str, text: str, masks: bool) -> Label:
    """The object that a POLYGON or MULTIPOLYGON outlines."""
    start = _KIND.match(text)
    kind = start[1].upper().removeprefix("MULTI").rstrip("ZM") if start else ""
    if kind in ("POINT", "LINESTRING"):
        raise NoBox(f"a geometry of the kind {kind} gives no box")
    if kind != "POLYGON" or text.count("(") != text.count(")"):
        raise BadEntry(f"the geometry {text[:40]!r} is no POLYGON ((x y, x y, ...))")
    outlines, holes = list[list[str]](), list[list[str]]()
    for is_first, ring in _RING.findall(text):
        points = [point.split() for point in ring.split(",")]
        if len(points) < 3 or any(not 2 <= len(point) <= 4 for point in points):
            raise BadEntry("a polygon needs at least three points, each with an x and a y")
        (outlines if is_first else holes).append([value for point in points for value in point[:2]])
    label = shapes.from_polygons(name, outlines, masks)
    return label._replace(holes=shapes.from_polygons("", holes, masks).polygons) if holes else label
