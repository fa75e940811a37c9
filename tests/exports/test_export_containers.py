"""Exports of videos' frames and of Parquet rows."""

import io
import json
from dataclasses import replace

import av
import numpy as np
import pyarrow.parquet as pq
import pytest
from PIL import Image

from tests.exports.runs import files_in, with_column
from tests.formats.samples import boxes_of, encode, make_run, photo, write
from tests.sources.containers import LOSSLESS, as_datasets, panning, parquet, video
from uod_ray.errors import InputError
from uod_ray.evaluation.truth import read_truth
from uod_ray.exports import export
from uod_ray.sources.listing import list_images
from uod_ray.sources.reading import read_image_file
from uod_ray.store.shards import key_of

SIZE = 49, 65
FRAMES = panning(10, *SIZE[::-1])
BOX = 10, 8, 50, 40


def run_of(source, without=()):
    """One box in each image, but for those at the positions `without`."""
    listing = list_images(source)
    objects = {entry.name: [] if at in without else [(BOX, 1.0, 0)] for at, entry in enumerate(listing)}
    run = make_run(source.parent / "of", objects, size=SIZE)
    run = with_column(run, "digest", [key_of(read_image_file(entry.location)) for entry in listing])
    columns = {name: run.images[name] for name in run.images.column_names}
    return replace(
        run, images=run.images.from_pydict(columns | {n: listing.files[n] for n in ("uri", "time")})
    )


@pytest.fixture
def clips(tmp_path):
    """Every second frame of a video of five seconds, and a video of one frame."""
    write(tmp_path / "clips/long.mkv", video(FRAMES, rate=2, **LOSSLESS))
    write(tmp_path / "clips/day/short.mkv", video([FRAMES[0][::-1].copy()], rate=2, **LOSSLESS))
    return tmp_path / "clips"


@pytest.mark.parametrize("format", ["coco", "voc", "yolo", "csv"])
def test_the_labels_of_frames_read_back(clips, tmp_path, format):
    run = run_of(clips)
    assert export(run, format, tmp_path / "out") == 6
    assert boxes_of(read_truth(tmp_path / "out", run)) == {
        name: [BOX] for name in run.images["image"].to_pylist()
    }


def test_coco_comes_with_the_frames(clips, tmp_path):
    export(run_of(clips / "long.mkv"), "coco", tmp_path / "labels.json")
    names = [image["file_name"] for image in json.loads((tmp_path / "labels.json").read_text())["images"]]
    assert np.array_equal([Image.open(tmp_path / "labels_images" / name) for name in names], FRAMES[::2])


def test_the_overlay_of_a_video_shows_each_frame_at_its_time(clips, tmp_path):
    export(run_of(clips), "overlay", tmp_path / "both")
    assert files_in(tmp_path / "both") == [".uod-ray-export", "day__short.mp4", "long.mp4"]
    export(run_of(clips / "long.mkv", without=[1]), "overlay", tmp_path / "one")
    with av.open(tmp_path / "one/long.mp4") as file:
        codec, frames = file.streams.video[0].codec_context, list(file.decode(video=0))
        assert (codec.name, codec.pix_fmt, file.duration / av.time_base) == ("h264", "yuv420p", 5)
    assert [frame.time for frame in frames] == [0, 1, 2, 3, 4]
    pictures = np.array([frame.to_ndarray(format="rgb24")[: SIZE[0], : SIZE[1]] for frame in frames], int)
    change = np.abs(pictures - FRAMES[::2]).mean(axis=3)
    assert (change[:, 38:40, 10:50].mean(axis=(1, 2)) > 20).tolist() == [True, False, True, True, True]
    assert change[:, 16:32, 18:42].mean() < 6


def test_a_parquet_export_can_be_read_as_images_and_is_then_not_replaced(tmp_path):
    files = [(f"{seed}.png", encode(photo(*SIZE[::-1], seed), "PNG")) for seed in range(3)]
    first = run_of(write(tmp_path / "set.parquet", parquet({"image": as_datasets(files)})))
    for out, file in (("out.parquet", "out.parquet"), ("out", "out/train.parquet")):
        export(first, "parquet", tmp_path / out)
        pictures = pq.read_table(tmp_path / file)["image"].to_pylist()
        assert np.array_equal(Image.open(io.BytesIO(pictures[2]["bytes"])), photo(*SIZE[::-1], 2))
        second = run_of(tmp_path / file)
        assert second.images["image"] == first.images["image"]
        with pytest.raises(InputError, match="is an image of the run"):
            export(second, "parquet", tmp_path / out, overwrite=True)
