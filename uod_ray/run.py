"""A finished run, as Python programs see it."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
from PIL import Image

from uod_ray.arrays import Boxes
from uod_ray.exports import Format, check_options, export
from uod_ray.report import notebook_html
from uod_ray.store.location import Location
from uod_ray.store.results import Results

if TYPE_CHECKING:  # SciPy is imported on first use, so that opening a run does not wait for it
    from scipy.sparse import csr_array

    from uod_ray.models.pictures import AnyPicture
    from uod_ray.search.searcher import Searcher
    from uod_ray.store.matching import StoredMatching


class Run(Results):
    """The Arrow tables `objects`, `edges`, `images` and `skipped`, and run.json as `manifest`."""

    def export(
        self,
        format: Format,
        out: str | os.PathLike[str],
        *,
        names: str | os.PathLike[str] | None = None,
        min_score: float | None = None,
        val: float | None = None,
        polygons: bool = False,
        overwrite: bool = False,
    ) -> int:
        """Write the objects for other tools, as `uod-ray export` does.

        Args:
            format: `coco`, `voc`, `yolo`, `csv` or `parquet` for a training set; `counts` for the objects in
                each image; `overlay` for the pictures with their objects drawn; `graphml` for the graph;
                `onnx` for the model.
            out: A folder for `voc`, `yolo`, `overlay`, `coco` with `val`, and `parquet` unless it ends in
                `.parquet`. Else a file.
            names: A table `group,name` that renames, merges and drops groups or classes. Its optional column
                `id` gives their numbers.
            min_score: Take every box that scores at least this, the run's weaker boxes included.
                For `onnx` it replaces the model's threshold.
            val: The share of a training set's images to set aside for validation, with copies on one side.
                Without it, `yolo` lists a fifth.
            polygons: For YOLO, write the masks' outlines in place of boxes.
            overwrite: Replace an earlier export. Pictures, files of a run and corrected labels never are.

        Returns:
            How many objects were written, which for `onnx` is 0.

        Raises:
            InputError: An option is wrong, `out` is taken, no object is left, or an image has changed.
            RunError: `out` cannot be written.

        Example:
            >>> uod_ray.load_run("run").export("yolo", "dataset")
        """
        names_file = None if names is None else Path(names)
        if format == "onnx":
            from uod_ray.models.onnx_export import export_onnx

            check_options(self, format, names_file, min_score, val, polygons)
            export_onnx(self, Path(out), min_score, overwrite)
            return 0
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

    def search(self, picture: "AnyPicture", box: Sequence[float] | None = None, count: int = 20) -> pa.Table:
        """The objects that look most like a crop, as `uod-ray search` gives them.

        Args:
            picture: A name in `images`, or else a path, an RGB uint8 array or a PIL image.
            box: The object's `x0, y0, x1, y1` in the upright picture. Without it, the picture is the crop.
            count: The most objects to give.

        Returns:
            Rows of `objects`, best first, with their `similarity` from -1 to 1.

        Raises:
            InputError: The run has no vectors, the picture cannot be read, or the box is none of it.

        Example:
            >>> uod_ray.load_run("run").search("a.jpg", box=(40, 25, 180, 200)).to_pylist()
        """
        return self._searcher.search(picture, box, count)

    def proposals(self, image: str) -> Boxes:
        """The boxes among which the optimisation chose: (p, 4) `x0, y0, x1, y1` in the image's own pixels.

        Args:
            image: A name in `images`.

        Raises:
            InputError: The run has no such image, is not of `discover`, or lacks its shards.

        Example:
            >>> uod_ray.load_run("run").proposals("a.jpg").shape
        """
        return self._matching.proposals(image)

    def scores(self, a: str, b: str) -> "csr_array":
        """The (p_a, p_b) sparse matrix that the optimisation saw, in the order of the images' `proposals`.

        It has no entry if neither image is a candidate neighbour of the other, or if both are one picture.

        Args:
            a: A name in `images`.
            b: Another.

        Raises:
            InputError: As for `proposals`.

        Example:
            >>> uod_ray.load_run("run").scores("a.jpg", "b.jpg").max()
        """
        return self._matching.scores(a, b)

    def draw_graph(self, count: int = 36) -> Image.Image:
        """Draw images with their best boxes, coloured by group, and join each to its three best matches.

        Args:
            count: The most images to draw, up to 400. Of more, the best linked of the largest groups are.

        Raises:
            InputError: The run has no edges, or lacks a thumbnail.

        Example:
            >>> uod_ray.load_run("run").draw_graph().save("graph.png")
        """
        from uod_ray.drawing.graph import draw_graph

        return draw_graph(self, count)

    def draw_matches(self, a: str, b: str, count: int = 5) -> Image.Image:
        """Draw two images side by side, with the pairs of proposals that have the highest `scores`.

        Args:
            a: A name in `images`.
            b: Another, such as its `neighbor` in `edges`.
            count: The most matches to draw. The best one is bold.

        Raises:
            InputError: As for `proposals`, or the two were not matched.

        Example:
            >>> uod_ray.load_run("run").draw_matches("a.jpg", "b.jpg").save("matches.png")
        """
        from uod_ray.drawing.matches import draw_matches

        return draw_matches(self, self._matching, a, b, count)

    @cached_property
    def _matching(self) -> "StoredMatching":
        from uod_ray.store.matching import StoredMatching

        return StoredMatching(self.location, self.manifest)

    @cached_property
    def _searcher(self) -> "Searcher":
        from uod_ray.search.searcher import Searcher

        return Searcher(self)

    def _repr_html_(self) -> str:
        return notebook_html(self)


def load_run(path: str | os.PathLike[str]) -> Run:
    """Open a finished run. Nothing that its settings name is imported.

    Args:
        path: The run's folder, or its s3://, gs:// or az:// prefix.

    Raises:
        InputError: There is no finished run, a table is damaged, or a newer uod-ray wrote it.

    Example:
        >>> uod_ray.load_run("run").objects.to_pylist()
    """
    return Run.read(Location.of(path))
