import weakref

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from uod_ray.store import shards as shard_files
from uod_ray.store.columns import to_table
from uod_ray.store.index import drop_index
from uod_ray.store.location import Location
from uod_ray.store.rows import RowReader, Rows
from uod_ray.store.shards import DamagedShard, Shards


def row(number):
    return {
        "codes": np.full((number, 2, 3), -number, np.int8),
        "vector": np.arange(number, dtype=np.float16),
        "maybe": np.ones((1, 2), bool) if number % 2 else None,
        "count": number,
        "text": f"é{number}",
        "blob": bytes(number),
    }


@pytest.fixture
def shards(tmp_path, monkeypatch):
    """Rows 0 to 4 in the indexed shard `a`, and 5 to 9 in `b`, which a killed driver never heard of."""
    monkeypatch.setattr(shard_files, "_GROUP_BYTES", 200)
    shards = Shards(Location.of(tmp_path))
    for name, numbers in (("a", range(5)), ("b", range(5, 10))):
        shards.write_table(name, to_table([{"key": str(number), **row(number)} for number in numbers]))
        if name == "a":
            Rows(shards, ["count"])
    return shards


def places(shards):
    return Rows(shards, ["count"]).shards_of(pa.array(["7", "none", "0"])).to_pylist()


def test_rows_come_back_with_their_types_and_shapes(shards):
    assert pq.read_metadata(shards.file("b").path).num_row_groups > 1
    reader = RowReader()
    for number in (9, 0, 5, 3, 6):
        found = reader.read(shards, "ab"[number // 5], str(number))
        np.testing.assert_equal(found, row(number))
        assert (found["codes"].dtype, found["vector"].dtype) == (np.int8, np.float16)
    np.testing.assert_equal(reader.read(shards, "a", "2", ["codes"]), {"codes": row(2)["codes"]})


def test_pyarrow_reads_a_folder_of_shards_as_typed_columns(shards):
    table = pq.read_table(shards.folder.path)
    assert len(table) == 10 and table.schema.field("vector").type.value_type == pa.float16()


def test_a_summary_follows_the_keys(shards):
    assert Rows(shards, ["count"]).summary(pa.array(["7", "1"]), ["count"]).to_pydict() == {"count": [7, 1]}


def test_an_indexed_shard_is_verified_only_by_its_reader(shards):
    assert places(shards) == ["b", None, "a"]
    shards.file("b").write(b"damaged")
    assert places(shards) == ["b", None, "a"]
    with pytest.raises(DamagedShard, match=r"b\.parquet was lost or damaged"):
        RowReader().read(shards, "b", "7")
    drop_index(shards)
    assert places(shards) == [None, None, "a"]


def test_an_index_is_never_believed_over_the_listing(shards):
    shards.file("a").remove()
    assert places(shards) == ["b", None, None]
    for file in shards.folder.path.glob("*.index"):
        file.write_bytes(b"damaged")
    assert places(shards) == ["b", None, None]


def test_the_driver_lets_go_of_a_summary_once_it_is_indexed(shards):
    rows, text = Rows(shards, []), np.frombuffer(b"new", np.uint8)
    buffers = [None, pa.py_buffer(np.array([0, 3], np.int32)), pa.py_buffer(text)]
    rows.add("latest", pa.table({"key": pa.Array.from_buffers(pa.string(), 1, buffers)}))
    rows.index.flush()
    held = weakref.ref(text)
    del text, buffers
    assert held() is None
    assert rows.shards_of(pa.array(["new"])).to_pylist() == ["latest"]


def test_a_matrix_has_the_rows_of_its_keys_in_their_order(tmp_path):
    shards = Shards(Location.of(tmp_path))
    for name, numbers in (("a", [3, 0]), ("b", [1, 2, 3])):
        shards.write_table(name, to_table([{"key": str(n), "vector": np.float32([n, -n])} for n in numbers]))
    matrix = Rows(shards, ["vector"]).matrix(pa.array(["2", "3", "0"]), "vector")
    assert matrix.tolist() == [[2, -2], [3, -3], [0, 0]]
