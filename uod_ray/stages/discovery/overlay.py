"""Warns where the first boxes lie on unchanging pixels. Reads a sample's pixels; writes small grey copies."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from PIL import Image as Pillow

from uod_ray.execution.context import Context
from uod_ray.execution.images import Image, Images
from uod_ray.execution.step import FitStep, Model
from uod_ray.objects.overlay import is_unchanging
from uod_ray.objects.table import Objects
from uod_ray.progress import warn
from uod_ray.store.columns import Row
from uod_ray.store.location import Location
from uod_ray.store.shards import Shards

_SAMPLE_IMAGES, _FEWEST_IMAGES = 24, 4
_SIDE = 320


@dataclass(frozen=True)
class KeepSample(FitStep):
    """A grey picture under each image's id. Made while actors are at hand, and read at the job's end."""

    NAME, VERSION = "regions/sample", 1

    def depends_on(self) -> object:
        return None

    def extract(self, image: Image, sample_size: int) -> tuple[str, np.ndarray]:
        grey = Pillow.fromarray(image.pixels()).convert("L")
        grey.thumbnail((_SIDE, _SIDE))
        return image.id, np.asarray(grey)

    def compute(self, extracts: list[tuple[str, np.ndarray]]) -> Row:
        return dict(extracts)


def keep_sample(context: Context, images: Images) -> Model:
    return context.runner.fit(images.sample(context.config.seed, _SAMPLE_IMAGES), KeepSample())


def remove_other_samples(run: Location, images: Images) -> None:
    """Delete the stored samples that show a picture which has left the run."""
    ids = images.keys()
    for key in (run / KeepSample.NAME).children():
        shards = Shards(run / KeepSample.NAME / key)
        for name in shards.names():
            table = shards.find_table(name)
            shown = (
                [column for column in table.column_names if f"{column}_shape" in table.column_names]
                if table
                else []
            )
            if not all(pc.is_in(pa.array(shown, pa.string()), ids).to_pylist()):
                shards.file(name).remove()


def check(sample: Model, images: Images, objects: Objects) -> None:
    greys, firsts = sample.load(), objects.where(objects.reported & (objects.ranks == 0))
    ids = images.keys().take(firsts.owners)
    firsts = firsts.where(np.asarray(pc.is_in(ids, pa.array(list(greys), pa.string()))))
    if len(firsts) < _FEWEST_IMAGES:
        return
    shown = images.take(firsts.owners)
    flags = is_unchanging([greys[id] for id in shown.keys().to_pylist()], shown.sizes, firsts.boxes)
    if flags.mean() > 0.5:
        warn(
            f"In {flags.sum()} of {len(flags)} sampled images the first box lies on pixels that do not "
            "change from image to image: an overlay such as a logo, a watermark or a timestamp, or a fixed "
            "camera's scene. If that is not what you want, crop or cover it; or use the deep preset, and "
            "untick its group in the report; or label a few images, and run `uod-ray learn`."
        )
