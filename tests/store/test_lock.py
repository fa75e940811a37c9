"""The lease on a store that is busy or slow."""

import time

from tests import s3
from uod_ray.store import lock
from uod_ray.store.location import Location

RUN = Location(f"s3://{s3.BUCKET}/run")


def test_three_refusals_in_a_row_do_not_hide_the_holder(store, monkeypatch):
    refusals = [s3._error(503, "SlowDown")] * 3
    read = s3._Handler.read

    def busy(handler, *arguments):
        return refusals.pop() if refusals and handler.command == "GET" else read(handler, *arguments)

    monkeypatch.setattr(s3._Handler, "read", busy)
    store.put(f"run/{lock.LEASE}", b"0123456789abcdef" * 2)
    assert lock.holder(RUN) == "0123456789abcdef" * 2 and not refusals


def test_a_lease_is_watched_for_longer_on_a_slow_store(monkeypatch):
    """One reading takes longer than a lease lasts, and the renewal shows only at the third."""
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", 0.1)
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0)
    contents = ["token @2", "token", "token", "token"]

    def slowly(_):
        time.sleep(0.2)
        return contents.pop()

    monkeypatch.setattr(lock, "_content", slowly)
    assert lock.is_held(RUN, "token") and not contents
