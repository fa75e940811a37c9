"""Masks for the reported objects, in actors. Reads pixels, tokens and boxes; writes each mask as RLE."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uod_ray.boxes import as_fractions
from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import RowStep
from uod_ray.objects.masks import coarse_masks
from uod_ray.objects.refinement import draw_masks
from uod_ray.stages.input.features import Encode
from uod_ray.store.columns import Row
from uod_ray.store.results import MASK

_LONGEST_SIDE = 2048
"""Outlines follow the edges of a copy of at most this size."""


@dataclass(frozen=True)
class DrawMasks(RowStep[Image]):
    """The RLE `counts` of the given `boxes`, a line each. Without tokens, `coarse` masks are given too."""

    NAME, VERSION, SUMMARY = "masks", 1, ("counts",)

    tokens: Encode | None

    def depends_on(self) -> object:
        return None

    @property
    def reads(self) -> list[RowStep[Any]]:
        return [self.tokens] if self.tokens else []

    def compute(self, image: Image) -> Row:
        boxes, coarse = image.inputs["boxes"], image.inputs.get("coarse")
        if self.tokens:
            coarse = coarse_masks(self.tokens.of(image), as_fractions(boxes, image.size))
        assert coarse is not None
        masks = draw_masks(image.pixels(_LONGEST_SIDE), image.size, boxes, image.inputs["group"], coarse)
        return {"counts": "\n".join(mask["counts"] for mask in masks)}


def run(context: Context, images: Images, objects: dict[str, Any], tokens: Encode | None) -> dict[str, Any]:
    """`objects`, which are sorted by image and rank, with the column `mask`."""
    owners, starts, counts = np.unique(objects["owner"], return_index=True, return_counts=True)
    names, boxed = ["boxes", "group", *([] if tokens else ["coarse"])], images.take(owners)
    given = boxed.given(
        [
            {name: objects[name][at : at + count] for name in names}
            for at, count in zip(starts, counts, strict=True)
        ]
    )
    output, failures = context.runner.map(given, DrawMasks(tokens)), context.runner.failures
    ids = zip(boxed.keys().to_pylist(), given.keys().to_pylist(), strict=True)
    failures |= {id: failures[other] for id, other in ids if other in failures}

    table = replace(output, images=given).summary("counts")
    texts = table["counts"] if len(output.images) else pa.chunked_array([pa.nulls(len(given))])
    lines = pc.split_pattern(texts.cast(pa.large_string()), "\n")
    drawn = np.repeat(np.asarray(lines.is_valid()), counts)
    sizes = np.repeat(np.array(boxed.sizes, np.int32).reshape(-1, 2), counts, axis=0)[drawn]
    parts = [pa.FixedSizeListArray.from_arrays(sizes.ravel(), 2), pc.list_flatten(lines).combine_chunks()]
    masks = pa.StructArray.from_arrays(parts, ["size", "counts"]).cast(MASK.type)
    return {name: column[drawn] for name, column in objects.items()} | {"mask": masks}
