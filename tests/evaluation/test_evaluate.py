import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pycocotools import mask as coco_mask
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

import uod_ray
from tests.formats.samples import HEIGHT, WIDTH, make_run, run_on, voc_xml, write
from uod_ray.errors import InputError
from uod_ray.evaluation.evaluate import Truth, evaluate, read_truth
from uod_ray.evaluation.graph import corret
from uod_ray.evaluation.metrics import normalized_mutual_information, purity
from uod_ray.labels.annotation import Label

pytestmark = pytest.mark.filterwarnings("ignore:__array__:DeprecationWarning")  # of pycocotools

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
        "boxes": {"hit.jpg": [[10, 20, 110, 80]], "miss.jpg": [[0, 0, 5, 5]], "bare.jpg": []},
        "curve": {"scores": [1, 1, 1], "hits": [False, True, False]},
    }
    assert {key: details[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("labels", "message"), [({"b": []}, "no box for any"), ({"a": []}, "hold no object")]
)
def test_labels_that_leave_nothing_to_score_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        summary({"a": [(LEFT, 1, 0)]}, labels)


def test_an_image_without_a_row_is_a_miss_and_its_objects_are_missed():
    labels = {"a": [Label("cat", LEFT)], "b": [Label("cat", LEFT), Label("cat", RIGHT)], "c": []}
    found = summary({"a": [(LEFT, 1, 0)], "b": [], "c": []}, labels)
    keys = ("corloc", "corloc_best_half", "precision", "recall", "f1", "matched", "unlabelled")
    assert [found[key] for key in keys] == pytest.approx([50, 100, 100, 100 / 3, 50, 3, 0])
    nothing = summary({"a": [], "b": [], "c": []}, labels)
    assert [nothing[key] for key in ("corloc", "precision", "recall", "best_f1", "ap50")] == [0] * 5


def test_the_best_threshold_does_not_part_equal_scores():
    objects = {"a": [(LEFT, 0.9, 0), (RIGHT, 0.5, 0), *[(NOWHERE, 0.5, 0)] * 3]}
    found = summary(objects, {"a": [Label("cat", LEFT), Label("cat", RIGHT)]})
    keys = ("precision", "recall", "f1", "best_f1", "best_threshold")
    assert [found[key] for key in keys] == pytest.approx([40, 100, 400 / 7, 200 / 3, 0.9])


def test_the_examples_of_a_learn_run_are_left_out_and_it_says_so(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("uod_ray.scoring.write_report", lambda run: None)
    objects = {"a.jpg": [(LEFT, 1, 0)], "b.jpg": [(RIGHT, 0.5, 0)]}
    run = make_run(tmp_path / "photos", objects, classes=["dog"], examples=["a.jpg"])
    truth = write(tmp_path / "all.csv", "image,x0,y0,x1,y1,label\na.jpg,0,0,40,40,cat\nb.jpg,0,0,40,40,cat\n")
    found = uod_ray.evaluate(run, truth=truth)
    assert [found[key] for key in ("ap50", "images", "examples", "ap50_by_class")] == [0, 1, 1, None]
    said = capsys.readouterr().err
    assert "1 example images that taught this run are left out" in said and "share no class name" in said
    with pytest.raises(uod_ray.InputError, match="were this run's examples"):
        uod_ray.evaluate(replace(run, manifest={"examples": list(objects)}), truth)


def test_odap_of_a_worked_example():
    cats = [Label("cat", box) for box in (LEFT, RIGHT, (50, 50, 90, 90))]
    objects = {
        "a": [(LEFT, 9, 0), (NOWHERE, 8, 0), (RIGHT, 7, 0), (cats[2].box, 6, 0)],
        "b": [(NOWHERE, 3, 0), (LEFT, 2, 0)],
        "c": [(RIGHT, 1, 0)],
    }
    # With 1, 2 and 3 boxes an image, 2 of 3, 3 of 5 and 4 of 6 are right. No image has 4 objects.
    found = summary(objects, {"a": cats, "b": cats[:1], "c": cats[1:2]})
    assert found["odap50"] == pytest.approx(100 * (2 / 5 * 2 / 3 + 1 / 5 * 3 / 5 + 1 / 5 * 4 / 6))


def test_corret_of_a_worked_example():
    classes = {"a": ["cat"], "b": ["cat", "dog"], "c": ["dog"], "d": ["eel"], "empty": []}
    labels = {image: [Label(name, LEFT) for name in names] for image, names in classes.items()}
    matches = {"a": ["b", "c", "d", "empty"], "b": ["a", "c", "unknown"], "c": ["a"], "empty": ["a"]}
    edges = pa.Table.from_pylist([{"image": a, "neighbor": b} for a in matches for b in matches[a]])
    run = replace(make_run("/photos", {image: [] for image in [*classes, "unknown"]}), edges=edges)
    assert evaluate(run, Truth(labels)).summary()["corret"] == pytest.approx((25 + 100 + 0) / 3)
    assert corret(edges[:0], labels) is None
    assert corret(edges, {image: [Label("", LEFT)] for image in classes}) is None


def test_ap_scores_the_weaker_boxes_too_and_f1_does_not():
    run = make_run("/photos", {"a": [(LEFT, 0.9, 0), (NOWHERE, 0.3, 0), (RIGHT, 0.2, 0)]}, classes=["cat"])
    run = replace(run, objects=run.objects[:1], weaker=run.objects[1:])
    found = evaluate(run, Truth({"a": [Label("cat", LEFT), Label("cat", RIGHT)]})).summary()
    ap = (51 * 100 + 50 * 200 / 3) / 101
    expected = {"precision": 100, "recall": 50, "f1": 200 / 3, "count_bias": -1, "best_threshold": 0.2}
    expected |= dict.fromkeys(("ap50", "ap75", "ap", "ap50_by_class"), ap)
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_the_table_is_printed_in_a_console_that_lacks_its_letters(tmp_path):
    run = shutil.copytree(Path(__file__).parents[1] / "runs/format-2/learnt", tmp_path / "run")
    truth = write(tmp_path / "all.csv", "image,x0,y0,x1,y1,label\nc.jpg,1,1,9,9,thing\nd.jpg,1,1,9,9,ねじ")
    command = [Path(sys.executable).with_name("uod-ray"), "evaluate", run, "--truth", truth]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert done.returncode == 0, done.stderr
    assert re.search(rb"\n +\\u306d\\u3058 +0\.0", done.stdout), done.stdout


def test_the_counts_err_by_so_many_objects_an_image():
    objects = {"a": [(LEFT, 1, 0)] * 4, "b": [], "c": [(LEFT, 1, 0)], "d": [(LEFT, 1, 0), (RIGHT, 1, 0)]}
    cat, herd = Label("cat", LEFT), Label("cat", RIGHT, crowd=True)
    found = summary(objects, {"a": [cat], "b": [cat, Label("cat", RIGHT)], "c": [], "d": [cat, herd]})
    assert (found["count_error"], found["count_bias"]) == ((3 + 2 + 1 + 0) / 4, (3 - 2 + 1 + 0) / 4)


def test_a_partly_labelled_image_enters_no_figure():
    run = make_run("/photos", {"a": [(LEFT, 1, 0)], "b": [(RIGHT, 2, 0)]})
    labels = {image: [Label("cat", LEFT)] for image in "ab"}
    found = evaluate(run, Truth(labels, partial=frozenset("b"))).details()
    assert [found[key] for key in ("ap50", "matched", "partly_labelled", "partial_images")] == [
        100,
        1,
        1,
        ["b"],
    ]
    with pytest.raises(InputError, match="only partly labelled"):
        evaluate(run, Truth(labels, partial=frozenset("ab")))


CLASSES = ["cat", "dog", "eel"]


def random_collection(seed, folder):
    """A run with classes and masks, and COCO labels. On a grid, IoUs and scores tie often."""
    rng = np.random.default_rng(seed)

    def shape():
        x, y, width, height = (10 * rng.integers([0, 0, 2, 2], [3, 3, 5, 5])).tolist()
        corners = np.array([[x, y], [x + width, y], [x + width, y + height], [x, y + height]])
        outline = [(corners + rng.uniform(-4, 4, (4, 2))).ravel().tolist()]
        mask = coco_mask.merge(coco_mask.frPyObjects(outline, HEIGHT, WIDTH))
        entry = {"bbox": [x, y, width, height], "category_id": int(rng.integers(3)), "area": 1}
        return entry, outline, mask | {"counts": mask["counts"].decode()}

    objects, detections, entries = {}, [], []
    for image in range(30):
        objects[f"{image:02}.jpg"] = rows = []
        for entry, _, mask in (shape() for _ in range(rng.integers(6))):
            (x, y, width, height), score = entry["bbox"], int(rng.integers(8))
            rows.append(((x, y, x + width, y + height), score, entry["category_id"]))
            detections.append(entry | {"image_id": image, "score": score, "segmentation": mask})
        for entry, outline, mask in (shape() for _ in range(rng.integers(5))):
            entry |= {"id": len(entries) + 1, "image_id": image, "iscrowd": int(rng.random() < 0.1)}
            entries.append(entry | {"segmentation": mask if rng.random() < 0.3 else outline})
    content = {
        "info": {},
        "images": [
            {"id": n, "file_name": name, "width": WIDTH, "height": HEIGHT} for n, name in enumerate(objects)
        ],
        "categories": [{"id": number, "name": name} for number, name in enumerate(CLASSES)],
        "annotations": entries,
    }
    masks = [coco_mask.decode(entry["segmentation"]) for entry in detections]
    run = make_run(folder, objects, classes=CLASSES, masks=masks)
    return run, write(folder / "labels.json", json.dumps(content)), detections


def reference(file, detections, kind, by_class=False):
    """pycocotools' AP and recall, in percent, by IoU threshold (0.5 to 0.95) and class."""
    coco = COCO(file)
    scorer = COCOeval(coco, coco.loadRes([dict(entry) for entry in detections]), kind)
    scorer.params.useCats = by_class
    scorer.params.areaRng, scorer.params.maxDets = [[0, 1e9]], [100]
    if not by_class:  # It would list an image's boxes class by class, and so break ties in another order.
        for entry in (*coco.anns.values(), *scorer.cocoDt.anns.values()):
            entry["category_id"] = 0
    scorer.evaluate()
    scorer.accumulate()
    return 100 * scorer.eval["precision"][..., 0, 0].mean(axis=1), 100 * scorer.eval["recall"][..., 0, 0]


@pytest.mark.parametrize("seed", range(6))
def test_the_figures_of_boxes_classes_and_masks_equal_those_of_pycocotools(seed, tmp_path):
    run, file, detections = random_collection(seed, tmp_path)
    found = evaluate(run, read_truth(file, run)).summary()
    ap, recall = reference(file, detections, "bbox")
    by_class = reference(file, detections, "bbox", by_class=True)[0]
    expected = {
        "ap50": ap[0, 0],
        "ap75": ap[5, 0],
        "recall": recall[0, 0],
        "ap50_by_class": by_class[0].mean(),
    }
    expected |= {"ap": ap.mean(), "ap_by_class": by_class.mean()}
    expected["mask_ap50"] = reference(file, detections, "segm")[0][0, 0]
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-9)
    assert found["ap50_per_class"] == pytest.approx(dict(zip(CLASSES, by_class[0], strict=True)), abs=1e-9)
    assert list(found["ap_per_class"].values()) == pytest.approx(by_class.mean(axis=0), abs=1e-9)
    assert 0 < found["mask_ap50"] != found["ap50"] < 95


def test_mask_iou_is_the_mean_over_the_boxes_that_find_an_object(tmp_path):
    def filled(x0, y0, x1, y1):
        return np.pad(np.ones((y1 - y0, x1 - x0), bool), [(y0, HEIGHT - y1), (x0, WIDTH - x1)])

    objects = {"a.jpg": [(LEFT, 3, 0), (RIGHT, 2, 0), (NOWHERE, 1, 0)], "b.jpg": [(LEFT, 1, 0)]}
    run = make_run(
        tmp_path, objects, masks=[filled(0, 0, 40, 10), *(filled(*b) for b in (RIGHT, NOWHERE, LEFT))]
    )
    write(tmp_path / "a.txt", "0 0 0 .2 0 .2 .4 0 .4\n0 .5 0 .8 0 .8 .6 .5 .6\n")
    write(tmp_path / "b.txt", "0 .1 .2 .2 .4\n")
    found = evaluate(run, read_truth(tmp_path, run)).summary()
    assert [found[key] for key in ("mask_iou", "mask_matches", "mask_images")] == [(0.25 + 1) / 2, 2, 1]
