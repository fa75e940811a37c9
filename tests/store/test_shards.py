import numpy as np
import pyarrow.parquet as pq
import pytest

from uod_ray.errors import RunError
from uod_ray.store import checkpoint
from uod_ray.store.location import Location
from uod_ray.store.scores import ScoreIndex, score_table
from uod_ray.store.shards import Shards, key_of

ARRAYS = {
    "boxes": np.arange(12, dtype=np.int32).reshape(3, 4),
    "none": np.empty((0, 2)),
    "text": "é",
    "empty": "",
}


@pytest.fixture(params=["disk", "s3"])
def shards(request, tmp_path):
    return Shards(
        (Location.of(tmp_path) if request.param == "disk" else request.getfixturevalue("bucket")) / "key"
    )


def test_arrays_come_back_as_they_were(shards):
    assert shards.names() == [] and shards.find("a") is None
    shards.write("a", ARRAYS)
    assert shards.names() == ["a"]
    np.testing.assert_equal(shards.read("a"), ARRAYS)
    assert shards.read("a")["boxes"].dtype == np.int32


def test_any_changed_or_missing_byte_is_noticed(tmp_path):
    shards, file = Shards(Location.of(tmp_path)), tmp_path / "a.parquet"
    shards.write("a", ARRAYS)
    assert pq.read_table(file)["name"].to_pylist() == list(ARRAYS)
    sound = file.read_bytes()
    for at in range(len(sound)):
        for damaged in (sound[:at], sound[:at] + bytes([sound[at] ^ 4]) + sound[at + 1 :]):
            file.write_bytes(damaged)
            assert not shards.has("a")
    with pytest.raises(RunError, match=r"a\.parquet was lost or damaged"):
        shards.read("a")
    (tmp_path / "b.parquet").write_bytes(sound)
    assert not shards.has("b")


def test_keys_tell_inputs_apart():
    inputs = [(1,), (1, 2), ("1",), (b"1",), (np.zeros(4),), (np.zeros((2, 2)),), (np.zeros(4, np.int64),)]
    assert len({key_of(*each) for each in inputs}) == len(inputs)


def test_a_checkpoint_is_whole_or_absent(shards, monkeypatch):
    monkeypatch.setattr(checkpoint, "PART_BYTES", 100)
    saved = checkpoint.Checkpoint(shards)
    assert saved.load() is None
    for step in range(2):
        state = {"y": np.arange(60.0).reshape(2, 30) + step, "none": np.empty(0), "done": np.array(step)}
        saved.save(state)
        np.testing.assert_equal(saved.load(), state)
    assert len(shards.names()) == 5 + 1 + 1
    (shards.folder / f"{next(name for name in shards.names() if '-y-' in name)}.parquet").write(b"cut")
    assert saved.load() is None


def test_scores_load_in_pair_order_whatever_shards_hold_them(shards):
    def matches(*scores):
        numbers = np.array(scores, np.uint16)
        return numbers, numbers + 40_000, numbers.astype(np.float32)

    def write(name, pairs, *scores):
        shards.write_table(name, table := score_table(np.array(pairs, "S"), scores))
        return name, table.select(["a", "b", "count"])

    write("one", [("b", "c"), ("a", "z"), ("a", "b")], matches(5, 4), matches(9), matches())
    index = ScoreIndex(shards, np.array(list("abc"), "S"), np.array([[0, 1], [0, 2], [1, 2]]))
    assert index.missing().tolist() == [[0, 2]]
    index.add(*write("two", [("b", "c"), ("a", "c")], matches(5, 4), matches(7)))
    problem = index.load(np.array([0, 1, 2, 3]), np.ones((3, 2), bool))
    assert problem.starts.tolist() == [0, 0, 1, 3]
    np.testing.assert_equal((problem.rows, problem.columns, problem.scores), matches(7, 5, 4))
