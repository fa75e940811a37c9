"""A finished job's objects become the suggestions, and its classes or groups join the user's."""

from collections.abc import Mapping

import pyarrow as pa

from uod_ray.app.work.database import Work
from uod_ray.app.work.records import classes
from uod_ray.app.work.suggestions import Suggestion, replace_suggestions
from uod_ray.formats.names import default_name
from uod_ray.store.results import Results
from uod_ray.store.shards import key_of

ADOPTED = "adopted"
"""The fact that describes the job whose objects are the suggestions."""
LEARNT = "learnt"
"""The fact that lists the images from which a model with suggestions has learnt."""


def job_key(manifest: Mapping[str, object]) -> str:
    return key_of(manifest.get("files") or manifest)


def is_adopted(work: Work, manifest: Mapping[str, object]) -> bool:
    return bool((work.fact(ADOPTED) or {}).get("key") == job_key(manifest))


def adopt(work: Work, results: Results, lessons: str | None = None) -> None:
    """`lessons` is the key of the user's work if the job has learnt from that, so that no refit is due."""
    is_taught = results.manifest["command"] != "discover"
    with work.writing():
        ids = _matching_images(work, results)
        found: dict[int, list[Suggestion]] = {image: [] for image in ids.values()}
        kinds = _kinds(work, results)
        for table, is_sure in ((results.objects, True), (results.weaker, False)):
            for row in table.to_pylist():
                if row["image"] in ids:
                    box, mask = (row["x0"], row["y0"], row["x1"], row["y1"]), row.get("mask")
                    suggestion = Suggestion(
                        box, kinds[row["group"]], mask and mask["counts"], row["score"], is_sure
                    )
                    found[ids[row["image"]]].append(suggestion)
        work.run("DELETE FROM suggestions WHERE is_from_job")
        for image, suggestions in found.items():
            replace_suggestions(work, image, suggestions, is_from_job=True)
            work.run("UPDATE images SET is_described = 0 WHERE id = ?", image)
            if is_taught:
                work.run("DELETE FROM suggestions WHERE image = ? AND NOT is_from_job", image)
                work.run("UPDATE images SET looked = 0, lessons = ? WHERE id = ?", lessons or "job", image)
        examples = [ids[name] for name in results.examples if name in ids]
        work.note(LEARNT, sorted({*examples, *(() if is_taught else work.fact(LEARNT) or ())}))
        work.note(ADOPTED, {"key": job_key(results.manifest), "is_taught": is_taught, "examples": examples})


def _matching_images(work: Work, results: Results) -> dict[str, int]:
    """By name, the images that the job saw as they are now, as far as either knows."""
    known = {row["name"]: row for row in work.rows("SELECT id, name, digest FROM images WHERE is_present")}
    ids = {}
    for image in results.images.to_pylist():
        if (row := known.get(image["image"])) and (
            not row["digest"] or image["digest"] in (None, row["digest"])
        ):
            ids[image["image"]] = row["id"]
            if not row["digest"]:
                facts = [image[name] for name in ("width", "height", "digest")]
                work.run(
                    "UPDATE images SET width = ?, height = ?, digest = ? WHERE id = ?", *facts, row["id"]
                )
    return ids


def _kinds(work: Work, results: Results) -> dict[int, str]:
    """Each group's class id. A name that the user has is the user's class."""
    pairs = pa.concat_tables(
        [table.select(["group", "label"]) for table in (results.objects, results.weaker)]
    )
    labels = {
        row["group"]: row["label"] for row in pairs.group_by(["group", "label"]).aggregate([]).to_pylist()
    }
    labels |= {
        n: name for n, name in enumerate((results.manifest.get("model") or {}).get("classes") or ()) if name
    }
    named, kinds = {kind.name: kind.id for kind in classes(work) if not kind.is_group}, {}
    for group, label in sorted(labels.items(), key=lambda item: (item[0] < 0, item[0])):
        kinds[group] = id = named.get(label) or "j" + key_of(results.groups_key, label or group)
        work.run(
            "INSERT OR IGNORE INTO classes SELECT ?, ?, coalesce(max(position) + 1, 0), ?, ?, 0 FROM classes",
            *(id, label or default_name(group), id, not label),
        )
    return kinds
