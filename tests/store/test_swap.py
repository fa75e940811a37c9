import itertools
from contextlib import suppress

import pytest

from uod_ray import RunError
from uod_ray.store.location import Location
from uod_ray.store.swap import Snapshot, changes, digests_of, finish_swap, swap

OLD = {"run.json": b"1", "objects.parquet": b"few", "model/weights": b"old", "new/file": None, "same": b"="}
NEW = {"run.json": b"2", "objects.parquet": b"many", "model/weights": None, "new/file": b"", "same": b"="}


def seen(run):
    files = Snapshot.of(run)
    return {name: files.read(name) for name in OLD}


def test_on_an_object_store_readers_see_the_old_or_the_new_wherever_the_swap_stops(bucket):
    outcomes = []
    for turn in itertools.count():
        run, turns = bucket / str(turn), itertools.count()
        for name, content in OLD.items():
            if content is not None:
                (run / name).write(content)

        def failing(change, turns=turns, turn=turn):
            def call(*arguments):
                if next(turns) >= turn:
                    raise RunError("the store is gone")
                change(*arguments)

            return call

        with pytest.MonkeyPatch.context() as patch, suppress(RunError):
            patch.setattr(Location, "write", failing(Location.write))
            patch.setattr(Location, "remove", failing(Location.remove))
            swap(run, changes(run, NEW, digests_of(OLD)))
            break
        outcomes.append(seen(run))
        finish_swap(run)
        assert seen(run) == outcomes[-1]
        assert set(run.objects()) == {name for name, content in outcomes[-1].items() if content is not None}
    assert outcomes == [OLD] * 4 + [NEW] * (len(outcomes) - 4) and len(outcomes) > 8


def test_files_that_stay_the_same_are_not_written_again(tmp_path):
    swap(run := Location.of(tmp_path), OLD)
    before = (tmp_path / "same").stat().st_ino
    swap(run, changes(run, NEW, {}))
    assert seen(run) == NEW and (tmp_path / "same").stat().st_ino == before
    assert sorted(file.name for file in tmp_path.rglob("*") if file.is_file()) == [
        "file",
        "objects.parquet",
        "run.json",
        "same",
    ]


def test_an_object_that_was_lost_or_cut_short_is_written_again_whatever_the_record_says(bucket):
    swap(bucket, OLD)
    assert changes(bucket, OLD, digests_of(OLD)) == {}
    (bucket / "model/weights").remove()
    (bucket / "objects.parquet").write(b"fe")
    assert changes(bucket, OLD, digests_of(OLD)).keys() == {"model/weights", "objects.parquet"}
