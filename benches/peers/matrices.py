"""Jobs whose variable is a symmetric matrix."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import linalg, optimize, sparse

from .common import Array, Tables
from .job import Job, pack
from .specialists import timed


def unit_diagonal(order: int) -> tuple[str, dict[str, Any]]:
    places = np.arange(order) * (np.arange(order) + 3) // 2
    return "equalities", {"matrix": sparse.csr_array((np.ones(order), places, np.arange(order + 1))), "rhs": 1}


def precision(size: float, random: Generator) -> Job:
    """The graphical lasso, on samples of a field in which each of 300 nodes has about four neighbours."""
    from sklearn.covariance import graphical_lasso

    order, penalty = int(300 * np.sqrt(size)), 0.08
    links = np.triu(random.normal(size=(order, order)) * (random.random((order, order)) < 4 / order), 1)
    truth = links + links.T + (0.5 - linalg.eigvalsh(links + links.T)[0]) * np.eye(order)
    sample = np.corrcoef(linalg.solve_triangular(linalg.cholesky(truth), random.normal(size=(order, 3 * order))))
    terms: Tables = [
        ("neg-log-det", {"order": order}),
        ("linear", {"coefficients": pack(sample)}),
        ("absolute", {"weight": penalty * pack(1 - np.eye(order))}),
    ]
    peer = timed("scikit-learn", lambda tolerance, _: pack(graphical_lasso(sample, penalty, tol=100 * tolerance)[1]))
    return Job(terms, {"kind": "semidefinite", "order": order}, peer)


def correlation(size: float, random: Generator) -> Job:
    """Mends the correlations of 500 series with gaps, which were each taken over the days that both series have."""
    order = int(500 * np.sqrt(size))
    is_known = 1.0 * (random.random((order, 200)) < 0.7)
    series = is_known * random.normal(np.outer(random.random(order), random.normal(size=200)), 1)
    squares = np.square(series) @ is_known.T
    given = series @ series.T / np.sqrt(squares * squares.T)

    def root(shifts: Array) -> Any:
        values, vectors = linalg.eigh(given + np.diag(shifts), driver="evd")
        return vectors[:, values > 0] * np.sqrt(values[values > 0])

    def dual(shifts: Array) -> tuple[float, Array]:
        squares = np.square(root(shifts))
        return np.square(squares.sum(axis=0)).sum() / 2 - shifts.sum(), squares.sum(axis=1) - 1

    def solve(tolerance: float, _: float) -> Array:
        factor = root(optimize.fmin_l_bfgs_b(dual, np.zeros(order), factr=0, pgtol=tolerance)[0])
        return pack(factor @ factor.T)

    domain = {"kind": "semidefinite", "order": order}
    return Job([("square", {"target": pack(given)})], domain, timed("L-BFGS, dual", solve), unit_diagonal(order))


def max_cut(size: float, random: Generator) -> Job:
    """The relaxation of a graph with 2,000 nodes and 12,000 edges. The peer's factor has the rank √order/2."""
    order = int(2000 * np.sqrt(size))
    edges = sparse.coo_array((np.ones(6 * order), random.integers(order, size=(2, 6 * order))), (order, order))
    costs = sparse.csr_array(-sparse.csgraph.laplacian(edges + edges.T) / 4)
    start = random.normal(size=(order, int(np.sqrt(order) / 2)))

    def directions(factor: Array) -> tuple[Array, Array]:
        rows = factor.reshape(start.shape)
        scales = 1 / np.sqrt(np.einsum("ik,ik->i", rows, rows))[:, None]
        return rows * scales, scales

    def cost(factor: Array) -> tuple[float, Array]:
        rows, scales = directions(factor)
        slopes = costs @ rows
        shares = np.einsum("ik,ik->i", slopes, rows)
        return shares.sum(), np.ravel(2 * scales * (slopes - shares[:, None] * rows))

    def solve(tolerance: float, _: float) -> Array:
        rows = directions(optimize.fmin_l_bfgs_b(cost, start.ravel(), factr=1e13 * tolerance, pgtol=0)[0])[0]
        return pack(rows @ rows.T)

    terms: Tables = [("linear", {"coefficients": pack(costs.toarray())})]
    return Job(
        terms, {"kind": "semidefinite", "order": order}, timed("L-BFGS, factor", solve), unit_diagonal(order), 1e-4
    )
