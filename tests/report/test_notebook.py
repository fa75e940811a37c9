import base64
import io
import re

import pytest
from PIL import Image

from tests.report.conftest import GREY, RED, learnt
from uod_ray.report import notebook_html


def crops(html):
    return [Image.open(io.BytesIO(base64.b64decode(code))) for code in re.findall(r'base64,([^"]+)', html)]


def test_the_summary_carries_each_groups_crops(pets):
    html = notebook_html(pets)
    assert "7 objects in 6 images, 2 groups" in " ".join(html.split())
    assert len(crops(html)) == 7
    most_typical = crops(html)[0]
    # Its box of 400 x 200 lies in the middle of a square of 524.
    for corner in (26, 56), (134, 104):
        assert most_typical.getpixel(corner) == pytest.approx(RED, abs=20)
    for beside in (10, 80), (80, 40):
        assert most_typical.getpixel(beside) == pytest.approx(GREY, abs=20)


def test_the_summary_of_many_groups_is_short_and_holds_no_users_markup(make_run):
    html = notebook_html(make_run([(f'"><script>{n}', 0, (9, 9, 10, 10), 1.0, n % 8) for n in range(56)]))
    assert len(crops(html)) == 36
    assert "And 2 more" in html
    assert "<script" not in html


def test_a_missing_thumbnail_costs_only_its_crop(pets):
    (pets.location / pets.images["thumbnail"][0].as_py()).remove()
    assert len(crops(notebook_html(pets))) == 6


def test_the_summary_names_classes_and_repeats_the_runs_warnings(make_run):
    run = make_run([("a.jpg", 0, (9, 9, 99, 99), 0.9, 0)], empty=["b.jpg"], classes=["<b>pawn"])
    learnt(run, ["<b>pawn"]).manifest["warnings"] = ["a <logo> was found"]
    html = " ".join(notebook_html(run).split())
    assert "1 object in 2 images, 1 class" in html
    assert "&lt;b&gt;pawn" in html and "a &lt;logo&gt; was found" in html


def test_a_run_without_objects_has_a_summary(make_run):
    assert "0 objects in 1 image" in notebook_html(learnt(make_run([], empty=["a.jpg"]), []))
