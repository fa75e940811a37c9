from tests.s3 import BUCKET
from uod_ray.stages.input import thumbnails
from uod_ray.store.location import Location
from uod_ray.store.scratch import DiskSet


def test_only_the_thumbnails_of_the_run_s_images_stay(tmp_path, store):
    for run in (Location.of(tmp_path), Location(f"s3://{BUCKET}/run")):
        for name in ("kept.jpg", "deleted.jpg", "000007.jpg", "ab/abc.jpg", "ab/abd.jpg"):
            (run / "thumbnails" / name).write(b"x")
        (run / "run.json").write(b"x")
        (kept := DiskSet()).add(["thumbnails/kept.jpg", "thumbnails/kept.jpg", "thumbnails/ab/abc.jpg"])
        assert thumbnails.remove_others(run, kept) == 3
        assert (run / "thumbnails").children() == ["ab", "kept.jpg"]
        assert (run / "thumbnails/ab").children() == ["abc.jpg"]
        assert (run / "run.json").exists()
