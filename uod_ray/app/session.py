"""One `label` on one run: its work, and the threads and jobs around that."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from uod_ray.app.exporting import Exports
from uod_ray.app.jobs import Command, Jobs
from uod_ray.app.learning.learner import Learner
from uod_ray.app.learning.lessons import Lessons
from uod_ray.app.learning.pointer import Pointer
from uod_ray.app.work.adoption import adopt, is_adopted
from uod_ray.app.work.database import Work
from uod_ray.app.work.edits import Edit, MarkImage, PutBox
from uod_ray.app.work.examples import mirror
from uod_ray.app.work.history import REVISION, Outcome
from uod_ray.app.work.pictures import Pictures
from uod_ray.config import Config, detector_config
from uod_ray.errors import InputError, RunError
from uod_ray.progress import say
from uod_ray.sources.listing import Listing
from uod_ray.store.directory import MANIFEST
from uod_ray.store.location import Location
from uod_ray.store.results import EXAMPLES, Results

_WATCH_SECONDS = 1


class Session:
    """`config` holds only what the user has set, which the jobs get too."""

    def __init__(
        self, work: Work, listing: Listing, images: str | Sequence[str], run: Path, config: Config
    ) -> None:
        self.work, self.folder, self.title, self.config = work, run, listing.title, detector_config(config)
        self.skipped, self.notices = listing.skipped, list[str]()
        self._run = Location.of(run)
        self.pictures = Pictures(work, self.config.images.max_side)
        self.pointer = Pointer(self.pictures, self.config)
        self.learner = Learner(work, self.pictures, self.pointer, self._run, self.config)
        self.jobs = Jobs(images, self._run, config, self._around_job)
        self.exports = Exports(work, self.pictures, self.pointer, run)
        self._files_lock, self._news, self._is_closing = threading.Lock(), threading.Event(), False
        self._seen: tuple[object, object, object] | None = None
        self.trouble: str | None = None
        """Why the run's files do not follow the work."""

    def apply(self, edit: Edit) -> Outcome:
        for image in {each.image for each in edit.operations if isinstance(each, PutBox | MarkImage)}:
            self.pictures.file(image)
        outcome = edit.apply(self.work)
        self.notice(any(isinstance(operation, MarkImage) for operation in edit.operations))
        return outcome

    def notice(self, is_final: bool = True) -> None:
        """The work has changed."""
        self.learner.notice_edit(is_final)
        self._news.set()

    def start_job(self, command: Command) -> None:
        if command == "learn" and not Lessons.of(self.work):
            raise InputError("`learn` needs a box of yours to learn from")
        self.follow_files()
        self.jobs.start(command)

    def follow_files(self) -> None:
        """Write examples.json, and take in what a job has left in the run."""
        with self._files_lock:
            if self._seen == (state := self._files_state()):
                return
            mirror(self.work, self.pictures, self._run)
            if state[1] and (self._seen is None or state[1] != self._seen[1]):
                self._adopt(Results.read(self._run))
            self._seen = *state[:2], self._files_state()[2]

    def _files_state(self) -> tuple[object, object, object]:
        manifest, examples = (
            file.stamp() if file.exists() else None for file in (self._run / MANIFEST, self._run / EXAMPLES)
        )
        return self.work.fact(REVISION), manifest, examples

    def _adopt(self, results: Results) -> None:
        if not is_adopted(self.work, results.manifest):
            lessons = Lessons.of(self.work) if results.manifest["command"] == "learn" else None
            adopt(self.work, results, lessons.key if lessons else None)
            self.learner.notice_edit(is_final=True)

    def _around_job(self, is_running: bool) -> None:
        if not is_running:
            self._try_to_follow_files()
        self.learner.pause(is_running)

    def _try_to_follow_files(self) -> None:
        try:
            self.follow_files()
            self.trouble = None
        except (InputError, RunError, OSError, sqlite3.OperationalError) as error:
            if str(error) != self.trouble:
                say(f"warning: {error}")
            self.trouble = str(error)

    def _keep_following_files(self) -> None:
        while not self._is_closing:
            self._news.wait(_WATCH_SECONDS)
            self._news.clear()
            self._try_to_follow_files()

    @contextmanager
    def running(self) -> Iterator[None]:
        follower = threading.Thread(target=self._keep_following_files, name="files")

        def stop_following() -> None:
            self._is_closing = True
            self._news.set()
            follower.join()
            self._try_to_follow_files()

        self._try_to_follow_files()
        with ExitStack() as stack:
            for start, stop in (
                (self.pointer.start, self.pointer.stop),
                (self.learner.start, self.learner.stop),
                (follower.start, stop_following),
            ):
                start()
                stack.callback(stop)
            stack.callback(self.exports.close)
            stack.callback(self.jobs.close)
            yield
