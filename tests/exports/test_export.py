import csv
import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
import supervision as sv
import yaml
from PIL import Image
from pycocotools.coco import COCO

from tests.exports.runs import OBJECTS, files_in, plain_run, with_column, with_photos, with_weaker
from tests.formats.samples import HEIGHT, WIDTH, boxes_of, encode, make_run, photo, run_on, turned, write
from uod_ray.errors import InputError
from uod_ray.evaluation.evaluate import evaluate, read_truth
from uod_ray.exports import export
from uod_ray.formats.images.decode import thumbnail
from uod_ray.sources.archives import list_archive
from uod_ray.store.location import Location
from uod_ray.store.shards import key_of

FORMATS = ["coco", "voc", "yolo", "csv"]
LABELS = [
    [("group_0", [0, 0, 200, 100]), ("group_1", [13, 7, 58, 94])],
    [("group_10", [1, 2, 3, 5])],
    [("ungrouped", [150, 50, 199, 99])],
]


@pytest.fixture
def run(tmp_path):
    return plain_run(tmp_path)


def labels_of(dataset):
    return [
        [
            (dataset.classes[kind], box)
            for kind, box in zip(found.class_id, found.xyxy.round(3).tolist(), strict=True)
        ]
        for _, _, found in dataset
    ]


@pytest.mark.parametrize("format", FORMATS)
def test_evaluate_reads_back_the_same_boxes(run, tmp_path, format):
    assert export(run, format, tmp_path / "new/out") == 4
    truth = read_truth(tmp_path / "new/out", run)
    assert boxes_of(truth) == {image: [box for box, _, _ in found] for image, found in OBJECTS.items()}
    summary = evaluate(run, truth).summary()
    assert [summary[key] for key in ("corloc", "ap50", "nmi", "extra")] == pytest.approx([100, 100, 1, 0])


def test_pycocotools_reads_the_coco_export(run, tmp_path):
    export(run, "coco", tmp_path / "out.json")
    coco = COCO(tmp_path / "out.json")
    images = [(image["file_name"], image["width"], image["height"]) for image in coco.imgs.values()]
    assert images == [(image, WIDTH, HEIGHT) for image in OBJECTS]
    for image, expected in zip(coco.imgs, LABELS, strict=True):
        found = [(coco.cats[entry["category_id"]]["name"], entry["bbox"]) for entry in coco.imgToAnns[image]]
        assert [(name, [x, y, x + w, y + h]) for name, (x, y, w, h) in found] == expected
    assert len(coco.loadRes(list(coco.anns.values())).anns) == 4


def test_supervision_reads_the_voc_export(run, tmp_path):
    out = tmp_path / "out"
    export(run, "voc", out)
    assert labels_of(sv.DetectionDataset.from_pascal_voc(f"{out}/JPEGImages", f"{out}/Annotations")) == LABELS
    assert (out / "ImageSets/Main/trainval.txt").read_text() == "a\ncats__b_c\n猫\n"
    assert {Image.open(path).format for path in out.glob("JPEGImages/*")} == {"JPEG"}
    assert files_in(out / "JPEGImages") == ["a.jpg", "cats__b_c.jpg", "猫.jpg"]
    assert (out / "labelmap.txt").read_text().splitlines()[1:3] == ["background:0,0,0::", "group_0:128,0,0::"]


def test_supervision_reads_the_yolo_export(run, tmp_path):
    out = tmp_path / "out"
    export(run, "yolo", out)
    assert (
        labels_of(sv.DetectionDataset.from_yolo(f"{out}/images", f"{out}/labels", f"{out}/data.yaml"))
        == LABELS
    )
    description = yaml.safe_load((out / "data.yaml").read_text())
    assert description["names"] == {0: "group_0", 1: "group_1", 2: "group_10", 3: "ungrouped"}
    assert (out / "images/a.jpg").read_bytes() == (tmp_path / "photos/a.jpg").read_bytes()
    assert (out / "classes.txt").read_text().splitlines() == list(description["names"].values())


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(
            encode(photo().rotate(90, expand=True), "JPEG", exif=turned(6), quality=95), id="rotated"
        ),
        pytest.param(encode(photo().rotate(180), "PNG", exif=turned(3)), id="upside down"),
        pytest.param(encode(photo().convert("CMYK"), "JPEG", quality=95), id="CMYK"),
        pytest.param(encode(photo(), "JPEG", quality=95)[:-2], id="truncated"),
        pytest.param(encode(photo(), "TIFF"), id="TIFF"),
        pytest.param(encode(photo(), "WEBP", quality=95), id="WebP"),
    ],
)
def test_a_trainer_gets_plain_upright_images(tmp_path, data):
    write(tmp_path / "photos/a.jpg", data)
    export(run_on(tmp_path / "photos", "a.jpg"), "yolo", tmp_path / "out")
    (path,) = (tmp_path / "out/images").iterdir()
    image = Image.open(io.BytesIO(path.read_bytes()))
    assert (image.format, image.mode) == ({".jpg": "JPEG", ".png": "PNG"}[path.suffix], "RGB")
    assert not image.getexif()
    assert np.abs(np.asarray(image, int) - np.asarray(photo())).mean() < 3


@pytest.mark.parametrize("format", FORMATS)
def test_awkward_and_clashing_names_keep_their_own_boxes_inside_the_folder(tmp_path, format):
    images = [
        "a.jpg",
        "a.png",
        "A.JPG",
        "x/a.jpg",
        "x__a.jpg",
        "images/b.jpg",
        "b.jpg",
        "b.jpg.png",
        "no suffix",
    ]
    images += [
        "c d.jpg",
        "c_d.jpg",
        "c#d.jpg",
        "=1+1.jpg",
        "-rf.jpg",
        "'q.jpg",
        '<b>&"x";$(id).jpg',
        "..\\up.jpg",
        "two\nlines.jpg",
        ".c.jpg",
    ]
    images += [f"{'长' * 80}/{'长' * 80}{number}.jpg" for number in (1, 2)]
    objects = {image: [((number, 0, 100, 50), 1.0, 0)] for number, image in enumerate(images)}
    run = with_photos(make_run(tmp_path / "photos", objects))
    before = set(files_in(tmp_path))
    export(run, format, tmp_path / "out")
    assert {path.split("/")[0] for path in set(files_in(tmp_path)) - before} == {"out"}
    assert boxes_of(read_truth(tmp_path / "out", run)) == {
        image: [found[0][0]] for image, found in objects.items()
    }


def test_no_cell_of_the_csv_export_is_a_formula(tmp_path):
    run = run_on(tmp_path, "=cmd().jpg", "@x.jpg", "a;=1.jpg")
    export(run, "csv", tmp_path / "out.csv", names=write(tmp_path / "names.csv", "group,name\n0,'+plus\n"))
    text = (tmp_path / "out.csv").read_text()
    cells = [(row["image"], row["label"]) for row in csv.DictReader(io.StringIO(text))]
    assert cells == [("'=cmd().jpg", "'+plus"), ("'@x.jpg", "'+plus"), ("a;=1.jpg", "'+plus")]
    assert '"a;=1.jpg"' in text


@pytest.mark.parametrize("name", ["<b>&amp;</name>", "no", "a: [b] #c", "!!python/none x", "007"])
def test_a_class_name_stays_text_in_xml_and_yaml(run, tmp_path, name):
    names = write(tmp_path / "names.csv", f"group,name\n0,{name}\n")
    export(run, "voc", tmp_path / "voc", names=names)
    export(run, "yolo", tmp_path / "yolo", names=names)
    assert read_truth(tmp_path / "voc", run).labels["a.jpg"][0].name == name
    assert yaml.safe_load((tmp_path / "yolo/data.yaml").read_text())["names"][0] == name


def test_the_least_score_drops_objects_and_emptied_images_but_keeps_class_numbers(run, tmp_path):
    assert export(run, "yolo", tmp_path / "out", min_score=0.5) == 2
    assert files_in(tmp_path / "out/images") == ["a.jpg", "cats__b c.png"]
    assert (
        tmp_path / "out/labels/cats__b c.txt"
    ).read_text() == "2 0.01000000 0.03500000 0.01000000 0.03000000\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        (b"", "has changed since the run"),
        (encode(photo(9, 9), "PNG"), "has another size"),
    ],
    ids=["gone", "emptied", "resized"],
)
def test_an_image_that_changed_stops_the_export_and_leaves_nothing(run, tmp_path, content, message):
    (tmp_path / "photos/猫.jpg").unlink()
    if content is not None:
        write(tmp_path / "photos/猫.jpg", content)
    with pytest.raises(InputError, match=f"猫.jpg: .*{message}"):
        export(run, "yolo", tmp_path / "out")
    assert not any(tmp_path.glob("out/*"))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("known_by", ["digest", "thumbnail"])
def test_two_photos_that_swap_names_are_refused(run, tmp_path, format, known_by):
    files = list(map(Path, run.images["uri"].to_pylist()))
    for file in files:
        (run.location / file.name).write(thumbnail(np.asarray(Image.open(file))))
    facts = [key_of(file.read_bytes()) if known_by == "digest" else file.name for file in files]
    run = with_column(run, known_by, facts)
    assert export(run, format, tmp_path / "before") == 4
    first, last = files[0].read_bytes(), files[2].read_bytes()
    write(files[0], last), write(files[2], first)
    with pytest.raises(InputError, match=r"a\.jpg: has changed since the run: repeat the command"):
        export(run, format, tmp_path / "after")


def test_images_are_copied_out_of_an_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "photos.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x/a.jpg", data := encode(photo(), "JPEG"))
    member = list_archive(Location.of(tmp_path / "photos.zip")).files["x/a.jpg"]
    export(with_column(run_on(tmp_path, "x/a.jpg"), "uri", [member.uri]), "yolo", tmp_path / "out")
    assert (tmp_path / "out/images/x__a.jpg").read_bytes() == data


@pytest.fixture
def learnt(tmp_path):
    """A `learn` run with a class that was never found, an empty example, and an image without a find."""
    classes = ["no", "unseen", "=a: [b]"]
    objects = {"a.jpg": [((1, 2, 30, 40), 1, 2), ((5, 5, 9, 9), 1, 0)], "empty.jpg": [], "nothing.jpg": []}
    manifest = {"model": {"classes": classes}, "examples": ["a.jpg", "empty.jpg"]}
    return with_photos(make_run(tmp_path / "photos", objects, classes=classes, **manifest))


@pytest.mark.parametrize("format", FORMATS)
def test_classes_keep_their_names_and_an_empty_example_is_background(learnt, tmp_path, format):
    assert export(learnt, format, tmp_path / "out") == 2
    truth = read_truth(tmp_path / "out", learnt)
    names = {image: [label.name for label in labels] for image, labels in truth.labels.items()}
    assert names == {"a.jpg": ["=a: [b]", "no"], "empty.jpg": []}
    assert truth.classes == (["no", "unseen", "=a: [b]"] if format in ("coco", "yolo") else [])


@pytest.mark.parametrize(
    ("format", "options", "message"),
    [
        *(("yolo", {"val": share}, "between 0 and 1") for share in (0, 1, 20, float("nan"))),
        ("yolo", {"polygons": True}, "objects.masks=true"),
        ("csv", {"polygons": True}, "is for --format yolo"),
        ("counts", {"val": 0.2}, "not for counts"),
    ],
)
def test_a_wrong_option_is_refused(run, tmp_path, format, options, message):
    with pytest.raises(InputError, match=message):
        export(run, format, tmp_path / "out", **options)


def rotated_run(folder):
    """Of a photo that is stored on its side, and two plain ones."""
    run = with_photos(run_on(folder, "a.jpg", "trip/b.jpg", "two\nlines.png"))
    write(folder / "trip/b.jpg", encode(photo(seed=1).rotate(90, expand=True), "JPEG", exif=turned(6)))
    return run


@pytest.mark.parametrize(("out", "val", "copies"), [("x.json", None, "x_images"), ("x", 0.3, "x/images/*")])
def test_coco_comes_with_upright_copies_where_exif_rotates_a_photo(tmp_path, out, val, copies):
    run = rotated_run(tmp_path / "photos")
    for _ in range(2):
        export(run, "coco", tmp_path / out, val=val, overwrite=True)
    for seed, name in enumerate(run.images["image"].to_pylist()):
        (copy,) = tmp_path.glob(f"{copies}/{name}")
        assert np.abs(np.asarray(Image.open(copy), int) - np.asarray(photo(seed=seed))).mean() < 4


def test_coco_is_one_file_for_upright_photos_and_for_photos_out_of_reach(run, tmp_path, capsys):
    export(run, "coco", tmp_path / "upright/x.json")
    run = rotated_run(tmp_path / "rotated")
    (tmp_path / "rotated/a.jpg").unlink()
    export(run, "coco", tmp_path / "gone/x.json")
    assert files_in(tmp_path / "upright") == files_in(tmp_path / "gone") == ["x.json"]
    assert "only the labels are written, without upright copies" in capsys.readouterr().err


def test_coco_s_copies_replace_no_photo_of_the_user_s(tmp_path):
    run, theirs = rotated_run(tmp_path / "photos"), write(tmp_path / "out/x_images/a.jpg", "mine")
    for overwrite, message in ((False, "x_images: already exists"), (True, "would be lost: a.jpg")):
        with pytest.raises(InputError, match=message):
            export(run, "coco", tmp_path / "out/x.json", overwrite=overwrite)
    assert (files_in(tmp_path / "out"), theirs.read_text()) == (["x_images/a.jpg"], "mine")


def test_a_least_score_below_the_threshold_gives_the_weaker_boxes_and_keeps_class_numbers(tmp_path):
    objects = {"a.jpg": [((1, 1, 9, 9), 0.8, 3), ((2, 2, 9, 9), 0.3, 1)], "b.jpg": [((3, 3, 9, 9), 0.25, 3)]}
    run = with_weaker(with_photos(make_run(tmp_path / "photos", objects)), below=0.45)
    for least, count, classes in (
        (None, 1, "group_3"),
        (0.3, 2, "group_3 group_1"),
        (0, 3, "group_3 group_1"),
    ):
        assert export(run, "yolo", tmp_path / "out", min_score=least, overwrite=True) == count
        assert (tmp_path / "out/classes.txt").read_text().split() == classes.split()
    assert [line[0] for line in (tmp_path / "out/labels/a.txt").read_text().splitlines()] == ["0", "1"]
