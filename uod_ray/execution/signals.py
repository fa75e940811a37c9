"""Ctrl-C, SIGTERM and SIGHUP: each stops a job at its first try, and lets it clean up."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STOPS = [stop for stop in signal.Signals if stop.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_REPEAT_SECONDS = 0.2


@contextmanager
def keeping_handlers() -> Iterator[dict[signal.Signals, Any]]:
    """Yield the handlers of the signals that stop a job, and put them back. Only the main thread has any."""
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {stop: signal.getsignal(stop) for stop in _STOPS if is_main}
    handlers = {stop: handler for stop, handler in handlers.items() if handler is not None}
    try:
        yield handlers
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)


@contextmanager
def deferring_stops() -> Iterator[None]:
    """Let a short block finish before a signal takes effect."""
    received: list[int] = []
    try:
        with keeping_handlers() as handlers:
            for stop, handler in handlers.items():
                if handler is not signal.SIG_IGN:
                    signal.signal(stop, lambda number, _: received.append(number))
            yield
    finally:
        if received:
            signal.raise_signal(received[0])


@contextmanager
def stoppable() -> Iterator[None]:
    """Raise KeyboardInterrupt in the block on Ctrl-C, and SystemExit on SIGTERM and SIGHUP.

    A signal that the program handles itself, or ignores as under `nohup`, is left to it.
    """
    stopper = _Stopper()
    with keeping_handlers() as handlers:
        for stop, handler in handlers.items():
            if handler in (signal.SIG_DFL, signal.default_int_handler):
                signal.signal(stop, stopper.handle)
        try:
            yield
        except Exception:
            if not stopper.signal:  # else a library has made another exception of ours
                raise
        finally:
            stopper.close()
    if stopper.signal:
        raise stopper.exception() from None


class _Stopper:
    """Python drops an exception that is raised in a finaliser or a callback, such as that of a Ray object.

    So the signal is repeated whenever the program is not cleaning up after it.
    """

    def __init__(self) -> None:
        self.signal: signal.Signals | None = None
        self._is_repeat, self._closed = False, threading.Event()
        self._repeater = threading.Thread(target=self._repeat, daemon=True)
        self._tell_unraisable = sys.unraisablehook

    def exception(self) -> BaseException:
        return KeyboardInterrupt() if self.signal == signal.SIGINT else SystemExit(128 + (self.signal or 0))

    def handle(self, number: int, _: object) -> None:
        is_repeat, self._is_repeat = self._is_repeat, False
        if self.signal is None:
            self.signal, sys.unraisablehook = signal.Signals(number), self._drop_quietly
            self._repeater.start()
        elif self._closed.is_set() or (_is_stopping() and (is_repeat or number != signal.SIGINT)):
            return  # only a second Ctrl-C cuts the cleaning up short
        raise self.exception()

    def close(self) -> None:
        self._closed.set()
        if self.signal:
            self._repeater.join()
            sys.unraisablehook = self._tell_unraisable

    def _repeat(self) -> None:
        assert self.signal
        while not self._closed.wait(_REPEAT_SECONDS):
            self._is_repeat = True
            _thread.interrupt_main(self.signal)

    def _drop_quietly(self, dropped: Any) -> None:
        if not isinstance(dropped.exc_value, KeyboardInterrupt | SystemExit):
            self._tell_unraisable(dropped)


def _is_stopping() -> bool:
    error = sys.exception()
    while error and not isinstance(error, KeyboardInterrupt | SystemExit):
        error = error.__context__
    return error is not None
