import hashlib
import io
import tracemalloc

import numpy as np
import pytest
import tifffile
from PIL import Image

from uod_ray.formats.images import regions
from uod_ray.formats.images.decode import UnreadableImage, read_image, uncompressed_file
from uod_ray.formats.images.regions import DecodedImage, TiledImage, whole

SIZE = 333, 501
PIXELS = np.asarray(
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (12, 16, 3), np.uint8)).resize(SIZE[::-1])
)
GREY = PIXELS[..., 0]
COLORMAP = np.random.default_rng(1).integers(0, 256, (3, 256), np.uint16).cumsum(axis=1, dtype=np.uint16)
KINDS = {
    "tiles": (PIXELS, {"tile": (64, 48), "compression": "zstd"}),
    "strips": (PIXELS, {"rowsperstrip": 7, "compression": "lzw", "predictor": True}),
    "plain": (PIXELS, {}),
    "planes": (
        np.moveaxis(PIXELS, 2, 0),
        {"photometric": "rgb", "planarconfig": "separate", "tile": (32, 32)},
    ),
    "plain planes": (np.moveaxis(PIXELS, 2, 0), {"photometric": "rgb", "planarconfig": "separate"}),
    "jpeg": (PIXELS, {"tile": (64, 64), "compression": "jpeg"}),
    "16 bits": (PIXELS * np.uint16(257), {"byteorder": ">"}),
    "alpha": (np.dstack([PIXELS, 255 * (GREY > 60).astype(np.uint8)]), {"extrasamples": ["unassalpha"]}),
    "negative": (GREY, {"photometric": "miniswhite", "tile": (64, 64)}),
    "palette": (GREY, {"colormap": COLORMAP, "tile": (64, 64)}),
    "bilevel": (GREY > 128, {"tile": (64, 64), "photometric": "minisblack"}),
}


@pytest.fixture(autouse=True)
def low_limit(monkeypatch):
    monkeypatch.setattr(regions, "MAX_PIXELS", 10_000)
    monkeypatch.setattr(regions, "_BLOCK_SIDE", 100)
    monkeypatch.setattr(regions, "_BLOCK_PIXELS", 10_000)


def tiff_of(values, **options):
    tifffile.imwrite(file := io.BytesIO(), values, **options)
    file.seek(0)
    return file


def plainly(pixels, box, shape):
    return np.asarray(Image.fromarray(pixels).resize(shape[1::-1], Image.Resampling.BICUBIC, box), float)


@pytest.mark.parametrize("kind", KINDS)
def test_any_region_is_that_of_the_file_decoded_whole(kind):
    file, rng = tiff_of(KINDS[kind][0], **KINDS[kind][1]), np.random.default_rng(2)
    expected, tiled = read_image(file.getvalue(), 1000).pixels, TiledImage.open(file)
    assert tiled.size == SIZE and tiled.sha256 == hashlib.sha256(file.getvalue()).hexdigest()
    for x, y in rng.integers(0, 200, (4, 2)).tolist():
        found = tiled.read((x, y, x + 301, y + 133), 1000)
        np.testing.assert_allclose(found, expected[y : y + 133, x : x + 301], atol=3 * (kind == "jpeg"))
    for box in (whole(SIZE), (101, 57, 501, 333)):
        found = tiled.read(box, 45)
        assert found.shape[1] == 45 and np.abs(found - plainly(expected, box, found.shape)).mean() < 6


def test_all_regions_of_measured_values_share_one_tone_mapping():
    heights = np.tile(np.linspace(700, 900, SIZE[1], dtype=np.float32), (SIZE[0], 1))
    tiled = TiledImage.open(tiff_of(heights, tile=(64, 64)))
    left, right = (tiled.read((x, 0, x + 50, 50), 50) for x in (0, 451))
    assert left.max() < 30 and right.min() > 225


def test_a_reduced_region_comes_from_the_files_own_overview():
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        writer.write(np.full((512, 512), 10, np.uint8), tile=(64, 64), subifds=1)
        writer.write(np.full((128, 128), 200, np.uint8), tile=(64, 64), subfiletype=1)
    file.seek(0)
    tiled = TiledImage.open(file)
    assert [np.unique(tiled.read((0, 0, 400, 300), side)).tolist() for side in (400, 150, 90)] == [
        [10],
        [10],
        [200],
    ]


def test_memory_does_not_grow_with_the_image():
    tiled = TiledImage.open(tiff_of(np.zeros((2000, 3000, 3), np.uint8), tile=(128, 128), compression="zstd"))
    tracemalloc.start()
    tiled.read(whole(tiled.size), 100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 3000 * 3 / 10


@pytest.mark.parametrize("side", [1000, 60])
def test_a_file_that_is_decoded_whole_gives_the_same_regions(side):
    box, image = (120, 40, 440, 290), DecodedImage(uncompressed_file(PIXELS), SIZE)
    found = image.read(box, side)
    assert found.shape[1] == min(side, 320) and np.abs(found - plainly(PIXELS, box, found.shape)).mean() < 2
    with pytest.raises(UnreadableImage, match="another size"):
        DecodedImage(uncompressed_file(PIXELS[1:]), SIZE).read(box, side)


def test_other_files_are_left_to_the_ordinary_decoder():
    assert TiledImage.open(io.BytesIO(b"no TIFF")) is TiledImage.open(tiff_of(GREY[:90, :90])) is None


@pytest.mark.parametrize(
    ("options", "limit", "message"),
    [
        ({"photometric": "cielab"}, {}, "neither grey, RGB nor a palette"),
        ({"extratags": [(274, "H", 1, 6)]}, {}, "not stored upright"),
        ({"compression": "zlib", "rowsperstrip": 333}, {"MAX_SEGMENT_BYTES": 10**5}, "each of its strips"),
        ({}, {"MAX_TILED_PIXELS": 10**5}, "501 x 333 is larger than the limit"),
    ],
)
def test_what_cannot_be_read_by_tiles_is_refused_with_its_cause(monkeypatch, options, limit, message):
    for name, value in limit.items():
        monkeypatch.setattr(regions, name, value)
    with pytest.raises(UnreadableImage, match=message):
        TiledImage.open(tiff_of(PIXELS, **options))


@pytest.mark.parametrize("seed", range(30))
def test_a_damaged_file_gives_pixels_or_our_own_error(seed):
    rng = np.random.default_rng(seed)
    data = np.frombuffer(tiff_of(PIXELS, tile=(64, 64), compression="zlib").getvalue(), np.uint8).copy()
    data[rng.integers(0, 400 if seed % 2 else len(data), 3)] = rng.integers(0, 256, 3)
    try:
        tiled = TiledImage.open(io.BytesIO(data.tobytes()))
        assert tiled is None or tiled.read(whole(tiled.size), 64).shape[2] == 3
    except UnreadableImage as error:
        assert "TIFF" in str(error) or "limit" in str(error)
