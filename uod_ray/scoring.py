"""Scoring a finished run, and letting its report show the outcome."""

import json
import os
from typing import Any

from uod_ray.errors import RunError
from uod_ray.evaluation import evaluate as comparison
from uod_ray.evaluation.truth import Truth, read_truth
from uod_ray.progress import say
from uod_ray.report import write_report
from uod_ray.store.location import Location
from uod_ray.store.results import EVALUATION, Results


def evaluate(run: Results | str | os.PathLike[str], truth: str | os.PathLike[str]) -> dict[str, Any]:
    """Score a run against labels, and mark the hits and misses in its report, as `uod-ray evaluate` does.

    Args:
        run: A finished run, or its folder, or an s3://, gs:// or az:// prefix.
        truth: A file, folder or zip of labels, in any format of docs/formats.md.

    Returns:
        The figures of docs/evaluation.md by name. One that the run or the labels cannot give is None.

    Raises:
        InputError: The run or the labels cannot be read, or they share no image with an object.

    Example:
        >>> uod_ray.evaluate("run", "labels.json")["ap50"]
    """
    results = run if isinstance(run, Results) else Results.read(Location.of(run))
    return score(results, read_truth(truth, results))


def score(run: Results, truth: Truth) -> dict[str, Any]:
    """The run's metrics. Its report shows the hits and misses from now on."""
    evaluation = comparison.evaluate(run, truth)
    figures = evaluation.summary()
    if figures["examples"]:
        say(f"the {figures['examples']} example images that taught this run are left out")
    if figures["partly_labelled"]:
        say(f"the {figures['partly_labelled']} images that are only partly labelled are left out")
    if figures["ap50_by_class"] is None and any(run.labels_in("objects").values()):
        say("the run and the labels share no class name, so there is no AP50 by class")
    try:
        (run.location / EVALUATION).write(json.dumps(evaluation.details()).encode())
        write_report(run)
    except RunError as error:  # a read-only run can still be scored
        say(f"the report was not updated: {error}")
    return figures
