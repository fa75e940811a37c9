"""The sharp pictures that are written with a report."""

import io
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.report.conftest import GREY, RED, redness, run_of
from tests.sources.containers import LOSSLESS, as_datasets, parquet, video
from uod_ray import Config
from uod_ray.execution.context import open_context
from uod_ray.report import previews, write_report
from uod_ray.stages.input.listing import list_collection
from uod_ray.store.location import Location

SPECK = (900, 300, 906, 303)


@pytest.fixture
def specks(tmp_path):
    """Builds a run of images of 1200 x 600, in each of which the object is too small for the thumbnail."""

    def make(count, suffix, picture=None):
        picture = picture or Image.new("RGB", (1200, 600), GREY)
        if picture.mode == "RGB":
            picture.paste(RED, SPECK)
        (tmp_path / "project/run/thumbnails").mkdir(parents=True)
        picture.save(file := tmp_path / f"project/original{suffix}")
        for number in range(count):
            Image.new("RGB", (400, 200), GREY).save(tmp_path / f"project/run/thumbnails/{number}.jpg")
        names = [f"original{n or ''}{suffix}" for n in range(count)]
        return run_of(
            tmp_path / "project/run",
            images=[
                (name, str(file), 1200, 600, f"thumbnails/{n}.jpg", None) for n, name in enumerate(names)
            ],
            objects=[(name, 0, *SPECK, 1.0, 0, None) for name in names],
        )

    return make


def test_a_bounded_number_of_originals_is_read_and_only_once(specks, monkeypatch):
    monkeypatch.setattr(previews, "_LIGHT_PIXELS", 0)
    run, asked = specks(60, ".tif"), []

    def spread(function, requests):
        asked.extend(requests)
        return map(function, reversed(requests))

    first = write_report(run, spread).read()
    assert 20 <= len(asked) <= 28
    assert len((run.location / "report").children()) == 21
    asked.clear()
    assert write_report(run, spread).read() == first
    assert not asked


def test_a_tiff_is_sharp_on_its_card_and_in_the_editor_without_its_original(open_report, specks, tmp_path):
    run = specks(1, ".tif")
    write_report(run)
    (tmp_path / "project/original.tif").unlink()
    page = open_report(run)
    page.locator(".cell").evaluate("image => image.decode()")
    assert redness(page.locator(".spot"))[5:-5, 5:-5].all()
    page.get_by_role("link", name="Label", exact=True).click()
    page.get_by_role("button", name="Start with the first").click()
    expect(page.locator("#sheet .sharp")).to_have_js_property("naturalWidth", 1200)


def test_an_original_is_found_beside_a_moved_run_and_refused_at_another_size(
    open_report, specks, tmp_path, monkeypatch
):
    monkeypatch.setattr(previews, "_SMALL_SIDE", 1200)
    page = open_report(specks(1, ".png"))
    shutil.copytree(tmp_path / "project", moved := tmp_path / "moved")
    Image.new("RGB", (600, 1200)).save(tmp_path / "project/original.png")
    page.get_by_role("link", name="Label", exact=True).click()
    page.get_by_role("button", name="Start with the first").click()
    expect(page.get_by_text("this is its thumbnail")).to_be_visible()
    page.goto(f"{(moved / 'run/report.html').as_uri()}#label")
    page.get_by_role("button", name="Start with the first").click()
    expect(page.locator("#sheet .sharp")).to_have_js_property("src", (moved / "original.png").as_uri())


def test_an_original_that_a_browser_may_not_turn_is_not_left_to_it(specks):
    run = specks(1, ".webp")
    assert b'"original":["integer","AQAAAA=="]' in write_report(run).read()  # one 1
    turned = run.images.drop_columns("turned").append_column("turned", [[True]])
    assert b'"original":["integer","AAAAAA=="]' in write_report(replace(run, images=turned)).read()


def test_a_png_of_16_bits_is_not_left_to_the_browser(specks):
    run = specks(1, ".png", Image.fromarray(np.tile(np.arange(1200, dtype=np.uint16), (600, 1))))
    assert b'"original":["integer","AAAAAA=="]' in write_report(run).read()  # one 0
    [preview] = run.location.path.glob("report/*.jpg")
    assert np.ptp(np.asarray(Image.open(preview))) > 60


@pytest.mark.parametrize("content", [None, b"no image"])
def test_an_original_that_is_gone_or_damaged_costs_only_its_sharpness(specks, tmp_path, content):
    run, original = specks(1, ".png"), tmp_path / "project/original.png"
    original.write_bytes(content) if content else original.unlink()
    assert write_report(run).exists()
    assert not (run.location / "report").children()


def test_a_frame_and_a_parquet_row_get_their_previews(tmp_path):
    picture = Image.new("RGB", (1200, 600), GREY)
    picture.paste(RED, (900, 300, 960, 360))
    picture.save(encoded := io.BytesIO(), "PNG")
    (tmp_path / "media").mkdir()
    (tmp_path / "media/clip.mkv").write_bytes(video([np.asarray(picture)], **LOSSLESS))
    (tmp_path / "media/rows.parquet").write_bytes(
        parquet({"image": as_datasets([("a.png", encoded.getvalue())])})
    )
    files = list_collection(tmp_path / "media", Config(), Location.of(tmp_path / "run")).files.to_pylist()
    write_report(
        run_of(tmp_path / "run", images=[(f["name"], f["uri"], 1200, 600, f["name"], None) for f in files])
    )
    found = [Image.open(file).getpixel((930, 330)) for file in tmp_path.glob("run/report/*.jpg")]
    assert found == [pytest.approx(RED, abs=10)] * 2


def test_a_job_leaves_heavy_originals_to_its_workers(private_ray, specks, tmp_path, monkeypatch):
    run = specks(2, ".tif")
    monkeypatch.setattr(previews, "_LIGHT_PIXELS", 0)
    monkeypatch.setattr(previews, "open_regions", lambda *_: pytest.fail("the driver read an original"))
    with open_context(Config(), Location.of(tmp_path / "job"), None) as context:
        write_report(run, context.map_in_tasks)
    assert len((run.location / "report").children()) == 3
