"""Undo for every kind of edit: each is stored as the rows that it changed, before and after."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from uod_ray.app.work.database import Work
from uod_ray.app.work.suggestions import settle

Table = Literal["classes", "boxes", "marks"]
Row = dict[str, Any]

REVISION = "revision"
"""The fact that counts the changes of the user's work."""


class Change(NamedTuple):
    table: Table
    id: str | int
    before: Row | None
    after: Row | None


class Outcome(NamedTuple):
    """What was undone or redone, and the image if it was only one."""

    title: str | None = None
    image: int | None = None


class Changes:
    """Writes the user's tables, and remembers what it replaced."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self.made: list[Change] = []
        self.ids: set[str | int] = set()

    def get(self, table: Table, id: str | int) -> Row | None:
        return next(map(dict, self.work.rows(f"SELECT * FROM {table} WHERE id = ?", id)), None)

    def put(self, table: Table, id: str | int, row: Row | None) -> None:
        """None deletes the row."""
        after = None if row is None else row | {"id": id}
        if (before := self.get(table, id)) != after:
            _write(self.work, table, id, after)
            self.made.append(Change(table, id, before, after))
            self.ids.add(id)


@contextmanager
def recording(work: Work, id: str, title: str) -> Iterator[Changes]:
    """One transaction, and one step of the history unless it changes nothing."""
    with work.writing():
        yield (changes := Changes(work))
        if changes.made:
            work.run("UPDATE edits SET state = 'past' WHERE state = 'undone'")
            _follow(work, changes.made)
        _log(work, id, title, changes.made)


def travel(work: Work, id: str, way: Literal["undo", "redo"]) -> Outcome:
    with work.writing():
        _log(work, id, way, [])
        if not (step := _next_step(work, way)):
            return Outcome()
        stored = work.value("SELECT changes FROM edits WHERE number = ?", step["number"])
        changes, is_undo = [Change(*each) for each in json.loads(stored)], way == "undo"
        for table, row_id, before, after in reversed(changes) if is_undo else changes:
            _write(work, table, row_id, before if is_undo else after)
        work.run(
            "UPDATE edits SET state = ? WHERE number = ?", "undone" if is_undo else "done", step["number"]
        )
        images = _follow(work, changes)
        return Outcome(step["title"], images.pop() if len(images) == 1 else None)


def next_title(work: Work, way: Literal["undo", "redo"]) -> str | None:
    step = _next_step(work, way)
    return step["title"] if step else None


def is_known(work: Work, id: str) -> bool:
    return bool(work.rows("SELECT 1 FROM edits WHERE id = ?", id))


def _next_step(work: Work, way: Literal["undo", "redo"]) -> Any:
    state, order = ("done", "DESC") if way == "undo" else ("undone", "ASC")
    steps = work.rows(
        f"SELECT number, title FROM edits WHERE state = ? ORDER BY number {order} LIMIT 1", state
    )
    return steps[0] if steps else None


def _log(work: Work, id: str, title: str, changes: Sequence[Change]) -> None:
    state = "done" if changes else "past"
    work.run("INSERT INTO edits VALUES (NULL, ?, ?, ?, ?)", id, title, json.dumps(changes), state)


def _write(work: Work, table: Table, id: str | int, row: Row | None) -> None:
    if row is None:
        work.run(f"DELETE FROM {table} WHERE id = ?", id)
    else:
        work.run(
            f"REPLACE INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", *row.values()
        )


def _follow(work: Work, changes: Sequence[Change]) -> set[int]:
    """Bring what depends on the changed rows up to date. Returns the images whose boxes it concerns."""
    images: set[int] = set()
    for table, id, before, after in changes:
        if table == "marks":
            images.add(int(id))
        elif table == "boxes":
            images.update(row["image"] for row in (before, after) if row)
        elif before and after and before["is_dropped"] != after["is_dropped"]:
            members = "SELECT image FROM boxes JOIN classes ON classes.id = kind WHERE alias = ?"
            images.update(work.column(members, id))
    settle(work, images)
    work.note(REVISION, (work.fact(REVISION) or 0) + 1)
    return images
