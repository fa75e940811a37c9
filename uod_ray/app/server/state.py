"""What every open page keeps asking for: the counts, and what goes on behind."""

from collections import Counter
from typing import Any

from uod_ray.app.session import Session
from uod_ray.app.work.check import candidates
from uod_ray.app.work.database import Work
from uod_ray.app.work.history import REVISION, next_title
from uod_ray.app.work.records import DONE, TOUCHED, classes


class States:
    """Counts again only after the database has changed."""

    def __init__(self, session: Session) -> None:
        self._session, self._counted = session, (-1, dict[str, Any]())

    def now(self) -> dict[str, Any]:
        session, work, pointer = self._session, self._session.work, self._session.pointer
        with work.reading():
            if self._counted[0] != work.version:
                self._counted = work.version, _counts(work)
            version, counts = self._counted
        return counts | {
            "version": version,
            "learner": session.learner.activity,
            "is_current": session.learner.revision == counts["revision"],
            "segmenter": "ready" if pointer.outliner else "missing" if pointer.cause else "loading",
            "segmenter_cause": pointer.cause,
            "job": session.jobs.state(),
            "export": session.exports.state,
            "trouble": session.trouble,
        }


def _counts(work: Work) -> dict[str, Any]:
    boxes: Counter[tuple[str, str]] = Counter()
    for view in ("decisions", "open_suggestions"):
        boxes.update(
            {
                row[:2]: row[2]
                for row in work.rows(f"SELECT kind, verdict, count(*) FROM {view} GROUP BY 1, 2")
            }
        )
    present = "SELECT count(*) FROM images WHERE is_present"
    return {
        "revision": work.fact(REVISION) or 0,
        "images": work.value(present),
        "done": work.value(f"{present} AND id IN ({DONE})"),
        "touched": work.value(f"{present} AND id IN ({TOUCHED})"),
        "seen": work.value(f"{present} AND (lessons IS NOT NULL OR id IN ({DONE}))"),
        "checkable": len(candidates(work)),
        "looked": work.value("SELECT max(looked) FROM images"),
        "classes": [
            kind._asdict()
            | {verdict: boxes[kind.id, verdict] for verdict in ("right", "wrong", "sure", "weak")}
            for kind in classes(work)
        ],
        "aliases": dict(map(tuple, work.rows("SELECT id, kind FROM kinds WHERE id != kind"))),
        "undo": next_title(work, "undo"),
        "redo": next_title(work, "redo"),
    }
