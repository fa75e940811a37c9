"""The machines' faults: what they look like, and when they have cost a job too many images to go on."""

from collections import Counter
from collections.abc import Mapping

from uod_ray.errors import RunError
from uod_ray.execution.schedule import CRASHES

CRASHED = f"it crashed its worker {CRASHES} times"
OUT_OF_MEMORY = "its worker ran out of memory (MemoryError): raise cluster.worker_gib"
FULL_GPU = "its worker ran out of memory on a GPU that a plug-in uses: lower cluster.workers"
EXITED = "its worker was told to exit"

_NO_MEMORY = ("can't allocate memory", "out of memory", "insufficient memory", "_alloc_failed")
"""What torch and OpenCV say where Python would raise MemoryError."""
_GPUS = ("cuda", "cublas", "cudnn", "mps backend", "hip out")
_LARGE_SHARE = 0.25
_EARLY_IMAGES, _EARLY_CRASHES = 16, 3


class FullGpu(Exception):
    """A worker's GPU has no memory left. Its batch is not at fault."""


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or any(words in str(error).lower() for words in _NO_MEMORY)


def is_full_gpu(error: BaseException) -> bool:
    return is_out_of_memory(error) and any(word in str(error).lower() for word in _GPUS)


def is_own_exit(stop: SystemExit) -> bool:
    """Whether the work called `sys.exit`. Ray does so too, to end a worker whose node is shutting down."""
    trace = stop.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    return trace is not None and not trace.tb_frame.f_globals.get("__name__", "").startswith("ray.")


class Losses:
    """The images of one job that were lost to the machines, and not to a fault of their files."""

    def __init__(self) -> None:
        self._reasons: dict[str, str] = {}
        self._images = 0
        self.begin_pass("", 0, 0)

    def begin_pass(self, step: str, images: int, done: int) -> None:
        """A step has `images` images, of which `done` have their rows from an earlier job."""
        self._step, self._tried, self._lost = step, done, 0
        self._images = max(self._images, images)

    def add(self, tried: int, failures: Mapping[str, str], last_crash: str) -> None:
        """Count a batch. Raises RunError, with the commonest cause, if the job is not worth going on with."""
        kinds = CRASHED, OUT_OF_MEMORY, FULL_GPU, EXITED
        lost = {id: why for id, why in failures.items() if why.startswith(kinds)}
        self._reasons |= lost
        self._tried += tried
        self._lost += len(lost)
        if not lost:
            return
        cause = Counter(self._reasons.values()).most_common(1)[0][0]
        # A crash costs several starts of a worker, so fewer of them are waited for.
        all_crash = cause == CRASHED and self._tried == self._lost >= _EARLY_CRASHES
        if all_crash or (self._lost >= _EARLY_IMAGES and 2 * self._lost > self._tried):
            share = f"{self._lost} of the first {self._tried} images"
        elif len(self._reasons) > max(1, _LARGE_SHARE * self._images):
            share = f"{len(self._reasons)} of {self._images} images"
        else:
            return
        if cause == CRASHED:
            cause = f"{cause} ({last_crash}). If memory ran out, raise cluster.worker_gib"
        raise RunError(f"{self._step}: {share} failed, too many to skip. For each, {cause}")
