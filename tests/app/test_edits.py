import random

import numpy as np
import pytest
from pydantic import ValidationError

from tests.app.desk import done, name, put
from uod_ray.app.learning.lessons import Lessons
from uod_ray.app.work.advice import advise
from uod_ray.app.work.grids import grid
from uod_ray.app.work.records import as_blob, classes
from uod_ray.arrays import unit
from uod_ray.errors import InputError

A, B, C = (10, 10, 50, 50), (100, 100, 160, 150), (120, 10, 180, 60)


def everything(desk):
    tables = ("classes", "boxes", "marks", "open_suggestions")
    return [sorted(map(tuple, desk.work.rows(f"SELECT * FROM {table}"))) for table in tables]


def test_undo_and_redo_restore_every_state_of_a_random_history(desk):
    rng, states = random.Random(0), []
    for image in (1, 2):
        desk.suggest(image, (A, "cat", 0.9), (B, "dog", 0.3))

    def any_operation():
        kind, image, id = rng.choice(["cat", "dog"]), rng.randint(1, 2), f"u{rng.randrange(4)}"
        return rng.choice(
            [
                put(id, image, rng.choice([A, B, C]), kind, rng.random() < 0.7),
                {"op": "remove_box", "id": id},
                {"op": "mark_image", "image": image, "is_done": rng.random() < 0.5},
                name(kind, rng.choice(["cat", "dog", "pet"])),
                {"op": "drop_class", "id": kind},
            ]
        )

    states.append(everything(desk))
    for _ in range(60):
        revision = desk.work.fact("revision")
        desk.edit(*(any_operation() for _ in range(rng.randint(1, 3))))
        if desk.work.fact("revision") != revision:
            states.append(everything(desk))
    assert len(states) > 40
    for state in reversed(states[:-1]):
        desk.edit(travel="undo")
        assert everything(desk) == state
    for state in states[1:]:
        desk.edit(travel="redo")
        assert everything(desk) == state


def test_an_edit_that_is_sent_twice_counts_once(desk):
    desk.edit(put("u1", 1, A, "cat"), id="first")
    desk.edit(put("u1", 1, B, "cat"))
    desk.edit(put("u1", 1, A, "cat"), id="first")
    assert desk.seen(1) == {(B, "cat", "right")}
    for _ in range(2):
        desk.edit(travel="undo", id="back")
    assert desk.seen(1) == {(A, "cat", "right")}


def test_one_name_merges_two_classes_also_for_a_tab_that_has_not_heard(desk):
    desk.edit(put("u1", 1, A, "cat"), put("u2", 1, B, "dog"))
    desk.edit(name("dog", " cat "))
    desk.edit(put("u3", 1, C, "dog"))
    assert [kind.name for kind in classes(desk.work)] == ["cat"]
    assert desk.seen(1) == {(box, "cat", "right") for box in (A, B, C)}


@pytest.mark.parametrize(
    "wrong",
    [
        put("u2", 1, (0, 0, 201, 10), "cat"),
        put("u2", 1, (5, 5, 5, 10), "cat"),
        put("u2", 1, B, "bird"),
        put("u2", 1, B, "cat") | {"mask": "0123"},
        {"op": "mark_image", "image": 1, "regions": [(-1, 0, 5, 5)]},
        name("bird", "   "),
        name("bird", "a\x00b"),
    ],
)
def test_an_edit_with_one_wrong_operation_changes_nothing(desk, wrong):
    with pytest.raises((InputError, ValidationError)):
        desk.edit(put("u1", 1, A, "cat"), wrong)
    assert not desk.seen(1)


def test_no_refit_overrides_a_decision(desk):
    first, second = desk.suggest(1, (A, "cat", 0.9), (B, "cat", 0.8))
    desk.edit(put(first, 1, A, "dog"), put(second, 1, B, "cat", is_right=False))
    desk.suggest(1, ((12, 12, 52, 52), "cat", 0.99), ((102, 100, 160, 152), "dog", 0.99), (C, "cat", 0.7))
    assert desk.seen(1) == {(A, "dog", "right"), (B, "cat", "wrong"), (C, "cat", "sure")}
    desk.edit({"op": "mark_image", "image": 1, "regions": [(100, 0, 200, 100)]})
    assert (C, "cat", "sure") not in desk.seen(1)
    desk.edit(done(2))
    desk.suggest(2, (A, "cat", 0.9))
    assert not desk.seen(2)


def test_two_tabs_that_accept_one_object_from_two_refits_give_one_box(desk):
    desk.edit(put("m1", 1, A, "cat"))
    desk.edit(put("m2", 1, (11, 11, 51, 51), "dog"))
    assert desk.seen(1) == {((11, 11, 51, 51), "dog", "right")}


def test_every_decision_changes_the_lessons_and_a_new_name_does_not(desk):
    assert Lessons.of(desk.work) is None
    keys = []
    for operation in (put("u1", 1, A, "cat"), put("m1", 2, B, "cat", False), done(3), put("u1", 1, A, "dog")):
        desk.edit(operation)
        keys.append(Lessons.of(desk.work).key)
    desk.edit(name("dog", "hound"))
    assert len(set(keys)) == 4
    assert Lessons.of(desk.work).key == keys[-1]


def test_a_grid_has_the_oddest_first_or_those_most_like_a_crop(desk):
    vectors = {1: (1, 0.1, 0), 2: (1, 0, 0.1), 3: (0, 1, 0), 4: (1, 0.5, 0)}
    ids = {image: desk.suggest(image, (A, "cat", 0.8), (B, "cat", image / 10))[0] for image in vectors}
    for image, vector in vectors.items():
        blob = as_blob(unit(np.array(vector, "float32")))
        desk.work.run("INSERT INTO vectors VALUES (?, ?, ?, ?, ?, ?)", image, *A, blob)

    def images(show, like=None):
        return [tile.image for tile in grid(desk.work, show, "cat", like)]

    assert images("open") == [3, 2, 1, 4]
    assert images("open", like=ids[2])[:2] == [2, 1]
    assert images("missed") == [4, 3, 2, 1]
    assert not grid(desk.work, "open", "dog", None)


def test_the_advice_names_new_scenes_rare_classes_and_likely_mistakes(desk):
    cats = [put(f"u{at}", 1, (10 * at, 100, 10 * at + 9, 110), "cat") for at in range(6)]
    desk.edit(*cats, put("u9", 1, A, "dog"), done(1))
    desk.suggest(2, (A, "dog", 0.9))
    desk.suggest(3, (A, "cat", 0.45))
    for image, scene in enumerate([(1, 0), (1, 0), (1, 0), (0, 1)], 1):
        desk.work.run("UPDATE images SET scene = ? WHERE id = ?", as_blob(np.array(scene)), image)
    expected = {2: "a rare class: dog", 3: "likely mistakes", 4: "a new kind of scene"}
    assert dict(advise(desk.work, 5)) == expected
    assert 2 not in dict(advise(desk.work, 5, passed={2}))
