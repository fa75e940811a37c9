"""What labelling tools save. Every image is 200 x 100, and its object is at BOX."""

import base64
import io
import json
import tarfile
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tests.formats.samples import (
    boxes_of,
    check_result_or_own_error,
    coco_json,
    damage,
    damaged,
    encode,
    run_on,
    voc_xml,
    zipped,
)
from uod_ray import rle
from uod_ray.evaluation.truth import read_truth

BOX = (10, 20, 110, 80)
TRIANGLE = [[10, 20], [110, 20], [10, 80]]
WEDGE = np.tri(60, 100, 40, dtype=bool)
MASK = np.pad(WEDGE, [(20, 20), (10, 90)])
RUNS = rle.run_lengths(rle.encode(MASK)["counts"]).tolist()


def cvat(shapes, meta=""):
    image = f'<image id="0" name="a.jpg" width="200" height="100">\n{shapes}\n<tag label="day"/></image>'
    return f"<annotations><version>1.1</version><meta>{meta}</meta>{image}</annotations>"


def labelme(*shapes):
    shapes = [{"label": "cat", "group_id": None} | shape for shape in shapes]
    return json.dumps({"shapes": shapes, "imagePath": "..\\x\\a.jpg", "imageHeight": 100, "imageWidth": 200})


def region(**value):
    return {"id": "r", "original_width": 200, "original_height": 100, "value": value}


def task(*results, image="/data/upload/7/0a1b2c3d-a.jpg", **more):
    return {"data": {"photo": image}, "annotations": [{"result": list(results)}], **more}


def coco(*entries):
    entries = [{"image_id": 1, "category_id": 1} | entry for entry in entries]
    return coco_json({"a.jpg": []}, annotations=entries)


def brush(mask):
    """Label Studio's code for a mask, with its first values written out and the rest as runs."""
    values = np.repeat(mask.ravel() * 255, 4).tolist()
    bits = f"{len(values):032b}{7:05b}" + "".join(f"{width - 1:04b}" for width in (3, 4, 8, 16))
    bits += f"000{5:03b}" + "".join(f"{value:08b}" for value in values[:6])
    bits += "".join(f"111{len(list(run)) - 1:016b}{value:08b}" for value, run in groupby(values[6:]))
    return np.packbits(list(map(int, bits))).tolist()


SIZED = {"original_width": 200, "original_height": 100}
RECTANGLE = {"x": 5, "y": 20, "width": 50, "height": 60}
CAT = {"rectanglelabels": ["cat"]}
CVAT_BOX = '<box label="cat" xtl="10.00" ytl="20" xbr="110" ybr="80"><attribute name="x">1</attribute></box>'
CVAT_RUNS = ", ".join(map(str, rle.run_lengths(rle.encode(WEDGE.T)["counts"])))
PNG = base64.b64encode(encode(Image.fromarray(WEDGE.astype(np.uint8)), "PNG")).decode()
MAKESENSE = "cat,10,20,100,60,a.jpg,200,100\n"
SAVED = {
    "cvat-box.xml": cvat(CVAT_BOX),
    "cvat-rotated.xml": cvat('<box label="cat" xtl="30" ytl="0" xbr="90" ybr="100" rotation="90"/>'),
    "cvat-polygon.xml": cvat('<polygon label="cat" points="10,20;110,20;10,80"/>'),
    "cvat-ellipse.xml": cvat('<ellipse label="cat" cx="60" cy="50" rx="50" ry="30"/>'),
    "cvat-mask.xml": cvat(
        f'<mask label="cat" rle="{CVAT_RUNS}" left="10" top="20" width="100" height="60"/>'
    ),
    "labelme-3.xml": "<annotation><filename>a.jpg</filename><object><name>cat</name><polygon>"
    + "".join(f"<pt><x>{x}</x><y>{y}</y></pt>" for x, y in TRIANGLE)
    + "</polygon></object><object><deleted>1</deleted></object></annotation>",
    "labelme-box.json": labelme({"shape_type": "rectangle", "points": [[110, 20], [10, 80]]}),
    "labelme-polygon.json": labelme({"points": TRIANGLE}),
    "labelme-pieces.json": labelme(
        {"points": [[10, 20], [30, 20], [30, 40]], "group_id": 0},
        {"points": [[90, 60], [110, 60], [110, 80]], "group_id": 0},
    ),
    "labelme-mask.json": labelme({"shape_type": "mask", "points": [[10, 20], [109, 79]], "mask": PNG}),
    "studio-box.json": json.dumps([task(region(**RECTANGLE, **CAT), {"value": {"choices": ["day"]}})]),
    "studio-apart.json": json.dumps([task(region(**RECTANGLE), region(**RECTANGLE, labels=["cat"]))]),
    "studio-rotated.json": json.dumps([task(region(x=55, y=20, width=30, height=100, rotation=90, **CAT))]),
    "studio-ellipse.json": json.dumps([task(region(x=30, y=50, radiusX=25, radiusY=30, labels=["cat"]))]),
    "studio-polygon.json": json.dumps(
        [task(region(points=[[5, 20], [55, 20], [5, 80]], polygonlabels=["cat"]), image="s3://b/a.jpg?v=2")]
    ),
    "studio-min.json": json.dumps(
        [{"image": "/data/local-files/?d=photos/a.jpg", "annotation_id": 3, "tag": [RECTANGLE | CAT]}]
    ),
    "makesense.csv": "label_name,bbox_x,bbox_y,bbox_width,bbox_height,image_name,image_width,image_height\n"
    + MAKESENSE,
    "makesense-old.csv": MAKESENSE,
    "makesense-resaved.csv": '"cat\xa0";10;20.0;100;60;"a.jpg";200;100;\r\n',
    "coco-polygon.json": coco({"segmentation": [np.ravel(TRIANGLE).tolist()]}),
    "coco-mask.json": coco({"bbox": [0, 0, 0, 0], "segmentation": rle.encode(MASK)}),
    "coco-cvat-mask.json": coco({"iscrowd": 1, "segmentation": {"size": [100, 200], "counts": RUNS}}),
    "coco-fractions.json": coco({"bbox": [0.05, 0.2, 0.5, 0.6]}),
    "coco-rotated.json": coco({"bbox": [30, 0, 60, 100], "attributes": {"rotation": 270.0}}),
    "voc-rotated.xml": voc_xml(
        (31, 1, 90, 100),
        filename="a.jpg",
        inside="<attributes><attribute><name>rotation</name><value>-90</value></attribute></attributes>",
    ),
    "rolabelimg.xml": "<annotation><filename>a.jpg</filename><object><name>cat</name><robndbox><cx>60</cx>"
    "<cy>50</cy><w>60</w><h>100</h><angle>4.712389</angle></robndbox></object></annotation>",
    "a.txt": "imagesource:GoogleEarth\ngsd:0.14\n60 20 110.0 50 60 80 10 50 cat 1\n",
    "a.jpg.txt": "60,20,110,50,60,80,10,50,cat\n",
    "metadata.jsonl": '{"file_name": "a.jpg", "objects": {"bbox": [[10,20,100,60]], "category": ["cat"]}}\n'
    '\n{"file_name": "b.jpg", "objects": {"bbox": [], "category": []}}\n',
    "rows.jsonl": '{"file_name": "a.jpg", "objects": [{"bbox": [10, 20, 100, 60], "label": "cat"}]}',
    "studio-mask.json": json.dumps([task(region(rle=brush(MASK), brushlabels=["cat"]))]),
    "studio-min-apart.json": json.dumps(
        [{"image": "a.jpg", "box": [RECTANGLE | SIZED], "kind": [RECTANGLE | SIZED | {"labels": ["cat"]}]}]
    ),
    "wkt-polygon.csv": 'Image path;Label;Geometry\na.jpg;cat;"POLYGON ((10 20, 110 20, 10 80, 10 20))"\n',
    "sides.csv": "file,class,xmin,ymin,xmax,ymax,width,height\na.jpg,cat,10,20,110,80,101,61\n",
    "centres.csv": "file,class,x_center,y_center,width,height\na.jpg,cat,60,50,100,60\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_each_tool_s_file_gives_the_object_alone_in_a_folder_and_in_a_zip(truth_of, name, capsys):
    files = {
        f"x/{name}": SAVED[name],
        "y/all.zip": zipped({f"job 7/{name}": SAVED[name], "__MACOSX/._a": ""}),
    }
    for path in (f"x/{name}", "x", "y/all.zip", "y"):
        (label,) = truth_of(files, path=path).labels["a.jpg"]
        assert (label.name, label.box, label.crowd) == ("cat", BOX, False)
    assert "warning" not in capsys.readouterr().err
    if "mask" in name:
        assert np.array_equal(rle.decode(label.mask), MASK)
    elif "polygon" in name:
        assert label.mask == rle.from_polygons([TRIANGLE], (100, 200))


def test_a_circle_is_a_centre_and_a_point_on_it(truth_of):
    truth = truth_of({"a.json": labelme({"shape_type": "circle", "points": [[50, 40], [53, 44]]})})
    assert boxes_of(truth) == {"a.jpg": [(45, 35, 55, 45)]}


def test_cvat_gives_its_order_of_classes_and_the_frames_of_a_video(truth_of):
    names = "".join(f"<label><name>{name}</name></label>" for name in ("dog", "cat"))
    box = 'xtl="5" ytl="10" xbr="55" ybr="40"'
    text = (
        f"<annotations><meta><task><labels>{names}</labels><original_size><width>100</width>"
        f'<height>50</height></original_size></task></meta><track label="cat"><box frame="12" {box}/>'
        f'<box frame="13" outside="1" {box}/></track></annotations>'
    )
    truth = truth_of({"annotations.xml": text}, ["frame_000012.png", "frame_000013.png"])
    assert (boxes_of(truth), truth.classes) == ({"frame_000012.png": [BOX]}, ["dog", "cat"])


def test_only_what_somebody_submitted_to_label_studio_counts(truth_of):
    right, wrong = [region(**RECTANGLE)], [region(**RECTANGLE | {"x": 1})]
    annotations = {
        "last.jpg": [{"result": wrong}, {"result": right}, {"result": [], "was_cancelled": True}],
        "chosen.jpg": [{"result": right, "ground_truth": True}, {"result": wrong}],
        "empty.jpg": [{"result": []}],
        "unopened.jpg": [],
    }
    tasks = [task(image=k, annotations=v, predictions=[{"result": wrong}]) for k, v in annotations.items()]
    truth = truth_of({"all.json": json.dumps(tasks)}, annotations)
    assert boxes_of(truth) == {"last.jpg": [BOX], "chosen.jpg": [BOX], "empty.jpg": []}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "stamp", [{"annotation_id": 12}, {"annotation_id": 3, "created_at": "2031-05-06T07:08:09Z"}]
)
def test_the_newest_annotation_of_json_min_counts_wherever_it_stands(truth_of, order, stamp):
    old = {"image": "a.jpg", "annotation_id": 9, "tag": [RECTANGLE | {"x": 1}]}
    tasks = [old, old | stamp | {"tag": [RECTANGLE]}][::order]
    assert boxes_of(truth_of({"all.json": json.dumps(tasks)})) == {"a.jpg": [BOX]}


def objects_of(truth):
    return [(one.name, one.box, one.mask and rle.area(one.mask)) for one in truth.labels["a.jpg"]]


def test_cvat_s_outlines_of_one_group_and_class_are_one_object(truth_of):
    square = 'points="10,20;30,20;30,40;10,40"'
    text = cvat(
        f'<polygon label="cat" group_id="4" {square}/><polygon label="dog" group_id="4" {square}/>'
        '<mask label="cat" group_id="4" rle="0, 50" left="100" top="75" width="10" height="5"/>'
        '<polygon label="eel" group_id="0" points="0,0;5,0;5,5;0,5"/>'
        '<polygon label="eel" group_id="0" points="5,5;9,5;9,9;5,9"/>'
        + "".join(f'<box label="fox" group_id="5" xtl="{x}" ytl="1" xbr="{x + 2}" ybr="3"/>' for x in (1, 5))
    )
    assert objects_of(truth_of({"all.xml": text})) == [
        *[("cat", BOX, 450), ("dog", (10, 20, 30, 40), 400), ("eel", (0, 0, 5, 5), 25)],
        *[("eel", (5, 5, 9, 9), 16), ("fox", (1, 1, 3, 3), None), ("fox", (5, 1, 7, 3), None)],
    ]


def test_labelme_s_background_is_cut_out_and_what_it_ignores_is_a_crowd(truth_of):
    def block(label, x0, y0, x1, y1):
        return {"label": label, "points": [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]}

    text = labelme(
        *[block("_background_", 0, 0, 200, 100), block("cat", 10, 20, 130, 80)],
        {"label": "_background_", "shape_type": "rectangle", "points": [[40, 30], [60, 40]]},
        *[block("_background_", 110, 0, 150, 100), block("__ignore__", 160, 0, 170, 10)],
    )
    truth = truth_of({"a.json": text})
    assert objects_of(truth) == [("cat", BOX, 6000 - 200), ("", (160, 0, 170, 10), 100)]
    assert [label.crowd for label in truth.labels["a.jpg"]] == [False, True]


def test_a_geometry_may_have_pieces_and_holes(truth_of):
    ring = "((10 20, 50 20, 50 60, 10 60, 10 20), (20 30, 30 30, 30 40, 20 40, 20 30))"
    text = f'image,geometry\na.jpg,"MULTIPOLYGON ({ring}, ((100 70, 110 70, 110 80, 100 80)))"'
    assert objects_of(truth_of({"all.csv": text})) == [("", BOX, 1600 - 100 + 100)]


def test_each_bndbox_of_a_voc_object_is_an_object(truth_of):
    second = "<bndbox><xmin>151</xmin><ymin>6</ymin><xmax>190</xmax><ymax>30</ymax></bndbox>"
    truth = truth_of({"a.xml": voc_xml((11, 21, 110, 80), inside=second)})
    assert objects_of(truth) == [("cat", (150, 5, 190, 30), None), ("cat", BOX, None)]


@pytest.mark.parametrize(("more", "crowd"), [({}, True), ({"attributes": {"occluded": False}}, False)])
def test_beside_other_objects_a_crowd_is_one_unless_cvat_wrote_it(truth_of, more, crowd):
    text = coco({"bbox": [1, 1, 5, 5]}, {"iscrowd": 1, "segmentation": rle.encode(MASK), **more})
    assert [label.crowd for label in truth_of({"all.json": text}).labels["a.jpg"]] == [False, crowd]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.xml": voc_xml(("x", 1, 2, 3), (11, 21, 110, 80))}, "a.xml, line 2: xmin is 'x'"),
        ({"a.xml": voc_xml((11, 21, 110, 80)), "b.xml": "<annotation>"}, "b.xml, line 1: is not valid XML"),
        ({"a.xml": voc_xml((11, 21, 110, 80)), "b.xml": voc_xml((300, 1, 400, 9))}, "has no area in 'b'"),
        ({"a.txt": "0 0.3\n0 .3 .5 .5 .6\n", "b.txt": "0 1 2 3 4"}, "b.txt, line 1: 4 is not a share"),
        ({"all.csv": MAKESENSE + "cat,1,2,,4,b.jpg,200,100\n"}, "all.csv, line 2: bboxwidth is ''"),
        ({"all.csv": MAKESENSE + "big, cat," + MAKESENSE}, "all.csv, line 2: has 10 cells"),
        ({"all.json": coco_json({"a.jpg": [(10, 20, 100, 60)], "b.jpg": [()]})}, "annotation 2: bbox is not"),
        (
            {"all.json": SAVED["coco-mask.json"].replace('"annotations": [', '"annotations": [7,')},
            "annotation 1",
        ),
        ({"all.json": SAVED["coco-mask.json"], "val.json": '{"images": ['}, "val.json, line 1, column 13"),
        ({"all.xml": cvat('<points points="1,2"/>' + CVAT_BOX)}, "line 2: a shape of the kind 'points'"),
        ({"a.json": labelme({"points": [[1]]}, {"points": TRIANGLE})}, "a.json, shape 1: a point is not"),
        (
            {"all.json": json.dumps([task(region(**RECTANGLE)), task(region(rle=[1]), image="b.jpg")])},
            "task 2",
        ),
        (
            {"a.txt": SAVED["a.txt"], "b.txt": "1 2 3 4 5 6 7 8 cat\n"[2:] + "1 2 3 x 5 6 7 8 cat"},
            "b.txt, line 1",
        ),
        (
            {"all.jsonl": SAVED["rows.jsonl"] + '\n{"file_name": "b.jpg", "objects": {"bbox": [[1]]}}'},
            "line 2: bbox",
        ),
        (
            {"all.jsonl": SAVED["rows.jsonl"] + '\n{"file_name": "b.jpg", "obj'},
            "all.jsonl, line 2, column 24",
        ),
        ({"all.csv": SAVED["wkt-polygon.csv"] + "b.jpg;cat;POLYGON ((1 2, 3"}, "line 3: the geometry"),
        ({"a.txt": "0 .3 .5 .5 .6", "b.xml": ""}, "b.xml, line 1: is not valid XML"),
        ({"1.zip": zipped({"a.txt": "0 .3 .5 .5 .6"}), "2.zip": "PK"}, "2.zip: damaged zip archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_entry_is_reported_costs_only_itself_and_makes_no_image_empty(truth_of, capsys, files, message):
    assert boxes_of(truth_of(files, ["a.jpg", "b.jpg"])) == {"a.jpg": [BOX]}
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("packing", ["gz", "xz"])
def test_labels_are_read_from_a_compressed_tar(truth_of, packing):
    with tarfile.open(fileobj=(output := io.BytesIO()), mode=f"w:{packing}") as archive:
        for name, content in {"b.txt": b"", "classes.txt": b"cat", "a.txt": b"0 .3 .5 .5 .6"}.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    truth = truth_of({f"all.tar.{packing}": output.getvalue()}, ["a.jpg", "b.jpg"])
    assert (boxes_of(truth), truth.classes) == ({"a.jpg": [BOX], "b.jpg": []}, ["cat"])


def test_labels_are_read_from_s3(bucket, tmp_path):

    (bucket / "set/labels/a.txt").write(b"0 .3 .5 .5 .6")
    (bucket / "set/classes.txt").write(b"cat")
    (bucket / "job.zip").write(zipped({"annotations.xml": SAVED["cvat-box.xml"]}))
    for name in ("set", "job.zip"):
        (label,) = read_truth((bucket / name).uri, run_on(tmp_path, "a.jpg")).labels["a.jpg"]
        assert (label.name, label.box) == ("cat", BOX)


YOLO = {
    "data.yaml": "kpt_shape: [2, 2]\nnames:\n  0: cat\n  1: [a]\n",
    "a.txt": "0 .3 .5 .5 .6 .2 .4 .4 .6 .3 .3\n1 .1 .1 .2 .1 .2 .3 0.9 4\n",
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", [*SAVED, *YOLO, "all.zip"])
def test_damaged_files_give_a_result_or_our_own_error(truth_of, name):
    others = {"a.txt": YOLO["a.txt"]} if name == "data.yaml" else {}
    content = zipped(YOLO) if name == "all.zip" else (SAVED | YOLO)[name].encode()

    @given(damage)
    def check(edits):
        check_result_or_own_error(truth_of, others | {name: damaged(content, edits)}, name)

    check()


def slots(value):
    """Every container inside JSON, with each of its keys."""
    keys = value if isinstance(value, dict) else range(min(len(value), 4)) if isinstance(value, list) else ()
    return [slot for key in keys for slot in [(value, key), *slots(value[key])]]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", [name for name in SAVED if name.endswith(".json") or name == "rows.jsonl"])
def test_any_value_anywhere_in_json_gives_a_result_or_our_own_error(truth_of, name):
    odd = [
        None,
        True,
        0,
        -1,
        2,
        1e8,
        10**400,
        float("nan"),
        "",
        "\ud800",
        [],
        {},
        [[]],
        [None, {}],
        {"x": []},
    ]

    @given(st.data(), st.sampled_from(odd))
    def check(data, value):
        content = json.loads(SAVED[name])
        places = slots(content)
        container, key = places[data.draw(st.integers(0, len(places) - 1))]
        container[key] = value
        check_result_or_own_error(truth_of, {name: json.dumps(content)}, name)

    check()
