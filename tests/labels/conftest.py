import pytest

from tests.formats.samples import make_run, write
from uod_ray.evaluation.truth import read_truth


@pytest.fixture
def truth_of(tmp_path):
    """Writes files into `truth/` and reads it, or `path` in it, for a run with masks on `photos/`."""

    def truth_of(files, images=("a.jpg",), path=""):
        for name, content in files.items():
            write(tmp_path / "truth" / name, content)
        run = make_run(tmp_path / "photos", {image: [] for image in images}, masks=[])
        return read_truth(tmp_path / "truth" / path, run)

    return truth_of
