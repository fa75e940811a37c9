"""Repeats a job on copies of a finished run, and kills it or fills its disk at each write in turn.

python -m tests.pipeline.replacing IMAGES RUN OUT

It is a program of its own because it forks, which a process that has started Ray must not.
"""

import errno
import itertools
import logging
import os
import shutil
import signal
import sys
from pathlib import Path

from tests.pipeline.small import FREE
from uod_ray import Config, RunError, discover

OLD, NEW = (Config("deep", **FREE | {"objects.max_per_image": count}) for count in (1, 3))
_CHANGES = ("os.rename", "os.remove", "os.rmdir")
"""Python's audit events for all that changes what a folder shows. Every file is written by a rename."""


def _job(images, out, turn, fault):
    """In a child. Exits with 0 if the job ended before its `turn` came."""
    turns, struck = itertools.count(), []

    def strike(event, arguments):
        counts = event in _CHANGES if fault == "kill" else event == "os.rename"
        if counts and (struck or next(turns) == turn):
            struck.append(event)
            if fault == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    sys.addaudithook(strike)
    try:
        discover(images, out, NEW)
    except RunError:
        assert struck
    os._exit(int(bool(struck)))


def main(images, run, out):
    logging.getLogger("uod_ray").setLevel(logging.ERROR)
    discover(images, shutil.copytree(run, Path(out, "warm")), NEW)
    for fault in ("kill", "full"):
        for turn in itertools.count():
            copy = shutil.copytree(run, Path(out, f"{fault}-{turn}"))
            if not (child := os.fork()):
                try:
                    _job(images, copy, turn, fault)
                finally:
                    sys.excepthook(*sys.exc_info())
                    os._exit(2)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            assert status in (0, 1, -signal.SIGKILL), f"{fault} at write {turn} gave a traceback"
            if status == 0:
                break


if __name__ == "__main__":
    main(*sys.argv[1:])
