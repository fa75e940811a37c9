import io
import json
import re
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from PIL import Image

from tests.formats.samples import coco_json, encode, photo, run_on, voc_xml, write
from uod_ray.evaluation.truth import read_truth
from uod_ray.formats import limits

PROJECT = Path(__file__).parents[2]
TOO_MANY = limits.MAX_BOXES_PER_IMAGE + 1

READ_UNDER_A_CAP = """
import resource, sys
from pathlib import Path
from tests.formats.samples import run_on
from uod_ray.errors import InputError
from uod_ray.evaluation.truth import read_truth
from uod_ray.formats.images.decode import read_image
from uod_ray.labels.proposals import read_proposals

resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
readers = {
    "image": lambda path: read_image(path.read_bytes(), 500),
    "boxes": lambda path: read_proposals(path, ["a.jpg"]),
    "truth": lambda path: read_truth(path, run_on("/photos", "a.jpg")),
}
for path in map(Path, sys.argv[1:]):
    try:
        readers[path.parent.name](path)
        print("accepted")
    except InputError as error:
        print(error)
"""


def png_of(width, height):
    data = encode(photo(8, 8), "PNG")
    header = b"IHDR" + struct.pack(">II", width, height) + data[24:29]
    return data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:]


def jpeg_of(width, height):
    data = encode(photo(8, 8), "JPEG")
    start = data.index(b"\xff\xc0") + 5
    return data[:start] + struct.pack(">HH", height, width) + data[start + 4 :]


def zip_of(members, size):
    with zipfile.ZipFile(output := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number in range(members):
            archive.writestr(f"{number}/a.txt", b"\n" * size)
    return output.getvalue()


def parquet_of(rows):
    output = pa.BufferOutputStream()
    corners = {corner: pa.repeat(1, rows) for corner in ("x0", "y0", "x1", "y1")}
    pq.write_table(pa.table({"image": pa.repeat("a.jpg", rows), **corners}), output)
    return output.getvalue().to_pybytes()


def test_input_over_a_limit_is_refused_by_name_within_2_gib(tmp_path):
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    table = "image,x0,y0,x1,y1\n" + "a.jpg,1,1,5,5\n" * TOO_MANY
    brush = {"rle": [255] * 99, "original_width": 30_000, "original_height": 30_000}
    specks = np.kron(np.ones((101, 101), np.uint8), np.uint8([[255, 0], [0, 0]])).astype(np.uint8)
    # A number stands for a sparse file of that many bytes.
    cases = {
        "image/large.png": (png_of(11_000, 11_000), "limit of 120 megapixels"),
        "image/huge.png": (png_of(100_000, 100_000), "limit of 120 megapixels"),
        "image/huge.jpg": (jpeg_of(60_000, 60_000), "limit of 250 megapixels"),
        "boxes/huge.csv": (2**33, "limit of 512 MiB"),
        "boxes/many.csv": (table, "limit of 10,000 boxes"),
        "boxes/many.parquet": (parquet_of(1_000_000), "limit of 10,000 boxes"),
        "truth/huge.json": (2**33, "limit of 512 MiB"),
        "truth/huge.xml": (limits.MAX_SMALL_FILE_BYTES + 1, "limit of 16 MiB"),
        "truth/huge.txt": ("\n" * (limits.MAX_SMALL_FILE_BYTES + 1), "limit of 16 MiB"),
        "truth/deep.json": ('{"images":' + "[" * 10**6, "nested deeper than the limit"),
        "truth/deep.jsonl": ('{"objects":' + "[" * 10**6, "nested deeper than the limit"),
        "truth/deep.xml": ("<annotation>" * 10**6, "depth in document: 256, which is the limit"),
        "truth/many.jsonl": (
            json.dumps({"file_name": "a.jpg", "objects": {"bbox": [[1, 1, 5, 5]] * TOO_MANY}}),
            "limit of 10,000 boxes",
        ),
        "truth/dota.txt": ("1 1 5 1 5 5 1 5 ship 0\n" * TOO_MANY, "limit of 10,000 boxes"),
        "truth/holes.json": (
            json.dumps({"imagePath": "a.jpg", "shapes": [{"label": "_background_"}] * 1001}),
            "limit of 1,000 _background_",
        ),
        "truth/brush.json": (json.dumps([{"image": "a.jpg", "tag": [brush]}]), "at most 120 megapixels"),
        "truth/a_mask.png": (png_of(100_000, 100_000), "above 120 megapixels"),
        "truth/a.seg.png": (encode(Image.fromarray(specks), "PNG"), "limit of 10,000 boxes"),
        "truth/wide.xml": ("<annotation>" + "<a/>" * 10**6, "limit of 500,000 elements"),
        "truth/many.json": (coco_json({"a.jpg": [(1, 1, 5, 5)] * TOO_MANY}), "limit of 10,000 boxes"),
        "truth/many.xml": (voc_xml(*[(1, 1, 5, 5)] * TOO_MANY), "limit of 10,000 boxes"),
        "truth/many.txt": ("0 .5 .5 .1 .1\n" * TOO_MANY, "limit of 10,000 boxes"),
        "truth/many.csv": (table, "limit of 10,000 boxes"),
        "truth/cvat.xml": (limits.MAX_CVAT_BYTES + 1, "limit of 64 MiB"),
        "truth/bomb.zip": (zip_of(20, 2**21), "limit of 512 MiB, or 100 times its size"),
        "truth/junk.txt": ("1\n" * 10**6, "more than 10,000 entries are wrong"),
        "truth/laughs.xml": (f'<!DOCTYPE a [<!ENTITY e0 "ha">{entities}]><a>&e10;</a>', "entities"),
        "truth/external.xml": ('<!DOCTYPE a [<!ENTITY e SYSTEM "many.txt">]><a>&e;</a>', "entities"),
    }
    for name, (content, _) in cases.items():
        with write(tmp_path / name, b"" if isinstance(content, int) else content).open("ab") as file:
            if isinstance(content, int):
                file.truncate(content)
    command = [sys.executable, "-c", READ_UNDER_A_CAP, *(tmp_path / name for name in cases)]
    output = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True, timeout=120)
    assert (output.returncode, output.stderr) == (0, "")
    for line, (name, (_, limit)) in zip(output.stdout.splitlines(), cases.items(), strict=True):
        assert limit in line, name


def test_input_at_a_limit_is_read(tmp_path):
    run = run_on(tmp_path, "a.jpg")
    full = write(tmp_path / "a.txt", "".join(f"{n} .5 .5 .1 .1\n" for n in range(limits.MAX_BOXES_PER_IMAGE)))
    deep = write(tmp_path / "a.xml", voc_xml((1, 1, 5, 5), head="<a>" * 255 + "</a>" * 255))
    assert [len(read_truth(path, run).labels["a.jpg"]) for path in (full, deep)] == [10_000, 1]


def test_the_docs_state_the_limits():
    section = (PROJECT / "docs/formats.md").read_text().partition("## Limits")[2]
    assert re.findall(r"\| ([\d,]+(?: \w+)?) \|$", section, re.MULTILINE) == [
        f"{limits.MAX_FILE_BYTES // limits.MIB} MiB",
        f"{limits.MAX_CVAT_BYTES // limits.MIB} MiB",
        f"{limits.MAX_SMALL_FILE_BYTES // limits.MIB} MiB",
        f"{limits.MAX_CLASS_LIST_BYTES // limits.MIB} MiB",
        f"{limits.MAX_FILE_BYTES // limits.MIB} MiB",
        f"{limits.MAX_LABEL_PACKING} times",
        f"{limits.MAX_PIXELS // 10**6} megapixels",
        "256 levels",
        f"{limits.MAX_XML_ELEMENTS:,}",
        f"{limits.MAX_BOXES_PER_IMAGE:,}",
        f"{limits.MAX_HOLES_PER_IMAGE:,}",
    ]
