import bz2
import gzip
import io
import pickle
import random
import struct
import subprocess
import sys
import tarfile
import threading
import zipfile
import zlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.formats.samples import damage, damaged, encode, photo, write
from tests.s3 import BUCKET
from uod_ray.errors import InputError
from uod_ray.formats import limits
from uod_ray.progress import listening
from uod_ray.sources import archives, tars, videos
from uod_ray.sources import listing as listing_module
from uod_ray.sources import parquet as parquet_source
from uod_ray.sources.archives import list_archive
from uod_ray.sources.listing import list_images
from uod_ray.sources.order import reading_order
from uod_ray.sources.source import ListingOptions, UnreadableContainer
from uod_ray.sources.zips import has_code_page_name
from uod_ray.store import members
from uod_ray.store.location import Location

PROJECT = Path(__file__).parents[2]
IMAGES = {
    name: encode(photo(16, 12, seed), "JPEG")
    for seed, name in enumerate(["000.jpg", "a::b 100%25.jpg", "long/" * 30 + "猫.jpg"])
}
ZIPS = {"stored.zip": 0, "deflated.zip": 8, "bzip2.zip": 12, "lzma.zip": 14}
KINDS = ["a.tar", "a.tar.gz", "a.tar.bz2", "a.tar.xz", *ZIPS]


def pack(kind, files):
    """An archive of the `kind` that its file name says, from a dictionary or from pairs."""
    output, files = io.BytesIO(), files.items() if isinstance(files, dict) else files
    if kind in ZIPS:
        with zipfile.ZipFile(output, "w") as archive:
            for name, content in files:
                archive.writestr(zipfile.ZipInfo(name), content, ZIPS[kind])
        return output.getvalue()
    with tarfile.open(fileobj=output, mode="w:" + kind.partition(".tar.")[2]) as archive:
        for name, content in files:
            entry = tarfile.TarInfo(name)
            if isinstance(content, tuple):
                (entry.type, entry.linkname), content = content, b""
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return output.getvalue()


def contents(listing):
    """What another process reads, with nothing but the addresses."""
    return {entry.name: Location(pickle.loads(pickle.dumps(entry.location)).uri).read() for entry in listing}


@pytest.mark.parametrize("kind", KINDS)
def test_an_archive_lists_as_the_same_files_in_a_folder_do(tmp_path, store, kind):
    others = {
        "000.json": b"{}",
        "__MACOSX/._000.jpg": b"",
        "run/.uod-ray": b"",
        "run/1.jpg": b"",
        "b.mp4": b"",
    }
    store.put(f"set/{kind}", data := pack(kind, IMAGES | others))
    for source in (
        write(tmp_path / kind, data),
        write(tmp_path / "download", data),
        f"s3://{BUCKET}/set/{kind}",
    ):
        listing = list_images(source)
        assert (contents(listing), list(listing.skipped)) == (IMAGES, ["b.mp4"])
    (tmp_path / "download").unlink()
    for source in (tmp_path, f"s3://{BUCKET}/set", [tmp_path / kind], [f"s3://{BUCKET}/set/{kind}"]):
        listing = list_images(source)
        assert contents(listing) == {f"{kind}/{name}": content for name, content in IMAGES.items()}
        assert all(entry.stamp == entry.location.stamp() for entry in listing)


@pytest.mark.parametrize("kind", ["a.tar", "deflated.zip"])
def test_on_s3_a_member_is_one_ranged_read_and_listing_costs_none_per_member(store, kind):
    store.put(
        kind, pack(kind, {f"{number}.jpg": random.Random(number).randbytes(5000) for number in range(300)})
    )
    entry = next(iter(list_images(f"s3://{BUCKET}/{kind}")))
    assert len(store.take()) < 20
    assert entry.location.read() == random.Random(0).randbytes(5000)
    assert [request.sent < 7000 for request in store.take() if request.method == "GET"] == [True]


def test_a_run_remembers_a_tar_until_it_changes(tmp_path, monkeypatch):
    run, shard = Location.of(tmp_path / "run"), write(tmp_path / "a.tar", pack("a.tar", IMAGES))
    first = list_images(shard, run)
    assert not run.exists()
    first.indexes.save()
    with monkeypatch.context() as patch:
        patch.setattr(archives, "tar_entries", lambda *_: pytest.fail("listed again"))
        assert list_images(shard, run).files == first.files
    [index] = run.path.glob("archives/*")
    index.write_bytes(index.read_bytes()[:-9])
    assert list_images(shard, run).files == first.files
    first.indexes.save()
    write(shard, pack("a.tar", {"new.jpg": bytes(20_000)}))
    assert list_images(shard, run).names == ["new.jpg"]


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize("kind", ["a.tar", "stored.zip"])
def test_no_name_leads_out_of_a_folder_or_hides_another(tmp_path, kind):
    written = ["../../a.jpg", "/a.jpg", "./a.jpg", "a.jpg", "a.jpg", "C:\\b\\..\\c.jpg", "d//e.jpg"]
    archive = write(tmp_path / kind, pack(kind, [(name, bytes([at])) for at, name in enumerate(written)]))
    safe = ["a.jpg", "a~2.jpg", "a~3.jpg", "a~4.jpg", "a~5.jpg", "b/c.jpg", "d/e.jpg"]
    assert contents(list_images(archive)) == {name: bytes([at]) for at, name in enumerate(safe)}


def test_names_in_other_encodings_are_valid_text(tmp_path):
    tar = write(tmp_path / "caf\udce9.tar", pack("a.tar", {"th\udce9.jpg": b"1"}))
    unflagged = pack("stored.zip", {"AB.jpg": b"2", "C.jpg": b"3"}).replace(b"AB.", "é.".encode())
    write(tmp_path / "a.zip", unflagged.replace(b"C.jpg", "ü.jpg".encode("cp437")))
    expected = {"caf%E9.tar/th%E9.jpg": b"1", "a.zip/é.jpg": b"2", "a.zip/ü.jpg": b"3"}
    assert contents(list_images(tar.parent)) == expected


def test_a_name_in_a_code_page_is_not_guessed_and_is_known_as_one(tmp_path):
    russian = "щи_.jpg".encode("cp866")
    field = b"\1" + struct.pack("<I", zlib.crc32(b"A" + russian)) + "Aщи_.jpg".encode()
    with zipfile.ZipFile(output := io.BytesIO(), "w") as archive:
        for name in ("Axxx.jpg", "Bxxx.jpg", "café.jpg", "plain.jpg"):
            entry = zipfile.ZipInfo(name)
            entry.extra = struct.pack("<HH", 0x7075, len(field)) + field
            archive.writestr(entry, b"1")
    listing = list_images(write(tmp_path / "a.zip", output.getvalue().replace(b"xxx.jpg", russian)))
    assert {name: has_code_page_name(location.uri) for name, location, _ in listing} == {
        "Aщи_.jpg": False,
        "B" + russian.decode("cp437"): True,
        "café.jpg": False,
        "plain.jpg": False,
    }
    assert set(contents(listing).values()) == {b"1"}


def test_archives_are_entered_where_there_is_no_loose_picture(tmp_path):
    write(tmp_path / "shards/a.tar", pack("a.tar", {"a.jpg": b"1"}))
    write(tmp_path / "README.md", "")
    assert list_images(tmp_path).names == ["shards/a.tar/a.jpg"]
    with pytest.raises(InputError, match=r"set images\.archives=true"):
        list_images(tmp_path, None, ListingOptions(archives=False))
    write(tmp_path / "b.jpg", b"2")
    assert (list_images(tmp_path).names, list(list_images(tmp_path).skipped)) == (["b.jpg"], ["shards/a.tar"])
    assert len(list_images(tmp_path, None, ListingOptions(archives=True))) == 2


@pytest.mark.parametrize("kind", ["a.tar.xz", "a.tar.bz2"])
def test_in_reading_order_each_solid_archive_is_unpacked_once(tmp_path, monkeypatch, kind):
    for shard in "abc":
        write(tmp_path / f"{shard}{kind}", pack(kind, IMAGES))
    uris = random.Random(0).sample(list_images(tmp_path).files["uri"].to_pylist(), 9)
    unpacked, unpack = [], members.unpacked
    monkeypatch.setattr(members, "unpacked", lambda *arguments: unpacked.append(1) or unpack(*arguments))
    assert [Location(uris[at]).read() for at in reading_order(uris)] == 3 * list(IMAGES.values())
    assert len(unpacked) == 3


def test_a_long_listing_shows_its_progress(tmp_path, monkeypatch):
    lines, has_spoken, check = [], threading.Event(), tars.check_count

    def slow_check(count, *words):
        if count == 3:
            has_spoken.clear()
            assert has_spoken.wait(60)
            has_spoken.clear()
            assert has_spoken.wait(60)
        check(count, *words)

    monkeypatch.setattr(tars, "check_count", slow_check)
    monkeypatch.setattr(listing_module, "_QUIET_SECONDS", 0.05)
    monkeypatch.setattr(limits, "MAX_MEMBERS", 2)
    with (
        listening(lambda line: (lines.append(line), has_spoken.set())),
        pytest.raises(InputError, match="limit of 2 members"),
    ):
        list_images(write(tmp_path / "a.tar.gz", pack("a.tar.gz", IMAGES)))
    assert lines[-1].startswith("listing: 2 found")


def test_members_that_cannot_be_read_are_named(tmp_path):
    links = {"hard.jpg": (tarfile.LNKTYPE, "a.jpg"), "soft.jpg": (tarfile.SYMTYPE, "../private.jpg")}
    write(tmp_path / "a.tar", pack("a.tar", {"a.jpg": b"1", **links, "inner.zip": b""}))
    locked = bytearray(pack("stored.zip", {"a.jpg": b"1"}))
    locked[locked.index(b"PK\1\2") + 8] |= 1
    write(tmp_path / "locked.zip", bytes(locked))
    listing = list_images(tmp_path)
    assert contents(listing) == {"a.tar/a.jpg": b"1", "a.tar/hard.jpg": b"1"}
    reasons = {
        "a.tar/inner.zip": "inside an archive",
        "a.tar/soft.jpg": "a link",
        "locked.zip/a.jpg": "encrypted",
    }
    assert listing.skipped.keys() == reasons.keys()
    assert all(reason in listing.skipped[name] for name, reason in reasons.items())


def test_a_damaged_archive_is_named_and_the_rest_go_on(tmp_path):
    files = {f"{number}.jpg": random.Random(number).randbytes(1024) for number in range(3)}
    tar = pack("a.tar", files)
    broken = {
        "cut-between.tar": tar[:3072],
        "cut-inside.tar": tar[:4000],
        "cut.tar.gz": gzip.compress(tar)[:-600],
        "header.tar": tar[:3072] + b"?" + tar[3073:],
        "cut.zip": pack("stored.zip", files)[:-30],
        "empty.tar": b"",
    }
    for name, data in (broken | {"joined.tar": tar + pack("a.tar", {"3.jpg": b"3"})}).items():
        write(tmp_path / name, data)
    listing = list_images(tmp_path)
    assert listing.skipped.keys() == broken.keys()
    assert all(reason.startswith("damaged") for reason in listing.skipped.values())
    kept = {f"{tar}/{name}": files[name] for tar in list(broken)[:4] for name in ("0.jpg", "1.jpg")}
    assert contents(listing) == kept | {
        f"joined.tar/{name}": c for name, c in (files | {"3.jpg": b"3"}).items()
    }


def test_a_changed_zip_member_fails_its_checksum(tmp_path):
    archive = write(
        tmp_path / "a.zip", pack("stored.zip", {"a.jpg": b"picture"}).replace(b"picture", b"pitcure")
    )
    with pytest.raises(OSError, match="damaged"):
        contents(list_images(archive))


@given(st.lists(st.tuples(st.integers(0, 9000), st.integers(1, 3000)), max_size=8), st.integers(0, 8000))
def test_gzip_is_read_at_random_as_its_plain_twin_is(spans, seam):
    plain = random.Random(0).randbytes(4000) + bytes(4000)
    packed = gzip.compress(plain[:seam]) + gzip.compress(plain[seam:]) + bytes(50)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(members, "_BLOCK_BYTES", 1000)
        patch.setattr(members, "_FEED_BYTES", 64)
        read = members.unpacked("tar.gz", lambda start, length: packed[start : start + length])
        assert [read(*span) for span in spans] == [plain[start : start + length] for start, length in spans]


@pytest.mark.parametrize("kind", KINDS)
def test_any_damage_gives_members_or_our_own_error(tmp_path, kind):
    data = pack(kind, {name: content[:90] for name, content in IMAGES.items()})

    @given(damage, st.booleans())
    def check(edits, keep_length):
        edits = [(place, len(new), new) for place, _, new in edits] if keep_length else edits
        try:
            listing = list_images(write(tmp_path / kind, damaged(data, edits)))
        except InputError as error:
            assert kind in str(error)
            return
        for name, location, _ in listing:
            assert not {"", ".", ".."} & set(name.split("/"))
            try:
                assert len(location.read()) == location.size()
            except OSError as error:
                assert "damaged" in error.strerror

    check()


@pytest.mark.parametrize("kind", ["a.tar", "stored.zip"])
def test_the_limit_on_members_is_exact(tmp_path, monkeypatch, kind):
    archive = Location.of(write(tmp_path / kind, pack(kind, IMAGES)))
    monkeypatch.setattr(limits, "MAX_MEMBERS", 3)
    assert len(list_archive(archive).files) == 3
    monkeypatch.setattr(limits, "MAX_MEMBERS", 2)
    with pytest.raises(UnreadableContainer, match="limit of 2 members"):
        list_archive(archive)


READ_UNDER_A_CAP = """
import logging, resource, sys
from uod_ray.sources.reading import read_image_file
from uod_ray.sources.listing import list_images

logging.disable()
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
for path in sys.argv[1:]:
    try:
        print([len(read_image_file(entry.location)) for entry in list_images(path)])
    except (ValueError, OSError) as error:
        print(error)
"""


def bzip2_of_zeros(mebibytes):
    """One block of 32 MiB, repeated bit for bit: packing them all would take a minute."""
    bits = "".join(f"{byte:08b}" for byte in bz2.compress(bytes(2**25)))
    block = bits[32 : bits.index(f"{0x177245385090:048b}")]
    bits = bits[:32] + block * (mebibytes // 256 * 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def zip_of_zeros(mebibytes, stated_bytes, copies=1, method=zipfile.ZIP_DEFLATED):
    """`copies` entries that all lead to one packed run of zeros."""
    packer = zlib.compressobj(wbits=-zlib.MAX_WBITS)
    body = (packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH)) * mebibytes + packer.flush()
    body = bzip2_of_zeros(mebibytes) if method == zipfile.ZIP_BZIP2 else body
    facts = struct.pack("<HHH8xIIH2x", 20, 0, method, len(body), stated_bytes, 5)
    member, index = (
        b"PK\3\4" + facts + b"a.jpg" + body,
        (b"PK\1\2\x14\0" + facts + bytes(14) + b"a.jpg") * copies,
    )
    return member + index + struct.pack("<4s4xHHII2x", b"PK\5\6", 1, 1, len(index), len(member))


def test_an_archive_that_unpacks_past_a_limit_is_refused_within_2_gib(tmp_path):
    header = tarfile.TarInfo("a.jpg")
    header.size = 2**32
    cases = {
        "large.zip": (zip_of_zeros(3000, 3000 * 2**20), "limit of 1,024 MiB"),
        "shared.zip": (zip_of_zeros(100, 100 * 2**20, copies=500), "limit of 1,024 MiB"),
        "member.zip": (zip_of_zeros(600, 600 * 2**20), "limit of 512 MiB"),
        "lying.zip": (zip_of_zeros(3000, 2**21), "damaged"),
        "lying-bzip2.zip": (zip_of_zeros(3000, 2**21, method=zipfile.ZIP_BZIP2), "damaged"),
        "many.zip": (zip_of_zeros(0, 0, copies=limits.MAX_MEMBERS + 1), "limit of 1,000,000 members"),
        "large.tar.gz": (
            gzip.compress(header.tobuf()) + gzip.compress(bytes(2**20)) * 4096,
            "limit of 1,024 MiB",
        ),
        "large.tar.bz2": (pack("a.tar.bz2", {"a.jpg": bytes(2**20)}) * 3000, "limit of 256 MiB"),
    }
    paths = [write(tmp_path / name, data) for name, (data, _) in cases.items()]
    command = [sys.executable, "-c", READ_UNDER_A_CAP, *paths]
    output = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True, timeout=120)
    assert (output.returncode, output.stderr) == (0, "")
    for line, (name, (_, limit)) in zip(output.stdout.splitlines(), cases.items(), strict=True):
        assert limit in line, name


def test_the_docs_state_the_limits():
    section = (PROJECT / "docs/images.md").read_text().partition("## Limits")[2]
    sizes = "MAX_DECODED_BYTES", "MAX_FILE_BYTES", "MAX_ZIP_INDEX_BYTES"
    assert [row.split(" | ")[1].rstrip(" |") for row in section.splitlines() if row.startswith("| ")][2:] == [
        f"{limits.MAX_JPEG_PIXELS // 10**6} megapixels",
        f"{limits.MAX_TILED_PIXELS // 10**6:,} megapixels",
        f"{limits.MAX_PIXELS // 10**6} megapixels",
        *(f"{getattr(limits, name) // limits.MIB:,} MiB" for name in sizes),
        f"{limits.MAX_MEMBERS:,}",
        f"{limits.MAX_UNPACKED_BYTES // limits.MIB:,} MiB, or {limits.MAX_UNPACKED_RATIO} times its own size",
        f"{members.MAX_SOLID_BYTES // limits.MIB} MiB",
        f"{videos.MAX_FRAMES:,}",
        f"{parquet_source.MAX_GROUP_BYTES // limits.MIB:,} MiB",
    ]
