import json

import pytest

from tests.formats.samples import boxes_of, coco_json, run_on, write
from uod_ray import rle
from uod_ray.errors import InputError
from uod_ray.evaluation.examples import check_examples, read_examples
from uod_ray.labels.class_names import lookalikes
from uod_ray.progress import keeping_warnings

BBOX, BOX = (10, 20, 100, 60), (10, 20, 110, 80)


def read(tmp_path, path, skipped=(), partial=None):
    return read_examples(path, run_on(tmp_path, *(f"{n}.jpg" for n in range(4))).images, skipped, partial)


def test_an_empty_image_is_not_an_unlabelled_one_and_classes_keep_their_order(tmp_path):
    write(tmp_path / "data.yaml", "names: [zebra, 'no', ant]")
    for stem, text in {"0": "2 .3 .5 .5 .6", "1": "", "broken": "0 .5 .5 .1 .1"}.items():
        write(tmp_path / f"labels/{stem}.txt", text)
    examples = read(tmp_path, tmp_path / "labels", skipped=["broken.jpg"])
    assert boxes_of(examples) == {"0.jpg": [BOX], "1.jpg": []}
    assert (examples.classes, examples.labels["0.jpg"][0].name) == (["zebra", "no", "ant"], "ant")


def test_boxes_without_a_class_are_objects(tmp_path):
    examples = read(tmp_path, write(tmp_path / "all.csv", "image,x0,y0,x1,y1\n0.jpg,1,1,9,9\n"))
    assert (examples.classes, examples.labels["0.jpg"][0].name) == (["object"], "object")


ONE_OF_TWO = {"0.jpg": [BBOX], "1.jpg": []}
CVAT = '<annotations><image name="0.jpg"><box xtl="1" ytl="1" xbr="9" ybr="9"/></image><image name="1.jpg"/>'
STUDIO = [{"image": f"{n}.jpg", "annotation_id": n + 1} for n in range(2)]
STUDIO[0]["tag"] = [{"x": 1, "y": 1, "width": 9, "height": 9}]


@pytest.mark.parametrize("partial", [None, True, False])
@pytest.mark.parametrize(
    ("name", "text", "is_background"),
    [
        ("all.json", coco_json(ONE_OF_TWO), False),
        ("all.xml", CVAT + "</annotations>", False),
        ("all.json", coco_json(ONE_OF_TWO, info={"description": "Examples for uod-ray learn"}), True),
        ("all.json", coco_json(ONE_OF_TWO, info={"description": "Objects discovered by uod-ray"}), True),
        ("all.json", json.dumps(STUDIO), True),
        ("all.csv", "image,x0,y0,x1,y1\n0.jpg,1,1,9,9\n1.jpg\n", True),
    ],
    ids=["COCO", "CVAT", "page", "export", "Label Studio", "CSV"],
)
def test_an_image_that_another_tool_merely_lists_is_unlabelled(tmp_path, name, text, is_background, partial):
    examples = read(tmp_path, write(tmp_path / name, text), partial=partial)
    assert ("1.jpg" in examples.labels) == (is_background or partial is False)
    assert examples.partial == (set(examples.labels) if partial else set())


@pytest.mark.parametrize(
    ("bad", "is_partial"), [(("x", 1, 2, 3), True), ((900, 1, 9, 9), True), ((5, 5, 0, 0), False)]
)
def test_an_image_that_has_lost_an_object_is_partly_labelled(tmp_path, bad, is_partial):
    path = write(tmp_path / "all.json", coco_json({"0.jpg": [BBOX], "1.jpg": [bad, BBOX]}))
    assert read(tmp_path, path).partial == ({"1.jpg"} if is_partial else set())


def test_masks_and_unlabelled_regions_are_kept(tmp_path):
    entries = [
        {"segmentation": [[10, 20, 30, 20, 30, 60, 10, 60]]},
        {"bbox": [50, 0, 90, 90], "iscrowd": 1},
        {"bbox": [150, 0, 50, 100], "iscrowd": 1, "unlabelled": True},
    ]
    text = coco_json({"0.jpg": []}, annotations=[{"image_id": 1, **entry} for entry in entries])
    labels = read(tmp_path, write(tmp_path / "all.json", text)).labels["0.jpg"]
    assert [(one.crowd, one.unlabelled) for one in labels] == [(False, False), (True, False), (True, True)]
    assert rle.area(labels[0].mask) == 800


def test_examples_of_other_images_are_named_in_one_warning(tmp_path, caplog):
    text = coco_json({"0.jpg": [BBOX], "gone.jpg": [BBOX], "lost.jpg": [BBOX], "unopened.jpg": []})
    check_examples(path := write(tmp_path / "all.json", text), {"0.jpg": "/photos/0.jpg"})
    with keeping_warnings() as kept:
        assert list(read(tmp_path, path).labels) == ["0.jpg"]
    assert kept == ["passed over 2 examples for no image of the collection: gone.jpg, lost.jpg"]
    assert [record.levelname for record in caplog.records] == ["WARNING"]


def test_classes_sort_naturally_and_lookalikes_are_kept_apart_with_a_warning(tmp_path):
    names = ["3", "20", "100", "Écrou", "b9", "b11", "écrou"]
    rows = "".join(f"0.jpg,1,1,9,9,{name}\n" for name in sorted(names))
    with keeping_warnings() as kept:
        examples = read(tmp_path, write(tmp_path / "all.csv", f"image,x0,y0,x1,y1,label\n{rows}"))
    assert examples.classes == ["3", "20", "100", "b9", "b11", "Écrou", "écrou"]
    assert kept == ["the classes 'Écrou' and 'écrou' look like one name, and are kept apart"]


def test_labels_whose_boxes_mostly_lie_outside_their_images_are_refused(tmp_path):
    text = coco_json({"0.jpg": [BBOX, (150, 60, 300, 200)], "1.jpg": [(700, 300, 90, 90)]})
    with pytest.raises(InputError, match=r"all\.json: 2 of 3 boxes lie outside their images"):
        read(tmp_path, write(tmp_path / "all.json", text))


@pytest.mark.parametrize("other", ["nut.", "\uff4e\uff55\uff54"])
def test_a_period_or_wide_letters_make_a_lookalike(other):
    assert lookalikes(["nut", "nuts", other]) == [["nut", other]]


@pytest.mark.parametrize(
    ("boxes", "message"),
    [({"x.jpg": [BBOX]}, "none of the 1 labelled"), ({"a.jpg": [], "x.jpg": [BBOX]}, "holds no box")],
)
def test_useless_examples_are_refused_from_the_names_alone(tmp_path, boxes, message):
    uris = {"a.jpg": "/nowhere/a.jpg"}
    check_examples(write(tmp_path / "good.json", coco_json({"a.jpg": [BBOX]})), uris)
    with pytest.raises(InputError, match=message):
        check_examples(write(tmp_path / "all.json", coco_json(boxes)), uris)
