"""Small images, runs and label files, made on the spot."""

import io
import json
import zipfile

import numpy as np
import pyarrow as pa
from hypothesis import strategies as st
from PIL import Image

from uod_ray import rle
from uod_ray.errors import InputError
from uod_ray.store.location import Location
from uod_ray.store.results import MASK, SCHEMAS, Results

WIDTH, HEIGHT = 200, 100


def photo(width=WIDTH, height=HEIGHT, seed=0):
    """A smooth picture without symmetries."""
    coarse = np.random.default_rng(seed).integers(0, 256, (4, 6, 3), np.uint8)
    return Image.fromarray(coarse).resize((width, height), Image.Resampling.BICUBIC)


def encode(image, format, **options):
    output = io.BytesIO()
    image.save(output, format, **options)
    return output.getvalue()


def turned(orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    return exif.tobytes()


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def zipped(files):
    with zipfile.ZipFile(output := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return output.getvalue()


def make_run(folder, objects, skipped=(), size=(HEIGHT, WIDTH), classes=None, masks=None, **manifest):
    """A run on the images of `folder`. `objects` gives each image's (box, score, group), best first.

    `classes` names the groups, as after `learn`. `masks` has an array for each object, in their order.
    """
    rows = {
        "images": [
            {"image": image, "uri": f"{folder}/{image}", "height": size[0], "width": size[1]}
            for image in objects
        ],
        "objects": [
            {
                "image": image,
                "rank": rank,
                "score": score,
                "group": group,
                "label": classes and classes[group],
            }
            | dict(zip(("x0", "y0", "x1", "y1"), box, strict=True))
            for image, found in objects.items()
            for rank, (box, score, group) in enumerate(found)
        ],
        "edges": [],
        "skipped": [{"image": image, "reason": "empty file"} for image in skipped],
    }
    tables = {name: pa.Table.from_pylist(rows[name], SCHEMAS[name]) for name in rows}
    if masks is not None:
        column = pa.array(map(rle.encode, masks), MASK.type)
        tables["objects"] = tables["objects"].append_column(MASK, column)
    return Results(Location(f"{folder}-run"), manifest, **tables)


def run_on(folder, *images, skipped=()):
    return make_run(folder, {image: [((10, 20, 110, 80), 1.0, 0)] for image in images}, skipped)


def voc_xml(*boxes, filename="", name="cat", inside="", head=""):
    """A VOC file with one line per object. The boxes are in VOC's own convention."""
    objects = "".join(
        f"<object><name>{name}</name>{inside}<bndbox><xmin>{x0}</xmin><ymin>{y0}</ymin>"
        f"<xmax>{x1}</xmax><ymax>{y1}</ymax></bndbox></object>\n"
        for x0, y0, x1, y1 in boxes
    )
    return f"<annotation>{head}<filename>{filename}</filename>\n{objects}</annotation>\n"


def coco_json(bboxes, **replaced):
    """A COCO file from each image's (left, top, width, height) boxes."""
    content = {
        "images": [{"id": number, "file_name": image} for number, image in enumerate(bboxes, 1)],
        "categories": [{"id": 1, "name": "cat"}],
        "annotations": [
            {"image_id": number, "category_id": 1, "bbox": list(bbox)}
            for number, found in enumerate(bboxes.values(), 1)
            for bbox in found
        ],
    }
    return json.dumps(content | replaced, indent=1, ensure_ascii=False)


def boxes_of(truth):
    return {image: [label.box for label in labels] for image, labels in truth.labels.items()}


def check_result_or_own_error(truth_of, files, path=""):
    try:
        labels = [label for found in truth_of(files, path=path).labels.values() for label in found]
    except InputError as error:
        assert "truth" in str(error) and "\n" not in str(error)
    else:
        assert all(0 <= x0 < x1 <= 200 and 0 <= y0 < y1 <= 100 for _, (x0, y0, x1, y1), *_ in labels)
        assert all(rle.decode(label.mask).shape == (100, 200) for label in labels if label.mask)
        "".join(label.name for label in labels).encode()


_SPLINTERS = [
    b"",
    b"\0",
    b"\xff",
    b'"',
    b",",
    b";",
    b"\n",
    b"-",
    b"<",
    b"[",
    b"{",
    b"nan",
    b"1e999",
    b"null",
    b"\\",
]

damage = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(_SPLINTERS) | st.binary(max_size=6)),
    min_size=1,
    max_size=4,
)
"""Edits for `damaged`: a place as a share of the length, how many bytes go, and what comes instead."""


def damaged(data, edits):
    for place, length, replacement in edits:
        start = int(place * len(data))
        data = data[:start] + replacement + data[start + length :]
    return data
