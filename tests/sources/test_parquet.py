import random

import pyarrow as pa
import pytest
from hypothesis import given

from tests.formats.samples import damage, damaged, encode, photo, write
from tests.s3 import BUCKET
from tests.sources.containers import as_datasets, parquet, pixels_of
from uod_ray.errors import InputError
from uod_ray.formats import limits
from uod_ray.formats.images.decode import UnreadableImage
from uod_ray.sources import parquet as parquet_source
from uod_ray.sources.listing import list_images
from uod_ray.sources.reading import read_image_file
from uod_ray.sources.source import ListingOptions
from uod_ray.store.location import Location

JPEGS = [encode(photo(16, 12, seed), "JPEG") for seed in range(10)]


def contents(listing):
    return {entry.name: read_image_file(entry.location) for entry in listing}


def test_rows_of_datasets_are_named_by_their_paths(tmp_path, store):
    paths = [
        "z.jpg",
        "cats/a.jpg",
        None,
        "z.jpg",
        "../../up.jpg",
        "",
        "no suffix",
        "a::b.txt",
        "/c.jpg",
        None,
    ]
    names = ["z.jpg", "cats/a.jpg", "row_000002", "z~2.jpg", "up.jpg", "row_000005", "no suffix", "a::b.txt"]
    names += ["c.jpg", "row_000009"]
    sounds = as_datasets([("a.wav", b"RIFF\0\0\0\0WAVE")] * 10)
    data = parquet(
        {"label": range(10), "audio": sounds, "image": as_datasets(zip(paths, JPEGS, strict=True))}
    )
    write(tmp_path / "set/train.parquet", data)
    store.put("set/train.parquet", data)
    for root in (f"{tmp_path}/set", f"s3://{BUCKET}/set"):
        for source, prefix in ((root, "train.parquet/"), (f"{root}/train.parquet", "")):
            assert contents(list_images(source)) == {prefix + n: j for n, j in zip(names, JPEGS, strict=True)}


@pytest.mark.parametrize("kind", [pa.binary(), pa.large_binary()])
def test_rows_of_img2dataset_are_numbered_and_a_failed_download_is_named(tmp_path, kind):
    pictures = pa.array([None] * 5 + JPEGS[:2], kind)
    columns = {"url": ["x"] * 7, "sha256": [bytes(32)] * 7, "jpg": pictures, "status": ["success"] * 7}
    entries = list(list_images(write(tmp_path / "00000.parquet", parquet(columns))))
    assert contents(entries[5:]) == {"row_000005": JPEGS[0], "row_000006": JPEGS[1]}
    with pytest.raises(UnreadableImage, match="the row holds no picture"):
        read_image_file(entries[4].location)


def test_several_columns_of_pictures_are_refused_until_one_is_chosen(tmp_path):
    write(
        tmp_path / "a.parquet", parquet({"before": JPEGS[:2], "after": as_datasets([(None, JPEGS[2])] * 2)})
    )
    for source in (tmp_path, tmp_path / "a.parquet"):
        for column in ("auto", "misspelt"):
            with pytest.raises(
                InputError, match=r"a\.parquet: .* set images\.column to one of before, after"
            ):
                list_images(source, None, ListingOptions(column=column))
    listing = list_images(tmp_path, None, ListingOptions(column="after"))
    assert list(contents(listing).values()) == [JPEGS[2]] * 2


def test_a_table_is_passed_over_and_pictures_beside_photos_are_named(tmp_path):
    table = write(tmp_path / "boxes.parquet", parquet({"image": ["a.jpg"], "x0": [1]}))
    for source in (table, tmp_path):
        with pytest.raises(InputError, match="without a column of pictures"):
            list_images(source)
    write(tmp_path / "more.parquet", parquet({"jpg": JPEGS[:1]}))
    write(tmp_path / "a.jpg", JPEGS[0])
    listing = list_images(tmp_path)
    assert (listing.names, list(listing.skipped)) == (["a.jpg"], ["more.parquet"])
    assert "images.archives=true" in listing.skipped["more.parquet"]
    listing = list_images(tmp_path, None, ListingOptions(archives=True))
    assert (listing.names, listing.skipped) == (["a.jpg", "more.parquet/row_000000"], {})


def test_an_exported_file_is_read_only_where_there_is_nothing_else(tmp_path):
    run, folder = Location.of(tmp_path / "run"), tmp_path / "set"
    table = pa.table({"jpg": JPEGS[:1]}, metadata={parquet_source.EXPORT_KEY: b""})
    write(folder / "export.parquet", parquet(table))
    assert list_images(folder).names == ["export.parquet/row_000000"]
    write(folder / "own.parquet", parquet({"jpg": JPEGS[:1]}))
    list_images(folder, run).indexes.save()
    assert list_images(folder).names == list_images(folder, run).names == ["own.parquet/row_000000"]
    write(folder / "a.jpg", JPEGS[0])
    assert list(list_images(folder).skipped) == ["own.parquet"]


@pytest.mark.parametrize("rows_in_group", [20, 200])
def test_a_file_is_never_read_whole_and_a_pass_reads_it_once(tmp_path, monkeypatch, rows_in_group):
    files = [JPEGS[0] + random.Random(row).randbytes(20_000) for row in range(200)]
    data = parquet(
        {"jpg": files}, rows_in_group, write_batch_size=4, data_page_size=2**16, use_dictionary=False
    )
    path, lengths, read_range = write(tmp_path / "a.parquet", data), [], Location.read_range

    def counting(self, start, length):
        lengths.append(len(found := read_range(self, start, length)))
        return found

    monkeypatch.setattr(Location, "read_range", counting)
    monkeypatch.setattr(parquet_source, "_BUFFER_BYTES", 2**17)
    monkeypatch.setattr(parquet_source, "_BATCH_BYTES", 2**18)
    entries = list(list_images(path))
    assert read_image_file(entries[0].location) == files[0] and sum(lengths) < len(data) / 3
    lengths.clear()
    assert list(contents(entries).values()) == files and sum(lengths) < 1.1 * len(data)
    assert list(contents(entries[::-37]).values()) == files[::-37]


def test_any_damage_gives_rows_or_our_own_error(tmp_path):
    data = parquet({"image": as_datasets((f"{at}.jpg", jpeg[:40]) for at, jpeg in enumerate(JPEGS))})

    @given(damage)
    def check(edits):
        kept = [(place, len(new), new) for place, _, new in edits]
        for broken in (damaged(data, edits), damaged(data, kept)):
            try:
                assert all(contents(list_images(write(tmp_path / "a.parquet", broken))))
            except InputError as error:
                assert "a.parquet" in str(error) or isinstance(error, UnreadableImage)

    check()


def test_a_damaged_file_is_named_and_the_rest_go_on(tmp_path):
    write(tmp_path / "a.parquet", data := parquet({"jpg": JPEGS}))
    write(tmp_path / "cut.parquet", data[:-20])
    listing = list_images(tmp_path)
    assert len(listing) == 10 and listing.skipped["cut.parquet"].startswith("damaged Parquet file")


def test_a_file_over_a_limit_is_refused(tmp_path, monkeypatch):
    path = write(tmp_path / "a.parquet", parquet({"jpg": JPEGS}))
    monkeypatch.setattr(parquet_source, "MAX_GROUP_BYTES", 100)
    with pytest.raises(InputError, match="a row group above the limit"):
        list_images(path)
    monkeypatch.setattr(limits, "MAX_MEMBERS", 9)
    with pytest.raises(InputError, match="limit of 9 rows"):
        list_images(path)


def test_a_real_data_set(test_data):
    listing = list_images(test_data / "media/parquet")
    assert listing.names == [f"cats.parquet/row_{row:06}" for row in range(160)]
    assert all(pixels_of(entry.location).size for entry in list(listing)[::20])
