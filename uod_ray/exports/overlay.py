"""A folder of the pictures with their objects drawn, and of a video for each video."""

import io
from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import groupby
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from uod_ray.exports.data_set import DataSet
from uod_ray.exports.drawing import draw_objects
from uod_ray.exports.originals import Original
from uod_ray.exports.selection import Selection
from uod_ray.exports.staging import Staging
from uod_ray.formats.names import flat_stems
from uod_ray.store.location import Location

_LONGEST_PICTURE_SIDE = 8192
_LONGEST_VIDEO_SIDE = 3840
"""Browsers leave larger ones to hardware decoders that may refuse them."""
_TICK = Fraction(1, 90_000)
_BT_601, _LIMITED_RANGE = 6, 1


def write_overlays(data_set: DataSet, files: Staging) -> None:
    is_frame = np.asarray(data_set.selection.images["time"].is_valid())
    if not is_frame.all():
        _write_pictures(DataSet(data_set.run, data_set.selection.where(~is_frame)), files)
    if is_frame.any():
        _write_videos(DataSet(data_set.run, data_set.selection.where(is_frame)), files)


def _drawer(selection: Selection, max_side: int) -> Callable[[Original], Image.Image]:
    numbers = selection.categories.numbers
    return lambda original: draw_objects(
        original.pixels(max_side), selection.detections(original.position), numbers
    )


def _write_pictures(data_set: DataSet, files: Staging) -> None:
    draw, stem_of = _drawer(data_set.selection, _LONGEST_PICTURE_SIDE), data_set.flat_namer()

    def write_picture(original: Original) -> None:
        name, content = data_set.selection.name(original.position), io.BytesIO()
        if name.lower().endswith(".png"):
            draw(original).save(content, "PNG", compress_level=3)
            files.write(f"{stem_of(name)}.png", content.getvalue())
        else:
            # Without subsampling, thin lines keep their colour.
            draw(original).save(content, "JPEG", quality=92, subsampling=0)
            files.write(f"{stem_of(name)}.jpg", content.getvalue())

    data_set.originals.for_each("drawing", write_picture)


def _write_videos(data_set: DataSet, files: Staging) -> None:
    selection, originals = data_set.selection, data_set.originals
    draw, times = _drawer(selection, _LONGEST_VIDEO_SIDE), selection.images["time"].to_numpy()

    def video_of(position: int) -> str:
        if name := selection.name(position).rpartition("/")[0]:
            return name
        # Where the video was the whole collection, its frames' names leave it out.
        member = originals[position].location.member
        return Location(member.container).name if member else "video"

    stems = flat_stems({video_of(position) for position in range(len(selection))})
    drawn = originals.map("drawing frames", lambda original: (original.position, draw(original)))
    for video, frames in groupby(drawn, lambda frame: video_of(frame[0])):
        _encode(
            ((times[position], picture) for position, picture in frames), files.path(f"{stems[video]}.mp4")
        )


def _encode(frames: Iterable[tuple[float, Image.Image]], file: Path) -> None:
    """H.264 in MP4, which browsers play. Each picture is shown from its time, in seconds, to the next."""
    import av  # It is slow to import, and opening a run does not need it.

    with av.open(str(file), "w", "mp4", options={"movflags": "faststart"}) as container:
        # Without B-frames, packets leave the encoder in the order in which their frames came.
        stream = container.add_stream("libx264", options={"preset": "veryfast", "crf": "20", "bf": "0"})
        stream.pix_fmt, stream.time_base, stream.codec_context.time_base = "yuv420p", _TICK, _TICK
        # This is the matrix that converts the frames. Unless told, a browser takes another for large videos.
        stream.codec_context.colorspace, stream.codec_context.color_range = _BT_601, _LIMITED_RANGE
        ticks: list[int] = []

        def mux(frame: av.VideoFrame | None) -> None:
            for packet in stream.encode(frame):
                # A player looks only at the last frame's duration.
                packet.duration = ticks[-1] - ticks[-2] if len(ticks) > 1 else round(1 / _TICK)
                container.mux(packet)

        for seconds, picture in frames:
            # Colour is stored at half the resolution, so both sides must be even.
            picture = ImageOps.expand(picture, (0, 0, picture.width % 2, picture.height % 2))
            if not ticks:
                stream.width, stream.height = picture.size
            ticks = [*ticks[-1:], max(round(seconds / _TICK), ticks[-1] + 1 if ticks else 0)]
            frame = av.VideoFrame.from_ndarray(np.asarray(picture), "rgb24")
            frame.pts, frame.time_base = ticks[-1], _TICK
            mux(frame)
        mux(None)
