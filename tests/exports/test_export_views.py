"""The formats `counts`, `graphml`, `overlay` and `parquet`."""

import csv
import io
import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image

from tests.exports.runs import OBJECTS, files_in, plain_run, with_photos
from tests.formats.samples import HEIGHT, WIDTH, make_run, photo, run_on, write
from uod_ray.exports import export, parquet
from uod_ray.store.results import SCHEMAS

BOX = (20, 10, 120, 90)


def counts_of(run, tmp_path, **options):
    export(run, "counts", out := tmp_path / "counts.csv", overwrite=True, **options)
    header, *rows = csv.reader(out.read_text().splitlines())
    assert header == ["image", "label", "count"]
    return {(image, label): int(count) for image, label, count in rows}


@pytest.fixture
def learnt(tmp_path):
    classes = ["bee", "wasp", "unseen"]
    objects = {
        "a.png": [(BOX, 0.9, 0), (BOX, 0.8, 1), (BOX, 0.6, 0)],
        "b.png": [(BOX, 0.7, 1)],
        "none.png": [],
    }
    return with_photos(make_run(tmp_path / "photos", objects, classes=classes, model={"classes": classes}))


def test_counts_has_a_row_for_every_image_and_class(learnt, tmp_path):
    zeros = {
        (image, name): 0 for image in ("a.png", "b.png", "none.png") for name in ("bee", "wasp", "unseen")
    }
    assert counts_of(learnt, tmp_path) == zeros | {
        ("a.png", "bee"): 2,
        ("a.png", "wasp"): 1,
        ("b.png", "wasp"): 1,
    }
    assert counts_of(learnt, tmp_path, min_score=0.95) == zeros
    names = write(tmp_path / "names.csv", "group,name\nwasp,bee\nunseen,\n")
    assert list(counts_of(learnt, tmp_path, names=names).values()) == [3, 1, 0]


def test_an_image_at_the_limit_of_boxes_is_neither_counted_nor_taught(learnt, tmp_path, capsys):
    learnt.manifest["capped"] = ["a.png"]
    assert {image for image, _ in counts_of(learnt, tmp_path)} == {"b.png", "none.png"}
    assert "warning: left out 1 image that reached the limit of boxes" in capsys.readouterr().err
    for format, objects in {"coco": 1, "yolo": 1, "voc": 1, "csv": 1, "parquet": 1, "overlay": 4}.items():
        assert export(learnt, format, tmp_path / format) == objects
    # Above its weakest box, nothing is missing.
    assert counts_of(learnt, tmp_path, min_score=0.7)["a.png", "bee"] == 1


def test_networkx_opens_the_graph_with_any_names(tmp_path):
    names = [
        "a.jpg",
        '<b> & "c\'s".jpg',
        "two\nlines\tand\ra tab.jpg",
        "猫/ 1.jpg",
        "bell\x07.jpg",
        "bell\x08.jpg",
    ]
    edges = [{"image": names[n], "neighbor": names[n - 1], "score": n / 8} for n in range(len(names))]
    run = replace(with_photos(run_on(tmp_path, *names)), edges=pa.Table.from_pylist(edges, SCHEMAS["edges"]))
    table = write(tmp_path / "names.csv", "group,name\n0,]]></data>&\n")
    export(run, "graphml", tmp_path / "out.graphml", names=table)
    graph, nodes = nx.read_graphml(tmp_path / "out.graphml"), [*names[:4], "bell//07.jpg", "bell//08.jpg"]
    assert dict(graph.nodes) == {node: {"label": "]]></data>&", "group": 0, "objects": 1} for node in nodes}
    assert set(graph.edges(data="score")) == {(nodes[n], nodes[n - 1], n / 8) for n in range(len(names))}
    assert graph.is_directed()


def test_the_overlay_draws_on_every_picture_and_only_at_its_objects(learnt, tmp_path):
    export(learnt, "overlay", out := tmp_path / "out", min_score=0.85)
    assert files_in(out) == [".uod-ray-export", "a.png", "b.png", "none.png"]
    changed = (np.asarray(Image.open(out / "a.png")) != np.asarray(photo())).any(axis=2)
    assert Image.fromarray(changed).getbbox() == BOX and changed[10:90, 119].all() and not changed[50, 70]
    assert np.array_equal(Image.open(out / "none.png"), photo(seed=2))


def test_parquet_holds_the_pictures_and_their_objects_as_datasets_describes_them(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_GROUP_ROWS", 2)
    export(plain_run(tmp_path), "parquet", tmp_path / "out.parquet")
    file = pq.ParquetFile(tmp_path / "out.parquet")
    features = json.loads(file.schema_arrow.metadata[b"huggingface"])["info"]["features"]
    classes, rows = features["objects"]["category"]["feature"]["names"], file.read().to_pylist()
    assert (file.num_row_groups, features["image"], list(features)) == (2, {"_type": "Image"}, list(rows[0]))
    for row, (name, objects) in zip(rows, OBJECTS.items(), strict=True):
        picture, found = Image.open(io.BytesIO(row["image"]["bytes"])), row["objects"]
        assert np.array_equal(picture, Image.open(tmp_path / "photos" / name))
        assert (row["image"]["path"], row["width"], row["height"]) == (name, WIDTH, HEIGHT)
        assert [(x, y, x + w, y + h) for x, y, w, h in found["bbox"]] == [box for box, _, _ in objects]
        assert [classes[number] for number in found["category"]] == found["label"]
    assert rows[0]["objects"]["label"] == ["group_0", "group_1"]


def test_parquet_s_folder_has_a_file_for_each_side(tmp_path):
    run = with_photos(run_on(tmp_path / "photos", *(f"{letter}.jpg" for letter in "abcde")))
    export(run, "parquet", tmp_path / "out", val=0.4)
    export(run, "parquet", tmp_path / "out.parquet", val=0.4)
    train, val = (pq.read_table(tmp_path / f"out/{side}.parquet") for side in ("train", "validation"))
    marked = [
        row["file_name"]
        for row in pq.read_table(tmp_path / "out.parquet").to_pylist()
        if row["split"] == "val"
    ]
    assert (len(train), len(val), val["file_name"].to_pylist()) == (3, 2, marked)
