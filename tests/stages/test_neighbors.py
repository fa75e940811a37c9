import numpy as np

from uod_ray.matching.neighbors import nearest
from uod_ray.stages.discovery import neighbors
from uod_ray.store.location import Location
from uod_ray.store.shards import Shards


def test_stored_pieces_give_the_neighbours_of_the_whole_matrix(tmp_path):
    count, block = neighbors._PIECE_ROWS + 100, neighbors._ROWS
    points = np.random.default_rng(0).integers(0, 30, (count, 3)).astype(np.float32)  # many ties
    stored = neighbors._StoredMatrix.write(Shards(Location.of(tmp_path)), points)
    assert len(stored.shards.names()) == 2
    for rows in (range(block, 2 * block), range(count - 100, count)):
        np.testing.assert_array_equal(nearest(stored, rows, 5), nearest(points, rows, 5))
