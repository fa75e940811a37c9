import numpy as np
import pytest

from uod_ray.arrays import unit
from uod_ray.matching.cosine import CosineSide, match_cosine


@pytest.mark.parametrize("entries", [1, 10, 1000])
def test_the_largest_positive_scores_come_first(entries):
    rng = np.random.default_rng(0)
    a, b = (
        CosineSide(unit(rng.standard_normal((p, 4), np.float32)), rng.random(p, np.float32)) for p in (7, 9)
    )
    plain = [
        (float(u @ v) ** 4 * a.priors[row] * b.priors[column], row, column)
        for row, u in enumerate(a.descriptors)
        for column, v in enumerate(b.descriptors)
        if u @ v > 0
    ]
    scores, rows, columns = zip(*sorted(plain, reverse=True)[:entries], strict=True)
    found = match_cosine(a, b, entries, 4)
    assert (tuple(found[0]), tuple(found[1])) == (rows, columns)
    np.testing.assert_allclose(found[2], scores, rtol=1e-4)
