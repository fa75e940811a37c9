import json

import numpy as np
import pytest
from PIL import Image, ImageOps

from tests.formats.samples import boxes_of, coco_json, encode, turned, voc_xml, write
from uod_ray import rle
from uod_ray.errors import InputError

BOX = (10, 20, 110, 80)


def sized(width, height, *boxes):
    head = f"<size><width>{width}</width><height>{height}</height></size>"
    return {"a.xml": voc_xml(*((x0 + 1, y0 + 1, x1, y1) for x0, y0, x1, y1 in boxes), head=head)}


def coco(width, height, **entry):
    images = [{"id": 1, "file_name": "a.jpg", "width": width, "height": height}]
    return {"all.json": coco_json({}, images=images, annotations=[{"image_id": 1, **entry}])}


@pytest.mark.parametrize(
    ("files", "said"),
    [
        (sized(100, 50, (5, 10, 55, 40)), "rescaled labels"),
        (sized(4000, 2000, (200, 400, 2200, 1600)), "rescaled labels"),
        (coco(416, 416, bbox=[20.8, 83.2, 208, 249.6]), "rescaled labels"),
        (
            {"a.csv": "filename,width,height,xmin,ymin,xmax,ymax\na.jpg,600,200,30,40,330,160"},
            "rescaled labels",
        ),
        (sized(100, 200, BOX), "ignored a stated size"),
        (sized(32, 32, BOX), "ignored a stated size"),
        ({"a.xml": voc_xml((0.05, 0.2, 0.55, 0.8))}, "as fractions of the image"),
    ],
)
def test_the_stated_size_is_used_unless_the_boxes_refute_it_and_it_says_so(truth_of, capsys, files, said):
    assert boxes_of(truth_of(files)) == {"a.jpg": [BOX]}
    assert said in capsys.readouterr().err


@pytest.mark.parametrize("files", [sized(200, 100, BOX), sized(0, 0, BOX), sized("", "x", BOX)])
def test_a_right_or_missing_size_needs_no_word(truth_of, capsys, files):
    assert boxes_of(truth_of(files)) == {"a.jpg": [BOX]}
    assert not capsys.readouterr().err


@pytest.mark.parametrize("scale", [1, 3])
@pytest.mark.parametrize("orientation", [5, 6, 7, 8])
def test_boxes_masks_and_polygons_made_before_the_exif_rotation_are_turned(
    truth_of, tmp_path, capsys, orientation, scale
):
    stored = np.zeros((200, 100), bool)
    stored[30:90, 10:30] = stored[70:90, 10:60] = True
    file = write(tmp_path / "photos/a.jpg", encode(Image.fromarray(stored), "PNG", exif=turned(orientation)))
    upright = rle.encode(np.asarray(ImageOps.exif_transpose(Image.open(file))))
    outline = scale * np.array([10, 30, 30, 30, 30, 70, 60, 70, 60, 90, 10, 90])
    for segmentation in (rle.encode(stored.repeat(scale, 0).repeat(scale, 1)), [outline.tolist()]):
        (label,) = truth_of(coco(100 * scale, 200 * scale, segmentation=segmentation)).labels["a.jpg"]
        assert (label.box, label.mask) == (rle.bounding_box(upright), upright)
    assert "before the EXIF rotation" in capsys.readouterr().err


def test_upright_boxes_under_the_stored_size_are_not_turned(truth_of, tmp_path):
    write(tmp_path / "photos/a.jpg", encode(Image.new("L", (100, 200)), "JPEG", exif=turned(6)))
    assert boxes_of(truth_of(sized(100, 200, BOX, (150, 5, 190, 9)))) == {"a.jpg": [BOX, (150, 5, 190, 9)]}


def portraits(truth_of, tmp_path, bboxes, **more):
    """Reads COCO that states the stored size, 100 x 200, of photos whose upright size is 200 x 100."""
    for image in bboxes:
        write(tmp_path / "photos" / image, encode(Image.new("L", (100, 200)), "JPEG", exif=turned(8)))
    images = [{"id": at, "file_name": name, "width": 100, "height": 200} for at, name in enumerate(bboxes, 1)]
    return boxes_of(truth_of({"all.json": coco_json(bboxes, images=images, **more)}, bboxes))


def test_the_side_of_the_rotation_is_decided_once_for_a_file(truth_of, tmp_path):
    either, wide, tall = {"a.jpg": [(10, 20, 30, 50)]}, [(150, 5, 40, 9)], [(5, 150, 9, 40)]
    kept, moved = [(10, 20, 40, 70)], [(20, 60, 70, 90)]
    assert portraits(truth_of, tmp_path, either)["a.jpg"] == moved
    assert portraits(truth_of, tmp_path, either, info={"contributor": "Label Studio"})["a.jpg"] == kept
    assert portraits(truth_of, tmp_path, either | {"b.jpg": wide})["a.jpg"] == kept
    assert portraits(truth_of, tmp_path, either | {"b.jpg": tall})["a.jpg"] == moved
    with pytest.raises(InputError, match=r"'b\.jpg' seems labelled after it and 'c\.jpg' before"):
        portraits(truth_of, tmp_path, either | {"b.jpg": wide, "c.jpg": tall})


def test_label_studio_s_percentages_are_of_the_upright_photo(truth_of, tmp_path):
    write(tmp_path / "photos/a.jpg", encode(Image.new("L", (100, 200)), "JPEG", exif=turned(6)))
    region = {"x": 5, "y": 20, "width": 50, "height": 60, "original_width": 100, "original_height": 200}
    assert boxes_of(truth_of({"all.json": json.dumps([{"image": "a.jpg", "tag": [region]}])})) == {
        "a.jpg": [BOX]
    }


def test_a_box_that_is_given_twice_is_one_object_unless_its_class_or_mask_differs(truth_of, capsys):
    twice = "3 .3 .5 .5 .6\n3 0.30 0.50 0.50 0.60\n"
    crossing = "4 .05 .2 .55 .2 .55 .8\n4 .05 .2 .05 .8 .55 .8\n"
    labels = truth_of({"a.txt": twice + crossing + "4 .3 .5 .5 .6", "data.yaml": "task: segment"}).labels[
        "a.jpg"
    ]
    assert [(label.name, label.box) for label in labels] == [("3", BOX), ("4", BOX), ("4", BOX)]
    assert "duplicate boxes" in capsys.readouterr().err


@pytest.mark.parametrize(("outside", "warns"), [(1, False), (8, True)])
def test_many_boxes_outside_their_image_are_warned_of(truth_of, capsys, outside, warns):
    truth_of(
        sized(
            0, 0, *((x, 20, 110, 80) for x in range(30)), *((120, 40, 330 + x, 160) for x in range(outside))
        )
    )
    assert (f"{outside} of {30 + outside} boxes fall outside" in capsys.readouterr().err) == warns
