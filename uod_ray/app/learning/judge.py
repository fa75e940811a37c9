"""A second opinion on a box, from its crop: kernel ridge regression on the user's decisions."""

from typing import NamedTuple, Self

import numpy as np

from uod_ray.app.learning.parameters import JUDGE
from uod_ray.arrays import Doubles, Floats, Indices, unit

NO_OBJECT = -1


class Judge(NamedTuple):
    centre: Floats
    examples: Floats
    """(n, d) centred, and of length 1."""
    approval: Doubles
    """(n,) each example's coefficient in the vote on whether a box is right."""
    votes: Doubles
    """(n, classes) and in the vote on its class."""

    @classmethod
    def fit(cls, vectors: Floats, classes: Indices, count: int) -> Self:
        """`classes` are below `count`, or NO_OBJECT. At least one must be a class."""
        is_object = classes != NO_OBJECT
        # With few examples their own mean would make any two of them opposites.
        centre = vectors.sum(axis=0) / (len(vectors) + 4)
        examples = unit(vectors - centre)
        kernel = _kernel(examples, examples) + JUDGE.ridge * np.eye(len(examples))
        votes = np.zeros((len(examples), count))
        votes[is_object] = np.linalg.solve(
            kernel[np.ix_(is_object, is_object)], np.eye(count)[classes[is_object]]
        )
        approval = np.linalg.solve(kernel, np.where(is_object, 1.0, -1.0))
        return cls(centre, examples, np.asarray(approval, np.float64), votes)

    def __call__(self, vectors: Floats) -> tuple[Doubles, Indices]:
        """From -1 for a wrong box to 1 for a right one, and 0 for one unlike any example. Then its class."""
        kernel = _kernel(unit(vectors - self.centre), self.examples)
        return (kernel @ self.approval).clip(-1, 1), (kernel @ self.votes).argmax(axis=1)


def _kernel(a: Floats, b: Floats) -> Doubles:
    return np.asarray(np.exp((a @ b.T - 1) / JUDGE.width), np.float64)
