"""Jobs that people solve with a specialist tool, each timed beside that tool."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse, spatial, special

from . import fits, matrices, rules, specialists
from .common import Array, Dikin, Tables, show
from .job import Job


def autoregressive(rows: int, columns: int, random: Generator) -> Array:
    """Features of unit variance, each with a correlation of 0.8 to the one before."""
    features = random.normal(size=(columns, rows))
    for column in range(1, columns):
        features[column] = 0.8 * features[column - 1] + 0.6 * features[column]
    return features.T


def regression(columns: int, random: Generator) -> tuple[Array, Array]:
    features = autoregressive(1000, columns, random)
    return features, random.normal(features[:, random.choice(columns, 100)] @ random.normal(size=100), 2)


def lasso(size: float, random: Generator) -> Job:
    features, y = regression(int(20_000 * size), random)
    penalty = 0.05 * np.abs(y @ features).max()
    return Job(
        [("square", {"matrix": features, "target": y}), ("absolute", {"weight": penalty})],
        {"kind": "free"},
        specialists.skglm(features, y, penalty),
    )


def corpus(size: float, random: Generator) -> tuple[Any, Array]:
    """Documents of 80 words by Zipf's law, scaled to length 1, whose class follows from their commoner words."""
    documents, vocabulary = int(20_000 * size), int(50_000 * size)
    words = (10 * (1 + vocabulary / 10) ** random.random(80 * documents) - 10).astype(int)
    counts = sparse.csr_matrix((np.ones(len(words)), words, 80 * np.arange(documents + 1)), (documents, vocabulary))
    counts.sum_duplicates()
    counts = sparse.csr_matrix(counts.multiply(1 / np.sqrt(counts.power(2).sum(axis=1))))
    tone = counts @ (random.normal(size=vocabulary) * (random.random(vocabulary) * (10 + np.arange(vocabulary)) < 4))
    return counts, np.sign(random.normal(tone - np.median(tone), 0.3 * tone.std()))


def text_logistic(size: float, random: Generator) -> Job:
    counts, classes = corpus(size, random)
    terms = [("logistic", {"matrix": counts, "target": classes}), ("absolute", {"weight": 0.5})]
    return Job(terms, {"kind": "free"}, specialists.liblinear(counts, classes, penalty=0.5))


def text_svm(size: float, random: Generator) -> Job:
    counts, classes = corpus(size, random)
    terms = [("hinge", {"matrix": counts, "target": classes}), ("square", {})]
    return Job(terms, {"kind": "free"}, specialists.liblinear(counts, classes, penalty=None))


def transport(size: float, random: Generator, entropy: float = 0) -> Job:
    """Between two palettes, each of which is a few clusters in the cube of colours."""
    side = int(1000 * np.sqrt(size))
    palettes = [random.normal(random.random((6, 3))[random.integers(6, size=side)], 0.12) for _ in range(2)]
    costs, masses = spatial.distance.cdist(*palettes, "sqeuclidean"), np.full(side, 1 / side)
    terms: Tables = [("linear", {"coefficients": costs.ravel()})]
    return Job(
        terms + ([("entropy", {"weight": entropy})] if entropy else []),
        {"kind": "simplices", "sizes": [side] * side, "totals": masses},
        specialists.pot(costs, masses, entropy),
        ("equalities", {"matrix": sparse.hstack([sparse.eye_array(side)] * side, "csr"), "rhs": masses}),
    )


def npmle(size: float, random: Generator) -> Job:
    """The weights of normal scales in the prior of 100,000 effects, most of which are null."""
    errors = random.uniform(0.3, 1.5, 100_000)
    estimates = random.normal(random.standard_t(4, len(errors)) * (random.random(len(errors)) < 0.2), errors)
    scales = np.append(np.geomspace(0.03, 2 * np.abs(estimates).max(), int(200 * size) - 1), 0)
    spreads = np.hypot.outer(errors, scales)
    likelihoods = np.exp(-np.square(estimates[:, None] / spreads) / 2) / spreads / np.sqrt(2 * np.pi)
    return Job([("neg-log", {"matrix": likelihoods})], {"kind": "simplex"}, specialists.mixsqp(likelihoods))


def factor_risk(size: float, random: Generator) -> Job:
    """The least daily variance under a market factor and 49 others, with no asset above 1%."""
    assets = int(20_000 * size)
    loadings, own = random.normal(0, 0.003, (50, assets)), np.square(random.uniform(0.01, 0.04, assets))
    loadings[0] += 0.01
    return Job(
        [("square", {"matrix": loadings}), ("square", {"weight": own})],
        {"kind": "box", "lower": 0, "upper": 0.01},
        specialists.piqp_with_factors(loadings, own, 0.01),
        ("equalities", {"matrix": np.ones((1, assets)), "rhs": 1}),
    )


def balancing(size: float, random: Generator) -> Job:
    """Weights of greatest entropy that shift ten amounts and twenty shares by up to a fifth."""
    records = int(1e6 * size)
    amounts = [random.lognormal(level, 0.7, records) for level in np.linspace(0, 11, 10)]
    table = np.array(amounts + [random.random(records) < share for share in np.geomspace(0.01, 0.5, 20)])
    means = table.mean(axis=1) * random.uniform(0.8, 1.2, len(table))
    rows = ("equalities", {"matrix": table, "rhs": means})
    return Job([("entropy", {})], {"kind": "simplex"}, specialists.tilting(table, means), rows)


def grid_differences(side: int) -> Any:
    along = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    return sparse.vstack(
        [sparse.kron(along, sparse.eye_array(side)), sparse.kron(sparse.eye_array(side), along)], "csr"
    )


def tomography(size: float, random: Generator) -> Job:
    """An emission image of discs from counts at 120 angles, with a penalty on its roughness."""
    side = int(192 * np.sqrt(size))
    pixels = np.add.outer(np.linspace(-1, 1, side), 1j * np.linspace(-1, 1, side)).ravel()
    discs = [(0, 0.78, 1), (0.25 + 0.2j, 0.2, -1), (-0.4 - 0.1j, 0.13, 3), (0.5 - 0.2j, 0.04, 6)]
    image = sum(activity * (np.abs(pixels - centre) < radius) for centre, radius, activity in discs)

    def view(angle: float) -> Any:
        """Each pixel is shared between the two nearest bins."""
        beyond, bins = np.modf(side * (0.75 + (pixels * np.exp(1j * angle)).real / 2))
        where = (np.append(bins, bins + 1).astype(int), np.tile(np.arange(side * side), 2))
        return sparse.csr_array((np.append(1 - beyond, beyond), where))

    rays = sparse.vstack([view(np.pi * k / 120) for k in range(120)], "csr")
    rays, roughness = rays[rays.sum(axis=1) > 0], grid_differences(side)
    counts = random.poisson(rays @ image).astype(float)

    def objective(x: Array) -> tuple[float, Array]:
        expected, steps = rays @ x, roughness @ x
        value = (expected - special.xlogy(counts, expected)).sum() + 5 * steps @ steps / 2
        return value, rays.T @ (1 - counts / expected) + 5 * (roughness.T @ steps)

    terms = [("poisson", {"matrix": rays, "target": counts}), ("square", {"matrix": roughness, "weight": 5})]
    return Job(terms, {"kind": "orthant"}, specialists.lbfgsb(objective, np.full(side * side, 0.5)))


def obstacle(size: float, random: Generator) -> Job:
    """A membrane that is clamped at its edge, and sags onto hills."""
    side = int(500 * np.sqrt(size))
    differences, inner = grid_differences(side + 2), np.pad(np.ones((side, side), bool), 1).ravel()
    stiffness, places = (differences.T @ differences).tocsr()[inner][:, inner], np.linspace(0, 1, side)
    hills = 0.3 * np.outer(np.sin(random.uniform(8, 10) * places), np.sin(7 * places)).ravel() - 0.1
    load = np.full(len(hills), 5 / len(hills))
    return Job(
        [("quadratic", {"matrix": stiffness}), ("linear", {"coefficients": load})],
        {"kind": "box", "lower": hills},
        specialists.piqp(stiffness, load, x_l=hills),
    )


def covering(size: float, random: Generator) -> Job:
    """A relaxed set cover, in which each set has eight of the elements."""
    elements, sets = int(20_000 * size), int(200_000 * size)
    members = sparse.csc_array((np.ones(8 * sets), random.integers(elements, size=8 * sets), 8 * np.arange(sets + 1)))
    members.sum_duplicates()
    prices = np.ceil(random.uniform(0, 99, sets))
    rows = ("inequalities", {"matrix": members, "lower": 1})
    return Job(
        [("linear", {"coefficients": prices})], {"kind": "orthant"}, specialists.pdlp(prices, members), rows, 1e-3
    )


def market(size: float, random: Generator) -> Job:
    """The equilibrium of buyers with budgets and linear tastes, which have five traits in common."""
    goods, buyers = int(2000 * np.sqrt(size)), int(500 * np.sqrt(size))
    tastes = random.lognormal(np.log(random.random((goods, 5)) @ random.random((5, buyers))), 0.3)
    budgets = random.uniform(1, 3, buyers)
    utilities = sparse.hstack([sparse.diags_array(good) for good in tastes], "csr")
    return Job(
        [("neg-log", {"matrix": utilities, "weight": budgets})],
        {"kind": "simplices", "sizes": [buyers] * goods},
        specialists.proportional_response(tastes, budgets),
    )


JOBS: dict[str, Callable[[float, Generator], Job]] = {
    "lasso": lasso,
    "text-logistic": text_logistic,
    "text-svm": text_svm,
    "transport": transport,
    "npmle": npmle,
    "entropic-transport": lambda size, random: transport(size, random, entropy=0.01),
    "factor-risk": factor_risk,
    "balancing": balancing,
    "tomography": tomography,
    "obstacle": obstacle,
    "covering": covering,
    "market": market,
    "quantile": fits.quantile,
    "trend": fits.trend,
    "peaks": fits.peaks,
    "kernel-svm": fits.kernel_svm,
    "group-lasso": fits.group_lasso,
    "multinomial": fits.multinomial,
    "raking": fits.raking,
    "unbalanced": fits.unbalanced,
    "precision": matrices.precision,
    "correlation": matrices.correlation,
    "max-cut": matrices.max_cut,
    "deblur": rules.deblur,
    "total-variation": rules.total_variation,
    "kernel-machine": rules.kernel_machine,
}


def compare(dikin: Dikin, case: str, limit: float) -> None:
    """The specialist is run at ever tighter tolerances, and timed at the first that is as accurate as asked."""
    name, _, size = case.partition(":")
    job = JOBS[name](float(size or 1), np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as folder:
        own = dikin.run("solve", job.write(Path(folder)), "--tol", job.accuracy, "--output", f"{folder}/x.npy")
        optimum, error = own["objective"], job.error(np.load(f"{folder}/x.npy"), own["objective"])
    show(case, "dikin", own["seconds"], error if own["status"] == "optimal" else np.inf, own["seconds"])
    for tolerance in job.accuracy * np.logspace(2, -4, 7):
        seconds, x = job.specialist.run(tolerance, limit)
        if job.error(x, optimum) <= job.accuracy or seconds > limit:
            break
    if seconds < 3:
        seconds = float(np.median([seconds] + [job.specialist.run(tolerance, limit)[0] for _ in range(2)]))
    show(case, job.specialist.name, seconds, job.error(x, optimum), own["seconds"])
