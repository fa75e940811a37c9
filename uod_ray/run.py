"""A finished run, as Python programs see it."""

import os
from pathlib import Path
from typing import Literal

from uod_ray.exports import export
from uod_ray.report import notebook_html
from uod_ray.store.location import Location
from uod_ray.store.results import Results


class Run(Results):
    """The Arrow tables `objects`, `edges`, `images` and `skipped`, and run.json as `manifest`."""

    def export(
        self,
        format: Literal["coco", "voc", "yolo", "csv"],
        out: str | os.PathLike[str],
        *,
        names: str | os.PathLike[str] | None = None,
        min_score: float | None = None,
        val: float | None = None,
        polygons: bool = False,
        overwrite: bool = False,
    ) -> int:
        """Write the objects as labels, as `uod-ray export` does.

        Args:
            format: The format of the labels. VOC and YOLO also copy the images.
            out: A file for CSV and for COCO without `val`, and else a folder.
            names: A table `group,name` that renames, merges and drops groups or classes.
            min_score: Objects that score less are left out, and so is an image that has none left.
            val: The share of images to set aside for validation, with near-copies on one side.
            polygons: For YOLO, write the masks' outlines in place of boxes.
            overwrite: Replace an earlier export.

        Returns:
            How many objects were written.

        Raises:
            InputError: An option is wrong, `out` is taken, no object is left, or an image has changed.
            RunError: `out` cannot be written.

        Example:
            >>> uod_ray.load_run("run").export("yolo", "dataset", val=0.2)
        """
        names_file = None if names is None else Path(names)
        return export(
            self,
            format,
            Path(out),
            names=names_file,
            min_score=min_score,
            val=val,
            polygons=polygons,
            overwrite=overwrite,
        )

    def _repr_html_(self) -> str:
        return notebook_html(self)


def load_run(path: str | os.PathLike[str]) -> Run:
    """Open a finished run. Nothing that its settings name is imported.

    Args:
        path: The run's folder or s3:// prefix.

    Raises:
        InputError: There is no finished run, a table is damaged, or a newer uod-ray wrote it.

    Example:
        >>> uod_ray.load_run("run").objects.to_pylist()
    """
    return Run.read(Location.of(path))
