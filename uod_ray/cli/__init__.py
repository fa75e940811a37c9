"""The command line: argument parsing and printing."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

from uod_ray.cli.commands import app
from uod_ray.cli.kuberay import no_retry_after_bad_input
from uod_ray.cli.pipes import outliving_readers
from uod_ray.errors import InputError, RunError
from uod_ray.progress import say

_YOUNG_COLLECTIONS = 100
"""Between two full ones. Python's own number is 10."""


@outliving_readers()
@no_retry_after_bad_input()
def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with 0 if it is done, 2 on bad input or usage, and 1 on any other failure."""
    # Waiting actors are how a job asks for nodes. Once there can be no more, Ray's autoscaler calls them an
    # error every 5 s. A job that really has no node to run on says so itself.
    os.environ.setdefault("RAY_SCHEDULER_EVENTS", "0")
    # With torch loaded, each search of all objects for garbage takes a fifth of a second, and the imports
    # and the exit set off about ten. Young garbage is collected as often as ever.
    gc.set_threshold(*gc.get_threshold()[:2], _YOUNG_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        app(arguments, prog_name="uod-ray")
    except (InputError, RunError) as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except (
        KeyboardInterrupt,
        SystemExit,
    ) as stop:  # Typer ends with 130 on Ctrl-C, and a job with 128 + SIGTERM or SIGHUP
        if isinstance(stop, SystemExit) and stop.code in (0, 2, None):
            raise
        say("stopped: repeat the command to resume")
        sys.exit(1)
