from functools import cache

import pytest

from tests.formats.samples import make_run, voc_xml, write
from uod_ray.errors import InputError
from uod_ray.evaluation.evaluate import evaluate
from uod_ray.experiments import splits
from uod_ray.experiments.splits import voc_collections


@pytest.fixture(scope="module")
def voc(test_data, tmp_path_factory):
    """The real labels of trainval, read once, with an empty file for each image."""
    root = tmp_path_factory.mktemp("VOC2007")
    for folder in ("Annotations", "ImageSets"):
        (root / folder).symlink_to(test_data / "voc2007" / folder)
    (root / "JPEGImages").mkdir()
    for stem in (root / "ImageSets/Main/trainval.txt").read_text().split():
        (root / f"JPEGImages/{stem}.jpg").touch()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(splits, "_read_trainval", cache(splits._read_trainval))
        yield root


def sizes(root, name, setting):
    return {split.name: len(split.images) for split in voc_collections(root, name, setting)}


def test_voc_6x2_has_its_published_sizes(voc):
    counts = {"aeroplane": (43, 39), "bicycle": (48, 50), "boat": (44, 43)}
    counts |= {"bus": (21, 23), "horse": (48, 46), "motorbike": (39, 34)}
    assert sizes(voc, "voc-6x2", "separate") == {
        f"{name}_{view}": count
        for name, pair in counts.items()
        for view, count in zip(("left", "right"), pair, strict=True)
    }
    assert sizes(voc, "voc-6x2", "mixed") == {"mixed": 463}


def test_voc_all_and_trainval_have_their_published_sizes(voc):
    classes = sizes(voc, "voc-all", "separate")
    assert (len(classes), sum(classes.values()), classes["person"]) == (20, 4548, 1023)
    assert sizes(voc, "voc-all", "mixed") == {"mixed": 3550}
    (trainval,) = voc_collections(voc, "voc-trainval", "mixed")
    assert (len(trainval.images), sum(map(len, trainval.truth.labels.values()))) == (5011, 15662)


@pytest.fixture
def tiny(tmp_path):
    """One image with a plain horse, a truncated horse, a plain person and a difficult bus."""
    objects = [
        ("horse", "<pose>Left</pose>"),
        ("horse", "<pose>Right</pose><truncated>1</truncated>"),
        ("person", "<pose>Left</pose>"),
        ("bus", "<pose>Left</pose><difficult>1</difficult>"),
    ]
    lines = [voc_xml((1, 1, 9, 9), name=name, inside=flags).splitlines()[1] for name, flags in objects]
    write(tmp_path / "Annotations/1.xml", f"<annotation>{''.join(lines)}</annotation>")
    write(tmp_path / "ImageSets/Main/trainval.txt", "1\n")
    write(tmp_path / "JPEGImages/1.jpg", b"")
    return tmp_path


@pytest.mark.parametrize(
    ("name", "setting", "expected"),
    [
        ("voc-6x2", "separate", {"horse_left": ["horse", "horse"]}),
        ("voc-6x2", "mixed", {"mixed": ["horse", "horse"]}),
        ("voc-all", "separate", {"horse": ["horse", "horse"], "person": ["person"]}),
        ("voc-all", "mixed", {"mixed": ["horse", "horse", "person"]}),
        ("voc-trainval", "mixed", {"mixed": ["horse", "horse", "person", "bus"]}),
    ],
)
def test_the_boxes_that_count_are_those_of_the_admitting_classes(tiny, name, setting, expected):
    found = voc_collections(tiny, name, setting)
    assert {split.name: [label.name for label in split.truth.labels["1.jpg"]] for split in found} == expected
    assert found[0].images == [tiny / "JPEGImages/1.jpg"]
    assert (
        evaluate(make_run(tiny, {"1.jpg": [((0, 0, 9, 9), 1, 0)]}), found[0].truth).summary()["corloc"] == 100
    )


def test_a_wrong_root_setting_or_missing_image_is_refused(tiny):
    with pytest.raises(InputError, match="give the VOC2007 folder"):
        voc_collections(tiny / "JPEGImages", "voc-all", "mixed")
    with pytest.raises(InputError, match="use --setting mixed"):
        voc_collections(tiny, "voc-trainval", "separate")
    (tiny / "JPEGImages/1.jpg").unlink()
    with pytest.raises(InputError, match=r"JPEGImages: lacks 1 images of voc-all, such as 1\.jpg"):
        voc_collections(tiny, "voc-all", "mixed")
