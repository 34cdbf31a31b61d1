"""Everyday fits: kinks, groups, classes, kernels and margins, with each specialist called as its manual suggests."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import linalg, optimize, sparse, spatial, special

from . import specialists
from .common import Array, Tables
from .job import Job
from .specialists import timed

FREE = {"kind": "free"}


def quantile(size: float, random: Generator) -> Job:
    """The upper quartile of prices whose spread grows with the first feature."""
    features = np.column_stack([random.gamma(3, size=(int(200_000 * size), 24)), np.ones(int(200_000 * size))])
    prices = features @ random.normal(size=25) + features[:, 0] * random.laplace(size=len(features))
    # "pfn" is its method for tall data.
    call = 'rq.fit(table[, -1], table[, 1], tau = 0.75, method = "pfn", eps = {})$coefficients'
    peer = specialists.in_r("quantreg", np.column_stack([prices, features]), call.format)
    return Job([("quantile", {"matrix": features, "target": prices, "level": 0.75})], FREE, peer)


def trend(size: float, random: Generator) -> Job:
    """A piecewise linear trend in a noisy series. The peer solves the dual, which is a banded program on a box."""
    length, penalty = int(100_000 * size), 200.0
    slopes = np.repeat(random.normal(0, 0.002, length // 500 + 1), 500)[:length]
    series = random.normal(slopes.cumsum(), 0.5)
    bends = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(length - 2, length), format="csr")
    limits = np.full(length - 2, penalty)
    dual = specialists.piqp(bends @ bends.T, -(bends @ series), x_l=-limits, x_u=limits)
    peer = timed("PIQP", lambda tolerance, _: series - bends.T @ dual.run(tolerance, np.inf)[1])
    return Job([("square", {"target": series}), ("absolute", {"matrix": bends, "weight": penalty})], FREE, peer)


def peaks(size: float, random: Generator) -> Job:
    """The areas of 500 Gaussian peaks with tails, many of which overlap, in a long chromatogram."""
    times = np.linspace(0, 100, int(25_000 * size))
    offsets = np.subtract.outer(times, random.uniform(0, 100, 500)) / random.uniform(0.2, 1.5, 500)
    shapes = np.exp(-np.square(offsets).clip(max=100) / 2) + 0.1 / (1 + np.square(offsets))
    signal = random.normal(shapes @ (random.exponential(size=500) * (random.random(500) < 0.4)), 0.05)

    def solve(*_: float) -> Any:
        values, vectors = linalg.eigh(shapes.T @ shapes)
        kept = values > 1e-15 * values[-1]
        roots, basis = np.sqrt(values[kept]), vectors[:, kept].T
        return optimize.nnls(roots[:, None] * basis, basis @ (signal @ shapes) / roots, maxiter=50_000)[0]

    return Job([("square", {"matrix": shapes, "target": signal})], {"kind": "orthant"}, timed("SciPy nnls", solve))


def kernel_svm(size: float, random: Generator) -> Job:
    """The dual of a machine that tells a noisy sphere's inside from its outside. Both sides are given the kernel."""
    from sklearn.svm import SVC

    points = random.normal(size=(int(5000 * np.sqrt(size)), 8))
    classes = np.sign(random.normal(np.square(points).sum(axis=1) - 7.3, 1))
    kernel = np.exp(-spatial.distance.cdist(points, points, "sqeuclidean") / 8)

    def solve(tolerance: float, _: float) -> Array:
        machine, weights = SVC(kernel="precomputed", tol=1000 * tolerance).fit(kernel, classes), np.zeros(len(points))
        weights[machine.support_] = np.abs(machine.dual_coef_[0])
        return weights

    signed = classes[:, None] * kernel * classes
    terms: Tables = [
        ("quadratic", {"matrix": signed, "convex": True}),
        ("linear", {"coefficients": -np.ones(len(points))}),
    ]
    rows = ("equalities", {"matrix": classes[None], "rhs": 0})
    return Job(terms, {"kind": "box", "lower": 0, "upper": 1}, timed("LIBSVM", solve), rows)


def group_lasso(size: float, random: Generator) -> Job:
    """An additive model, in which each of 3,000 inputs has five Hermite polynomials and twelve matter."""
    from skglm import GroupLasso

    inputs = random.normal(size=(1000, int(3000 * size)))
    powers = np.polynomial.hermite_e.hermevander(inputs, 5)[:, :, 1:].reshape(1000, -1)
    basis = np.asfortranarray(powers / powers.std(axis=0), dtype=np.float64)
    y = random.normal(np.sin(2 * inputs[:, :6]).sum(axis=1) + np.abs(inputs[:, 6:12]).sum(axis=1) - 4.8)
    groups = np.arange(basis.shape[1]) // 5
    penalty = 0.15 * np.sqrt(np.bincount(groups, np.square(y @ basis)).max())

    def fit(columns: Array, tolerance: float) -> Any:
        return GroupLasso(5, penalty / len(y), tol=tolerance, fit_intercept=False).fit(columns, y).coef_

    # Its first call compiles it.
    fit(basis[:, :100], 1e-4)
    terms: Tables = [("square", {"matrix": basis, "target": y}), ("norm", {"groups": groups, "weight": penalty})]
    return Job(terms, FREE, timed("skglm", lambda tolerance, _: fit(basis, 10 * tolerance)))


def multinomial(size: float, random: Generator) -> Job:
    """Which of eight products a customer buys, from 120 traits with common factors."""
    from sklearn.linear_model import LogisticRegression

    customers = int(60_000 * size)
    traits = random.normal(random.normal(size=(customers, 10)) @ random.normal(0, 0.4, (10, 120)))
    choices = (traits @ random.normal(0, 0.12, (120, 8)) + random.gumbel(size=(customers, 8))).argmax(axis=1)

    def fit(tolerance: float, _: float) -> Any:
        return LogisticRegression(tol=tolerance, fit_intercept=False, max_iter=10_000).fit(traits, choices).coef_.T

    return Job(
        [("multinomial", {"matrix": traits, "target": choices}), ("square", {})], FREE, timed("scikit-learn", fit)
    )


def raking(size: float, random: Generator) -> Job:
    """Design weights, fitted to the totals of age, tenure, trade and district."""
    people = int(400_000 * size)
    design = random.gamma(8, 40, people)
    kinds = [random.integers(count, size=people) for count in (16, 4, 90, 1200)]
    response = np.exp(sum(random.normal(0, 0.25, kind.max() + 1)[kind] for kind in kinds))
    totals = [np.bincount(kind, design * response) for kind in kinds]

    def solve(tolerance: float, _: float) -> Array:
        weights, factors = design.copy(), [np.zeros(1)]
        while max(np.abs(factor - 1).max() for factor in factors) > tolerance:
            factors = []
            for kind, total in zip(kinds, totals, strict=True):
                factors.append(total / np.bincount(kind, weights))
                weights *= factors[-1][kind]
        return weights

    margins = sparse.vstack([sparse.eye_array(kind.max() + 1, format="csc")[:, kind] for kind in kinds], "csr")
    rows = ("equalities", {"matrix": margins, "rhs": np.concatenate(totals)})
    return Job([("kl", {"target": design})], {"kind": "orthant"}, timed("NumPy", solve), rows)


def unbalanced(size: float, random: Generator) -> Job:
    """Entropic transport between two samples of cells, whose masses may grow or shrink."""
    import ot

    side = int(1000 * np.sqrt(size))
    costs = spatial.distance.cdist(random.random((side, 4)), random.beta(2, 3, (side, 4)), "sqeuclidean")
    before, after = special.softmax(random.normal(0, 0.3, (2, side)), axis=1)
    one, ones = sparse.eye_array(side), np.ones((1, side))
    terms: Tables = [
        ("linear", {"coefficients": costs.ravel()}),
        ("kl", {"target": np.outer(before, after).ravel(), "weight": 0.01}),
        ("kl", {"matrix": sparse.kron(one, ones, "csr"), "target": before}),
        ("kl", {"matrix": sparse.kron(ones, one, "csr"), "target": after}),
    ]

    def solve(tolerance: float, _: float) -> Any:
        return ot.sinkhorn_unbalanced(before, after, costs, 0.01, 1, stopThr=tolerance, numItermax=10**6)

    return Job(terms, {"kind": "orthant"}, timed("POT", solve))
