import signal
import time

import pytest

from uod_ray.execution.signals import deferring_stops, keeping_handlers, stoppable

STOPS = {signal.SIGINT: KeyboardInterrupt, signal.SIGTERM: SystemExit, signal.SIGHUP: SystemExit}


@pytest.fixture(autouse=True)
def as_in_a_terminal():
    with keeping_handlers():
        for stop in STOPS:
            signal.signal(stop, signal.default_int_handler if stop == signal.SIGINT else signal.SIG_DFL)
        yield


class StoppedWhileFreed:
    def __init__(self, stop):
        self.stop = stop

    def __del__(self):
        signal.raise_signal(self.stop)


def work(seconds):
    for _ in range(round(seconds * 100)):
        time.sleep(0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("stop", STOPS)
def test_a_stop_that_python_drops_in_a_finaliser_still_ends_the_job_and_spares_its_cleaning(stop):
    steps, before = [], signal.getsignal(stop)
    with pytest.raises(STOPS[stop]), stoppable():
        try:
            StoppedWhileFreed(stop)
            work(20)
            steps.append("went on")
        finally:
            work(0.3)
            steps.append("cleaned up")
    assert steps == ["cleaned up"] and signal.getsignal(stop) is before


def test_a_stop_that_a_library_turns_into_its_own_error_is_a_stop():
    with pytest.raises(KeyboardInterrupt), stoppable():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError from None


def test_a_deferred_stop_comes_after_its_block():
    steps = []
    with pytest.raises(SystemExit), stoppable():
        with deferring_stops():
            signal.raise_signal(signal.SIGTERM)
            steps.append("finished")
        steps.append("went on")
    assert steps == ["finished"]


def test_under_nohup_a_hangup_changes_nothing():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with stoppable(), deferring_stops():
        assert signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
