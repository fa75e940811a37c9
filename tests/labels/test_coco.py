"""COCO files that contradict themselves."""

import pytest

from tests.formats.samples import boxes_of, coco_json
from uod_ray import rle
from uod_ray.errors import InputError

BBOX, BOX = [30, 10, 40, 20], (30, 10, 70, 30)
POLYGON = [[30, 10, 70, 10, 70, 30, 30, 30]]


def coco(*entries, images=("a.jpg",), **more):
    images = [{"id": at, "file_name": name, "width": 200, "height": 100} for at, name in enumerate(images, 1)]
    entries = [{"image_id": 1, "category_id": 1, "bbox": BBOX} | entry for entry in entries]
    return {"all.json": coco_json({}, images=images, annotations=entries, **more)}


def test_two_categories_with_one_id_are_refused(truth_of):
    categories = [{"id": 1, "name": "cat"}, {"id": 47, "name": "dog"}, {"id": "47", "name": "eel"}]
    with pytest.raises(InputError, match="'dog' and 'eel' share the id '47'"):
        truth_of(coco({}, categories=categories))


def test_boxes_of_unlisted_images_are_counted_or_refused_where_the_ids_may_be_shifted(truth_of, capsys):
    entries = [{}, {"image_id": 30}, {"image_id": 4}, {"image_id": 4}]
    assert boxes_of(truth_of(coco(*entries))) == {"a.jpg": [BOX]}
    assert "passed over 3 boxes of image ids that are not listed (4, 30)" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"not listed \(4, 30\), and listed images without a box \(2\)"):
        truth_of(coco(*entries, images=["a.jpg", "b.jpg"]))


@pytest.mark.parametrize(
    "outline", [POLYGON, rle.from_polygons(POLYGON, (100, 200))], ids=["polygon", "mask"]
)
@pytest.mark.parametrize(
    "bbox", [[30, 70, 40, 20], [50, 20, 40, 20], [*BOX]], ids=["flipped", "centre", "corners"]
)
def test_boxes_of_another_convention_than_their_outlines_are_refused(truth_of, bbox, outline):
    with pytest.raises(InputError, match=r"annotation 2: its bbox .* segmentation \(30, 10, 40, 20\)"):
        truth_of(coco({"segmentation": outline}, {"bbox": bbox, "segmentation": outline}))


def test_a_rare_box_beside_its_outline_costs_only_itself(truth_of, capsys):
    loose = [{"bbox": [30 - more, 10, 40 + 3 * more, 20], "segmentation": POLYGON} for more in range(9)]
    truth = truth_of(coco(*loose, {"bbox": [130, 10, 40, 20], "segmentation": POLYGON}))
    assert (len(truth.labels["a.jpg"]), truth.partial) == (9, {"a.jpg"})
    assert "annotation 10: its bbox" in capsys.readouterr().err
