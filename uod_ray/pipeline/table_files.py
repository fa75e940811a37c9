"""The Parquet files of a job's result, which grow by a portion at a time."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from uod_ray.objects.ranking import MOST_OBJECTS
from uod_ray.pipeline import tables
from uod_ray.pipeline.product import Graph, Product
from uod_ray.store.location import Location, writing
from uod_ray.store.portions import TableWriter, WrittenFile
from uod_ray.store.results import SCHEMAS, TABLES
from uod_ray.store.scratch import DiskSet
from uod_ray.store.vectors import VECTORS, VectorWriter

_FOLDER = ".tables"


@contextmanager
def workplace(out: Location) -> Iterator[Path]:
    """An empty folder for the files, on the run's disk if it has one."""
    folder = out.path / _FOLDER if out.path else Path(tempfile.mkdtemp(prefix="uod-ray-"))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


class TableFiles:
    """`failures` are the job's, which grow as it goes on."""

    def __init__(self, folder: Path, failures: Mapping[str, str], has_masks: bool) -> None:
        self._folder, self._failures, self._has_masks = folder, failures, has_masks
        self._writers = {name: TableWriter(folder / f"{name}.parquet") for name in TABLES}
        self._vectors: VectorWriter | None = None
        self._skipped: dict[str, str] = {}
        self.portions, self.boxes = 0, 0
        self.capped: list[str] = []
        """The images that have reached the limit on boxes."""
        self.thumbnails = DiskSet()
        """A path for each distinct picture."""

    def append(self, product: Product) -> None:
        images, files = product.images, tables.list_files(product.images, self._failures)
        objects, weaker = tables.object_tables(
            images, files, product.objects, product.labels, self._has_masks
        )
        with writing(self._folder):
            self._folder.mkdir(exist_ok=True)
        for name, table in (
            ("images", tables.image_table(images, files)),
            ("objects", objects),
            ("weaker", weaker),
        ):
            self._writers[name].append(table)
        if product.vectors is not None:
            self._vectors = self._vectors or VectorWriter(self._folder / VECTORS)
            self._vectors.append(objects, product.vectors, tables.object_rows(files, product.objects))

        paths = files["thumbnail"].to_pylist()
        new = files["owner"].to_numpy()[~self.thumbnails.has(paths)]
        self.boxes += int(np.isin(product.objects.owners[product.objects.reported], new).sum())
        self.thumbnails.add(paths)
        self.capped += pc.unique(objects.filter(pc.field("rank") >= MOST_OBJECTS - 1)["image"]).to_pylist()
        self._skipped |= images.without(self._failures).skipped
        self.portions += 1

    def finish(self, graph: Graph | None) -> dict[str, WrittenFile]:
        """By their names in the run."""
        for edges in tables.edge_tables(graph, self._failures) if graph else [SCHEMAS["edges"].empty_table()]:
            self._writers["edges"].append(edges)
        self._writers["skipped"].append(tables.skipped_table(self._skipped))
        files = {f"{name}.parquet": writer.close() for name, writer in self._writers.items()}
        if self._vectors:
            files[VECTORS] = self._vectors.close(files["objects.parquet"].digest)
        return files

    def close(self) -> None:
        for writer in [*self._writers.values(), *([self._vectors.file] if self._vectors else [])]:
            writer.abandon()
