"""Choose bundles of images for validation, so that every class is on both sides where it can be."""

import numpy as np
from scipy.sparse import csr_array

from uod_ray.arrays import Doubles, Flags, Indices
from uod_ray.exports.bundles import Bundles

_STRETCHES_TRIED = 21
_BUNDLES_TRIED = 64
_EXCESS = 0.04
"""The share of all images by which validation may grow for the sake of rare classes."""


def choose(bundles: Bundles, classes: csr_array, wanted: int, draws: Doubles, is_checked: Flags) -> Flags:
    """Whether each image is held out: about `wanted` of them, and never the last of a class.

    `classes` is (images, classes), and not 0 where the image has the class. `draws` has a random number for
    each image, by which whole scenes are taken. Bundles of checked images come before all others.
    """
    count, sizes = len(draws), np.bincount(bundles.labels)
    members = csr_array((np.ones(count, np.int32), (bundles.labels, np.arange(count))))
    sides = _Sides(sizes, csr_array((members @ classes > 0).astype(np.int32)))
    share = wanted / count
    # The latest frames are preferred, since a model is used on what comes after its training set.
    ends = [1.0, share, *np.linspace(1, share, _STRETCHES_TRIED)[1:-1]]
    end = max(ends, key=lambda end: sides.coverage((end - bundles.places) % 1 < share))
    lags = (end - bundles.places) % 1
    is_whole, in_stretch = np.isnan(lags), lags < share
    own_draws = np.full(len(sizes), np.inf)
    np.minimum.at(own_draws, bundles.labels, draws)
    # A checked frame may no more leave the midst of its sequence than any other.
    checked = np.bincount(bundles.labels, is_checked) / sizes * ~bundles.is_continuous
    order = np.lexsort((np.where(is_whole, own_draws, lags), ~is_whole, ~in_stretch, -checked))
    preferred = in_stretch | (checked > 0)

    sides.hold_every_class(
        order[(in_stretch | ~bundles.is_continuous)[order]], preferred, wanted + max(_EXCESS * count, 1)
    )
    sides.fill(order, wanted)
    return sides.is_held[bundles.labels]


class _Sides:
    """Which bundles are held out so far. `classes` is (bundles, classes), with ones and zeros."""

    def __init__(self, sizes: Indices, classes: csr_array) -> None:
        self._sizes, self._classes = sizes, classes
        self._totals = classes.sum(axis=0)
        self._in_training, self._held_images = self._totals.copy(), 0
        self.is_held = np.zeros(len(sizes), bool)

    def coverage(self, held: Flags) -> tuple[int, int]:
        """How many classes training and validation would have, were these bundles held out."""
        counts = held.astype(np.int32) @ self._classes
        return int(np.count_nonzero(counts < self._totals)), int(np.count_nonzero(counts))

    def hold_every_class(self, order: Indices, preferred: Flags, most_images: float) -> None:
        """From the rarest class on, hold out a bundle of each that validation lacks."""
        by_class = self._classes[order].tocsc()
        for number in np.argsort(self._totals, kind="stable"):
            missing = self._in_training == self._totals
            if not missing[number]:
                continue
            owners = order[by_class.indices[by_class.indptr[number] : by_class.indptr[number + 1]]]
            fitting = owners[self._sizes[owners] <= most_images - self._held_images][:_BUNDLES_TRIED]
            gains = {
                bundle: (preferred[bundle], np.count_nonzero(missing[self._classes_of(bundle)]))
                for bundle in filter(self._can_hold, fitting)
            }
            if gains:
                self._hold(max(gains, key=gains.__getitem__))

    def fill(self, order: Indices, wanted: int) -> None:
        for bundle in order:
            if self._held_images >= wanted:
                return
            if self._sizes[bundle] <= wanted - self._held_images and self._can_hold(bundle):
                self._hold(bundle)
        # One that is too large may still come closer to the share.
        smallest = min(filter(self._can_hold, order), key=self._sizes.__getitem__, default=None)
        room = wanted - self._held_images
        if smallest is not None and (not self._held_images or self._sizes[smallest] < 2 * room):
            self._hold(smallest)

    def _classes_of(self, bundle: int) -> Indices:
        start, end = self._classes.indptr[bundle : bundle + 2]
        return np.asarray(self._classes.indices[start:end])

    def _can_hold(self, bundle: int) -> bool:
        return not self.is_held[bundle] and bool((self._in_training[self._classes_of(bundle)] > 1).all())

    def _hold(self, bundle: int) -> None:
        self.is_held[bundle] = True
        self._in_training[self._classes_of(bundle)] -= 1
        self._held_images += self._sizes[bundle]
