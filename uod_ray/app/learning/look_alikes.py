"""Which patches look like each class: LDA between the middles of its boxes and all patches.

It needs no background and knows no sizes, so it finds objects unlike any that the detector has learnt to box.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from uod_ray.app.learning.parameters import LOOK_ALIKES
from uod_ray.arrays import Doubles, Floats, Indices, unit
from uod_ray.detector.inputs import Inputs
from uod_ray.detector.targets import Example
from uod_ray.detector.unlabelled import covered
from uod_ray.vectors import discriminants

_MIDDLE = 0.7


class LookAlikes(NamedTuple):
    directions: Floats
    """(classes, d)"""
    offsets: Floats

    @classmethod
    def fit(cls, examples: Sequence[Example], classes: Sequence[Indices]) -> Self:
        """`classes` has those of each example's boxes."""
        samples, middles, stride = (
            [],
            [],
            max(sum(each.inputs.codes[..., 0].size for each in examples) // LOOK_ALIKES.patches, 1),
        )
        for example in examples:
            patches = unit(example.inputs.codes.astype(np.float32))
            samples.append(patches.reshape(-1, patches.shape[-1])[::stride])
            middles += [
                patches[covered(box[None], patches.shape[:2], _MIDDLE)].mean(axis=0) for box in example.boxes
            ]
        sample, owners = np.vstack(samples), np.concatenate(classes)
        mean = sample.mean(axis=0)
        covariance = ((sample - mean).T @ (sample - mean) / len(sample)).astype(np.float64)
        means = (
            np.array(
                [np.array(middles)[owners == number].mean(axis=0) for number in np.unique(owners)]
            ).reshape(-1, len(mean))
            - mean
        )
        directions = discriminants(
            covariance, LOOK_ALIKES.shrinkage * np.trace(covariance) / len(mean) + 1e-9, means
        )
        directions /= np.maximum((directions * means).sum(axis=1, keepdims=True), 1e-9)
        return cls(directions.astype(np.float32), (directions @ mean).astype(np.float32))

    def of(self, inputs: Inputs) -> Floats:
        """(h, w, classes): about 0 for the usual patch, and 1 for the middle of the class's usual box."""
        return np.asarray(unit(inputs.codes.astype(np.float32)) @ self.directions.T - self.offsets)

    def patches(self, inputs: Inputs) -> Doubles:
        """A box for each patch that may lie in an object."""
        rows, columns = np.nonzero(self.of(inputs).max(axis=2, initial=0) > LOOK_ALIKES.least)
        return np.column_stack([columns, rows, columns + 1, rows + 1]).astype(np.float64)

    def blobs(self, inputs: Inputs) -> tuple[Doubles, Doubles]:
        """The connected patches that look like one class, as shares of the image, and each one's likeness."""
        boxes, peaks = [], []
        for likeness in np.moveaxis(self.of(inputs), 2, 0):
            parts, _ = ndimage.label(likeness > max(LOOK_ALIKES.least, likeness.max() / 2))
            for number, (rows, columns) in enumerate(ndimage.find_objects(parts), 1):
                boxes.append([columns.start, rows.start, columns.stop, rows.stop])
                peaks.append(np.quantile(likeness[parts == number], 0.75))
        return np.reshape(boxes, (-1, 4)) / (inputs.grid[::-1] * 2), np.array(peaks)
