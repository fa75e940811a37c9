import numpy as np

from uod_ray.arrays import unit
from uod_ray.detector.crop_classifier import Verdicts, fit_crop_classifier
from uod_ray.models.crops import reclassified
from uod_ray.objects.table import Objects
from uod_ray.parameters.refining import CropParameters

LENGTH = 64


def crops_of(middles, rng, noise):
    middles = unit(middles + noise * rng.standard_normal(middles.shape) / LENGTH**0.5)
    return np.hstack([middles, np.zeros_like(middles)]).astype(np.float32)


def test_unlabelled_objects_improve_classes_that_have_one_example():
    def accuracy(rounds, seed):
        rng, classes = np.random.default_rng(seed), np.arange(164) % 4
        descriptors = crops_of(np.eye(LENGTH)[classes], rng, 2)
        given = np.where(np.arange(len(classes)) < 4, classes, -1)
        classifier = fit_crop_classifier(descriptors, given, 4, CropParameters(rounds=rounds))
        return np.mean(classifier.judge(descriptors).classes == classes)

    assert np.mean([accuracy(3, seed) - accuracy(0, seed) for seed in range(5)]) > 0.1


def test_a_look_alike_and_a_cross_between_classes_are_less_certain_than_a_member():
    rng, (first, second, other), classes = np.random.default_rng(0), np.eye(LENGTH)[:3], np.arange(12) % 2
    classifier = fit_crop_classifier(
        crops_of(np.eye(LENGTH)[classes], rng, 0.3), classes, 2, CropParameters()
    )
    verdicts = classifier.judge(crops_of(np.array([first, first + other, first + 0.9 * second]), rng, 0))
    assert verdicts.classes.tolist() == [0, 0, 0] and not verdicts.strangers.any()
    assert verdicts.certainties[0] > 0.8 and (verdicts.certainties[1:] < 0.5).all()


def test_doubt_reorders_the_reported_boxes_and_drops_none_but_a_stranger_may_drop():
    scores, zeros = np.array([0.9, 0.8, 0.7, 0.4, 0.1]), np.zeros(5, np.int64)
    objects = Objects.found(zeros, np.arange(20).reshape(5, 4), scores, zeros)
    verdicts = Verdicts(np.arange(1, 5), np.array([False, False, True, False]), np.array([0, 1, 1, 0.2]))
    found = reclassified(objects, np.arange(4), verdicts, 0.5, (0.15, 0.5))
    assert found.groups.tolist() == [2, 1, 3, 4, 0]
    np.testing.assert_allclose(found.scores, [0.8, 0.5, 0.35, 0.2, 0.1])
