"""Videos and Parquet files, made on the spot."""

import io

import av
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tests.formats.samples import photo
from uod_ray.formats.images.decode import read_image
from uod_ray.sources.reading import read_image_file

LOSSLESS = {"format": "matroska", "codec": "ffv1", "pixel_format": "bgr0"}


def panning(count, width=64, height=48):
    """The frames of a camera that moves over one picture."""
    wide = np.asarray(photo(width + 2 * count, height))
    return [np.ascontiguousarray(wide[:, 2 * at : 2 * at + width]) for at in range(count)]


def video(
    frames, format="mp4", codec="libx264", pixel_format="yuv420p", rate=10, turn=None, first=0, **options
):
    """`turn` is the degrees counter-clockwise and whether to mirror. A negative `first` hides frames."""
    output, muxer = io.BytesIO(), {"movflags": "frag_keyframe"} if options.pop("fragmented", False) else {}
    with av.open(output, "w", format=format, options=muxer) as file:
        stream = file.add_stream(codec, rate, {name: str(value) for name, value in options.items()})
        stream.height, stream.width = frames[0].shape[:2]
        stream.pix_fmt = pixel_format
        if turn:
            stream.set_display_rotation(turn[0], hflip=turn[1])
        for number, pixels in enumerate(frames, first):
            frame = av.VideoFrame.from_ndarray(pixels, format="rgb24")
            frame.pts = number
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return output.getvalue()


def parquet(columns, rows_in_group=4, **options):
    output = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), output, row_group_size=rows_in_group, **options)
    return output.getvalue().to_pybytes()


def as_datasets(files):
    """The column that Hugging Face's `datasets` makes of (path, content) pairs."""
    kind = pa.struct([("bytes", pa.binary()), ("path", pa.string())])
    return pa.array([{"bytes": content, "path": path} for path, content in files], kind)


def pixels_of(location):
    return read_image(read_image_file(location), 2000).pixels
