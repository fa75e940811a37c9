"""Looking inside a finished run: its proposals, scores and pictures."""

import pickle
import re
from itertools import combinations

import duckdb
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from tests.pipeline.small import FREE, picture
from tests.running import ROOT, copy_of
from uod_ray import Config, InputError, discover, load_run, solve
from uod_ray.drawing.graph import _choose
from uod_ray.drawing.layout import lay_out
from uod_ray.drawing.thumbnails import colour_of

CORNERS = ("x0", "y0", "x1", "y1")


def names_of(run):
    return run.images["image"].to_pylist()


def first_edge(run):
    return run.edges["image"][0].as_py(), run.edges["neighbor"][0].as_py()


def colours_in(image):
    return {colour for _, colour in image.getcolors(2**24)}


def test_an_edges_score_is_the_entry_of_its_two_boxes(undisturbed):
    run, chosen = undisturbed, {}
    for row in run.objects.to_pylist():
        (chosen[row["image"]], *_) = np.flatnonzero(
            (run.proposals(row["image"]) == [row[c] for c in CORNERS]).all(1)
        )
    assert len(run.edges) > 18
    for a, b, score in zip(*run.edges.to_pydict().values(), strict=True):
        scores = run.scores(a, b)
        assert scores.shape == (len(run.proposals(a)), len(run.proposals(b)))
        assert scores[chosen[a], chosen[b]] == score == run.scores(b, a)[chosen[b], chosen[a]]


def test_solve_on_a_runs_scores_reaches_its_objective(undisturbed):
    run, names = undisturbed, names_of(undisturbed)
    scores = {(i, j): run.scores(names[i], names[j]) for i, j in combinations(range(len(names)), 2)}
    assert sum(matrix.nnz for matrix in scores.values()) == run.manifest["counts"]["scores"]
    solution = solve(scores, Config(**run.manifest["config"]))
    assert solution.objective == pytest.approx(run.manifest["objective"], rel=0.01)


def test_own_boxes_large_images_copies_and_another_jobs_pairs(private_ray, tmp_path):
    (photos := tmp_path / "photos").mkdir()
    for number in range(7):
        (photos / f"{number}.png").write_bytes(picture(number % 6, side=200))
    boxes = [[10, 20, 110 + number, 190] for number in range(7)]
    rows = [f"{n}.png,{','.join(map(str, box))}\n" for n in range(6) for box in boxes[: n + 2]]
    (tmp_path / "boxes.csv").write_text("".join(["image,x0,y0,x1,y1\n", *rows]))
    for count in (5, 1):
        config = Config(
            "deep", **FREE | {"neighbors.count": count, "images.max_side": 64, "descriptor.components": 0}
        )
        run = discover(photos, tmp_path / "run", config, boxes=tmp_path / "boxes.csv")
    assert sorted(run.proposals("3.png").tolist()) == boxes[:5]
    assert np.array_equal(run.proposals("6.png"), run.proposals("0.png"))
    sizes = [run.scores(a, b).nnz for a, b in combinations(names_of(run)[:6], 2)]
    assert (np.count_nonzero(sizes), sum(sizes)) == tuple(
        run.manifest["counts"][n] for n in ("pairs", "scores")
    )
    assert 0 in sizes and run.scores("0.png", "6.png").nnz == 0
    with pytest.raises(InputError, match="were not matched"):
        run.draw_matches("0.png", "6.png")
    with pytest.raises(InputError, match=r"has not matched an image '7\.png'"):
        run.proposals("7.png")


def test_a_moved_run_is_read_without_its_indexes_and_is_left_as_it_is(undisturbed, tmp_path):
    run = load_run(copy_of(undisturbed, tmp_path, without=["*.index"]))
    files, pair = sorted(tmp_path.rglob("*")), first_edge(run)
    assert (run.scores(*pair) != undisturbed.scores(*pair)).nnz == 0
    assert pickle.loads(pickle.dumps(run)).scores(*pair).nnz
    assert sorted(tmp_path.rglob("*")) == files


@pytest.mark.parametrize("step", ["ids", "proposals", "neighbors", "similarity"])
def test_missing_or_damaged_shards_are_named(undisturbed, tmp_path, step):
    folder = copy_of(undisturbed, tmp_path, without=["descriptors"]) / undisturbed.manifest["shards"][step]
    for spoil in (lambda file: file.write_bytes(file.read_bytes()[1:]), lambda file: file.unlink()):
        for file in folder.glob("*.parquet"):
            spoil(file)
        with pytest.raises(InputError, match=f"lacks shards of .*{step}/.*repeat the command"):
            load_run(tmp_path).scores(*first_edge(undisturbed))


def test_runs_that_have_no_shards_to_show_say_so():
    released, learnt = (load_run(ROOT / "tests/runs/format-2" / name) for name in ("run", "learnt"))
    with pytest.raises(InputError, match="does not record where its shards are"):
        released.proposals("a.jpg")
    with pytest.raises(InputError, match="a run of learn, which has no proposals"):
        learnt.scores("a.jpg", "b.jpg")
    with pytest.raises(InputError, match="no edges"):
        learnt.draw_graph()
    assert released.draw_graph().mode == "RGB"


def test_the_documented_query_gives_each_pairs_best_match(undisturbed, tmp_path, monkeypatch):
    run = undisturbed
    (query,) = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/experiments.md").read_text(), re.DOTALL)
    (tmp_path / "run").symlink_to(run.location.path)
    monkeypatch.chdir(tmp_path)
    rows = duckdb.connect().execute(query).fetchall()
    assert len(rows) == sum(run.scores(a, b).nnz > 0 for a, b in combinations(names_of(run), 2)) > 100
    for a, box_a, b, box_b, score in rows:
        scores = run.scores(a, b)
        ours, theirs = ((run.proposals(name) == box).all(axis=1) for name, box in ((a, box_a), (b, box_b)))
        assert scores[ours][:, theirs].max() == scores.max() == pytest.approx(score / np.prod(scores.shape))


def test_the_best_match_is_drawn_on_both_images(undisturbed):
    run, (a, b) = undisturbed, first_edge(undisturbed)
    drawn = run.draw_matches(a, b, count=1)
    row, column = np.unravel_index(run.scores(a, b).argmax(), run.scores(a, b).shape)
    sizes = {one["image"]: (one["width"], one["height"]) for one in run.images.to_pylist()}
    right_start = drawn.width - round(sizes[b][0] * 400 / max(sizes[b]))
    for name, region, start in ((a, row, 0), (b, column, right_start)):
        x, y = run.proposals(name)[region, :2] * 400 / max(sizes[name])
        assert drawn.getpixel((start + round(x) + 1, round(y) + 1)) == colour_of(0)
    assert colour_of(1) not in colours_in(drawn) and colour_of(4) in colours_in(run.draw_matches(a, b))


def test_the_graph_shows_every_group_or_a_linked_part_of_the_largest(undisturbed):
    run = undisturbed
    groups = dict(zip(run.objects["image"].to_pylist(), run.objects["group"].to_pylist(), strict=True))
    assert set(map(colour_of, groups.values())) <= colours_in(run.draw_graph())
    few = _choose(run.objects, run.edges.sort_by([("score", "descending")]), 5)
    links = {frozenset((row["image"], row["neighbor"])) for row in run.edges.to_pylist()}
    assert len(set(few)) == 5 and len({groups[name] for name in few}) == 1
    assert all(any({name, other} in links for other in few[:at]) for at, name in enumerate(few) if at)
    assert run.draw_graph(count=5).width < run.draw_graph().width


@pytest.mark.parametrize("count", [1, 2, 30])
def test_a_layout_keeps_nodes_apart_and_linked_ones_near(count):
    links = np.array([(i, j) for i, j in combinations(range(count), 2) if i % 3 == j % 3], int).reshape(-1, 2)
    places = lay_out(count, links)
    assert places.shape == (count, 2) and (pdist(places, "chebyshev") >= 1).all()
    if len(links):
        assert np.linalg.norm(np.subtract(*places[links.T]), axis=1).mean() < 0.6 * pdist(places).mean()
