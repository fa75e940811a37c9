"""What a report shows of a run in several portions: a sample that a driver and a browser can hold."""

import numpy as np

from uod_ray.store import portions
from uod_ray.store.results import Results


def sample_of(results: Results) -> Results:
    """A portion's worth of its images, drawn at random, and its examples. Any other run is shown whole."""
    if not results.is_in_portions:
        return results
    count = results.count("images")
    rows = np.random.default_rng(0).choice(count, min(count, portions.PORTION), replace=False)
    names, start = results.examples, 0
    for piece in results.pieces_of("images", ["image"]):
        names.update(
            piece["image"].take(rows[(rows >= start) & (rows < start + len(piece))] - start).to_pylist()
        )
        start += len(piece)
    return results.only(names)
