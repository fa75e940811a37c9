import numpy as np
from PIL import Image
from playwright.sync_api import expect

from tests.report.conftest import GREY, RED, redness, run_of
from uod_ray.report import write_report


def test_the_editor_shows_a_very_large_image_in_its_own_pixels(open_report, tmp_path):
    picture = Image.new("RGB", (11000, 400), GREY)
    picture.paste(RED, (9000, 200, 9002, 202))
    picture.save(original := tmp_path / "strip.tif", compression="packbits")
    (tmp_path / "run/thumbnails").mkdir(parents=True)
    picture.resize((400, 15)).save(tmp_path / "run/thumbnails/0.jpg")
    run = run_of(
        tmp_path / "run",
        images=[("strip.tif", str(original), 11000, 400, "thumbnails/0.jpg", None)],
        objects=[("strip.tif", 0, 8990, 190, 9012, 212, 1.0, 0, None)],
    )
    write_report(run)
    original.unlink()
    page = open_report(run, "#label")
    page.get_by_role("button", name="Start with the first").click()
    squares = page.locator("#sheet-closeups img")
    expect(page.locator("#sheet-pictures .sharp")).to_have_js_property("naturalWidth", 2560)
    expect(squares).to_have_count(0)
    page.keyboard.press(".")
    page.keyboard.press("f")
    expect(squares).to_have_js_property("naturalWidth", 2048)
    box, stage = (page.locator(name).bounding_box() for name in (".drawn", "#stage"))
    page.keyboard.press("h")
    middle = [box[at] + box[side] / 2 - stage[at] for at, side in (("y", "height"), ("x", "width"))]
    assert np.allclose(np.mean(np.nonzero(redness(page.locator("#stage"))), axis=1), middle, atol=4)
