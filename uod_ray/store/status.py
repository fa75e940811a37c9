"""The state of a run's latest job: `status.json` for programs, and `job.js` for the run's page.

A job that is killed cannot say so. Its file still says `running`, and its lock tells the truth.
"""

import json
import re
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any, Literal, Self
from uuid import uuid4

from pydantic import BaseModel, ValidationError

from uod_ray import activity
from uod_ray.errors import InputError, RunError
from uod_ray.store.directory import MANIFEST, MARKER, Directory, read_description
from uod_ray.store.location import Location
from uod_ray.store.lock import has_kernel_lock, is_held
from uod_ray.store.swap import Snapshot

STATUS, PAGE_SCRIPT = "status.json", "job.js"
KILLED = "its process ended without a word: it was killed, or lost with its machine"

_LOCAL_SECONDS, _REMOTE_SECONDS = 0.25, 5.0
_MOST_BYTES, _CAUSE_CHARACTERS = 2**16, 600
_READS = 3
"""An object that is replaced while it is read may come back cut short."""
_PATHS = re.compile(r"(?<![\w.])(\w[\w.+]*://|~?/|[A-Za-z]:\\)(.*[/\\])?.*?(?=: |$)")
"""From the first absolute path to the end of the last one's clause, since a path may hold spaces."""


def _now() -> str:
    return f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"


class StepProgress(BaseModel, frozen=True):
    step: str
    done: int
    total: int


class Status(BaseModel, frozen=True):
    """The content of status.json. docs/watching.md explains the fields."""

    id: str | None = None
    state: Literal["running", "finished", "failed"]
    command: str | None = None
    cause: str | None = None
    stage: str | None = None
    progress: StepProgress | None = None
    waiting: str | None = None
    lost_workers: int = 0
    skipped_images: int = 0
    gap: float | None = None
    started: str | None = None
    updated: str | None = None
    ray_submission_id: str | None = None
    lease: str | None = None
    """The job's token in the lock that it holds."""
    depth: int = 0
    """How far below the locked folder the run lies, as in a sweep."""

    def changed(self, **fields: object) -> Self:
        return self.model_copy(update=fields)


@contextmanager
def keeping_status(
    run: Location, held: Directory, command: str | None, submission: str | None
) -> Iterator[None]:
    """Keep the status of the job that runs in this block. This never fails the job."""
    activity.begin(job := uuid4().hex, run.name)
    begun = Status(
        id=job,
        state="running",
        command=command,
        started=_now(),
        ray_submission_id=submission,
        lease=held.token,
        depth=run.uri.count("/") - held.location.uri.count("/"),
    )
    ended = threading.Event()
    follower = threading.Thread(target=_follow, args=(run, begun, ended), daemon=True)
    outcome: dict[str, object] = {"state": "finished", "stage": None, "progress": None}
    try:
        _write(run, begun, for_page=True)
        follower.start()
        yield
    except BaseException as error:
        outcome = {"state": "failed", "cause": cause_of(error)}
        raise
    finally:
        ended.set()
        if follower.is_alive():
            follower.join()
        _write(run, _with_activity(begun).changed(waiting=None, **outcome), for_page=True)


def cause_of(error: BaseException) -> str:
    """Why a job has ended, in one line."""
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return "it was stopped"
    if isinstance(error, InputError | RunError):
        text = str(error)
    else:  # Ray wraps a worker's exception, which is then its `cause`
        inner = getattr(error, "cause", None)
        text = " ".join(traceback.format_exception_only(inner if isinstance(inner, Exception) else error))
    line = " ".join(text.split()).encode(errors="backslashreplace").decode()
    half = _CAUSE_CHARACTERS // 2
    return line if len(line) <= _CAUSE_CHARACTERS else f"{line[:half]} ... {line[-half:]}"


def read_status(run: Location) -> Status:
    """The state of the run's latest job. Away from a local disk, a dead job takes 15 s to tell."""
    status = _stored(run)
    while status and status.state == "running" and not _is_alive(run, status):
        if (latest := _stored(run)) != status:  # it has just ended, or another has begun
            status = latest
        elif _has_made(status, read_description(Snapshot.of(run), MANIFEST) or {}):
            return status.changed(state="finished", stage=None, progress=None, waiting=None)
        else:
            return status.changed(state="failed", cause=KILLED, waiting=None)
    if status:
        return status
    if is_held(run):
        return Status(state="running")
    if manifest := read_description(Snapshot.of(run), MANIFEST):
        return Status(state="finished", command=str(manifest.get("command", "discover")))
    if read_description(Snapshot.of(run), MARKER):
        return Status(state="failed", cause="it left neither results nor a status")
    raise InputError(f"{run} is not a uod-ray run: no job has begun in it")


def later_job(run: Location, manifest: Mapping[str, Any]) -> str | None:
    """A warning if the job that wrote `manifest` was followed by one that has failed or not finished."""
    try:
        status = _stored(run)
        if status and status.state == "running":
            if status.id == activity.current().job:  # a job that reads the results which it will replace
                return None
            status = read_status(run) if has_kernel_lock(run) else status
    except (InputError, RunError):
        return None
    if not status or status.state == "finished" or _has_made(status, manifest):
        return None
    job = f"a later {status.command} job" if status.command else "a later job"
    fate = f"failed ({status.cause})" if status.state == "failed" else "has not finished"
    return f"these results are an earlier job's: {job} {fate}"


def _has_made(status: Status, manifest: Mapping[str, Any]) -> bool:
    job = manifest.get("job")
    return isinstance(job, dict) and job.get("id") == status.id


def _is_alive(run: Location, status: Status) -> bool:
    return is_held(Location(run.uri.rsplit("/", status.depth)[0]), status.lease)


def _stored(run: Location) -> Status | None:
    for _ in range(_READS):
        try:
            with suppress(ValidationError):
                return Status.model_validate_json((run / STATUS).read(_MOST_BYTES))
        except OSError:
            break
    return None


def _with_activity(status: Status) -> Status:
    now, progress = activity.current(), None
    if now.step:
        progress = StepProgress(step=now.step, **now.counts[now.step]._asdict())
    facts = {name: getattr(now, name) for name in ("stage", "waiting", "lost_workers", "skipped_images")}
    return status.changed(progress=progress, gap=None if now.gap is None else float(now.gap), **facts)


def _follow(run: Location, written: Status, ended: threading.Event) -> None:
    while not ended.wait(_LOCAL_SECONDS if run.path else _REMOTE_SECONDS):
        if (status := _with_activity(written)) != written:
            _write(run, written := status)


def _write(run: Location, status: Status, for_page: bool = False) -> None:
    _put(run / STATUS, status.changed(updated=_now()).model_dump_json(indent=2))
    if for_page:
        shown = status.changed(cause=status.cause and _PATHS.sub("...", status.cause))
        content = shown.model_dump(include={"id", "state", "command", "cause", "started"})
        _put(run / PAGE_SCRIPT, f"uodJob({json.dumps(content)});")


def _put(file: Location, text: str) -> None:
    content = f"{text}\n".encode()
    try:
        file.write(content, sync=False)
    except (InputError, RunError, OSError):
        if file.path:  # a full disk has no room for a second copy, but the file's own block has
            with suppress(OSError), file.path.open("r+b") as stream:
                stream.write(content)
                stream.truncate()
