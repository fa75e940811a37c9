import json

import pytest
import yaml

from tests.exports.runs import plain_run, with_photos
from tests.formats.samples import make_run, write
from uod_ray.errors import InputError
from uod_ray.exports import export


@pytest.fixture
def run(tmp_path):
    return plain_run(tmp_path)


def run_with_classes(tmp_path, classes, **model):
    """One object of each class that has a name."""
    objects = [((group, 0, 50, 50), 1.0, group) for group, name in enumerate(classes) if name]
    model["classes"] = classes
    return with_photos(make_run(tmp_path / "photos", {"a.jpg": objects}, classes=classes, model=model))


def exported_names(run, tmp_path, names):
    export(run, "coco", tmp_path / "out.json", names=write(tmp_path / "names.csv", names), overwrite=True)
    content = json.loads((tmp_path / "out.json").read_text())
    categories = {category["id"]: category["name"] for category in content["categories"]}
    return list(categories.values()), [categories[entry["category_id"]] for entry in content["annotations"]]


def test_groups_are_renamed_merged_and_dropped(run, tmp_path):
    names = 'group,name\n0,"cat, big"\n10,"cat, big"\n1,\n'
    assert exported_names(run, tmp_path, names) == (
        ["cat, big", "ungrouped"],
        ["cat, big", "cat, big", "ungrouped"],
    )


def test_the_report_s_apostrophe_is_taken_off(run, tmp_path):
    categories, _ = exported_names(run, tmp_path, "group,name\n0,'=a\n1,''b\n10,'tis\n-1,'-c\n")
    assert categories == ["=a", "'b", "'tis", "-c"]


def test_a_names_file_may_come_from_a_spreadsheet(run, tmp_path):
    names = "Names\r\nGroup;Name\r\ngroup_0;Größe \r\n;\r\n1,0;café\r\nungrouped\r\n".encode("utf-8-sig")
    assert exported_names(run, tmp_path, names)[0] == ["Größe", "café", "group_10"]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("0,cat\n", "line 1: expected a header with the columns group, name"),
        ("group,name\n0,cat\n7,dog\n", "line 3: this run has no group 7"),
        ("group,name\ncat,0\n", "line 2: group is 'cat', which is not a number"),
        ("group,name\n0,cat\n0,dog\n", "line 3: group 0 is already named 'cat'"),
        ('group,name\n0,"cat\n1,dog\n', "line 2: a quote is not closed"),
        ("group,name\n0,кошка\n".encode("cp1251"), "line 2: .*save it as UTF-8"),
        ("group,name,run\n0,cat,\n1,dog,5eed\n", "line 3: these names are for the groups of another run"),
        ("group,name,id\n0,cat,4\n1,dog,4\n", "line 3: the id 4 already belongs to 'cat'"),
        ("group,name,id\n0,cat,4\n1,cat,5\n", "line 3: 'cat' already has the id 4"),
        *((f"group,name,id\n0,cat,{id}\n", "line 2: id is .* whole number") for id in ("-1", "1.5", "1e9")),
        ("group,name\n0,\n1,\n10,\n-1,\n", "no object is left"),
    ],
)
def test_a_wrong_names_file_is_refused(run, tmp_path, names, message):
    with pytest.raises(InputError, match=message):
        exported_names(run, tmp_path, names)
    assert not (tmp_path / "out.json").exists()


def test_classes_are_renamed_and_dropped_by_number_or_name(tmp_path):
    run = run_with_classes(tmp_path, ["no", "kept", "=a: [b]"])
    assert exported_names(run, tmp_path, "group,name\nno,\n2,cat\n") == (["kept", "cat"], ["kept", "cat"])


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        pytest.param("group,name\n2,two\n3,three\n", ["two", "three", "20", "ace"], id="typed names"),
        pytest.param("group,name\ngroup_2,third\n2,two\n", ["two", "3", "third", "ace"], id="spelt number"),
        pytest.param("group,name\n0,a\n1,b\n2,c\n3,d\n", ["a", "b", "c", "d"], id="every number"),
        pytest.param("group,name,run\n2,c,{key}\n3,d,{key}\n", ["2", "3", "c", "d"], id="from the page"),
    ],
)
def test_a_class_that_is_called_like_a_number_is_not_taken_for_another(tmp_path, names, expected):
    run = run_with_classes(tmp_path, ["2", "3", "20", "ace"])
    assert exported_names(run, tmp_path, names.format(key=run.groups_key))[1] == expected


def test_a_file_that_may_mean_names_or_numbers_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: 2 may be a class's name or a group's number"):
        exported_names(run_with_classes(tmp_path, ["2", "3", "20"]), tmp_path, "group,name\n0,a\n2,b\n")


@pytest.mark.parametrize(
    "names",
    ["group,name\npet,animal\n", "group,name\n0,animal\n1,animal\n2,\n", "group,name\ncat,animal\nfox,\n"],
)
def test_classes_that_detect_has_merged_or_dropped_can_be_named_again(tmp_path, names):
    run = run_with_classes(tmp_path, ["pet", None, None, "owl"], own_classes=["cat", "dog", "fox", "owl"])
    assert exported_names(run, tmp_path, names) == (["animal", "owl"], ["animal", "owl"])


def test_the_column_id_gives_the_class_numbers(tmp_path):
    run = run_with_classes(tmp_path, ["bus", "car", "van", "tram"])
    names = write(tmp_path / "names.csv", "group,name,id\nbus,bus,4\ncar,car,1\nvan,car,\n,bike,2\n")
    for format in ("yolo", "coco", "voc"):
        export(run, format, tmp_path / format, names=names)
    listed = ["unused_0", "car", "bike", "unused_3", "bus", "tram"]
    assert yaml.safe_load((tmp_path / "yolo/data.yaml").read_text())["names"] == dict(enumerate(listed))
    assert [int(line[0]) for line in (tmp_path / "yolo/labels/a.txt").read_text().splitlines()] == [
        4,
        1,
        1,
        5,
    ]
    coco = json.loads((tmp_path / "coco").read_text())
    assert {entry["id"]: entry["name"] for entry in coco["categories"]} == {
        1: "car",
        2: "bike",
        4: "bus",
        5: "tram",
    }
    assert [entry["category_id"] for entry in coco["annotations"]] == [4, 1, 1, 5]
    label_map = (tmp_path / "voc/labelmap.txt").read_text().splitlines()[1:]
    assert [line.partition(":")[0] for line in label_map] == ["background", *listed[1:]]
