import io
import warnings

import cv2
import numpy as np
import pillow_heif
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageFile, ImageOps

from tests.formats.samples import damage, damaged, encode, photo, turned
from uod_ray.formats.images.decode import UnreadableImage, read_image, thumbnail


def heic(image, **options):
    output = io.BytesIO()
    pillow_heif.from_pillow(image).save(output, quality=90, **options)
    return output.getvalue()


def pixels(image, format="PNG", max_side=64, **options):
    return read_image(encode(image, format, **options), max_side).pixels


def difference(picture, image):
    return np.abs(picture.pixels.astype(int) - np.asarray(image)).mean()


@pytest.mark.parametrize("format", ["PNG", "TIFF", "BMP", "WEBP", "JPEG2000", "PPM"])
def test_lossless_formats_give_the_pixels_exactly(format):
    picture = read_image(encode(photo(), format, lossless=True), 500)
    assert (picture.size, picture.warning) == ((100, 200), None)
    np.testing.assert_array_equal(picture.pixels, photo())


@pytest.mark.parametrize("format", ["JPEG", "WEBP", "AVIF", "HEIC"])
def test_lossy_formats_give_nearly_the_pixels(format):
    picture = read_image(heic(photo()) if format == "HEIC" else encode(photo(), format, quality=90), 500)
    assert picture.size == (100, 200)
    assert difference(picture, photo()) < 3


@pytest.mark.parametrize("format", ["GIF", "TIFF", "PNG"])
def test_the_first_frame_is_read(format):
    first, second = photo().quantize(), photo(seed=1).quantize()
    frames = pixels(first, format, save_all=True, append_images=[second])
    np.testing.assert_array_equal(frames, pixels(first.convert("RGB")))


@pytest.mark.parametrize("format", ["JPEG", "PNG", "TIFF", "WEBP"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_rotated_file_equals_its_upright_twin(format, orientation):
    data = encode(photo(301, 203), format, exif=turned(orientation))
    twin = ImageOps.exif_transpose(Image.open(io.BytesIO(data)))
    picture = read_image(data, 64)
    assert picture.size == ((301, 203) if orientation > 4 else (203, 301))
    np.testing.assert_array_equal(picture.pixels, pixels(twin))


def test_a_rotated_heic_is_turned_once():
    picture = read_image(heic(photo(), exif=turned(6)), 500)
    assert picture.size == (200, 100)
    assert difference(picture, photo().transpose(Image.Transpose.ROTATE_270)) < 3


@pytest.mark.parametrize("exif", [turned(0), turned(9), b"Exif\0\0II*\0\xff\xff\xff\xff", b"Exif\0\0rubbish"])
def test_senseless_exif_is_ignored(exif):
    np.testing.assert_array_equal(pixels(photo(), "JPEG", exif=exif), pixels(photo(), "JPEG"))


@pytest.mark.parametrize(
    ("mode", "format"),
    [("L", "PNG"), ("1", "PNG"), ("P", "PNG"), ("LA", "PNG"), ("RGBA", "PNG"), ("CMYK", "TIFF")],
)
def test_other_colour_modes_equal_their_rgb_twins(mode, format):
    image = photo().convert(mode)
    np.testing.assert_array_equal(pixels(image, format), pixels(image.convert("RGB")))


def test_a_cmyk_jpeg_is_not_inverted():
    assert difference(read_image(encode(photo().convert("CMYK"), "JPEG", quality=95), 500), photo()) < 3


@pytest.mark.parametrize(
    ("scale", "dtype", "format"),
    [
        (257, "<u2", "PNG"),
        (256, "<u2", "TIFF"),
        (257, ">u2", "TIFF"),
        (16, "<u2", "PNG"),
        (1, "<u2", "PNG"),
        (257, "<i4", "TIFF"),
        (1 / 255, "<f4", "TIFF"),
    ],
)
def test_deep_grey_equals_its_8_bit_twin(scale, dtype, format):
    grey = photo().convert("L")
    deep = Image.fromarray((np.asarray(grey, float) * scale).astype(dtype))
    np.testing.assert_array_equal(pixels(deep, format), pixels(grey))


def test_signed_values_are_stretched_over_the_grey_scale():
    image = Image.fromarray(np.array([[-1000, -200, 3000]], np.int32))
    assert pixels(image, "TIFF")[0, :, 0].tolist() == [0, 51, 255]


def test_16_bit_colour_equals_its_8_bit_twin():
    _, data = cv2.imencode(".png", np.asarray(photo(), np.uint16)[..., ::-1] * 257)
    np.testing.assert_array_equal(read_image(data.tobytes(), 64).pixels, pixels(photo()))


def test_transparent_parts_are_white_whatever_colour_hides_there():
    rgba = Image.fromarray(np.array([[[9, 8, 7, 255], [9, 8, 7, 0], [0, 0, 0, 51]]], np.uint8))
    assert pixels(rgba).tolist() == [[[9, 8, 7], [255, 255, 255], [204, 204, 204]]]
    assert (pixels(Image.new("P", (3, 3), 0), "GIF", transparency=0) == 255).all()


@pytest.mark.parametrize(
    ("size", "shape"), [((1, 1), (1, 1)), ((3, 2), (2, 3)), ((5000, 1), (1, 500)), ((2, 9000), (500, 1))]
)
def test_tiny_images_and_thin_strips_keep_at_least_a_pixel(size, shape):
    picture = read_image(encode(Image.new("RGB", size, (1, 2, 3)), "PNG"), 500)
    assert (picture.pixels.shape, picture.size) == ((*shape, 3), size[::-1])
    assert (picture.pixels == (1, 2, 3)).all()
    assert max(Image.open(io.BytesIO(thumbnail(picture.pixels))).size) == min(max(shape), 400)


def test_a_50_megapixel_photo_is_reduced_while_it_is_decoded(monkeypatch):
    image = Image.new("L", (8660, 5774))
    image.paste(255, (0, 0, 4330, 2887))
    data = encode(image, "JPEG", exif=turned(6))
    allocated, allocate = [], Image.core.new
    monkeypatch.setattr(Image.core, "new", lambda mode, size: allocated.append(size) or allocate(mode, size))
    picture = read_image(data, 500)
    assert max(allocated) == (1083, 722)
    assert (picture.size, picture.pixels.shape) == ((8660, 5774), (500, 333, 3))
    assert picture.pixels[[240, 260, 240], [175, 175, 158], 0].tolist() == [255, 0, 0]


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize("lost", [1, 2, 60])
def test_a_jpeg_without_its_last_bytes_is_read_with_a_warning(lost, progressive):
    picture = read_image(encode(photo(), "JPEG", quality=95, progressive=progressive)[:-lost], 500)
    assert "truncated" in picture.warning
    assert np.abs(picture.pixels[:80].astype(int) - np.asarray(photo())[:80]).mean() < 3


def test_data_after_a_jpeg_is_no_cause_for_a_warning():
    assert read_image(encode(photo(), "JPEG") + b"ftypmp42\xff\xda video", 500).warning is None


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "empty file"),
        (b"\n<!DOCTYPE html><html>404</html>", "a web page"),
        (b"BMW parts list, second edition", "not an image"),
        (encode(photo(), "JPEG")[:100], "damaged JPEG"),
        (encode(photo(), "JPEG", quality=95)[:1500], r"\d\d% of the picture is missing"),
        (encode(photo(), "PNG")[:1500], "damaged PNG"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_file_gives_its_reason(data, reason):
    with pytest.raises(UnreadableImage, match=reason):
        read_image(data, 500)


def test_pillow_is_left_as_it_was():
    def state():
        return (
            Image.MAX_IMAGE_PIXELS,
            ImageFile.LOAD_TRUNCATED_IMAGES,
            "HEIF" in Image.OPEN,
            warnings.filters[:],
        )

    before = state()
    for data in (heic(photo()), encode(photo(), "JPEG")[:-20]):
        read_image(data, 50)
    assert state() == before


@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP", "TIFF", "BMP", "GIF", "HEIC", "JPEG2000", "PPM"])
def test_a_damaged_file_gives_a_picture_or_our_own_error(format):
    small = photo(16, 12)
    data = heic(small) if format == "HEIC" else encode(small, format, exif=turned(6))

    @given(damage, st.integers(0, 20))
    def check(edits, lost):
        try:
            picture = read_image(damaged(data, edits)[: len(data) - lost], 32)
        except UnreadableImage as error:
            assert "\n" not in str(error)
        else:
            assert picture.pixels.dtype == np.uint8 and picture.pixels.shape[2] == 3
            assert 1 <= min(picture.pixels.shape[:2]) <= max(picture.pixels.shape[:2]) <= 32

    check()
