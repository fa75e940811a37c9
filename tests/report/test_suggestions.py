import numpy as np

from tests.report.conftest import learnt, run_of
from uod_ray.report.catalogue import Catalogue
from uod_ray.report.suggestions import cover, suggest


def run_with(folder, objects, empty=(), thumbnails=None):
    """`objects` are (image, score, group), one for each image."""
    names = [*(name for name, _, _ in objects), *empty]
    return run_of(
        folder,
        images=[(name, name, 100, 100, (thumbnails or {}).get(name, name), None) for name in names],
        objects=[(name, 0, 10, 10, 50, 50, score, group, None) for name, score, group in objects],
    )


def suggested(run):
    catalogue = Catalogue.of(run)
    return catalogue.images["image"].take(suggest(catalogue)).to_pylist()


def test_the_middles_of_clusters_come_before_an_outlier():
    points = np.array([0, 1, 2, 1, 1, 10, 11, 12, 11, 25.0])[:, None]
    assert points[cover(points, 3), 0].tolist() in ([2, 11, 25], [10, 1, 25])
    assert sorted(cover(points, 99)) == list(range(10))


def test_every_group_is_among_the_first_suggestions_however_small(tmp_path):
    sizes = {0: 900, 1: 90, 2: 20}
    objects = [(f"{group}/{n}", 9.0 - group, group) for group, size in sizes.items() for n in range(size)]
    names = suggested(run_with(tmp_path, objects))
    assert [name[0] for name in names[:3]] == ["0", "1", "2"]
    assert len(set(names)) == 20


def test_after_learning_the_least_sure_come_first_with_few_empty_images_and_no_example_or_copy(tmp_path):
    objects = [("given", 1.0, 0), *((name, n / 5, 0) for n, name in enumerate("abcde")), ("twin", 0, 0)]
    run = run_with(tmp_path, objects, ["empty", "given empty"], {"twin": "a"})
    assert suggested(learnt(run, ["x"], ["given", "given empty"])) == ["a", "b", "c", "empty", "d", "e"]
