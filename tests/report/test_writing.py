import dataclasses
from contextlib import suppress

import pytest

from benchmarks.report import invented_run
from uod_ray.errors import InputError, RunError
from uod_ray.report import write_report
from uod_ray.store.location import Location


def test_the_same_run_gives_the_same_file(pets):
    first = write_report(pets).read()
    assert write_report(pets) == pets.location / "report.html"
    assert (pets.location / "report.html").read() == first


@pytest.mark.parametrize("content", [b"", b"\xff{", b"[]", b'{"corloc": 1}'])
def test_a_damaged_evaluation_is_named(pets, content):
    (pets.location / "evaluation.json").write(content)
    with pytest.raises(InputError, match=r"evaluation\.json is damaged"):
        write_report(pets)


def test_the_earlier_page_keeps_its_files_whichever_write_fails(tmp_path, monkeypatch):
    monkeypatch.setattr("uod_ray.report.content._WHOLE_IMAGES", 0)
    monkeypatch.setattr("uod_ray.report.content._PIECE_IMAGES", (10, 10))
    run = invented_run(tmp_path / "run", 36)
    later = dataclasses.replace(run, edges=run.edges.slice(0, 0))
    write_report(run)

    def files():
        return {file: file.read_bytes() for file in tmp_path.glob("run/report*/*")} | {
            "page": (run.location / "report.html").read()
        }

    before, write, left = files(), Location.write, iter(())

    def write_while_there_is_room(location, content):
        if next(left, None) is None:
            (location.path.parent / ".killed.partial").touch()
            raise RunError("no space left")
        write(location, content)

    monkeypatch.setattr(Location, "write", write_while_there_is_room)
    for room in range(20):
        for file in files().keys() - before.keys():
            file.unlink()
        left = iter(range(room))
        with suppress(RunError):
            write_report(later)
            break
        assert before.items() <= files().items()
    assert 3 < room < 19
    assert not before.items() & files().items()
    assert all(name == "page" or name.stem.encode() in files()["page"] for name in files())
