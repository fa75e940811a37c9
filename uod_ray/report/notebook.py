"""A run in a notebook cell. It carries its own pictures and has no script, so it survives sharing."""

import base64
import io

import numpy as np
from PIL import Image, ImageDraw

from uod_ray.errors import RunError
from uod_ray.report.catalogue import UNGROUPED, Catalogue
from uod_ray.report.pieces import FOLDER
from uod_ray.report.previews import CELL, Crops, cell_box, cut
from uod_ray.report.redaction import Redactor
from uod_ray.report.rendering import TEMPLATES
from uod_ray.store.location import Location
from uod_ray.store.results import Results

_GROUPS, _CROPS = 6, 6


def notebook_html(results: Results) -> str:
    """The run's counts and warnings, and the most typical crops of its first groups or classes."""
    catalogue = Catalogue.of(results)
    groups, crops = catalogue.groups, Crops.of(catalogue)
    sheet = _open(results.location / FOLDER / crops.sheet) if (crops.cells >= 0).any() else None
    starts = np.cumsum([0, *(len(group.typical) for group in groups)])
    shown = [
        (group, [_crop(catalogue, crops, start + n, sheet) for n in range(min(_CROPS, len(group.typical)))])
        for group, start in zip(groups[:_GROUPS], starts, strict=False)
    ]
    return TEMPLATES.get_template("notebook.html").render(
        results=catalogue.results,
        run_image_count=results.count("images"),
        warnings=Redactor.of(results)(results.manifest["warnings"]),
        group_count=sum(group.number != UNGROUPED for group in groups),
        object_count=sum(group.objects for group in groups),
        has_labels=any(group.label for group in groups),
        shown=shown,
        more=len(groups) - len(shown),
    )


def _crop(catalogue: Catalogue, crops: Crops, crop: int, sheet: Image.Image | None) -> tuple[str, str | None]:
    """The name of an object's image, and the object as a base64 JPEG unless the thumbnail is gone."""
    [image] = catalogue.images.slice(crops.images[crop], 1).to_pylist()
    thumbnail = _open(catalogue.results.location / image["thumbnail"])
    if thumbnail is None:
        return image["image"], None
    view, cell = crops.views[crop], int(crops.cells[crop])
    picture = Image.new("RGBA", (CELL, CELL), "grey")
    picture.alpha_composite(cut(thumbnail, view.tolist(), max(image["width"], image["height"])))
    if sheet and cell >= 0:
        picture.alpha_composite(sheet.crop(cell_box(cell)))
    [box] = (
        (catalogue.boxes(crops.objects[crop : crop + 1]) - np.tile(view[:2], 2)) * CELL / (view[2] - view[0])
    )
    ImageDraw.Draw(picture).rectangle(box.tolist(), outline="white", width=2)
    encoded = io.BytesIO()
    picture.convert("RGB").save(encoded, "JPEG", quality=85)
    return image["image"], base64.b64encode(encoded.getvalue()).decode()


def _open(file: Location) -> Image.Image | None:
    try:
        return Image.open(io.BytesIO(file.read())).convert("RGBA")
    except (OSError, RunError):
        return None
