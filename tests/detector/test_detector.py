import numpy as np
import pytest
import torch

from uod_ray.boxes import box_areas, box_iou
from uod_ray.detector.augmentation import random_crop
from uod_ray.detector.classifier import fit_classes, keep_their_class
from uod_ray.detector.inputs import image_detail, make_inputs
from uod_ray.detector.prediction import predict
from uod_ray.detector.targets import Example, assign, point_places, windows
from uod_ray.detector.training import train
from uod_ray.objects.groups import group_objects
from uod_ray.parameters import Recipe
from uod_ray.regions.deep.tiles import Tiles
from uod_ray.regions.deep.tokens import make_tokens
from uod_ray.vectors import nearest_mean

RECIPE = Recipe()


def tokens_of(owners):
    affinity = np.float32(owners.ravel()[:, None] == owners.ravel())
    return make_tokens(np.ones((*owners.shape, 4)), affinity, np.ones(owners.shape), np.ones(4))


def example(grid, boxes, ignored=(), background=1.0):
    tiles = Tiles([tokens_of(np.zeros(grid))], np.zeros((1, 2), int))
    inputs, boxes = (
        make_inputs(tiles, image_detail(np.zeros((9, 9, 3), np.uint8), grid)),
        np.reshape(boxes, (-1, 4)),
    )
    return Example(inputs, boxes, np.ones(len(boxes)), np.reshape(ignored, (-1, 4)), background)


def test_the_affinity_suggests_its_objects_box():
    owners = np.zeros((12, 16))
    owners[2:10, 3:8] = 1
    inputs = make_inputs(Tiles([tokens_of(owners)], np.zeros((1, 2), int)), None)
    np.testing.assert_allclose(np.exp(inputs.shapes[4, 6, :4]), [3.5, 2.5, 1.5, 5.5], atol=0.9)


def test_every_box_has_a_point_that_gives_it_back():
    boxes = [[0, 0, 12, 10], [4, 4, 6, 6], [9.1, 1.1, 9.4, 1.4]]
    targets = assign(example((10, 20), boxes, [[14, 2, 18, 6]], background=0.5), RECIPE.training)
    places = point_places((10, 20))[targets.positives]
    decoded = np.hstack([places - targets.distances[:, :2], places + targets.distances[:, 2:]])
    assert np.unique(np.float64(decoded).round(3), axis=0).tolist() == boxes
    assert targets.weights.reshape(20, 40)[[1, 8, 18], [1, 32, 38]].tolist() == [1, 0, 0.5]


def test_windows_keep_their_boxes_in_place():
    left, right = windows(example((10, 50), [[40, 2, 44, 6]]), 32)
    assert not len(assign(left, RECIPE.training).positives)
    assert right.boxes.tolist() == [[17, 2, 21, 6]] and right.inputs.detail.shape[:2] == (20, 54)


def test_a_head_whose_boxes_have_collapsed_recovers():
    taught, rng = example((6, 8), [[2, 1, 5, 4]]), np.random.default_rng(0)
    head = train([taught], 20, rng, RECIPE.training)
    head.refine.bias.data += 5
    head.outputs.weight.data[:] = -0.2
    boxes, scores = predict([head], taught.inputs, RECIPE.prediction)
    assert box_areas(boxes).max() < 1e-12 and scores.max() < 1e-6
    head = train([taught], 800, rng, RECIPE.training, start=head)
    boxes, scores = predict([head], taught.inputs, RECIPE.prediction)
    assert box_iou(boxes[:1] * [8, 6, 8, 6], taught.boxes) > 0.7 and scores[0] > 0.3


@pytest.mark.parametrize("seed", range(6))
def test_a_crops_box_stays_on_its_object(seed):
    pixels = np.zeros((600, 900, 3), np.uint8)
    pixels[120:300, 540:720] = 255
    box = np.array([[0.6, 0.2, 0.8, 0.5]])
    crop, (cut,), (visible,), _ = random_crop(
        pixels, box, 1, (32, 48), 14, np.random.default_rng(seed), 1, RECIPE.augmentation
    )
    rows, columns = np.nonzero(crop[..., 0] > 128)
    np.testing.assert_allclose(
        14 * cut, [columns.min(), rows.min(), columns.max() + 1, rows.max() + 1], atol=1
    )
    assert 0 < visible <= 1 + 1e-9


def kinds(counts):
    classes = np.repeat(np.arange(len(counts)), counts)
    noisy = np.eye(16)[classes] + 0.1 * np.random.default_rng(0).standard_normal((len(classes), 16))
    return np.float32(noisy / np.linalg.norm(noisy, axis=1, keepdims=True)), classes


def test_every_box_gets_a_class_that_has_an_example():
    descriptors, classes = kinds([20, 0, 1])
    classifier = fit_classes(descriptors, classes, 3, 0.3)
    assert classifier.classify(descriptors).tolist() == classes.tolist()
    assert set(classifier.classify(np.vstack([np.eye(16), -np.eye(16)]))) == {0, 2}


def test_a_mirrored_view_teaches_no_class_that_a_mirror_turns_into_another():
    descriptors, looks = kinds([20, 20, 20])
    mirrored = np.arange(60) % 2 == 1
    classes = np.where(mirrored & (looks < 2), 1 - looks, looks)
    kept = keep_their_class(descriptors, classes, mirrored, 3, 0.3)
    assert kept.tolist() == (~mirrored | (classes == 2)).tolist()


def test_a_crowd_is_not_cut_off_at_the_usual_count():
    corners = [[x, y, x + 1, y + 1] for y in range(0, 30, 2) for x in range(0, 30, 2)]
    crowd = example((30, 30), corners)
    logits = torch.full((3600,), -9.0)
    targets = assign(crowd, RECIPE.training)
    logits[targets.positives] = 1
    distances = torch.ones(3600, 4).index_put(
        (torch.tensor(targets.positives),), torch.tensor(targets.distances)
    )
    few_candidates = RECIPE.prediction.model_copy(update={"candidates": 50})
    boxes, _ = predict([lambda *inputs: (logits, distances)], crowd.inputs, few_candidates)
    assert sorted((30 * boxes).round(3).tolist()) == sorted(corners)


def test_each_kind_is_a_group_even_if_it_shares_its_images_and_a_stranger_has_none():
    descriptors, classes = kinds([30, 15, 14])
    groups = group_objects(descriptors, np.arange(len(classes)) % 15, 0, RECIPE.groups)
    assert groups.tolist() == classes.tolist()
    strangers = np.eye(16, dtype=np.float32)[[2, 9]]
    assert nearest_mean(descriptors, groups, 0.5).classify(strangers).tolist() == [2, -1]
