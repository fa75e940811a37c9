"""Which images must lie on one side of a split.

A scene, with all its copies or frames, is one bundle if it is small. A large one has to be divided. Its long
sequences are then cut into stretches, and any other image of it goes with its best match.
"""

from typing import NamedTuple

import numpy as np

from uod_ray.arrays import Doubles, Flags, Indices
from uod_ray.exports.likeness import Likeness, first_of, join

LEAST_FRAMES = 8
"""Fewer images that are alike are taken for copies, and not for the frames of a camera."""

_CLOSER_THAN_A_STEP = 0.1
_STEP_AGAINST_FAR = 0.5


class Bundles(NamedTuple):
    """`labels` has each image's bundle. The other fields have a value for each bundle."""

    labels: Indices
    places: Doubles
    """How far into a divided scene it lies, from 0 to 1. NaN for a whole scene."""
    is_continuous: Flags
    """Whether it is much like its neighbours in time, and so may not be taken out of their midst."""


class Scenes:
    """The scenes of images that are in the order of their `sequences`."""

    def __init__(self, likeness: Likeness, sequences: Indices, is_video: Flags) -> None:
        self._likeness, self._is_video = likeness, is_video
        everyone = np.arange(len(sequences))
        self._series = np.where(is_video, first_of(sequences), first_of(likeness.takes))
        """The first image of each one's video, or else of its take."""
        self._is_frame = is_video | (_distinct_pictures(self._series, likeness.pictures) >= LEAST_FRAMES)
        self.labels = join(likeness.scenes, everyone, np.where(self._is_frame, self._series, everyone))

    @property
    def sizes(self) -> Indices:
        """For each image, the number of images in its scene."""
        return _sizes(self.labels)

    @property
    def has_frames(self) -> Flags:
        """For each image, whether its scene holds a video or a fixed camera's sequence."""
        return np.isin(self.labels, self.labels[self._is_frame])

    def bundles(self, divided: Flags, largest: float, copy_distance: float = 1) -> Bundles:
        """Divide the scenes of the images `divided`, and in them each sequence of over `largest` frames.

        An image that is no frame goes with its best match, if that is closer than `copy_distance`.
        """
        likeness, series, everyone = self._likeness, self._series, np.arange(len(divided))
        is_cut = self._is_frame & (_sizes(series) > largest)
        is_copied = _in_most(series, likeness.match_distance < _CLOSER_THAN_A_STEP * likeness.step_distance)
        follows = np.where(self._is_frame, is_copied, likeness.match_distance < copy_distance)
        ties = [
            (np.ones_like(divided), first_of(likeness.pictures)),
            (~divided, first_of(self.labels)),
            (self._is_frame & ~is_cut, series),
            (follows, likeness.best_match),
        ]
        these = np.concatenate([everyone[holds] for holds, _ in ties])
        labels = join(everyone, these, np.concatenate([partners[holds] for holds, partners in ties]))

        # What is not cut forms one more line in its scene, in the order of the names.
        lines = np.where(is_cut, series, len(divided) + self.labels)
        places = np.where(divided, (_ranks(lines) + 0.5) / _sizes(lines), np.nan)
        is_smooth = _in_most(series, likeness.step_distance < _STEP_AGAINST_FAR * likeness.far_distance)
        is_continuous = divided & is_cut & (self._is_video | is_smooth)
        by_precedence = np.lexsort((-_sizes(lines), ~is_cut))
        leaders = by_precedence[np.unique(labels[by_precedence], return_index=True)[1]]
        return Bundles(labels, places[leaders], is_continuous[leaders])


def _sizes(labels: Indices) -> Indices:
    return np.bincount(labels)[labels]


def _ranks(labels: Indices) -> Indices:
    """For each image, how many before it have its label."""
    order, ranks = np.argsort(labels, kind="stable"), np.empty(len(labels), np.int64)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks


def _in_most(labels: Indices, holds: Flags) -> Flags:
    """For each image, whether this `holds` for most images of its label."""
    return np.asarray(2 * np.bincount(labels, holds)[labels] > _sizes(labels))


def _distinct_pictures(labels: Indices, pictures: Indices) -> Indices:
    """For each image, how many different pictures have its label."""
    pairs = np.unique(labels * len(labels) + pictures)
    return np.bincount(pairs // len(labels))[labels]
