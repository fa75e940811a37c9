"""Score an image graph against true classes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from uod_ray.labels.annotation import Label


def corret(edges: pa.Table, labels: Mapping[str, Sequence[Label]]) -> float | None:
    """CorRet (Cho et al., CVPR 2015): the mean percentage of an image's matches that share a class with it.

    `edges` is any table with the columns `image` and `neighbor`. A match with an image that `labels` lacks
    cannot be judged, and is left out. The mean is over the images that have a class and a match that can be.
    """
    classes = {
        image: {one.name for one in found if one.name and not one.crowd} for image, found in labels.items()
    }
    correct = defaultdict(list)
    for image, neighbor in zip(edges["image"].to_pylist(), edges["neighbor"].to_pylist(), strict=True):
        if classes.get(image) and neighbor in classes:
            correct[image].append(not classes[image].isdisjoint(classes[neighbor]))
    shares = [sum(flags) / len(flags) for flags in correct.values()]
    return 100 * float(np.mean(shares)) if shares else None
