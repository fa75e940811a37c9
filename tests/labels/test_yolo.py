import numpy as np
import pytest

from tests.formats.samples import boxes_of
from uod_ray.errors import InputError

BOX, LINE = (10, 20, 110, 80), "1 0.3 0.5 0.5 0.6"
TRIANGLE = "1 0.05 0.2 0.55 0.3 0.4 0.8"
IN_DOUBT = f"{LINE} 0.45 0.3 0.3 0.25 0.2 0.4"


@pytest.mark.parametrize(
    "line",
    [
        *(f"{LINE} {more}" for more in ("17", "0.8 1", "0.8 250", "3 0.8", "0.3 0.4 2")),
        *(f"{LINE} 0.2 0.3 2 0 0 0 0.4 0.7 1{more}" for more in ("", " 0.9", " 0.9 12")),
        f"{LINE} 0.2 0.3 1 0.4 0.7 1",
        f"{LINE} 0.2 0.3 0.4 0.7 0.4 0.3 0.2 0.7",
        f"{LINE} 0.2 0.3 0.97 0.4 0.7 0.88 0.4 0.3 0.95 0.2 0.7 0.99",
        *(f"{TRIANGLE}{more}" for more in ("", " 0.9", " 5", " 0.9 5", " 0.9 1")),
        "1 0.55 0.8 0.05 0.8 0.05 0.2 0.55 0.2",
    ],
)
def test_further_numbers_are_told_from_a_polygon(truth_of, line):
    assert boxes_of(truth_of({"a.txt": line})) == {"a.jpg": [BOX]}


def test_a_line_in_doubt_is_refused_with_the_cause(truth_of):
    with pytest.raises(
        InputError, match=r"a\.txt, line 1: may be a box with keypoints or a polygon.*kpt_shape"
    ):
        truth_of({"a.txt": IN_DOUBT})


@pytest.mark.parametrize(
    ("others", "box"),
    [
        ({"data.yaml": "kpt_shape: [3, 2]"}, BOX),
        ({"data.yaml": "task: segment"}, (40, 25, 100, 60)),
        ({"data.yaml": "names: [a, b]"}, (40, 25, 100, 60)),
        ({"b.txt": TRIANGLE}, (40, 25, 100, 60)),
    ],
)
def test_data_yaml_or_the_other_files_settle_it(truth_of, capsys, others, box):
    assert boxes_of(truth_of({"a.txt": IN_DOUBT} | others)) == {"a.jpg": [box]}
    assert ("add `kpt_shape`" in capsys.readouterr().err) == ("names" in others.get("data.yaml", ""))


@pytest.mark.parametrize("seed", range(20))
def test_a_few_random_outlines_or_poses_are_read_as_what_they_are(truth_of, seed):
    rng = np.random.default_rng(seed)
    centres, sides = rng.uniform(0.3, 0.7, (6, 1, 2)), rng.uniform(0.05, 0.5, (6, 1, 2))
    if seed % 2:
        angles = np.linspace(0, 2 * np.pi, 4 * (seed // 4 + 1), endpoint=False)
        rows = centres + sides / 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    else:
        rows = np.hstack([centres, sides, centres + sides * rng.uniform(-0.5, 0.5, (6, 3 + seed, 2))])
    text = "\n".join(f"0 {' '.join(map(str, row.ravel()))}" for row in rows)
    expected = np.hstack([centres - sides / 2, centres + sides / 2]) * (200, 100)
    assert np.allclose(boxes_of(truth_of({"a.txt": text}))["a.jpg"], expected.reshape(-1, 4), atol=0.01)


@pytest.mark.parametrize("path", ["", "labels", "labels/val", "labels/val/a.txt"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("data.yaml", "names:\n  1: 007\n  0: no\n"),
        ("pets.yml", "nc: 2\nnames: ['no', '007']"),
        ("classes.txt", "no\r\n007 \r\n\r\n"),
        ("labels/val/classes.txt", "no\n007"),
        ("obj.names", "no\n007\n"),
    ],
)
def test_class_names_are_found_beside_and_above_the_labels(truth_of, name, text, path):
    truth = truth_of({"labels/val/a.txt": LINE, name: text}, path=path)
    assert (truth.labels["a.jpg"][0].name, truth.classes, truth.extra) == ("007", ["no", "007"], 0)


@pytest.mark.parametrize(
    ("others", "said"),
    [({"classes.txt": "cat"}, "has no name"), ({"data.yaml": "names: ["}, "not valid YAML")],
)
def test_a_class_without_a_name_goes_by_its_number_and_it_says_so(truth_of, capsys, others, said):
    assert truth_of({"a.txt": LINE} | others).labels["a.jpg"][0].name == "1"
    assert said in capsys.readouterr().err
