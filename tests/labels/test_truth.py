import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.formats.samples import boxes_of, coco_json, damage, damaged, run_on, voc_xml, write
from uod_ray.errors import InputError
from uod_ray.evaluation.truth import read_truth
from uod_ray.labels.annotation import Label

BOX = (10, 20, 110, 80)
VOC = voc_xml((11, 21, 110, 80))
COCO = coco_json({"é/a.jpg": [(10, 20, 100, 60)]})
YOLO = "0 0.3 0.5 0.5 0.6\n"
CSV = "image,x0,y0,x1,y1,label\né/a.jpg,10,20,110,80,cat\n"
CLEAN = {"a.xml": VOC.replace("cat", "chât"), "all.json": COCO, "a.txt": YOLO, "all.csv": CSV}


@pytest.fixture
def read(tmp_path):
    """Reads one label file, alone in its folder, for a run on é/a.jpg."""
    run = run_on(tmp_path / "photos", "é/a.jpg")

    def read(name, content, by_folder=False):
        path = write(tmp_path / "truth" / name, content)
        return read_truth(path.parent if by_folder else path, run).labels["é/a.jpg"]

    return read


def boxes(labels):
    return [label.box for label in labels]


@pytest.mark.parametrize("by_folder", [False, True])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", CLEAN)
def test_each_format_is_recognised_in_unicode(read, name, encoding, by_folder):
    content = ("\n" + CLEAN[name] + "\n\n").replace("\n", "\r\n").encode(encoding)
    assert boxes(read(name, content, by_folder)) == [BOX]


@pytest.mark.parametrize("name", CLEAN)
def test_a_file_is_recognised_by_its_content(read, name):
    assert boxes(read("a.labels", CLEAN[name])) == [BOX]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.xml", voc_xml((110, 80, 11, 21))),
        ("a.xml", voc_xml(("11.0", " 21 ", "110,0", "8e1"))),
        ("a.XML", VOC.replace("annotation", "Annotation").replace("bndbox", "BndBox")),
        ("a.xml", VOC.replace("<filename></filename>", "")),
        ("a.xml", voc_xml((11, 21, 110, 80), filename="other.png", head="<size><width>0</width></size>")),
        ("renamed.xml", voc_xml((11, 21, 110, 80), filename="C:\\old\\é\\a.jpg")),
        ("a.jpg.xml", '\n<?xml version="1.0" encoding="UTF-16"?>\n<!DOCTYPE annotation>' + VOC),
        ("a.xml", VOC.replace("<annotation>", '<annotation xmlns="urn:x" verified="yes">')),
        ("a.xml", voc_xml((11, 21, 110, 80), inside="<part><bndbox><xmin>1</xmin></bndbox></part>")),
        ("all.json", coco_json({"é\\a.jpg": [(110, 80, -100, -60)]})),
        ("all.json", coco_json({"/data/é/a.jpg": [("10", "20.0", 100.0, 60)]})),
        ("all.json", COCO.replace('"image_id": 1', '"image_id": "1"').replace("categories", "other")),
        ("all.json", coco_json({"é/a.jpg": [(10, 20, 100, 60)]}, info={"note": '\\"' + "[" * 99})),
        ("a.txt", "class x y w h\n\n0;0,3;0,5;0,5;0,6;\n"),
        ("a.txt", "Labels of 2024\n0 0,3 0,5 0,5 0,6"),
        ("a.txt", "0,0.3,0.5,0.5,0.6"),
        ("a.txt", "0.0\t0.3\t0.5\t-0.5\t0.6\t0.97"),
        ("a.txt", "0 0.05 0.2 0.55 0.3 0.4 0.8"),
        (
            "all.csv",
            "Labels\n\nfilename;width;height;class;xmin;ymin;xmax;ymax\n;;\né\\a.jpg;1;1;cat;110;20,0;10;80\n",
        ),
        ("all.csv", "path,x1,y1,x2,y2\na.jpg,10,20,110,80\n"),
        ("all.tsv", "Image Name\tx\ty\twidth\theight\na.jpg\t10\t20\t100\t60\n"),
        ("all.csv", "ImageID,XMin,XMax,YMin,YMax\na,0.05,0.55,0.2,0.8\n"),
    ],
    ids=lambda value: value[:9],
)
def test_untidy_labels_give_the_clean_box(read, name, content):
    assert boxes(read(name, content, by_folder=True)) == [BOX]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.xml", voc_xml((0, 21.5, 250, 80.25), (300, 1, 400, 9))),
        ("all.json", coco_json({"a.jpg": [(-5, 20.5, 300, 59.75), (5, 5, 0, 0)]})),
        ("a.txt", "0 0.5 0.50375 1.2 0.5975"),
        ("all.csv", "image,x0,y0,x1,y1\na.jpg,-5,20.5,250,80.25\n"),
    ],
)
def test_decimals_are_kept_and_boxes_are_clipped_to_the_image(read, name, content):
    assert boxes(read(name, content)) == [(0, 20.5, 200, 80.25)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.xml", voc_xml()),
        ("all.json", coco_json({"a.jpg": []})),
        ("a.txt", ""),
        *(
            ("all.csv", f"image,x0,y0,x1,y1,label\na.jpg,{f'{cell},' * 4}cat")
            for cell in ("", "0.0", "-1", "NA")
        ),
        ("a.xml", voc_xml((0, 0, 0, 0))),
        ("a.txt", "0 0 0 0 0"),
        ("all.json", coco_json({"a.jpg": [(0, 0, 0, 0)]})),
    ],
)
def test_an_image_may_have_no_objects(read, name, content):
    assert read(name, content, by_folder=True) == []


def test_flags_are_read_where_given_and_off_where_not(read):
    flags = "<pose>Left</pose><difficult>1</difficult><truncated>True</truncated>"
    assert read("a.xml", VOC) == read("all.json", COCO) == read("all.csv", CSV) == [Label("cat", BOX)]
    assert read("a.xml", voc_xml((11, 21, 110, 80), inside=flags)) == [
        Label("cat", BOX, True, True, pose="Left")
    ]
    assert read("all.json", COCO.replace('"bbox"', '"iscrowd": 1, "bbox"')) == [Label("cat", BOX, crowd=True)]


def test_a_repeated_category_is_one_class(read):
    categories = [{"id": 1, "name": "cat"}, {"id": 1, "name": "cat"}, {"id": 2, "name": "cat"}]
    entries = [{"image_id": 1, "category_id": kind, "bbox": [1, 1, 5, kind]} for kind in (1, 2)]
    labels = read("all.json", coco_json({"a.jpg": []}, categories=categories, annotations=entries))
    assert [label.name for label in labels] == ["cat", "cat"]


@pytest.mark.parametrize("by_folder", [False, True])
@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xml", VOC.replace("</object>", ""), "line 3: is not valid XML: Opening and ending tag mismatch"),
        ("a.xml", "", "line 1: is not valid XML"),
        ("a.xml", VOC.replace("110", "wide"), "line 2: xmax is 'wide', which is not a number"),
        ("a.xml", VOC.replace("ymin", "top"), "line 2: a bndbox has no ymin"),
        ("a.xml", VOC.replace("bndbox", "polygon"), "line 2: an object has no bndbox"),
        ("all.json", COCO.replace('"id": 1,', '"id": 1', 1), "line 5, column 4: is not valid JSON"),
        ("all.json", COCO.replace("100", "NaN"), "annotation 1: bbox is not four numbers"),
        ("all.json", COCO.replace("file_name", "name"), "image 1: needs an id and a file_name"),
        ("all.json", coco_json({"a.jpg": [], "b.jpg": []}).replace("2", "1"), "'b.jpg' has the same id"),
        ("a.txt", "\n0 10 20 110 80\n", "line 2: 110 is not a share"),
        ("a.txt", "\n0 0.3 0.5\n", "line 2: expected a class number"),
        ("a.txt", "cat 0.3 0.5 0.5 0.6\n", "line 1: 'cat' is not a number"),
        ("a.txt", "A cat on a mat\n", "line 1: expected a class"),
        ("all.csv", CSV.replace("110", ""), "line 2: x1 is ''"),
        ("all.csv", CSV.replace("é/a.jpg", ""), "line 2: names no image"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_labels_with_no_sound_entry_are_refused_with_the_file_the_place_and_the_cause(
    read, name, content, message, by_folder
):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(name, content, by_folder)


@pytest.mark.parametrize("name", CLEAN)
def test_labels_may_lie_beside_the_images_among_other_files(tmp_path, name):
    others = {
        "classes.txt": "cat\n",
        "meta.xml": "<x/>",
        "meta.json": "{",
        "prices.csv": "a,b\n",
        "é/a.jpg": b"\xff",
    }
    if name.startswith("all"):
        others["é/a.txt"] = "A caption"
    for other, content in (others | {f"é/{name}": CLEAN[name]}).items():
        write(tmp_path / other, content)
    truth = read_truth(tmp_path, run_on(tmp_path, "é/a.jpg"))
    assert (boxes_of(truth), truth.extra) == ({"é/a.jpg": [BOX]}, 0)


def test_each_image_takes_the_first_format_that_gives_it_a_box(truth_of):
    files = {"a.xml": VOC, "a.txt": "7 .5 .5 .1 .1", "b.xml": voc_xml(), "b.txt": YOLO, "d.txt": ""}
    files["all.csv"] = "image,x0,y0,x1,y1\nb.jpg,1,1,5,5\nc.jpg,10,20,110,80\nz.jpg,1,1,5,5"
    truth = truth_of(files, [f"{stem}.jpg" for stem in "abcde"])
    assert (boxes_of(truth), truth.extra) == (
        {"a.jpg": [BOX], "b.jpg": [BOX], "c.jpg": [BOX], "d.jpg": []},
        1,
    )


@pytest.mark.parametrize("row", ["a.jpg,1,1,5,5,big, cat", ",1,1,5,5,cat", "a.jpg,1,1,5"])
def test_a_row_that_cannot_be_read_leaves_its_image_partly_labelled(truth_of, row):
    text = f"image,x0,y0,x1,y1,label\nb.jpg,1,1,9,9\na.jpg,1,1,9,9\n{row}"
    assert truth_of({"all.csv": text}, ["a.jpg", "b.jpg"]).partial == {"a.jpg"}


@pytest.mark.parametrize("by_folder", [False, True])
@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("all.csv", "é/a.jpg;cat;10;20;110;80", "header that names the columns image, x0, y0, x1, y1"),
        ("a.txt", "Car 0.0 0 1.8 10 20 110 80", "VOC XML, COCO JSON"),
        ("all.json", '{"frames": [{"name": "a.jpg", "labels": []}]}', "VOC XML, COCO JSON"),
    ],
)
def test_another_format_is_refused_with_what_would_be_read(read, name, content, message, by_folder):
    with pytest.raises(InputError, match=message):
        read(name, content, by_folder)


def test_data_yaml_stands_for_its_folder(tmp_path):
    write(tmp_path / "labels/a.txt", YOLO)
    assert boxes_of(read_truth(write(tmp_path / "data.yaml", ""), run_on(tmp_path, "a.jpg"))) == {
        "a.jpg": [BOX]
    }


@pytest.mark.parametrize(
    ("name", "encoding"), [("黑狗", "GB2312"), ("ねこ", "Shift_JIS"), ("γάτα", "windows-1253")]
)
def test_xml_is_read_in_the_encoding_that_it_declares(read, name, encoding):
    text = f'<?xml version="1.0" encoding="{encoding}"?>' + VOC.replace("cat", name)
    assert read("a.xml", text.encode(encoding)) == [Label(name, BOX)]


@pytest.mark.parametrize(
    ("files", "place"),
    [
        ({"all.csv": "image,x0,y0,x1,y1,label\nb.jpg,1,1,9,9,γάτα"}, "all.csv, line 2"),
        ({"all.json": coco_json({"b.jpg": [(1, 1, 9, 9)]}).replace('cat"', 'γάτα"')}, "all.json, line 11"),
        ({"b.xml": VOC.replace("cat", "γάτα")}, "b.xml, line 2"),
        ({"b.txt": YOLO, "classes.txt": "cat\n" + "γάτα"}, "classes.txt, line 2"),
    ],
)
def test_labels_in_an_undeclared_code_page_are_refused_even_among_sound_ones(truth_of, files, place):
    files = {name: text.encode("cp1253") for name, text in files.items()}
    with pytest.raises(InputError, match=f"{place}: is not Unicode text: save it as UTF-8"):
        truth_of(files | {"a.xml": VOC}, ["a.jpg", "b.jpg"])


def test_a_caption_in_a_code_page_is_no_label(truth_of, capsys):
    truth = truth_of({"a.xml": VOC, "b.txt": "Un café".encode("cp1252")}, ["a.jpg", "b.jpg"])
    assert (boxes_of(truth), capsys.readouterr().err) == ({"a.jpg": [BOX]}, "")


def test_missing_labels_and_other_files_are_refused(tmp_path):
    run = run_on(tmp_path, "a.jpg")
    with pytest.raises(InputError, match="gone: no such file"):
        read_truth(tmp_path / "gone", run)
    with pytest.raises(InputError, match="holds no labels in VOC XML, COCO JSON, YOLO text or CSV"):
        read_truth(tmp_path, run)
    with pytest.raises(InputError, match="is not VOC XML, COCO JSON"):
        read_truth(write(tmp_path / "list.json", "[1]"), run)


def check_result_or_own_error(read, name, content):
    try:
        labels = read(name, content)
    except InputError as error:
        assert name in str(error) and "\n" not in str(error)
    else:
        assert all(0 <= x0 < x1 <= 200 and 0 <= y0 < y1 <= 100 for x0, y0, x1, y1 in boxes(labels))


@pytest.mark.parametrize("name", CLEAN)
def test_damaged_labels_give_a_result_or_our_own_error(read, name):
    @given(damage)
    def check(edits):
        check_result_or_own_error(read, name, damaged(CLEAN[name].encode(), edits))

    check()


def test_any_value_in_any_coco_field_gives_a_result_or_our_own_error(read):
    values = st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text("a1./\n", max_size=3),
        lambda inner: (
            st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["id", "image_id"]), inner)
        ),
        max_leaves=5,
    )

    @given(st.data(), values)
    def check(data, value):
        content = json.loads(COCO)
        entry = data.draw(st.sampled_from([content, *(entries[0] for entries in content.values())]))
        entry[data.draw(st.sampled_from(sorted(entry)))] = value
        check_result_or_own_error(read, "all.json", json.dumps(content))

    check()
