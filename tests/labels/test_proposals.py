import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given

from tests.formats.samples import damage, damaged, write
from uod_ray.errors import InputError
from uod_ray.labels.proposals import read_proposals

IMAGES = ["a.jpg", "sub/é.jpg", "without.jpg"]
BOXES = {"a.jpg": [[1, 2, 30.5, 40], [0, 0, 9, 9]], "sub/é.jpg": [[5, 6, 70, 80]]}
CLEAN = "image,x0,y0,x1,y1\na.jpg,1,2,30.5,40\nsub/é.jpg,5,6,70,80\nother/a.jpg,1,1,2,2\na.jpg,0,0,9,9\n"
COLUMNS = {
    "image": ["a.jpg", "sub/é.jpg", None, "a.jpg"],
    "x0": [1, 70, None, 0],
    "y0": [2, 6, 1, 0],
    "x1": [30.5, 5, 2, 9],
    "y1": [40, 80, 2, 9],
}


def read(path):
    return {image: boxes.tolist() for image, boxes in read_proposals(path, IMAGES).items()}


def parquet(path, **replaced):
    columns = {name: values for name, values in (COLUMNS | replaced).items() if values is not None}
    pq.write_table(pa.table(columns), path, row_group_size=3)
    return path


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(CLEAN, id="clean"),
        pytest.param(CLEAN.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(CLEAN.replace(",", "\t").encode("utf-16"), id="UTF-16 with tabs"),
        pytest.param(CLEAN.replace("\n", "\r\n").replace("/", "\\"), id="Windows"),
        pytest.param(CLEAN.replace(",", ";").replace("30.5", "30,5"), id="decimal commas"),
        pytest.param("sep=;\n" + CLEAN.replace(",", ";").replace("30.5", "30,500"), id="three decimals"),
        pytest.param("Boxes, May\n\n" + CLEAN.replace("\n", "\n,,,,\n\n"), id="title and empty rows"),
        pytest.param(
            CLEAN.replace("image,x0", " Image , X0").replace(",2,", ', "2",'), id="spaces and quotes"
        ),
        pytest.param(CLEAN.replace("1,2,30.5,40", "30.5,40,1,2"), id="swapped corners"),
        pytest.param(CLEAN.replace("é", "e\u0301").replace("\na.jpg", "\n./a.jpg"), id="macOS paths"),
        pytest.param(CLEAN.replace("other", "image,x0,y0,x1,y1\nother"), id="joined files"),
    ],
)
def test_an_untidy_table_gives_the_clean_one_s_boxes(tmp_path, content):
    assert read(write(tmp_path / "boxes.csv", content)) == BOXES


@pytest.mark.parametrize(
    ("rows", "box"),
    [
        ("a.jpg,1,2,3.125,4", [1, 2, 3.125, 4]),
        ("a.jpg;1;2;3,125;4", [1, 2, 3.125, 4]),
        ("a.jpg;1;2;3.125;4.5", [1, 2, 3.125, 4.5]),
        ("a.jpg;1.000;2.000;3.125;4.000", [1, 2, 3.125, 4]),
        ("a.jpg\t0,125\t2\t3,125\t4", [0.125, 2, 3.125, 4]),
        ("a.jpg;1;2;3.125;4", None),
        ("a.jpg\t1\t2\t3,125\t4", None),
    ],
)
def test_three_digits_after_a_mark_are_decimals_only_where_the_table_shows_it(tmp_path, rows, box):
    path = write(tmp_path / "boxes.csv", rows[5].join(COLUMNS) + "\n" + rows)
    if box:
        assert read(path) == {"a.jpg": [box]}
    else:
        with pytest.raises(InputError, match=r"line 2: x1 is 3.125, which may be thousands"):
            read(path)


def test_parquet_gives_the_same_boxes_whatever_its_suffix(tmp_path):
    assert read(parquet(tmp_path / "boxes.bin")) == BOXES
    assert (
        read(parquet(tmp_path / "boxes.parquet", image=pa.array(COLUMNS["image"]).dictionary_encode()))
        == BOXES
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: expected a header with the columns image, x0"),
        (CLEAN.replace(",y1", ""), "expected a header"),
        (CLEAN.replace("y1", "y1,x0"), "line 1: the column x0 appears twice"),
        (CLEAN.replace("70", "wide"), "line 3: x1 is 'wide', which is not a number"),
        (CLEAN.replace("70", "nan"), "line 3: x1 is 'nan'"),
        (CLEAN.replace(",80", ""), "line 3: y1 is ''"),
        (CLEAN.replace("30.5", "30,5"), "line 2: has 6 cells, but the header has 5"),
        (CLEAN.replace("70", '"1,070"'), "line 3: x1 is 1,070, which may be thousands or a decimal"),
        (
            CLEAN.replace(",", ";").replace("30.5", "30,5").replace("70", "1.070"),
            "line 3: x1 is 1.070, which may",
        ),
        (CLEAN.replace("sub/", '"sub/'), "line 3: a quote is not closed"),
        (CLEAN.replace(".jpg", ".png"), "no row names an image of the collection, such as 'a.jpg'"),
    ],
)
def test_a_malformed_table_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"boxes\.csv.*{message}"):
        read(write(tmp_path / "boxes.csv", content))


@pytest.mark.parametrize(
    ("replaced", "message"),
    [
        ({"y1": None}, "has no column y1"),
        ({"y1": [1, 2, 3, None]}, "row 4: a corner is missing"),
        ({"y1": list("wxyz")}, "is not a Parquet table of names and numbers"),
    ],
)
def test_a_malformed_parquet_file_is_refused(tmp_path, replaced, message):
    with pytest.raises(InputError, match=message):
        read(parquet(tmp_path / "boxes.parquet", **replaced))


def test_the_reference_proposals_are_read(test_data):
    path = test_data / "reference/prim_boxes.parquet"
    rows = pq.read_table(path, filters=[("image", "=", "000032.jpg")]).select(["x0", "y0", "x1", "y1"])
    found = read_proposals(path, ["000032.jpg"])
    assert list(found) == ["000032.jpg"]
    np.testing.assert_array_equal(found["000032.jpg"], np.column_stack(rows.columns))


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_damaged_table_gives_boxes_or_our_own_error(tmp_path, kind):
    data = CLEAN.encode() if kind == "csv" else parquet(tmp_path / "clean").read_bytes()

    @given(damage)
    def check(edits):
        try:
            found = read_proposals(write(tmp_path / "boxes", damaged(data, edits)), IMAGES)
        except InputError as error:
            assert "boxes" in str(error) and "\n" not in str(error)
        else:
            assert all(
                np.isfinite(boxes).all() and (boxes[:, :2] <= boxes[:, 2:]).all() for boxes in found.values()
            )

    check()
