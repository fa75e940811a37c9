"""TIFF files of several pages, and those in codecs that Pillow lacks."""

import io

import numpy as np
import pytest
import tifffile
from hypothesis import given
from PIL import Image

from tests.formats.samples import damage, damaged, encode, photo, write
from tests.s3 import BUCKET
from tests.sources.containers import pixels_of
from tests.sources.test_archives import pack
from uod_ray.errors import InputError
from uod_ray.formats.images.decode import portable_image, read_image
from uod_ray.sources.listing import list_images
from uod_ray.store.location import Location

COLOURS = np.stack([np.asarray(photo(48, 32, seed)) for seed in range(4)])
"""(slice, height, width, channel)"""
DIALECTS = {"imagej": {"imagej": True}, "ome": {"ome": True}, "shaped": {}}


def tiff(values, axes=None, **options):
    options.setdefault("photometric", "minisblack")
    tifffile.imwrite(output := io.BytesIO(), values, metadata={"axes": axes} if axes else {}, **options)
    return output.getvalue()


def pictures(source):
    return {entry.name: pixels_of(entry.location).tolist() for entry in list_images(source, single=True)}


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("count", [2, 3, 5])
def test_channels_as_pages_equal_the_same_channels_as_bands(tmp_path, dialect, count):
    bands = np.dstack(COLOURS)[..., :count].astype(np.uint16) * 3 + 700
    data = tiff(np.moveaxis(bands, 2, 0), "CYX", compression="zlib", **DIALECTS[dialect])
    picture, twin = read_image(data, 500), read_image(tiff(bands, planarconfig="contig"), 500)
    assert pictures(write(tmp_path / "a.tif", data)) == {"a.tif": twin.pixels.tolist()}
    assert picture.warning == (None if count < 4 else "5 bands: the first three are shown as RGB")
    for channel in range(min(count, 3)):
        assert np.corrcoef(picture.pixels[..., channel].ravel(), bands[..., channel].ravel())[0, 1] > 0.99
    np.testing.assert_array_equal(Image.open(io.BytesIO(portable_image(data)[0])), picture.pixels)


@pytest.mark.parametrize(
    ("dialect", "axes", "order"),
    [("imagej", "ZCYX", (0, 3, 1, 2)), ("ome", "CTYX", (3, 0, 1, 2)), ("shaped", "TCYX", (0, 3, 1, 2))],
)
def test_slices_with_channels_are_frames_with_bands(tmp_path, dialect, axes, order):
    path = write(tmp_path / "a.tif", tiff(COLOURS.transpose(order), axes, **DIALECTS[dialect]))
    assert pictures(path) == {f"frame_{at:06}": frame.tolist() for at, frame in enumerate(COLOURS)}


def test_a_stack_is_entered_beside_photos_in_an_archive_and_in_a_store(tmp_path, store):
    files = {"z.tif": tiff(COLOURS[..., 0], "ZYX", imagej=True), "one.tif": tiff(COLOURS[0, ..., 1])}
    expected = {f"z.tif/frame_{at:06}": COLOURS[at][..., [0, 0, 0]].tolist() for at in range(4)}
    expected["one.tif"] = COLOURS[0][..., [1, 1, 1]].tolist()
    for name, content in files.items():
        write(tmp_path / "set" / name, content)
        store.put(f"set/{name}", content)
    archives = [write(tmp_path / kind, pack(kind, files)) for kind in ("a.tar.gz", "deflated.zip")]
    for source in (tmp_path / "set", f"s3://{BUCKET}/set", *archives):
        assert pictures(source) == expected


def test_a_run_remembers_which_objects_are_stacks(tmp_path, store):
    store.put("set/z.tif", tiff(COLOURS[..., 0], "ZYX"))
    store.put("set/one.tif", tiff(COLOURS[0, ..., 1]))
    first = list_images(f"s3://{BUCKET}/set", Location.of(tmp_path))
    first.indexes.save()
    store.take()
    assert list_images(f"s3://{BUCKET}/set", Location.of(tmp_path)).files == first.files
    assert store.take_methods() == {"LIST": 1}


@pytest.mark.parametrize(
    ("mode", "compression"), [("P", "tiff_lzw"), ("1", "group4"), ("CMYK", "raw"), ("RGB", "jpeg")]
)
def test_each_page_of_a_document_equals_that_page_saved_alone(tmp_path, mode, compression):
    pages = [photo(48, 32).convert(mode), photo(32, 48, 1).convert(mode)]
    preview = pages[0].resize((24, 16))
    data = encode(pages[0], "TIFF", save_all=True, append_images=[preview, pages[1]], compression=compression)
    alone = [read_image(encode(page, "TIFF", compression=compression), 500).pixels for page in pages]
    found = pictures(write(tmp_path / "a.tif", data))
    assert list(found) == ["frame_000000", "frame_000001"]
    assert all(
        np.abs(np.array(seen) - page).max() <= (compression == "jpeg")
        for seen, page in zip(found.values(), alone, strict=True)
    )


def test_an_ome_file_of_a_set_opens_no_other_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    planes = "".join(
        f'<TiffData FirstC="{at}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{at}.tif">urn:uuid:{at}</UUID></TiffData>'
        for at in range(2)
    )
    sizes = 'DimensionOrder="XYCZT" Type="uint8" SizeX="48" SizeY="32" SizeC="2" SizeZ="1" SizeT="1"'
    for at in range(2):
        image = f"<Image><Pixels {sizes}>{planes}</Pixels></Image>"
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{at}">{image}</OME>'
        tifffile.imwrite(
            f"{at}.tif", COLOURS[:2, ..., at], description=xml, metadata=None, photometric="minisblack"
        )
    assert pictures(tmp_path) == {
        f"{file}.tif/frame_{at:06}": COLOURS[at][..., [file] * 3].tolist()
        for file in range(2)
        for at in range(2)
    }


def test_a_description_that_claims_countless_planes_is_not_believed(tmp_path):
    path = write(tmp_path / "a.tif", tiff(COLOURS[:2, ..., 0], "ZYX", ome=True))
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeZ="2"', f'SizeZ="{10**12}"'))
    assert list(pictures(path)) == ["frame_000000", "frame_000001"]


@pytest.mark.parametrize("compression", ["lerc", "zstd", "lzma", "png", "jpeg2000", "jpegxl", "webp"])
def test_any_lossless_codec_gives_the_pixels(compression, capfd):
    lossless = {"compressionargs": {"lossless": True}} if compression in ("webp", "jpegxl") else {}
    data = tiff(COLOURS[0], photometric="rgb", compression=compression, tile=(16, 16), **lossless)
    np.testing.assert_array_equal(read_image(data, 500).pixels, COLOURS[0])
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("photometric", ["palette", "separated"])
def test_other_colours_in_such_a_codec_equal_their_uncompressed_twins(photometric):
    options = {"photometric": photometric, "extratags": [(274, "H", 1, 6)]}
    values = np.dstack(COLOURS)[..., :4]
    if photometric == "palette":
        values, options["colormap"] = values[..., 0], np.resize(COLOURS, (3, 256)).astype(np.uint16) * 257
    packed, plain = (read_image(tiff(values, compression=codec, **options), 500) for codec in ("lerc", None))
    np.testing.assert_array_equal(packed.pixels, plain.pixels)
    assert packed.size == (48, 32)


def test_tiles_that_a_sparse_file_leaves_out_are_black():
    tiles = iter([COLOURS[0, :16, :16], None, None, COLOURS[0, 16:, 16:32]])
    data = tiff(tiles, shape=(32, 32, 3), dtype="u1", tile=(16, 16), photometric="rgb", compression="lzw")
    expected = COLOURS[0, :, :32].copy()
    expected[:16, 16:] = expected[16:, :16] = 0
    np.testing.assert_array_equal(read_image(data, 500).pixels, expected)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_damaged_stack_gives_pictures_or_our_own_error(tmp_path, dialect, capfd):
    data = tiff(COLOURS[:2, :6, :8].transpose(0, 3, 1, 2), "ZCYX", **DIALECTS[dialect])

    @given(damage)
    def check(edits):
        kept = [(place, len(new), new) for place, _, new in edits]
        try:
            assert pictures(write(tmp_path / "a.tif", damaged(data, kept)))
        except InputError as error:
            assert "\n" not in str(error)

    check()
    assert capfd.readouterr().err == ""
