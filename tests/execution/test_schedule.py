import time

import pytest

from uod_ray.execution.schedule import BATCH_SECONDS, CRASHES, Schedule


def hand_out(schedule, seconds_per_item, workers=2, poison=None, most_done=None):
    """Yield the batches that succeed, and the item given up."""
    while schedule.unfinished:
        batch = schedule.take([], workers)
        if poison in batch:
            yield from (("given up", item) for item in schedule.crash((batch, 0)))
        else:
            count = len(batch[:most_done])
            yield schedule.finish((batch, time.monotonic() - count * seconds_per_item), count)


@pytest.mark.parametrize("most_done", [None, 3])
def test_every_item_is_done_once_also_if_workers_stop_early(most_done):
    batches = hand_out(Schedule(5000, most=1024), 0.01, most_done=most_done)
    assert [item for batch in batches for item in batch] == list(range(5000))


def test_cheap_items_go_in_large_batches_and_the_last_costly_ones_singly():
    assert len(list(hand_out(Schedule(20_000, most=1024), 0.01))) < 40
    sizes = [len(batch) for batch in hand_out(Schedule(80, most=1024), 2)]
    assert max(sizes[1:]) * 2 <= BATCH_SECONDS and sizes[-4:] == [1] * 4


def test_of_a_batch_that_crashes_only_the_cause_is_given_up():
    outcomes = list(hand_out(Schedule(3000, most=1024), 0.001, poison=777))
    outcomes.remove(("given up", 777))
    assert sorted(item for batch in outcomes for item in batch) == [i for i in range(3000) if i != 777]


def test_items_that_died_together_are_tried_again_apart():
    items, (a, b, c) = Schedule(3), (range(i, i + 1) for i in range(3))
    for attempt in [(items.take([]), 0.0), (items.take([]), 0.0)]:
        assert not items.crash(attempt)
    now = time.monotonic()
    assert [items.take(running) for running in ([], [(a, now)], [(a, now), (c, now)])] == [a, c, None]
    items.finish((a, now), 1)
    assert items.take([(c, now)]) == b
    assert [bool(items.crash((b, now))) for _ in range(CRASHES - 1)] == [False, True]


def test_a_batch_ends_only_where_another_may_start():
    starts = [0, 30, 31, 32, 75, 180]
    batches = list(hand_out(Schedule(200, most=1024, starts=starts), 2))
    assert [item for batch in batches for item in batch] == list(range(200))
    assert {batch.start for batch in batches} <= set(starts) and len(batches) > 3


def test_if_every_item_crashes_the_first_is_given_up_after_few_workers():
    schedule, crashes = Schedule(500, most=1024), 1
    while not schedule.crash((schedule.take([]), 0.0)):
        crashes += 1
    assert crashes == 1 + CRASHES


def test_a_batch_that_two_workers_give_back_is_done_once():
    schedule = Schedule(20, most=1024)
    batch = schedule.take([])
    schedule.give_back(batch)
    schedule.give_back(batch)
    assert [item for batch in hand_out(schedule, 0.01) for item in batch] == list(range(20))
