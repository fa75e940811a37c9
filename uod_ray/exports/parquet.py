"""Writing a data set with its pictures as Parquet, in the layout of Hugging Face's `datasets`."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from uod_ray import rle
from uod_ray.exports.data_set import DataSet
from uod_ray.exports.originals import Original
from uod_ray.exports.staging import Staging
from uod_ray.sources.parquet import EXPORT_KEY
from uod_ray.store.results import MASK

_GROUP_ROWS = 100
_GROUP_BYTES = 64 * 2**20
_FILES = {"train": "train.parquet", "val": "validation.parquet"}
_PICTURE = pa.struct({"bytes": pa.binary(), "path": pa.string()})
_OBJECTS = {
    "bbox": pa.list_(pa.int32()),
    "category": pa.int64(),
    "label": pa.string(),
    "score": pa.float64(),
    "area": pa.int64(),
}


def write_parquet_folder(data_set: DataSet, files: Staging) -> None:
    """A file for each subset, named so that `datasets` takes it for that split."""
    for subset, images in data_set.subsets().items():
        write_parquet([DataSet(data_set.run, images)], files.path(_FILES[subset]))


def write_parquet(parts: Iterable[DataSet], file: Path) -> None:
    """A row for each image. With a split, there is a column `split`."""
    schema = _schema(next(iter(parts)))
    # Statistics would repeat pictures' bytes in the footer.
    with file.open("wb") as stream, pq.ParquetWriter(stream, schema, write_statistics=False) as writer:
        for rows in _row_groups(row for part in parts for row in _rows(part)):
            writer.write_table(pa.Table.from_pylist(rows, schema))


def _rows(data_set: DataSet) -> Iterator[dict[str, Any]]:
    selection = data_set.selection

    def row(original: Original) -> dict[str, Any]:
        image, (height, width), objects = selection.detections(original.position)
        boxes = [(x0, y0, x1 - x0, y1 - y0) for x0, y0, x1, y1 in (found.box for found in objects)]
        columns = {
            "bbox": boxes,
            "category": [selection.categories.numbers[found.name] for found in objects],
            "label": [found.name for found in objects],
            "score": [found.score for found in objects],
            "area": [
                rle.area(found.mask) if found.mask else box[2] * box[3]
                for found, box in zip(objects, boxes, strict=True)
            ],
            "segmentation": [found.mask for found in objects],
        }
        return {
            "image": {"bytes": original.copy()[0], "path": image},
            "file_name": image,
            "width": width,
            "height": height,
            "objects": columns,
            "split": data_set.subset(original.position),
        }

    return data_set.originals.map("exporting", row)


def _row_groups(rows: Iterable[dict[str, Any]]) -> Iterator[list[dict[str, Any]]]:
    group, size = [], 0
    for row in rows:
        group.append(row)
        size += len(row["image"]["bytes"])
        if len(group) == _GROUP_ROWS or size > _GROUP_BYTES:
            yield group
            group, size = [], 0
    if group:
        yield group


def _schema(data_set: DataSet) -> pa.Schema:
    objects = _OBJECTS | ({"segmentation": MASK.type} if data_set.selection.has_masks else {})
    columns = {
        "image": _PICTURE,
        "file_name": pa.string(),
        "width": pa.int32(),
        "height": pa.int32(),
        "objects": pa.struct({name: pa.list_(kind) for name, kind in objects.items()}),
    }
    if data_set.held_out is not None:
        columns["split"] = pa.string()
    features = {name: _feature(kind) for name, kind in columns.items()}
    features["image"] = {"_type": "Image"}
    classes = data_set.selection.categories.listed()
    features["objects"]["category"]["feature"] = {"_type": "ClassLabel", "names": classes}
    return pa.schema(columns, {"huggingface": json.dumps({"info": {"features": features}}), EXPORT_KEY: ""})


def _feature(kind: pa.DataType) -> Any:
    """How `datasets` describes a column of this type."""
    if pa.types.is_struct(kind):
        return {field.name: _feature(field.type) for field in kind}
    if pa.types.is_list(kind):
        element = _feature(kind.value_type)
        # A `Sequence` of records would stand for a record of lists.
        return [element] if pa.types.is_struct(kind.value_type) else {"_type": "Sequence", "feature": element}
    return {"_type": "Value", "dtype": "float64" if kind == pa.float64() else str(kind)}
