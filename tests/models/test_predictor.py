import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import ExifTags, Image

from tests.running import ROOT
from uod_ray import Config, InputError, load_model, load_run, rle

RELEASED = ROOT / "tests" / "runs" / "format-2"


@pytest.fixture(scope="module")
def model():
    return load_model(RELEASED / "learnt", Config(dino={"dtype": "float32"}, objects={"masks": True}))


def test_it_gives_a_jobs_objects_for_a_path_an_array_and_a_turned_image_from_any_thread(model, tmp_path):
    path, exif = RELEASED / "photos" / "c.jpg", Image.Exif()
    (row,) = (row for row in load_run(RELEASED / "learnt").objects.to_pylist() if row["image"] == "c.jpg")
    exif[ExifTags.Base.Orientation] = 6
    Image.open(path).transpose(Image.Transpose.ROTATE_90).save(tmp_path / "turned.png", exif=exif)
    pictures = [str(path), np.asarray(Image.open(path)), Image.open(tmp_path / "turned.png")]
    with ThreadPoolExecutor(3) as threads:
        answers = [*threads.map(model, pictures), *model([path])]
    for found in answers:
        np.testing.assert_allclose(found.boxes, [[row[name] for name in ("x0", "y0", "x1", "y1")]], atol=1)
        np.testing.assert_allclose(found.scores, [row["score"]], atol=0.02)
        assert found.labels == ["thing"] and np.array_equal(found.boxes, answers[0].boxes)
        assert (found.masks[0] != rle.decode(row["mask"])).sum() < 0.1 * row["area"]


def test_a_picture_without_objects_gives_empty_arrays(model):
    found = model(np.full((60, 90, 3), 255, np.uint8))
    assert (found.boxes.shape, found.labels, found.masks.shape) == ((0, 4), [], (0, 60, 90))


@pytest.mark.parametrize(
    ("picture", "message"),
    [
        (np.zeros((8, 8, 3)), r"this is \(8, 8, 3\) of float64"),
        (np.zeros((8, 8), np.uint8), "must be RGB"),
        (np.zeros((0, 8, 3), np.uint8), "must be RGB"),
        (7, "or a path, not int"),
        ("nowhere.jpg", "nowhere.jpg cannot be read"),
        (RELEASED / "photos" / "empty.jpg", "empty.jpg cannot be read"),
    ],
)
def test_bad_input_is_named(model, picture, message):
    with pytest.raises(InputError, match=message):
        model(picture)


def test_the_documented_program_needs_neither_ray_nor_file_locks(tmp_path):
    program = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "model.md").read_text(), re.DOTALL)[0]
    (tmp_path / "run").symlink_to(RELEASED / "learnt")
    (tmp_path / "photo.jpg").symlink_to(RELEASED / "photos" / "d.jpg")
    hidden = "import sys; sys.modules['ray'] = sys.modules['fcntl'] = None\n"
    command = [sys.executable, "-c", f"{hidden}{program}print(*detections['class_name'])"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert output.stdout == "thing\n", output.stderr
    assert sorted(file.name for file in tmp_path.iterdir()) == ["photo.jpg", "run"]
