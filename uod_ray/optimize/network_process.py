"""Boykov-Kolmogorov max-flow (PAMI 2004) in a child process, with a time limit.

PyMaxflow holds the GIL throughout a cut, so neither a timer nor Ctrl-C could end one in our own process.
It also exits silently when an allocation fails.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any, Self

from uod_ray.arrays import Doubles, Flags, Indices
from uod_ray.errors import RunError
from uod_ray.optimize import network


class CutAbandoned(Exception):
    """A cut exceeded its time limit. Its process is gone."""


class NetworkProcess:
    """A `Network` in a child process. It ends with the `with` block, or once a call has taken `seconds`."""

    def __init__(self, seconds: float) -> None:
        # Not multiprocessing: its spawn runs the user's script again, and its fork is unsafe beside Ray.
        self._child = subprocess.Popen(
            [sys.executable, "-P", network.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
        )
        self._seconds, self._expired = seconds, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._child.kill()
        with suppress(OSError):  # a request may be left in the pipe's buffer
            self._child.__exit__(*error)
        self._child.wait()

    def reset(self, nodes: int, arcs: int) -> None:
        self._call("reset", nodes, arcs)

    def add_arcs(self, tails: Indices, heads: Indices, forward: Doubles, backward: Doubles) -> None:
        self._call("add_arcs", tails, heads, forward, backward)

    def cut(self, source: Doubles, sink: Doubles) -> tuple[float, Flags]:
        flow, sink_side = self._call("cut", source, sink)
        return flow, sink_side

    def _expire(self) -> None:
        self._expired = True
        self._child.kill()

    def _call(self, *request: object) -> Any:
        child = self._child
        assert child.stdin and child.stdout and child.stderr
        timer = threading.Timer(min(self._seconds, threading.TIMEOUT_MAX), self._expire)
        try:
            timer.start()
            pickle.dump(request, child.stdin, pickle.HIGHEST_PROTOCOL)
            child.stdin.flush()
            return pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            if self._expired:
                reason = f"max-flow was abandoned after {self._seconds:g} s (optimize.cut_seconds)"
                raise CutAbandoned(reason) from None
        finally:
            timer.cancel()
        said = child.stderr.read().decode(errors="replace").strip().rpartition("\n")[2]
        cause = said or f"exit status {child.wait()}, most likely for lack of memory"
        raise RunError(
            f"the max-flow process died ({cause}): lower optimize.graph_gib, "
            "or set optimize.relaxation=primal-dual"
        )
