import pytest

from tests.formats.samples import boxes_of, coco_json, run_on, write
from uod_ray.errors import InputError
from uod_ray.evaluation.examples import check_examples, read_examples

BBOX, BOX = (10, 20, 100, 60), (10, 20, 110, 80)


def read(tmp_path, path, count=4, skipped=()):
    return read_examples(path, run_on(tmp_path, *(f"{n}.jpg" for n in range(count))).images, skipped)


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


@pytest.mark.parametrize(
    ("listed", "count", "description", "kept"),
    [(8, 8, "", 2), (30, 99, "", 2), (8, 9, "", 8), (4, 4, "", 4), (8, 8, "Examples for uod-ray", 8)],
)
def test_images_that_a_tool_merely_lists_teach_no_background(
    tmp_path, capsys, listed, count, description, kept
):
    boxes = {f"{number}.jpg": [BBOX] * (number < 2) for number in range(listed)}
    path = write(tmp_path / "all.json", coco_json(boxes, info={"description": description}))
    assert len(read(tmp_path, path, count).labels) == kept
    assert ("taken as not yet labelled" in capsys.readouterr().err) == (kept < listed)


@pytest.mark.parametrize(
    ("boxes", "message"),
    [({"x.jpg": [BBOX]}, "none of the 1 labelled"), ({"a.jpg": [], "x.jpg": [BBOX]}, "holds no box")],
)
def test_useless_examples_are_refused_from_the_names_alone(tmp_path, boxes, message):
    uris = {"a.jpg": "/nowhere/a.jpg"}
    check_examples(write(tmp_path / "good.json", coco_json({"a.jpg": [BBOX]})), uris)
    with pytest.raises(InputError, match=message):
        check_examples(write(tmp_path / "all.json", coco_json(boxes)), uris)
