"""No export tells where a photo was taken, whose it is, or where it lies on the disk."""

import io
import struct
import zlib
from typing import get_args

import numpy as np
import pyarrow.parquet as pq
import pytest
from PIL import ExifTags, Image, PngImagePlugin

from tests.formats.samples import encode, photo, run_on, write
from tests.pipeline.small import BRIEF, write_labels
from uod_ray import Config, evaluate, learn
from uod_ray.exports import Format, export
from uod_ray.exports.metadata import without_metadata
from uod_ray.models import hub

OWNER = "Ottoline Quarrington"
HOME = "home-of-quarrington"
_SECONDS_OF_LATITUDE = 987_654_321
SECRETS = [
    *(text.encode(code) for text in (OWNER, HOME) for code in ("utf-8", "utf-16-le")),
    *(struct.pack(f"{order}I", _SECONDS_OF_LATITUDE) for order in "<>"),
]


def telling_exif(orientation=1):
    exif = Image.Exif()
    exif[ExifTags.Base.Artist], exif[ExifTags.Base.Orientation] = OWNER, orientation
    exif[ExifTags.IFD.GPSInfo] = {
        ExifTags.GPS.GPSLatitudeRef: "N",
        ExifTags.GPS.GPSLatitude: (48, 51, _SECONDS_OF_LATITUDE),
    }
    return exif.tobytes()


def segment(kind, content):
    return struct.pack(">BBH", 0xFF, kind, len(content) + 2) + content


def telling_jpeg(picture, orientation=1, **options):
    """With the owner in every place that a camera, an editor or an agency writes to."""
    owner = OWNER.encode()
    data = encode(
        picture,
        "JPEG",
        exif=telling_exif(orientation),
        xmp=owner,
        comment=owner,
        icc_profile=owner,
        **options,
    )
    preview = encode(photo(16, 8), "JPEG", exif=telling_exif())
    headers = [
        segment(0xE0, b"JFXX\0\x10" + preview),
        segment(0xEB, b"JP" + owner),
        segment(0xED, b"Photoshop 3.0\08BIM\x04\x04\0\0\0\0\0\x19\x1c\x02\x50\0\x14" + owner + b"\0"),
    ]
    last_scan = data.rindex(b"\xff\xda")
    body = data[2:last_scan] + b"\xff" + segment(0xFE, owner) + data[last_scan:]
    return data[:2] + b"".join(headers) + body + preview + owner


def telling_png(picture):
    texts = PngImagePlugin.PngInfo()
    texts.add_text("Author", OWNER)
    texts.add_itxt("XML:com.adobe.xmp", OWNER, zip=True)
    data, private = encode(picture, "PNG", exif=telling_exif(), pnginfo=texts), b"prVt" + OWNER.encode()
    late_chunk = struct.pack(">I", len(OWNER)) + private + struct.pack(">I", zlib.crc32(private))
    return data[:-12] + late_chunk + data[-12:] + OWNER.encode()


def telling_files(pictures):
    """Six files of as many pictures, by name."""
    plain, turned, png, webp, tiff, progressive = pictures
    return {
        "plain.jpg": telling_jpeg(plain),
        "turned.jpg": telling_jpeg(turned.rotate(90, expand=True), orientation=6),
        "plain.png": telling_png(png),
        "other.webp": encode(webp, "WEBP", exif=telling_exif(), xmp=OWNER.encode()),
        "scan.tif": encode(tiff, "TIFF", exif=telling_exif()),
        "progressive.jpg": telling_jpeg(progressive, progressive=True),
    }


def telling(files):
    """The names of those files that hold a secret. Parquet is unpacked for the search."""

    def content(file):
        if file.suffix != ".parquet":
            return file.read_bytes()
        table = pq.read_table(file).flatten().combine_chunks()
        buffers = (part for column in table.columns for chunk in column.chunks for part in chunk.buffers())
        return file.read_bytes() + b"".join(part.to_pybytes() for part in buffers if part)

    return [
        file.name for file in files if file.is_file() and any(secret in content(file) for secret in SECRETS)
    ]


def export_everything(run, folder):
    for format in get_args(Format):
        export(run, format, folder / format)
    for format in ("coco", "yolo", "parquet"):
        export(run, format, folder / f"split.{format}", val=0.3)


def test_no_export_holds_a_position_an_owner_or_a_path(tmp_path):
    photos, files = tmp_path / HOME / "photos", telling_files(photo(seed=seed) for seed in range(6))
    assert telling([write(photos / name, data) for name, data in files.items()]) == list(files)
    export_everything(run_on(photos, *files), out := tmp_path / HOME / "exports")
    assert not telling(out.rglob("*"))
    pictures = [
        Image.open(file) for file in out.rglob("*") if file.suffix in (".jpg", ".png", ".webp", ".tif")
    ]
    assert len(pictures) == 6 * len(files)
    assert not any(
        key for picture in pictures for key in picture.info if not key.startswith(("jfif", "progress"))
    )


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(telling_jpeg(photo()), id="baseline"),
        pytest.param(telling_jpeg(photo().convert("L"), progressive=True), id="progressive grey"),
        pytest.param(telling_jpeg(photo(), restart_marker_blocks=2), id="restarts"),
        pytest.param(telling_jpeg(photo(), keep_rgb=True), id="RGB channels"),
        pytest.param(encode(photo(), "MPO", save_all=True, append_images=[photo(seed=1)]), id="two pictures"),
        pytest.param(telling_png(photo()), id="PNG"),
    ],
)
def test_a_plain_picture_keeps_its_exact_pixels_and_nothing_else(tmp_path, data):
    write(tmp_path / "photos/a", data)
    export(run_on(tmp_path / "photos", "a"), "yolo", tmp_path / "out")
    (copy,) = (tmp_path / "out/images").iterdir()
    assert np.array_equal(Image.open(copy), Image.open(io.BytesIO(data)))
    assert not telling([copy]) and without_metadata(copy.read_bytes()) == copy.read_bytes()
    assert copy.read_bytes().count(b"\xff\xd8\xff") <= 1 and b"iTXt" not in copy.read_bytes()


def test_nothing_that_is_shared_of_a_real_run_tells_either(private_ray, drawings, tmp_path):
    home, truth = tmp_path / HOME, list(drawings[1].items())[:6]
    # Above 600 pixels, the report keeps large copies of the pictures that a browser cannot open.
    files = telling_files(
        Image.open(drawings[0] / name).convert("RGB").resize((640, 480)) for name, _ in truth
    )
    scale = 640 / Image.open(drawings[0] / truth[0][0]).width
    boxes = [(kind, [scale * corner for corner in box]) for _, (kind, box) in truth]
    for name, data in files.items():
        write(home / "photos" / name, data)
    labelled = list(zip(files, boxes, strict=True))
    examples = write_labels(home / "examples.csv", dict(labelled[:5]))
    (home / "backbone").mkdir()
    for name in ("config.json", "model.safetensors"):
        (home / "backbone" / name).symlink_to(hub.cached(Config().dino.model, None) / name)
    config = Config(dino={"model": str(home / "backbone"), "side": 84, "zoom": 1}, **BRIEF)
    run = learn(home / "photos", home / "run", config, examples=examples)
    evaluate(run, write_labels(home / "truth.csv", dict(labelled)))
    export_everything(run, home / "exports")
    shared = (
        "exports/**/*",
        "run/model/*",
        "run/report.html",
        "run/thumbnails/*",
        "run/report/**/*",
        "run/job.js",
    )
    assert all(any(home.glob(pattern)) for pattern in shared)
    assert not telling(file for pattern in shared for file in home.glob(pattern))
    assert telling([home / "run/images.parquet"])
