"""The thread that refits the model after the user's edits, and keeps every image's suggestions fresh."""

import threading
import time
from collections.abc import Sequence
from typing import Literal, NamedTuple

from uod_ray.app.learning.features import Features
from uod_ray.app.learning.lessons import Lessons
from uod_ray.app.learning.pointer import Pointer
from uod_ray.app.learning.refit import Refitted, Tools, refit
from uod_ray.app.learning.search import search
from uod_ray.app.work.adoption import ADOPTED, LEARNT
from uod_ray.app.work.database import Work
from uod_ray.app.work.history import REVISION
from uod_ray.app.work.pictures import Pictures, Unreadable
from uod_ray.app.work.records import DONE, ImageFile, as_blob, shapes_in
from uod_ray.app.work.suggestions import replace_suggestions
from uod_ray.config import Config
from uod_ray.formats.images.regions import Rectangle, whole
from uod_ray.models.registry import find_dino
from uod_ray.progress import say
from uod_ray.store.location import Location
from uod_ray.store.status import cause_of

MOST_IMAGES = 1000
"""A larger collection gets suggestions in a random part, and in what the user opens. `learn` sees all."""
_QUIET_SECONDS = 4
"""A refit waits this long for further edits, unless the user has finished something."""
_TURN = 0.5
"""Between two refits, this share of a refit's time goes to the images that are not open."""
_FIRST_SCENES = 100
"""So many images get their vectors before all else, so that even the first advice has a choice."""
_RETRY_SECONDS = 15

_USABLE = "is_present AND problem IS NULL"
_IN_ORDER = f"FROM images WHERE {_USABLE} ORDER BY draw"
_SAMPLE = f"SELECT id {_IN_ORDER} LIMIT {MOST_IMAGES}"
_FIRST_UNSEEN = f"SELECT id FROM (SELECT id, scene {_IN_ORDER} LIMIT {_FIRST_SCENES}) WHERE scene IS NULL"
# A finished image is searched once, for the boxes that the user did not want.
_STALE = (
    f"lessons IS NOT ? AND NOT (lessons IS NOT NULL AND id IN ({DONE})) "
    "AND id NOT IN (SELECT image FROM checks)"
)
_SWEEP_VECTORS = (
    "DELETE FROM vectors WHERE image = ?1 AND (x0, y0, x1, y1) NOT IN ("
    "SELECT x0, y0, x1, y1 FROM boxes WHERE image = ?1 UNION "
    "SELECT x0, y0, x1, y1 FROM suggestions WHERE image = ?1)"
)


class Activity(NamedTuple):
    doing: Literal["loading", "reading", "refitting", "searching", "waiting", "idle", "paused", "failed"]
    done: int = 0
    total: int = 0
    cause: str | None = None


class _Stopped(Exception):
    pass


class Learner:
    def __init__(
        self, work: Work, pictures: Pictures, pointer: Pointer, run: Location, config: Config
    ) -> None:
        self._work, self._pictures, self._pointer, self._run, self._config = (
            work,
            pictures,
            pointer,
            run,
            config,
        )
        self._thread = threading.Thread(target=self._learn, name="learner")
        self._news, self._stopping = threading.Event(), threading.Event()
        self._tools: Tools | None = None
        self._model: Refitted | None = None
        self._searched, self._turn_ends = set[int](), 0.0
        """The images that `_model` has seen, and until when it may go on though it is out of date."""
        self._lessons: Lessons | None = None
        self._read: object = None
        """The state of the work that `_lessons` are of."""
        self._due = 0.0
        self._wanted: list[int] = []
        self._is_paused = False
        self.activity = Activity("loading")
        self.revision: int | None = None
        """That of the work when all suggestions last followed it."""

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._news.set()
        if self._thread.is_alive():
            self._thread.join()

    def notice_edit(self, is_final: bool) -> None:
        self._due = time.monotonic() + (0 if is_final else _QUIET_SECONDS)
        self.revision = None
        self._news.set()

    def prefer(self, images: Sequence[int]) -> None:
        """The open image, and those that come next."""
        self._wanted = list(images)
        self._news.set()

    def pause(self, is_paused: bool) -> None:
        """While a job has the cores."""
        self._is_paused = is_paused
        self._news.set()

    def guess(self, file: ImageFile, box: Rectangle) -> str | None:
        """The likeliest class, if the model knows several."""
        tools, model = self._tools, self._model
        if not (tools and model and len(model.lessons.kinds) > 1):
            return None
        return model.lessons.kinds[int(model.judge(tools.features.crop_vector(file, box)[None])[1][0])]

    def _learn(self) -> None:
        while not self._stopping.is_set():
            self._news.clear()
            try:
                pause = self._step()
            except _Stopped:
                return
            except Exception as error:  # the user's work goes on without suggestions
                if (failure := Activity("failed", cause=cause_of(error))) != self.activity:
                    say(f"no suggestions for now: {failure.cause}")
                self.activity = failure
                self._stopping.wait(_RETRY_SECONDS)
            else:
                self._news.wait(pause)

    def _step(self) -> float | None:
        """Do the most useful piece of work. Returns how long there is nothing more to do."""
        tools = self._tools = self._tools or self._load()
        if self._is_paused:
            self.activity = Activity("paused")
            tools.features.forget_shards()
            return None
        revision, wait = self._work.fact(REVISION) or 0, self._due - time.monotonic()
        if wait <= 0 and self._read != (state := (revision, self._work.column("SELECT image FROM checks"))):
            self._lessons, self._read = Lessons.of(self._work), state
        lessons = self._lessons
        try:
            if first := self._work.column(_FIRST_UNSEEN):
                self._report("reading", len(first), _FIRST_SCENES)
                self._note_scene(tools, first[0])
            elif lessons and (stale := self._pending(_STALE, lessons.key)):
                self._catch_up(tools, lessons, stale)
            elif unread := self._pending("NOT is_described"):
                self._report("reading", len(unread))
                self._describe(tools, unread[0])
            elif wait > 0:
                self.activity = Activity("waiting")
                return wait
            else:
                if not lessons:
                    self._forget()
                self.activity, self.revision = Activity("idle"), None if self._news.is_set() else revision
                return None
        except Unreadable as error:
            self._pictures.note_problem(error)
            self._read = None
        return 0

    def _catch_up(self, tools: Tools, lessons: Lessons, stale: list[int]) -> None:
        """Even a model that is out of date has its turn, or a quick user would see nothing but refits."""
        model, start = self._model, time.monotonic()
        image = next((image for image in stale if image not in self._searched), None)
        is_current = model and model.lessons.key == lessons.key
        if model and is_current:
            image = stale[0]
        if model and image and (is_current or image in self._wanted or start < self._turn_ends):
            self._report("searching", len(stale))
            self._searched.add(image)
            self._search(tools, model, image)
        else:
            self.activity = Activity("refitting")
            self._model, self._searched = refit(tools, lessons), set()
            self._turn_ends = time.monotonic() + _TURN * (time.monotonic() - start)

    def _load(self) -> Tools:
        self._check()
        features = Features(self._work, self._pictures, self._run, self._config, find_dino(self._config))
        return Tools(self._work, self._pictures, features, self._pointer.outliner, self._config, self._check)

    def _check(self) -> None:
        """The segmenter's look at the open image comes first, since the user waits for it."""
        self._pointer.wait_until_idle()
        if self._stopping.is_set():
            raise _Stopped

    def _among(self, images: Sequence[int], condition: str, *values: object) -> list[int]:
        query = f"SELECT 1 FROM images WHERE {_USABLE} AND {condition} AND id = ?"
        return [image for image in images if self._work.rows(query, *values, image)]

    def _pending(self, condition: str, *values: object) -> list[int]:
        """The preferred images first, and then those that have waited longest."""
        query = f"SELECT id FROM images WHERE id IN ({_SAMPLE}) AND {condition} ORDER BY looked, draw"
        return list(
            dict.fromkeys(self._among(self._wanted, condition, *values) + self._work.column(query, *values))
        )

    def _report(self, doing: Literal["reading", "searching"], left: int, most: int = MOST_IMAGES) -> None:
        total = max(min(self._work.value(f"SELECT count(*) FROM ({_SAMPLE})"), most), left)
        self.activity = Activity(doing, total - left, total)

    def _search(self, tools: Tools, model: Refitted, image: int) -> None:
        file, work = self._pictures.file(image), self._work
        found = search(tools, model, file)
        self._note_scene(tools, image)
        with work.writing():
            if self._is_paused or not self._among([image], _STALE, model.lessons.key):
                return  # a check or a job has taken the image meanwhile
            replace_suggestions(work, image, found, is_from_job=False)
            looked = "(SELECT max(looked) + 1 FROM images)"
            work.run(
                f"UPDATE images SET lessons = ?, looked = {looked} WHERE id = ?", model.lessons.key, image
            )
            job = work.fact(ADOPTED) or {}
            work.note(
                LEARNT, sorted({*job.get("examples", ()), *(lesson.image for lesson in model.lessons.images)})
            )
            work.run(_SWEEP_VECTORS, image)

    def _describe(self, tools: Tools, image: int) -> None:
        """What the grids and the advice need, and before the first refit the features that it will want."""
        self._check()
        file = self._pictures.file(image)
        if boxes := [shape.box for shape in shapes_in(self._work, image) if shape.verdict != "weak"]:
            tools.features.vectors(file, boxes)
        if not self._lessons and self._config.dino.zoom in ("auto", 1):
            tools.features.inputs(file, whole(file.size), 1.0, 1.0)
        self._note_scene(tools, image)
        self._work.run("UPDATE images SET is_described = 1 WHERE id = ?", image)

    def _note_scene(self, tools: Tools, image: int) -> None:
        self._check()
        if not self._work.value("SELECT scene FROM images WHERE id = ?", image):
            file = self._pictures.file(image)
            scene = as_blob(tools.features.crop_vector(file, whole(file.size)))
            self._work.run("UPDATE images SET scene = ? WHERE id = ?", scene, image)

    def _forget(self) -> None:
        """The user has undone every box."""
        self._model = None
        if self._work.rows("SELECT 1 FROM images WHERE looked LIMIT 1"):
            with self._work.writing():
                self._work.run("DELETE FROM suggestions WHERE NOT is_from_job")
                self._work.run("UPDATE images SET lessons = NULL, looked = 0 WHERE looked")
