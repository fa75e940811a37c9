import numpy as np
import pytest

from uod_ray.boxes import border_filter, box_iou, nms, rescale, scatter


@pytest.mark.parametrize(
    ("box", "kept"),
    [
        ((5, 3, 494, 296), True),
        ((4, 3, 494, 296), False),
        ((5, 2, 494, 296), False),
        ((5, 3, 495, 296), False),
        ((5, 3, 494, 297), False),
        ((4, 2, 495, 297), True),
        ((0, 0, 500, 300), True),
        ((0, 0, 500, 200), False),
        ((50, 50, 51, 90), False),
        ((50, 50, 90, 51), False),
        ((50, 50, 52, 52), True),
    ],
)
def test_a_box_is_kept_if_it_reaches_no_margin_or_all_four(box, kept):
    assert border_filter(np.array([box], np.int32), (300, 500)).tolist() == [kept]


def test_a_small_image_keeps_its_whole_box():
    assert border_filter(np.array([[0, 0, 32, 24]], np.int32), (24, 32)).all()


def test_overlaps_count_shared_pixels():
    corners = np.sort(np.random.default_rng(0).integers(12, size=(30, 2, 2)), axis=1)
    boxes = corners.reshape(30, 4).astype(np.int32)
    areas = [{(x, y) for x in range(x0, x1) for y in range(y0, y1)} for x0, y0, x1, y1 in boxes]
    expected = [[len(a & b) / max(len(a | b), 1) for b in areas] for a in areas[:20]]
    np.testing.assert_allclose(box_iou(boxes[:20], boxes), expected)


def test_the_areas_of_huge_boxes_do_not_overflow():
    boxes = np.array([[0, 0, 100_000, 100_000], [0, 0, 100_000, 50_000]], np.int32)
    assert box_iou(boxes, boxes)[0, 1] == 0.5


def test_scattered_windows_keep_the_sizes_and_reach_every_place():
    windows = scatter(np.array([[1, 1, 4, 3], [0, 0, 5, 4]]), (4, 5), 500, np.random.default_rng(0))
    expected = {(x, y, x + 3, y + 2) for x in range(3) for y in range(3)} | {(0, 0, 5, 4)}
    assert set(map(tuple, windows.tolist())) == expected


def test_a_rescaled_box_is_never_empty():
    boxes = rescale(np.array([[10, 20, 50, 100], [98, 198, 100, 200]]), (200, 100), (20, 10))
    assert boxes.tolist() == [[1, 2, 5, 10], [9, 19, 10, 20]]


@pytest.mark.parametrize("count", [0, 1, 10, 64, 1000])
@pytest.mark.parametrize("strong", [np.inf, 6])
def test_nms_equals_its_plain_twin(count, strong):
    rng = np.random.default_rng(count)
    boxes = np.sort(rng.integers(60, size=(300, 2, 2)), axis=1).reshape(-1, 4)
    scores, kept = rng.integers(20, size=300).astype(float), []
    for box in sorted(range(300), key=lambda box: -scores[box]):
        if (len(kept) < count or scores[box] >= strong) and (box_iou(boxes[[box]], boxes[kept]) <= 0.4).all():
            kept.append(box)
    assert nms(boxes, scores, 0.4, count, strong).tolist() == kept
