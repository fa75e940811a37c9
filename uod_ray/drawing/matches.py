"""Two images side by side, with their best matches of regions."""

import numpy as np
from PIL import Image, ImageDraw

from uod_ray.drawing.thumbnails import Thumbnail, colour_of
from uod_ray.errors import InputError
from uod_ray.store.matching import StoredMatching
from uod_ray.store.results import Results

_SIDE, _GAP = 400, 24


def draw_matches(run: Results, matching: StoredMatching, a: str, b: str, count: int) -> Image.Image:
    """A match's two boxes have one colour, and a line joins their centres. The best is bold."""
    if count < 1:
        raise InputError(f"count = {count}: it must be at least 1")
    if not matching.is_matched(a, b):
        raise InputError(
            f"{a} and {b} were not matched: they are one picture, or neither is among the other's "
            "neighbors.count candidates"
        )
    scores = matching.scores(a, b).tocoo()
    best = np.argsort(-scores.data, kind="stable")[:count]
    boxes = matching.proposals(a)[scores.row[best]], matching.proposals(b)[scores.col[best]]
    left, right = (Thumbnail.read(run, image, _SIDE) for image in (a, b))
    starts = 0, left.picture.width + _GAP
    height = max(left.picture.height, right.picture.height)
    canvas = Image.new("RGB", (starts[1] + right.picture.width, height), "white")
    ranks = range(len(best))[::-1]
    centres = []
    for thumbnail, own, start in zip((left, right), boxes, starts, strict=True):
        for rank in ranks:
            thumbnail.draw_box(own[rank].tolist(), colour_of(rank), _width(rank))
        canvas.paste(thumbnail.picture, (start, 0))
        centres.append((own[:, :2] + own[:, 2:]) / 2 * thumbnail.scale + [start, 0])
    for rank in ranks:
        ends = [tuple(side[rank]) for side in centres]
        ImageDraw.Draw(canvas).line(ends, colour_of(rank), _width(rank) - 1)
    return canvas


def _width(rank: int) -> int:
    return 2 if rank else 4
