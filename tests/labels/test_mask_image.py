import numpy as np
import pytest
from hypothesis import given
from PIL import Image, ImageFilter

from tests.formats.samples import (
    boxes_of,
    check_result_or_own_error,
    damage,
    damaged,
    encode,
    photo,
    run_on,
    voc_xml,
    write,
    zipped,
)
from uod_ray import rle
from uod_ray.errors import InputError
from uod_ray.evaluation.truth import read_truth

# The first object is in two pieces, and the second touches one of them.
IDS = np.zeros((100, 200), np.uint8)
IDS[20:40, 10:30] = IDS[70:80, 90:110] = 1
IDS[60:90, 110:150] = 2


def png(values, mode=None):
    picture = Image.fromarray(values)
    if mode == "P":
        picture.putpalette(np.random.default_rng(0).integers(0, 256, 768).tolist())
    return encode(picture, "PNG")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a_masks.png", png(IDS.astype(np.uint16) * 700)),
        ("a.seg.png", png(IDS)),
        ("x/masks/a.png", png(np.dstack([IDS * 100, IDS * 7, IDS * 50]))),
        (
            "SegmentationObject/a.png",
            png(np.where(np.roll(IDS, 2) > 2 * IDS, 255, IDS).astype(np.uint8), "P"),
        ),
        ("a_mask.tif", encode(Image.fromarray(IDS.astype(np.int32)), "TIFF")),
        ("a.png", png(IDS)),
        ("shard.zip", zipped({"a.jpg": b"", "a.seg.png": png(IDS)})),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_value_of_an_instance_mask_is_an_object(truth_of, name, content):
    for path in ("", name):
        labels = truth_of({name: content}, path=path).labels["a.jpg"]
        assert [label.box for label in labels] == [(10, 20, 110, 80), (110, 60, 150, 90)]
        assert [label.mask for label in labels] == [rle.encode(IDS == 1), rle.encode(IDS == 2)]


def test_each_part_of_a_two_valued_mask_is_an_object_and_a_blank_mask_has_none(truth_of):
    truth = truth_of({"a_mask.png": png(IDS == 1), "b_mask.png": png(0 * IDS)}, ["a.jpg", "b.jpg"])
    assert boxes_of(truth) == {"a.jpg": [(10, 20, 30, 40), (90, 70, 110, 80)], "b.jpg": []}


def test_a_mask_with_smoothed_edges_is_refused(truth_of):
    smoothed = Image.fromarray(np.pad(np.full((150, 180), 255, np.uint8), 60)).filter(
        ImageFilter.GaussianBlur(0.6)
    )
    with pytest.raises(InputError, match="has smoothed edges"):
        truth_of({"a_mask.png": encode(smoothed, "PNG")})


def test_pictures_are_not_taken_for_masks(truth_of, tmp_path, capsys):
    files = {"a.xml": voc_xml((11, 21, 110, 80)), "b.png": png(IDS), "c_mask.png": encode(photo(), "PNG")}
    assert list(truth_of(files, ["a.jpg", "b.png", "c.jpg"]).labels) == ["a.jpg"]
    assert not capsys.readouterr().err
    with pytest.raises(InputError, match="holds no labels"):
        read_truth(write(tmp_path / "own/b.png", png(IDS)).parent, run_on(tmp_path / "own", "b.png"))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("format", ["PNG", "TIFF"])
def test_a_damaged_mask_gives_a_result_or_our_own_error(truth_of, format):
    content, name = encode(Image.fromarray(IDS[::10, ::10]), format), f"a_mask.{format.lower()}"

    @given(damage)
    def check(edits):
        check_result_or_own_error(truth_of, {name: damaged(content, edits)}, name)

    check()
