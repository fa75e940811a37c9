"""A job's log, kept in its run directory, because a pod's own is deleted with the pod."""

import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from uod_ray.errors import InputError, RunError
from uod_ray.progress import listening
from uod_ray.store.location import Location

LOGS = "logs"
_UPLOAD_SECONDS = 5


@contextmanager
def keeping_log(run: Location) -> Iterator[None]:
    """Write what the job says, and how it ends, to a new file in `logs/` that is named by its start."""
    log = _Log(run / LOGS / f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}.log")
    try:
        with listening(log.add):
            yield
        log.add("finished")
    except (InputError, RunError) as error:
        log.add(f"error: {error}")
        raise
    except (KeyboardInterrupt, SystemExit):
        log.add("stopped")
        raise
    except Exception:
        log.add(traceback.format_exc().rstrip())
        raise
    finally:
        log.close()


class _Log:
    """A log that cannot be written never fails its job."""

    def __init__(self, file: Location) -> None:
        self._file, self._lines, self._closed = file, list[bytes](), threading.Event()
        self._uploader = threading.Thread(target=self._upload, daemon=True)
        if file.path:
            with suppress(OSError):
                file.path.parent.mkdir(exist_ok=True)
        else:
            self._uploader.start()

    def add(self, text: str) -> None:
        line = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {text}\n".encode(errors="backslashreplace")
        if self._file.path:
            with suppress(OSError), self._file.path.open("ab") as stream:
                stream.write(line)
        else:
            self._lines.append(line)

    def close(self) -> None:
        self._closed.set()
        if self._uploader.is_alive():
            self._uploader.join()

    def _upload(self) -> None:
        """An object store cannot append, so the whole log is written again while it grows."""
        uploaded, last = 0, False
        while not last:
            last = self._closed.wait(_UPLOAD_SECONDS)
            if len(lines := list(self._lines)) > uploaded:
                with suppress(RunError, OSError):
                    self._file.write(b"".join(lines))
                    uploaded = len(lines)
