"""In Chromium, against a server that is killed, a disk that is full, and a job that fails."""

import json
import os
import random
import signal
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.app.desk import done, name, put
from tests.app.using import click, drag, draw, loaded_crops, opened, saved
from tests.running import descendants, wait_until


def stored(server, image=1):
    names = {kind["id"]: kind["name"] for kind in server.ask("state")["classes"]}
    return {(tuple(each["box"]), names[each["kind"]]) for each in server.ask("image", image=image)["shapes"]}


def cell(number):
    x, y = 5 + 40 * (number % 5), 5 + 40 * (number // 5)
    return x, y, x + 30, y + 30


def test_kill_9_after_each_of_20_edits_loses_none(serve, tab):
    server, rng, states = serve(), random.Random(0), [{}]
    server.edit(name("cat"), name("dog"))
    page = tab(f"{server.url}#label/1")
    opened(page)
    for number in range(20):
        boxes = dict(states[-1])
        action = rng.choice(["draw", "draw", "name", "remove", "undo"]) if boxes else "draw"
        x0, y0, x1, y1 = box = cell(number) if action == "draw" else rng.choice(sorted(boxes))
        page.keyboard.press("Escape")
        if action == "draw":
            page.keyboard.press("1")
            drag(page, box)
            boxes[box] = "cat"
        elif action == "name":
            click(page, (x0 + x1) / 2, (y0 + y1) / 2)
            page.keyboard.press("2" if boxes[box] == "cat" else "1")
            boxes[box] = "dog" if boxes[box] == "cat" else "cat"
        elif action == "remove":
            click(page, (x0 + x1) / 2, (y0 + y1) / 2, button="right")
            del boxes[box]
        else:
            page.keyboard.press("Control+z")
        states = states[:-1] if action == "undo" else [*states, boxes]
        # Every other edit is called saved. The rest are somewhere on their way.
        if is_saved := number % 2:
            saved(page)
        server.stop(signal.SIGKILL)
        server = serve()
        if not is_saved:
            saved(page)
        assert stored(server) == set(states[-1].items())
        expect(page.locator(".drawn")).to_have_count(len(states[-1]))
        expect(page.locator(".drawn bdi", has_text="dog")).to_have_count(
            list(states[-1].values()).count("dog")
        )


def test_the_page_says_that_the_server_is_gone_and_even_a_closed_tabs_edits_arrive(serve, tab, tmp_path):
    server = serve()
    page = tab(f"{server.url}#label/1")
    opened(page)
    assert server.stop() == 0
    expect(page.locator("#outage")).to_contain_text("The server is gone")
    draw(page, cell(0), "cat")
    draw(page, cell(1))
    expect(page.locator("#saved")).to_have_text("3 edits not saved")
    page.close()
    server = serve()
    page = tab(f"{server.url}#label/1")
    expect(page.locator(".drawn")).to_have_count(2)
    saved(page)
    assert stored(server) == {(cell(0), "cat"), (cell(1), "cat")}
    server.stop(signal.SIGTERM)
    annotations = json.loads((tmp_path / "run/examples.json").read_text())["annotations"]
    assert [each["bbox"] for each in annotations if not each["iscrowd"]] == [[5, 5, 30, 30], [45, 5, 30, 30]]


def test_two_tabs_agree_and_a_reload_keeps_the_work_and_its_undo(serve, tab):
    server = serve()
    first, second = (tab(f"{server.url}#label/1") for _ in range(2))
    for page, number, kind in ((first, 0, "cat"), (second, 6, "dog")):
        opened(page)
        expect(page.locator(".drawn bdi")).to_have_text(["cat"][:number])
        draw(page, cell(number), kind)
        saved(page)
    second.keyboard.press("c")
    dog = second.locator("#class-cards input").nth(1)
    dog.fill("cat")
    dog.press("Enter")
    expect(first.locator(".drawn bdi")).to_have_text(["cat", "cat"])
    first.reload()
    opened(first, "0.png")
    first.keyboard.press("Control+z")
    expect(first.locator("#toast")).to_have_text("Undone: merge dog into cat")
    expect(second.locator("#class-cards input")).to_have_count(2)

    second.evaluate("location.hash = 'review/right'")
    crops = loaded_crops(second, 2)
    start, end = (crops.nth(at).bounding_box() for at in range(2))
    second.mouse.move(start["x"] + 20, start["y"] + 20)
    second.mouse.down()
    second.mouse.move(end["x"] + 20, end["y"] + 40, steps=3)
    second.mouse.up()
    second.keyboard.press("x")
    expect(first.locator(".drawn")).to_have_count(0)
    first.keyboard.press("Control+z")
    expect(second.locator(".cell.right")).to_have_count(2)
    assert stored(server) == {(cell(0), "cat"), (cell(6), "dog")}


@pytest.fixture
def small_disk(tmp_path):
    """The run's folder, on a file system of 2 MB."""
    (run := tmp_path / "run").mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", run], capture_output=True
    ).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("mounting a small file system takes root")
    yield run
    subprocess.run(["umount", "--lazy", run], check=True)


def test_on_a_full_disk_an_edit_waits_and_is_saved_once_there_is_room(small_disk, serve, tab):
    server = serve()
    page = tab(f"{server.url}#label/1")
    opened(page)
    draw(page, cell(0), "cat")
    saved(page)
    wait_until(
        lambda: (
            (small_disk / "examples.json").exists() and "cat" in (small_disk / "examples.json").read_text()
        )
    )
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(2**21))
    draw(page, cell(1))
    expect(page.locator("#outage")).to_contain_text("disk is full")
    expect(page.locator("#saved")).to_have_text("1 edit not saved")
    assert stored(server) == {(cell(0), "cat")}
    (small_disk / "filler").unlink()
    saved(page)
    expect(page.locator("#outage")).to_be_hidden()
    assert stored(server) == {(cell(0), "cat"), (cell(1), "cat")}


def test_a_job_can_be_cancelled_and_one_that_fails_says_why(serve, tab):
    server = serve()
    server.edit(name("cat"), put("u1", 1, cell(0), "cat"), done(1))
    page = tab(f"{server.url}#model")
    expect(page.locator("#model-state")).to_contain_text("No suggestions for now")
    page.click("#start-learn")
    (job,) = wait_until(lambda: descendants(server.process.pid, f"{sys.executable} -m uod_ray.app.jobs"))
    job.suspend()  # so that it cannot fail first
    page.click("#job-action:text('Cancel')")
    wait_until(lambda: server.ask("state")["job"]["state"] == "stopping")
    job.resume()
    expect(page.locator("#job")).to_contain_text("was cancelled")
    page.click("#start-learn")
    expect(page.locator("#job")).to_contain_text("has failed: dino.model")
    page.click("#job-action")
    expect(page.locator("#job")).to_be_hidden()
    assert stored(server) == {(cell(0), "cat")}
