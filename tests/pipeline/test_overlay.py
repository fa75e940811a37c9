import numpy as np
import pytest
from PIL import Image, ImageDraw

from uod_ray import Config, discover
from uod_ray.objects.overlay import is_unchanging
from uod_ray.parameters import Recipe
from uod_ray.regions.deep.scene import fit_scene, gradients, novelty

RECIPE = Recipe()


def stamp(image, scale=1.0):
    """Draw a logo near the lower right corner, and return its box."""
    logo = Image.new("RGB", (90, 45), "navy")
    ImageDraw.Draw(logo).text((8, 6), "ACME", "white", font_size=27)
    logo = logo.resize((round(90 * scale), round(45 * scale)))
    left, top = image.width - round(110 * scale), image.height - round(60 * scale)
    image.paste(logo, (left, top))
    return [left, top, left + logo.width, top + logo.height]


@pytest.mark.parametrize("scales", [False, True])
def test_a_logo_is_known_in_photographs_of_any_size_and_their_objects_are_not(photographs, scales):
    images = [Image.open(file).convert("RGB") for file in photographs.images[:10]]
    images = [
        image.resize((image.width * n // 4, image.height * n // 4)) for n, image in enumerate(images, 3)
    ]
    logos = np.array([stamp(image, image.width / 500 if scales else 1.5) for image in images])
    sizes, buses = [image.size[::-1] for image in images], []
    for n, file in enumerate(photographs.images[:10], 3):
        buses.append(np.array(photographs.truth.labels[file.name][0].box) * n / 4)
    for image in images:
        image.thumbnail((320, 320))
    greys = [np.asarray(image.convert("L")) for image in images]
    assert is_unchanging(greys, sizes, logos).mean() >= 0.8
    assert not is_unchanging(greys, sizes, np.array(buses)).any()


def test_a_box_on_the_scene_loses_objectness(photographs):
    images = [Image.open(file).convert("RGB").resize((400, 300)) for file in photographs.images[:9]]
    logo, *_ = [stamp(image) for image in images]
    scene = fit_scene([gradients(np.asarray(image)) for image in images], RECIPE.foreground)
    assert novelty(
        np.array([logo, [50, 50, 250, 200]]), np.asarray(images[0]), scene, RECIPE.proposals
    ).tolist() == [0.1, 1]


def test_a_watermark_is_named_in_the_log_and_the_report(undisturbed, test_data, tmp_path, capfd):
    assert undisturbed.manifest["warnings"] == []
    run = discover(sorted((test_data / "faults/images/watermark").glob("*.png")), tmp_path, Config())
    (warning,) = run.manifest["warnings"]
    assert "overlay" in warning and warning in capfd.readouterr().err
    assert "an overlay such as a logo" in (tmp_path / "report.html").read_text()
