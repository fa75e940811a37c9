"""A second opinion on a box, from its crop: kernel ridge regression on the user's decisions."""

from typing import NamedTuple, Self

import numpy as np

from uod_ray.app.learning.parameters import JUDGE
from uod_ray.arrays import Doubles, Floats, Indices, unit
from uod_ray.regions.deep.tokens import Tokens

NO_OBJECT = -1


def describe_crop(tokens: Tokens, aspect_ratio: float) -> Floats:
    """(3 d + 1,): the mean token of its middle, its shape, its class token, and its mean token.

    The middle holds no background, and so tells classes apart. Whether a box fits shows in the whole.
    """
    rim = len(tokens.patches) // 4
    middle, whole = (
        unit(part.mean(axis=(0, 1))) for part in (tokens.patches[rim:-rim, rim:-rim], tokens.patches)
    )
    shape = JUDGE.shape_weight * np.log(aspect_ratio)
    return np.hstack([middle, shape, tokens.class_token, whole], dtype=np.float32)


def _middle_and_whole(vectors: Floats) -> tuple[Floats, Floats]:
    """Each with the shape."""
    length = vectors.shape[1] // 3
    return vectors[:, : length + 1], vectors[:, length:]


class _Regression(NamedTuple):
    centre: Floats
    examples: Floats
    """(n, d) centred, and of length 1."""
    coefficients: Doubles

    @classmethod
    def fit(cls, vectors: Floats, targets: Doubles) -> Self:
        # With few examples their own mean would make any two of them opposites.
        centre = vectors.sum(axis=0) / (len(vectors) + 4)
        examples = unit(vectors - centre)
        kernel = _kernel(examples, examples) + JUDGE.ridge * np.eye(len(examples))
        return cls(centre, examples, np.asarray(np.linalg.solve(kernel, targets), np.float64))

    def __call__(self, vectors: Floats) -> Doubles:
        return _kernel(unit(vectors - self.centre), self.examples) @ self.coefficients


class Judge(NamedTuple):
    approval: _Regression
    votes: _Regression

    @classmethod
    def fit(cls, vectors: Floats, classes: Indices, count: int) -> Self:
        """Of `describe_crop`'s vectors. `classes` are below `count`, or NO_OBJECT, but not all that."""
        is_object, (middles, wholes) = classes != NO_OBJECT, _middle_and_whole(vectors)
        targets = np.eye(count)[classes[is_object]]
        votes = _Regression.fit(middles[is_object], targets)
        # Each class's function gets the norm 1, or the commonest would take whatever is unlike any example.
        norms = np.sqrt((votes.coefficients * targets).sum(axis=0).clip(1e-9))
        approval = _Regression.fit(wholes, np.where(is_object, 1.0, -1.0))
        return cls(approval, votes._replace(coefficients=votes.coefficients / norms))

    def __call__(self, vectors: Floats) -> tuple[Doubles, Indices]:
        """From -1 for a wrong box to 1 for a right one, and 0 for one unlike any example. Then its class."""
        middles, wholes = _middle_and_whole(vectors)
        return self.approval(wholes).clip(-1, 1), self.votes(middles).argmax(axis=1)


def _kernel(a: Floats, b: Floats) -> Doubles:
    return np.asarray(np.exp((a @ b.T - 1) / JUDGE.width), np.float64)
