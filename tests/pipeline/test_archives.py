import io
import os

import numpy as np
import pytest
from PIL import Image

from tests.formats.samples import encode, write
from tests.pipeline.small import FREE, picture
from tests.sources.containers import LOSSLESS, as_datasets, parquet, video
from tests.sources.test_archives import pack
from uod_ray import Config, discover

ONE_EACH = FREE | {"objects.max_per_image": 1}
CONFIG = Config("deep", images={"archives": True, "videos": True, "fps": 0}, **ONE_EACH)
FILES = [(f"{number}.png", picture(number)) for number in range(10, 22)]


def pixels(content):
    return np.asarray(Image.open(io.BytesIO(content)).convert("RGB"))


def by_number(run):
    return {row.pop("image")[-6:-4]: row for row in run.objects.to_pylist()}


@pytest.fixture(scope="module")
def plain(private_ray, tmp_path_factory):
    """The run of the pictures in a folder, which also has instance masks."""
    folder = tmp_path_factory.mktemp("plain")
    for name, content in FILES:
        write(folder / name, content)
    regions = Image.fromarray(np.kron(np.eye(2), np.ones((16, 16))).astype(np.uint16))
    for name in ("10_masks.png", "11.seg.png"):
        write(folder / name, encode(regions, "PNG"))
    return discover(folder, f"{folder}-run", CONFIG)


def test_instance_masks_are_no_photos(plain):
    assert plain.images["image"].to_pylist() == [name for name, _ in FILES]
    assert not len(plain.skipped) and len((plain.location / "thumbnails").children()) == 12


def test_a_lossless_video_and_a_parquet_file_give_the_boxes_of_a_folder_and_export(plain, tmp_path):
    frames = [pixels(content) for _, content in FILES]
    write(tmp_path / "set/a.mkv", video(frames[:7], **LOSSLESS))
    write(tmp_path / "set/b.parquet", parquet({"image": as_datasets(FILES[7:])}))
    run = discover(tmp_path / "set", tmp_path / "run", Config("deep", images={"fps": 0}, **ONE_EACH))
    names = [f"a.mkv/frame_{at:06}" for at in range(7)] + [f"b.parquet/{name}" for name, _ in FILES[7:]]
    assert run.images["image"].to_pylist() == names
    assert run.images["time"].to_pylist() == [at / 10 for at in range(7)] + [None] * 5
    assert run.objects.drop_columns("image") == plain.objects.drop_columns("image")
    assert run.export("yolo", tmp_path / "yolo") == len(plain.objects)
    copies = [pixels(path.read_bytes()) for path in sorted(tmp_path.glob("yolo/images/*"))]
    np.testing.assert_array_equal(copies, frames)


def test_archives_and_odd_names_give_the_boxes_of_a_folder_and_export(plain, tmp_path):
    packed = tmp_path / os.fsdecode(b"f\xeate")
    for at, kind in enumerate(["a.tar", "a.tar.gz", "deflated.zip"]):
        write(packed / kind, pack(kind, [(f"../{name}", content) for name, content in FILES[at::4]]))
    for name, content in FILES[3::4]:
        write(packed / os.fsdecode(b"caf\xe9" + name.encode()), content)
    write(packed / "cut.zip", pack("stored.zip", FILES)[:-40])
    write(packed / "clip.mp4", b"")

    run = discover(packed, f"{packed}-run", CONFIG)
    assert by_number(run) == by_number(plain) and len(run.objects) == 12
    assert {"a.tar/10.png", "deflated.zip/12.png", "caf%E913.png"} < set(run.images["image"].to_pylist())
    assert run.skipped["image"].to_pylist() == ["clip.mp4", "cut.zip"]
    assert len((run.location / "archives").children()) == 2
    assert run.export("yolo", tmp_path / "yolo") == 12
    assert sorted(path.read_bytes() for path in tmp_path.glob("yolo/images/*")) == sorted(
        dict(FILES).values()
    )
