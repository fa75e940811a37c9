"""Keeps the table `images` in step with the files. Work follows its picture through a move or a rename."""

from collections.abc import Iterable
from typing import Any

from uod_ray.app.work.database import Work
from uod_ray.app.work.pictures import Identity, identify, note_identity
from uod_ray.formats.images.decode import UnreadableImage
from uod_ray.progress import counted, warn
from uod_ray.sources.listing import Listing
from uod_ray.store.shards import key_of

_WORKED = "SELECT image FROM boxes UNION SELECT id FROM marks"

_Listed = dict[str, Any]


def take_in(work: Work, listing: Listing, max_side: int, seed: int) -> None:
    """Only new and changed files are read, and those only if they may hold a picture that has work."""
    listed = {row["name"]: {"time": None} | row for row in listing.files.to_pylist()}
    with work.writing():
        worked, lost, doubted = set(work.column(_WORKED)), list[Any](), list[Any]()
        for row in work.rows("SELECT * FROM images"):
            file, has_work = listed.get(row["name"]), row["id"] in worked
            # A listed address has no stamp. If it has work, it is read to be sure.
            if (
                row["is_present"]
                and file
                and row["stamp"] == file["stamp"]
                and (file["stamp"] or not has_work)
            ):
                _place(work, row, listed.pop(row["name"]))
            elif has_work:
                lost.append(row)
            elif row["is_present"]:
                doubted.append(row)
        lost = _find_again(work, lost, listed, max_side)
        gone = [(row["id"],) for row in lost]
        for row in doubted:
            if file := listed.pop(row["name"], None):
                _place(work, row, file | {"picture": None})  # `Pictures` will tell whether it has changed
            else:
                gone.append((row["id"],))
        work.run_many("UPDATE images SET is_present = 0 WHERE id = ?", gone)
        work.run_many(
            "INSERT INTO images (name, uri, stamp, time, draw) VALUES (?, ?, ?, ?, ?)",
            [
                (name, new["uri"], new["stamp"], new["time"], key_of(seed, name))
                for name, new in listed.items()
            ],
        )
    if lost:
        warn(
            f"{counted(len(lost), 'labelled image')}, such as {lost[0]['name']}, changed or left the "
            "collection. The work is kept, and returns with the picture"
        )


def _find_again(work: Work, lost: list[Any], listed: dict[str, _Listed], max_side: int) -> list[Any]:
    """Give the `lost` rows those of the new files that show their pictures. Returns the others."""
    for file in _likeliest_first(listed.values(), lost):
        if not lost:
            break
        identity = _identity(file, max_side)
        if identity and (row := next((row for row in lost if _shows(identity, row)), None)):
            lost.remove(row)
            _place(work, row, listed.pop(file["name"]))
            note_identity(work, row["id"], identity)
    return lost


def _likeliest_first(files: Iterable[_Listed], lost: list[Any]) -> list[_Listed]:
    stamps, names = {row["stamp"] for row in lost}, {row["name"] for row in lost}
    return sorted(files, key=lambda file: file["stamp"] not in stamps and file["name"] not in names)


def _place(work: Work, row: Any, file: _Listed) -> None:
    now = file | {"is_present": 1, "problem": None}
    if any(row[name] != value for name, value in now.items()):
        columns = ", ".join(f"{name} = ?" for name in now)
        work.run(f"UPDATE images SET {columns} WHERE id = ?", *now.values(), row["id"])


def _identity(file: _Listed, max_side: int) -> Identity | None:
    try:
        return identify(file["uri"], max_side)
    except (UnreadableImage, OSError):
        return None


def _shows(identity: Identity | None, row: Any) -> bool:
    return identity is not None and (identity.digest == row["digest"] or identity.picture == row["picture"])
