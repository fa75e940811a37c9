"""Small seeded problems, and the slow, obvious ways to value and solve them."""

import itertools

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import lil_array

from uod_ray.optimize.problem import Problem


def random_problem(seed, images=6, regions=7, entries=15, scale=1.0):
    """Uneven on purpose: missing and empty pairs, one-way edges, images with a single region."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, regions + 1, images)
    pairs = [
        pair for pair in itertools.combinations(range(images), 2) if pair == (0, 1) or rng.random() < 0.85
    ]
    directions = np.array([[1, 1], [1, 1], [1, 0], [0, 1]], bool)[rng.integers(0, 4, len(pairs))]
    rows, columns, scores = [], [], []
    for i, j in pairs:
        count = min(rng.integers((i, j) == (0, 1), entries + 1), sizes[i] * sizes[j])
        cells = rng.choice(sizes[i] * sizes[j], count, replace=False)
        rows.append(cells // sizes[j])
        columns.append(cells % sizes[j])
        scores.append(np.sort(rng.exponential(size=count) + 0.01)[::-1] * scale)
    return Problem(
        np.cumsum([0, *sizes]),
        np.array(pairs),
        directions,
        np.cumsum([0, *map(len, scores)]),
        np.concatenate(rows).astype(np.uint16),
        np.concatenate(columns).astype(np.uint16),
        np.concatenate(scores).astype(np.float32),
    )


def thin_problem(seed, images=20, regions=80):
    """Like real scores: so many middling matches that the relaxed x is spread far below 1."""
    rng = np.random.default_rng(seed)
    pairs = np.array(list(itertools.combinations(range(images), 2)))
    cells = np.concatenate([rng.choice(regions**2, 200, replace=False) for _ in pairs])
    rows, columns = np.array(np.divmod(cells, regions), np.uint16)
    scores = -np.sort(-rng.uniform(1, 2, (len(pairs), 200)).astype(np.float32)).ravel()
    offsets, starts = regions * np.arange(images + 1), 200 * np.arange(len(pairs) + 1)
    return Problem(offsets, pairs, pairs >= 0, starts, rows, columns, scores)


def mixed_problem(seed, kinds=4, images=8):
    """Like a mixed collection: each kind of image spreads x at a level of its own, and the kinds touch."""
    rng = np.random.default_rng(seed)
    kind = np.arange(kinds * images) // images
    sizes = 15 * (1 + kind) + rng.integers(0, 10, len(kind))
    pairs = np.array(list(itertools.combinations(range(len(kind)), 2)))
    rows, columns, scores = [], [], []
    for i, j in pairs:
        count = 150 if kind[i] == kind[j] else 5
        cells = rng.choice(sizes[i] * sizes[j], count, replace=False)
        rows.append(cells // sizes[j])
        columns.append(cells % sizes[j])
        scores.append(-np.sort(-rng.uniform(1, 2, count)))
    return Problem(
        np.cumsum([0, *sizes]),
        pairs,
        pairs >= 0,
        np.cumsum([0, *map(len, scores)]),
        np.concatenate(rows).astype(np.uint16),
        np.concatenate(columns).astype(np.uint16),
        np.concatenate(scores).astype(np.float32),
    )


def problem_without_scores(pairs=((0, 1), (1, 2))):
    pairs = np.array(pairs, np.int64).reshape(-1, 2)
    nothing = np.zeros(0, np.uint16)
    starts = np.zeros(len(pairs) + 1, np.int64)
    return Problem(
        np.array([0, 2, 3, 7]), pairs, pairs >= 0, starts, nothing, nothing, np.zeros(0, np.float32)
    )


def ones(problem):
    return np.ones(problem.regions, np.float32), np.ones(problem.directions.shape, np.float32)


def cubic_terms(problem):
    """The three variables (terms, 3), as places in x followed by the flattened e, and the weights."""
    variables, weights = [], []
    for pair, side in zip(*np.nonzero(problem.directions), strict=True):
        i, j = problem.offsets[problem.pairs[pair]]
        for entry in range(problem.starts[pair], problem.starts[pair + 1]):
            edge = problem.regions + 2 * pair + side
            variables.append([i + problem.rows[entry], j + problem.columns[entry], edge])
            weights.append(problem.scores[entry])
    return np.array(variables, int).reshape(-1, 3), np.array(weights, float)


def objective(problem, x, e):
    variables, weights = cubic_terms(problem)
    return np.concatenate([x, e.ravel()])[variables].min(axis=1) @ weights


def counts(problem, x, e):
    """Each image's number of regions, and of neighbours."""
    neighbors = np.bincount(problem.pairs.ravel(), e.ravel(), problem.images)
    return np.add.reduceat(x.astype(float), problem.offsets[:-1]), neighbors


def dense_scores(problem):
    """All S_ij as one symmetric matrix over regions."""
    variables, weights = cubic_terms(problem)
    matrix = np.zeros((problem.regions, problem.regions))
    matrix[variables[:, 0], variables[:, 1]] = weights
    return matrix + matrix.T


def dense_edges(problem, e):
    matrix = np.zeros((problem.images, problem.images))
    i, j = problem.pairs.T
    matrix[i, j], matrix[j, i] = (e * problem.directions).T
    return matrix


def owners(problem):
    return np.repeat(np.arange(problem.images), np.diff(problem.offsets))


def integer_optimum(problem, nu, tau):
    """Try every full choice of regions. The best edges for it follow by sorting."""
    scores, allowed = dense_scores(problem), dense_edges(problem, problem.directions)
    choices = [
        itertools.combinations(range(a, b), min(nu, b - a)) for a, b in itertools.pairwise(problem.offsets)
    ]
    best = 0.0
    for choice in itertools.product(*choices):
        pair_scores = np.array([[scores[np.ix_(a, b)].sum() for b in choice] for a in choice]) * allowed
        best = max(best, np.sort(pair_scores)[:, -tau:].sum())
    return best


def relaxed_optimum(problem, nu, tau):
    """The relaxation as a linear programme with one more variable for each term, solved by HiGHS."""
    variables, weights = cubic_terms(problem)
    group = np.concatenate([owners(problem), problem.images + problem.pairs.ravel()])
    size, budgets = len(group), np.repeat([nu, tau], problem.images)
    matrix = lil_array((len(budgets) + variables.size, size + len(weights)))
    matrix[group, np.arange(size)] = 1
    lines = len(budgets) + np.arange(variables.size)
    matrix[lines, variables.ravel()] = -1
    matrix[lines, size + np.arange(variables.size) // 3] = 1
    limits = np.concatenate([budgets, np.zeros(variables.size)])
    return -linprog(
        np.concatenate([np.zeros(size), -weights]), matrix, limits, bounds=(0, 1), method="highs"
    ).fun
