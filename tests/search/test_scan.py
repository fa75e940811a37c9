import numpy as np
import pytest

from uod_ray.search.scan import most_similar


@pytest.mark.parametrize("count", [1, 7, 700, 5000])
def test_the_scan_equals_sorting_all_cosines(count):
    vectors = np.random.default_rng(count).integers(-127, 128, (700, 24), np.int8)
    vectors[[5, 600]] = vectors[300]
    directions = vectors / np.linalg.norm(vectors.astype(float), axis=1, keepdims=True)
    cosines = directions @ directions[300]
    rows, found = most_similar(vectors[300], np.split(vectors, [1, 400]), count)
    assert rows.tolist() == np.argsort(-cosines.round(9), kind="stable")[:count].tolist()
    np.testing.assert_allclose(found, cosines[rows], atol=1e-6)


def test_nothing_is_found_among_no_vectors():
    assert [len(each) for each in most_similar(np.ones(4, np.int8), [], 3)] == [0, 0]
