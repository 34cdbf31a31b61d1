"""The tool that each job's users would pick, called as its manual suggests."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, sparse, special

from .common import Array
from .job import Specialist


def timed(name: str, solve: Callable[[float, float], Any]) -> Specialist:
    """`solve` takes a tolerance and the time on the clock at which to give up."""

    def run(tolerance: float, limit: float) -> tuple[float, Array]:
        started = time.perf_counter()
        x = solve(tolerance, started + limit)
        return time.perf_counter() - started, np.ravel(x)

    return Specialist(name, run)


def skglm(features: Array, y: Array, penalty: float) -> Specialist:
    from skglm import Lasso

    def fit(columns: Array, tolerance: float) -> Any:
        return Lasso(penalty / len(y), tol=tolerance, fit_intercept=False).fit(columns, y).coef_

    # Its first call compiles it.
    fit(features[:, :1000], 1e-4)
    return timed("skglm", lambda tolerance, _: fit(features, 10 * tolerance))


def liblinear(counts: Any, classes: Array, penalty: float | None) -> Specialist:
    """Logistic regression with this l1 penalty, or else a support-vector machine."""
    from sklearn import linear_model, svm

    def fit(tolerance: float, _: float) -> Any:
        shared = {"tol": 10 * tolerance, "fit_intercept": False, "max_iter": 100_000}
        if penalty is None:
            return svm.LinearSVC(loss="hinge", **shared).fit(counts, classes).coef_
        model = linear_model.LogisticRegression(C=1 / penalty, l1_ratio=1, solver="liblinear", **shared)
        return model.fit(counts, classes).coef_

    return timed("LIBLINEAR", fit)


def pot(costs: Array, masses: Array, entropy: float) -> Specialist:
    import ot

    if not entropy:
        return timed("POT emd", lambda *_: ot.emd(masses, masses, costs, numItermax=10**9))
    return timed(
        "POT sinkhorn",
        lambda tolerance, _: ot.sinkhorn(masses, masses, costs, entropy, numItermax=10**6, stopThr=tolerance / 1000),
    )


def in_r(name: str, table: Array, call: Callable[[float], str]) -> Specialist:
    """By R's own clock. `call` takes a tolerance to an expression in the matrix `table`, whose value is the point."""

    def run(tolerance: float, _: float) -> tuple[float, Array]:
        with tempfile.TemporaryDirectory() as folder:
            table.tofile(f"{folder}/in")
            steps = [
                f"library({name.lower()})",
                f'table <- t(matrix(readBin("in", double(), {table.size}), {table.shape[1]}))',
                f"clock <- system.time(x <- {call(tolerance)})",
                'writeBin(c(clock[[3]], unname(x)), "out")',
            ]
            subprocess.run(["Rscript", "-e", "; ".join(steps)], cwd=folder, check=True, capture_output=True)
            numbers = np.fromfile(f"{folder}/out")
        return numbers[0], numbers[1:]

    return Specialist(name, run)


def mixsqp(likelihoods: Array) -> Specialist:
    def call(tolerance: float) -> str:
        return f"mixsqp(table, control = list(verbose = FALSE, convtol.sqp = {tolerance}, eps = {tolerance / 100}))$x"

    return in_r("mixSQP", likelihoods, call)


def piqp(quadratic: Any, costs: Array, kept: int | None = None, **constraints: Any) -> Specialist:
    from piqp import SparseSolver

    def solve(tolerance: float, _: float) -> Any:
        solver = SparseSolver()
        solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = tolerance
        solver.setup(sparse.csc_matrix(quadratic), costs, **constraints)
        solver.solve()
        return solver.result.x[:kept]

    return timed("PIQP", solve)


def piqp_with_factors(loadings: Array, own: Array, most: float) -> Specialist:
    """Each factor's exposure is a variable, and the variance is scaled to about 1, as its tolerances need."""
    factors, assets = loadings.shape
    is_asset = np.arange(assets + factors) < assets
    return piqp(
        sparse.diags_array(np.append(own, np.ones(factors)) * 1e6),
        np.zeros(len(is_asset)),
        assets,
        A=sparse.csc_matrix(np.vstack([is_asset, np.hstack([loadings, -np.eye(factors)])])),
        b=np.eye(1, factors + 1).ravel(),
        x_l=np.where(is_asset, 0, -np.inf),
        x_u=np.where(is_asset, most, np.inf),
    )


def tilting(table: Array, means: Array) -> Specialist:
    """Newton's method on the exponential tilt, as the packages for entropy balancing have it."""

    def solve(tolerance: float, end: float) -> Array:
        scores = (table - means[:, None]) / table.std(axis=1, keepdims=True)
        tilt, weights = np.zeros(len(means)), np.full(table.shape[1], 1 / table.shape[1])
        while np.abs(excess := scores @ weights).max() > tolerance and time.perf_counter() < end:
            tilt -= np.linalg.solve((weights * scores) @ scores.T - np.outer(excess, excess), excess)
            weights = special.softmax(tilt @ scores)
        return weights

    return timed("NumPy", solve)


def lbfgsb(objective: Callable[[Array], tuple[float, Array]], start: Array) -> Specialist:
    """Just inside the orthant, where every logarithm is finite."""

    def solve(tolerance: float, _: float) -> Any:
        options = {"ftol": tolerance / 1000, "gtol": 0, "maxiter": 2000}
        bounds = optimize.Bounds(1e-12, np.inf)
        return optimize.minimize(objective, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options).x

    return timed("L-BFGS-B", solve)


def pdlp(prices: Array, members: Any) -> Specialist:
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python import pdlp as solver

    program, (elements, sets) = solver.QuadraticProgram(), members.shape
    program.constraint_matrix, program.objective_vector = sparse.csc_matrix(members), prices
    program.constraint_lower_bounds, program.constraint_upper_bounds = np.ones(elements), np.full(elements, np.inf)
    program.variable_lower_bounds, program.variable_upper_bounds = np.zeros(sets), np.full(sets, np.inf)

    def solve(tolerance: float, end: float) -> Any:
        criteria = {
            "simple_optimality_criteria": {"eps_optimal_relative": tolerance, "eps_optimal_absolute": 0},
            "time_sec_limit": end - time.perf_counter(),
        }
        options = solvers_pb2.PrimalDualHybridGradientParams(termination_criteria=criteria, num_threads=os.cpu_count())
        return solver.primal_dual_hybrid_gradient(program, options).primal_solution

    return timed("PDLP", solve)


def proportional_response(tastes: Array, budgets: Array) -> Specialist:
    """Each buyer bids for a good in proportion to what it gave them, and goods go by the bids."""

    def solve(tolerance: float, end: float) -> Array:
        shares = np.full(tastes.shape, 1 / len(budgets))
        while time.perf_counter() < end:
            utilities = np.einsum("ij,ij->j", tastes, shares)
            offers = tastes * (budgets / utilities)
            if offers.max(axis=1).sum() - budgets.sum() <= tolerance * abs(budgets @ np.log(utilities)):
                break
            shares *= offers
            shares /= shares.sum(axis=1)[:, None]
            # Denormal numbers would slow it down.
            shares.clip(1e-100, out=shares)
        return shares

    return timed("NumPy", solve)
