import pyarrow as pa

from tests.s3 import BUCKET
from uod_ray.stages.input import thumbnails
from uod_ray.store.location import Location


def test_only_the_thumbnails_of_the_run_s_images_stay(tmp_path, store):
    for run in (Location.of(tmp_path), Location(f"s3://{BUCKET}/run")):
        for name in ("thumbnails/kept.jpg", "thumbnails/deleted.jpg", "thumbnails/000007.jpg", "run.json"):
            (run / name).write(b"x")
        assert thumbnails.remove_others(run, thumbnails.paths_of(pa.chunked_array([["kept", "kept"]]))) == 2
        assert (run / "thumbnails").children() == ["kept.jpg"]
        assert (run / "run.json").exists()
