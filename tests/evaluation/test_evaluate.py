import json

import numpy as np
import pytest
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from tests.formats.samples import make_run, run_on, voc_xml, write
from uod_ray.errors import InputError
from uod_ray.evaluation.evaluate import Truth, evaluate, read_truth
from uod_ray.evaluation.metrics import normalized_mutual_information, purity
from uod_ray.formats.labels.annotation import Label

LEFT, RIGHT, NOWHERE = (0, 0, 40, 40), (100, 0, 160, 60), (190, 90, 200, 100)


def summary(objects, labels):
    return evaluate(make_run("/photos", objects), Truth(labels)).summary()


@pytest.mark.parametrize(
    ("box", "corloc"), [((0, 0, 40, 20), 100), ((0, 0, 40, 19), 0), ((0, 0, 80, 40), 100)]
)
def test_an_overlap_of_exactly_one_half_is_correct(box, corloc):
    assert summary({"a": [(box, 1, 0)]}, {"a": [Label("cat", LEFT)]})["corloc"] == corloc


def test_corloc_takes_the_first_box_and_the_detection_rate_takes_all():
    objects = {"a": [(NOWHERE, 1, 0), (LEFT, 2, 0), (LEFT, 0.5, 0)], "b": [(RIGHT, 3, 0)]}
    found = summary(objects, dict.fromkeys("ab", (Label("cat", LEFT), Label("dog", RIGHT))))
    assert (found["corloc"], found["detection_rate"], found["objects"]) == (50, 50, 4)


def test_the_strict_figure_leaves_out_difficult_and_truncated_boxes():
    labels = {
        "a": [Label("cat", LEFT)],
        "b": [Label("cat", LEFT, difficult=True), Label("cat", RIGHT)],
        "c": [Label("cat", LEFT, truncated=True), Label("cat", RIGHT)],
        "d": [Label("cat", LEFT, truncated=True)],
    }
    found = summary({image: [(LEFT, 1, 0)] for image in labels}, labels)
    assert (found["corloc"], found["corloc_strict"]) == (100, pytest.approx(100 / 3))


def test_the_best_half_is_chosen_by_score():
    firsts = {"a": (NOWHERE, 1), "b": (LEFT, 5), "c": (NOWHERE, 3), "d": (LEFT, 4), "e": (NOWHERE, 2)}
    objects = {image: [(*first, 0)] for image, first in firsts.items()}
    found = summary(objects, {image: [Label("cat", LEFT)] for image in firsts})
    assert (found["corloc"], found["corloc_best_half"]) == (40, pytest.approx(200 / 3))


def test_an_image_s_class_is_that_of_the_box_it_found_or_else_of_its_largest():
    objects = {"a": [(LEFT, 1, 0)], "b": [(LEFT, 1, 0)], "c": [(RIGHT, 1, -1)], "d": [(NOWHERE, 1, -1)]}
    found = summary(objects, dict.fromkeys(objects, (Label("cat", LEFT), Label("dog", RIGHT))))
    assert (found["nmi"], found["purity"]) == (pytest.approx(1), 1)


def test_figures_that_the_labels_cannot_give_are_none():
    found = summary({"a": [(LEFT, 1, 0)]}, {"a": [Label("", LEFT, difficult=True)]})
    assert [found[key] for key in ("nmi", "purity", "corloc_strict")] == [None] * 3


def test_nmi_and_purity_of_the_textbook_example():
    # Manning, Raghavan and Schütze, Introduction to Information Retrieval, figure 16.4.
    groups, classes = [0] * 6 + [1] * 6 + [2] * 5, list("xxxxxo" + "xooood" + "xxddd")
    assert purity(groups, classes) == 12 / 17
    assert normalized_mutual_information(groups, classes) == pytest.approx(0.3646, abs=1e-4)
    assert normalized_mutual_information([0, 0, 1, 1], list("abab")) == pytest.approx(0)


def test_every_image_is_accounted_for(tmp_path):
    run = run_on(
        tmp_path, "hit.jpg", "miss.jpg", "bare.jpg", "unlabelled.jpg", skipped=["broken.jpg", "x.jpg"]
    )
    for stem in ("hit", "broken", "other"):
        write(tmp_path / f"{stem}.xml", voc_xml((11, 21, 110, 80)))
    write(tmp_path / "miss.xml", voc_xml((1, 1, 5, 5)))
    write(tmp_path / "bare.xml", voc_xml())
    details = json.loads(json.dumps(evaluate(run, read_truth(tmp_path, run)).details(), allow_nan=False))
    expected = {
        **{"corloc": 50, "images": 2, "matched": 3, "without_objects": 1, "unlabelled": 1, "extra": 1},
        **{"skipped": 1, "skipped_images": ["broken.jpg"], "hits": {"hit.jpg": True, "miss.jpg": False}},
        "boxes": {"hit.jpg": [[10, 20, 110, 80]], "miss.jpg": [[0, 0, 5, 5]]},
    }
    assert {key: details[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("labels", "message"), [({"b": []}, "no box for any"), ({"a": []}, "hold no object")]
)
def test_labels_that_leave_nothing_to_score_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        summary({"a": [(LEFT, 1, 0)]}, labels)


def random_collection(seed):
    """Boxes on a coarse grid and few distinct scores, so that overlaps and scores tie often."""
    rng = np.random.default_rng(seed)

    def box():
        x, y, width, height = (10 * rng.integers([0, 0, 2, 2], [3, 3, 5, 5])).tolist()
        return x, y, x + width, y + height

    images = [f"{number:02}" for number in range(30)]
    objects = {
        image: [(box(), int(rng.integers(8)), 0) for _ in range(rng.integers(1, 6))] for image in images
    }
    labels = {
        image: [Label("x", box(), crowd=rng.random() < 0.1) for _ in range(rng.integers(5))]
        for image in images
    }
    return objects, labels


def coco_entry(image, box, **fields):
    width, height = box[2] - box[0], box[3] - box[1]
    return {"image_id": int(image), "category_id": 1, "bbox": [*box[:2], width, height], "area": 1, **fields}


@pytest.mark.parametrize("seed", range(10))
def test_ap50_and_the_detection_rate_equal_those_of_pycocotools(seed):
    objects, labels = random_collection(seed)
    entries = [
        coco_entry(image, label.box, iscrowd=label.crowd) for image in labels for label in labels[image]
    ]
    coco = COCO()
    coco.dataset = {
        "info": {},
        "images": [{"id": int(image)} for image in labels],
        "categories": [{"id": 1}],
        "annotations": [entry | {"id": number} for number, entry in enumerate(entries, 1)],
    }
    coco.createIndex()
    detections = [
        coco_entry(image, box, score=score) for image in objects for box, score, _ in objects[image]
    ]
    reference = COCOeval(coco, coco.loadRes(detections), "bbox")
    reference.params.iouThrs = np.array([0.5])
    reference.evaluate()
    reference.accumulate()
    found = summary(objects, labels)
    assert 5 < found["ap50"] < 95
    assert found["ap50"] == pytest.approx(100 * reference.eval["precision"][0, :, 0, 0, -1].mean(), abs=1e-9)
    assert found["detection_rate"] == pytest.approx(100 * reference.eval["recall"][0, 0, 0, -1], abs=1e-9)
