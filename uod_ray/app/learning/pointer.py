"""The thread that loads the segmenter, and has it look at the open image before the user clicks."""

import sqlite3
import threading
from contextlib import suppress
from queue import SimpleQueue

from uod_ray.app.learning.outlining import Outliner
from uod_ray.app.work.pictures import Pictures
from uod_ray.arrays import Doubles
from uod_ray.config import Config
from uod_ray.errors import InputError
from uod_ray.models.registry import find_segmenter, load_segmenter
from uod_ray.progress import say
from uod_ray.store.status import cause_of


class Pointer:
    def __init__(self, pictures: Pictures, config: Config) -> None:
        self._pictures, self._config = pictures, config
        self._thread = threading.Thread(target=self._follow, name="pointer")
        self._sights: SimpleQueue[tuple[int, Doubles] | None] = SimpleQueue()
        self.is_loaded, self._is_idle = threading.Event(), threading.Event()
        self.outliner: Outliner | None = None
        self.cause: str | None = None
        """Why there is no segmenter."""

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._sights.put(None)
        if self._thread.is_alive():
            self._thread.join()

    def look_at(self, image: int, sight: Doubles) -> None:
        self._sights.put((image, sight))

    def wait_until_idle(self) -> None:
        self._is_idle.wait()

    def _follow(self) -> None:
        self._load()
        try:
            while True:
                if self._sights.empty():
                    self._is_idle.set()
                if (wanted := self._sights.get()) is None:
                    return
                if self.outliner and self._sights.empty():
                    self._is_idle.clear()
                    with suppress(InputError, sqlite3.OperationalError):  # a click will say so
                        self.outliner.prepare(self._pictures.file(wanted[0]), wanted[1])
        finally:
            self._is_idle.set()

    def _load(self) -> None:
        try:
            weights = find_segmenter(self._config)
            import torch

            torch.set_num_threads(1)  # as in a job, whose features this process shares
            self.outliner = Outliner(load_segmenter(weights, "cpu"), self._pictures)
        except Exception as error:  # drawing by hand needs no model
            self.cause = cause_of(error)
            say(f"a click makes no box, so draw them: {self.cause}")
        self.is_loaded.set()
