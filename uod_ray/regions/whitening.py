"""PCA whitening, which turns HOG into WHO (Hariharan et al., ECCV 2012), fitted to the collection itself."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
import scipy.linalg
from threadpoolctl import ThreadpoolController

from uod_ray.arrays import Doubles, Floats

_RIDGE = 0.01  # added to every variance, to regularise directions without any

_thread_pools = cache(ThreadpoolController)  # looking for the libraries takes milliseconds


@dataclass(frozen=True)
class Moments:
    """The sums over descriptors that give their mean and covariance. Those of two samples add up."""

    count: int
    total: Doubles
    """(d,) sum of the descriptors."""
    products: Doubles
    """(d, d) sum of their outer products."""

    @classmethod
    def of(cls, descriptors: Floats) -> Self:
        """The moments of (p, d) descriptors; p may be 0."""
        total = descriptors.sum(axis=0, dtype=np.float64)
        with _thread_pools().limit(limits=1):  # BLAS rounds differently with each number of threads
            products = descriptors.T @ descriptors
        return cls(len(descriptors), total, products.astype(np.float64))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.count + other.count, self.total + other.total, self.products + other.products)


@dataclass(frozen=True)
class Whitening:
    """A projection on the leading principal components, each scaled to about unit variance."""

    mean: Floats
    """(d,)"""
    projection: Floats
    """(d, c), the component of largest variance first."""

    @classmethod
    def fit(cls, moments: Moments, components: int) -> Self:
        """Keep the leading `components`, or all d if there are fewer."""
        if components < 1:
            raise ValueError(f"expected at least one component, not {components}")
        count = max(moments.count, 1)
        mean = moments.total / count
        covariance = moments.products / count - np.outer(mean, mean)
        # Single precision is twice as fast, and its error is far below the ridge.
        with _thread_pools().limit(limits=1):
            variances, axes = scipy.linalg.eigh(covariance.astype(np.float32), driver="evd")
        variances, axes = variances[::-1][:components], axes[:, ::-1][:, :components]
        # An eigenvector's sign is arbitrary: make its largest entry positive.
        signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(variances))])
        projection = axes * signs / np.sqrt(np.maximum(variances, 0) + _RIDGE)
        return cls(mean.astype(np.float32), np.ascontiguousarray(projection, np.float32))

    def apply(self, descriptors: Floats) -> Floats:
        """Turn (p, d) descriptors into (p, c) whitened ones."""
        with _thread_pools().limit(limits=1):
            return (descriptors - self.mean) @ self.projection
