"""Pictures of more than 8 bits, with no-data values, extra bands or a preview."""

import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from PIL import Image, ImageOps

from tests.formats.samples import damage, damaged, encode, photo
from uod_ray.formats.images.decode import UnreadableImage, exif_orientation, portable_image, read_image

COLOUR = np.asarray(ImageOps.autocontrast(photo(120, 90)))
GREY = np.asarray(ImageOps.autocontrast(photo(120, 90).convert("L")))
NO_DATA_TAG = 42113


def tiff(values, **options):
    output = io.BytesIO()
    options.setdefault("photometric", "rgb" if values.ndim == 3 else "minisblack")
    tifffile.imwrite(output, values, **options)
    return output.getvalue()


def ppm(values):
    return b"P6\n# deep\n%d %d\n65535\n" % values.shape[1::-1] + values.astype(">u2").tobytes()


WRITERS = {
    "tiff": tiff,
    "lzw": lambda values: tiff(values, compression="lzw", predictor=True, tile=(32, 32), byteorder=">"),
    "planar": lambda values: tiff(np.moveaxis(values, 2, 0), photometric="rgb", planarconfig="separate"),
    "png": imagecodecs.png_encode,
    "jp2": lambda values: imagecodecs.jpeg2k_encode(values, level=0, reversible=True),
    "ppm": ppm,
}


def pixels(data):
    return read_image(data, 500).pixels


def error(data, expected, where=...):
    """The largest difference in grey levels."""
    return np.abs(pixels(data).astype(int) - np.atleast_3d(expected))[where].max()


def spread(values, low, high, dtype):
    return (low + values / 255 * (high - low)).astype(dtype)


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("factor", [1, 4, 16, 64, 256, 257])
def test_colour_of_any_depth_equals_its_8_bit_twin_also_in_an_export(writer, factor):
    data = WRITERS[writer](COLOUR.astype(np.uint16) * factor)
    assert error(data, COLOUR) == 0
    np.testing.assert_array_equal(Image.open(io.BytesIO(portable_image(data)[0])), COLOUR)


@pytest.mark.parametrize("twin", [COLOUR // 5, GREY // 4 + 100], ids=["dark", "dull"])
def test_a_widened_photo_is_not_stretched(twin):
    assert error(tiff(twin.astype(np.uint16) * 257), twin) == 0


@pytest.mark.parametrize("picture", [GREY, COLOUR], ids=["grey", "colour"])
def test_a_12_bit_jpeg_is_read_upright_and_exported_with_8(picture):
    stored = np.ascontiguousarray(np.rot90(picture), np.uint16) * 16
    plain = bytes(imagecodecs.jpeg8_encode(stored, 100, bitspersample=12, subsampling="444"))
    exif = Image.Exif()
    exif[274] = 6
    tags = exif.tobytes()
    turned = plain[:2] + b"\xff\xe1" + (len(tags) + 2).to_bytes(2) + tags + plain[2:]
    assert error(turned, picture) <= 1 and exif_orientation(turned) == 6
    assert Image.open(io.BytesIO(portable_image(plain)[0])).size == (90, 120)


def test_a_hazy_photo_with_true_16_bits_is_not_stretched():
    twin = COLOUR // 2 + 70
    low_bits = np.random.default_rng(0).integers(0, 256, twin.shape, np.uint16)
    assert error(tiff(twin.astype(np.uint16) * 256 + low_bits), twin) == 0


RANGES = [
    (27_315, 28_900, "u2"),
    (9_000, 31_000, "u2"),
    (0, 1_900, "u2"),
    (-1_024, 3_000, "i2"),
    (-100, 100, "i1"),
    (10**6, 10**9, "u4"),
    (-(10**12), 10**13, "i8"),
    (18.5, 41.0, "f4"),
    (0.001, 0.03, "f4"),
    (-1, 1, "f2"),
    (1e9, 1e9 + 1, "f8"),
    (0, 1.03, "f8"),
]


@pytest.mark.parametrize("picture", [GREY, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize(("low", "high", "dtype"), RANGES)
def test_any_range_keeps_its_contrast_beside_hot_and_dead_pixels(picture, low, high, dtype):
    values = spread(picture, low, high, dtype)
    ends = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    spots = np.random.default_rng(0).random(GREY.shape)
    if dtype != "i1":
        values[spots < 0.01], values[spots > 0.99] = ends.min, ends.max
    assert error(tiff(values), picture, abs(spots - 0.5) < 0.49) <= 8


@pytest.mark.parametrize("columns", [3, 70])
@pytest.mark.parametrize(
    ("fill", "dtype", "declared"),
    [
        (-9999, "f4", False),
        (-32768, "i2", False),
        (0, "u2", False),
        (65535, "u2", False),
        (-3.4e38, "f4", False),
        (9.97e36, "f8", False),
        (np.nan, "f4", False),
        (np.inf, "f4", False),
        (-999.9, "f4", False),
        (-10_000, "i2", False),
        (32_000, "i2", False),
        (3_765.5, "f4", True),
    ],
)
def test_no_data_takes_no_contrast_however_much_there_is(fill, dtype, declared, columns):
    values = np.hstack([np.full((90, columns * 3), fill, dtype), spread(GREY, 4000, 4900, dtype)])
    data = tiff(values, extratags=[(NO_DATA_TAG, "s", 0, str(fill))] * declared)
    assert np.abs(pixels(data)[:, columns * 3 :, 0].astype(int) - GREY).max() <= 1


def test_a_small_flame_is_white_and_leaves_the_scene_most_of_the_range():
    values = spread(GREY, 7000, 7900, "u2")
    values[40:45, 50:55] = 52_000 + 100 * np.arange(5)
    seen = pixels(tiff(values))[..., 0]
    assert (seen[40:45, 50:55] == 255).all()
    assert np.ptp(seen[values < 8000]) > 190 and seen[values < 8000].max() < 230


def test_sparse_cells_stand_out_from_a_noisy_background():
    values = np.random.default_rng(0).normal(400, 10, (200, 200)).astype(np.uint16)
    values[40:48, 50:58] += 1500
    seen = pixels(tiff(values))[..., 0]
    assert seen[values > 1000].min() == 255 and seen[values < 1000].max() < 100


@pytest.mark.parametrize(("dtype", "levels"), [("u2", (0, 1)), ("u2", (300, 301)), ("f4", (-9999, 5))])
def test_two_levels_become_black_and_white(dtype, levels):
    assert error(tiff(np.array(levels, dtype)[(GREY > 128) * 1]), (GREY > 128) * 255) == 0


@pytest.mark.parametrize("value", [0, 7.5, -3, np.nan, 1e300])
def test_a_flat_picture_stays_flat(value):
    assert np.ptp(pixels(tiff(np.full((20, 20), value)))) == 0


def test_white_is_zero_is_inverted():
    assert error(tiff(GREY.astype(np.uint16) * 257, photometric="miniswhite"), 255 - GREY) == 0


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_deep_tiff_is_turned_upright(orientation):
    plain, deep = (
        tiff(v, extratags=[(274, "H", 1, orientation)]) for v in (COLOUR, COLOUR / np.float32(255))
    )
    np.testing.assert_array_equal(pixels(deep), pixels(plain))
    assert exif_orientation(deep) == exif_orientation(plain) == orientation


@pytest.mark.parametrize("factor", [np.uint8(1), np.uint16(16)])
@pytest.mark.parametrize("meaning", ["unassalpha", "assocalpha", "unspecified"])
def test_an_infrared_band_is_not_taken_for_alpha(meaning, factor):
    picture = read_image(tiff(np.dstack([COLOUR, GREY[::-1]]) * factor, extrasamples=[meaning]), 500)
    np.testing.assert_array_equal(picture.pixels, COLOUR)
    assert picture.warning == "4 bands: the first three are shown as RGB"


@pytest.mark.parametrize("writer", [tiff, imagecodecs.png_encode])
@pytest.mark.parametrize("factor", [np.uint8(1), np.uint16(257)])
def test_true_alpha_still_hides_what_is_under_it(writer, factor):
    alpha = np.zeros_like(GREY)
    alpha[20:70, 30:100] = 255
    assert error(writer(np.dstack([COLOUR, alpha]) * factor), np.where(alpha[..., None], COLOUR, 255)) == 0


@pytest.mark.parametrize("layout", ["contig", "separate", None])
def test_of_many_bands_the_first_three_are_each_stretched(layout):
    ranges = [(300, 900), (5000, 5600), (11_000, 13_000), *[(0, 60_000)] * 4]
    values = np.dstack([spread(COLOUR[..., band % 3], *ranges[band], "u2") for band in range(7)])
    values = np.moveaxis(values, 2, 0) if layout == "separate" else values
    data = tiff(values, photometric="minisblack", planarconfig=layout)
    assert error(data, COLOUR) <= 1
    assert read_image(data, 50).warning.startswith("7 bands")


def behind_a_preview(main, *, as_sub_page=True, first_tags=(), **options):
    output = io.BytesIO()
    with tifffile.TiffWriter(output) as writer:
        writer.write(
            COLOUR[::6, ::6], subfiletype=1, subifds=int(as_sub_page), extratags=first_tags, metadata=None
        )
        writer.write(main, metadata=None, **options)
    return output.getvalue()


@pytest.mark.parametrize("as_sub_page", [True, False])
def test_a_preview_never_passes_for_the_photo(as_sub_page):
    assert error(behind_a_preview(COLOUR, as_sub_page=as_sub_page), COLOUR) == 0
    mosaic = behind_a_preview(GREY.astype(np.uint16), as_sub_page=as_sub_page, photometric="cfa")
    dng = behind_a_preview(COLOUR, as_sub_page=as_sub_page, first_tags=[(50706, "B", 4, (1, 4, 0, 0))])
    canon = b"II*\0\x10\0\0\0CR\2\0" + tiff(COLOUR)[12:]
    for data in (mosaic, dng, canon):
        with pytest.raises(UnreadableImage, match="a camera RAW file"):
            read_image(data, 500)


@pytest.mark.parametrize("format", ["PNG", "WEBP", "TIFF", "GIF"])
@pytest.mark.parametrize(
    ("colour", "background"), [((250, 245, 235), 0), ((250, 240, 20), 255), ((0, 0, 0), 255)]
)
def test_a_cutout_lies_on_a_background_that_shows_it(format, colour, background):
    cutout = Image.new("RGBA", (120, 90), (255, 255, 255, 0))
    cutout.paste((*colour, 255), (30, 20, 90, 70))
    cutout.paste((90, 90, 90, 255), (35, 25, 85, 65))
    seen = pixels(encode(cutout, format, lossless=True))
    assert (tuple(seen[21, 60]), tuple(seen[5, 5])) == (colour, (background,) * 3)


@pytest.mark.parametrize("writer", [*WRITERS, "jpeg"])
def test_a_damaged_deep_file_gives_a_picture_or_our_own_error(writer, capfd):
    write = WRITERS.get(writer, lambda values: imagecodecs.jpeg8_encode(values, bitspersample=12))
    data = bytes(write(COLOUR[:10, :12].astype(np.uint16) * 16))

    @given(damage)
    def check(edits):
        # Most edits keep the length, or every offset of a TIFF would be wrong at once.
        kept = [(place / 2, len(new), new) for place, _, new in edits]
        for broken in (damaged(data, edits), damaged(data, kept)):
            try:
                picture = read_image(broken, 32)
            except UnreadableImage as error:
                assert "\n" not in str(error)
            else:
                assert picture.pixels.dtype == np.uint8 and picture.pixels.shape[2] == 3

    check()
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("tags", "limit"),
    [
        ({"ImageWidth": 20_000, "ImageLength": 20_000}, "120 megapixels"),
        ({"ImageWidth": 10_000, "ImageLength": 10_000}, "1,024 MiB"),
        ({"TileWidth": 60_000, "TileLength": 60_000}, "120 megapixels"),
    ],
)
def test_a_tiff_over_a_limit_is_refused_from_its_header(tags, limit):
    file = io.BytesIO(tiff(COLOUR.astype(np.float32), tile=(16, 16)))
    with tifffile.TiffFile(file) as opened:
        for name, value in tags.items():
            opened.pages.first.tags[name].overwrite(value)
    with pytest.raises(UnreadableImage, match=f"limit of {limit}"):
        read_image(file.getvalue(), 500)
