"""Two hundred nearby quadratic programs, by a `Solver` and by OSQP's updates, both from Python."""

import itertools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .common import Array, show

STEPS = 200


class Sequence(NamedTuple):
    """Minimise ½xᵀQx + cᵀx within bounds on x and on Ax. Each step has its c and the two sides of Ax."""

    hessian: Any
    rows: Any
    bounds: tuple[Array, Array]
    steps: list[tuple[Array, Array, Array]]


def drift(random: np.random.Generator, size: int, memory: float) -> list[Array]:
    """A path that stays standard normal."""
    shocks = np.sqrt(1 - memory**2) * random.normal(size=(STEPS - 1, size))
    return list(
        itertools.accumulate(shocks, lambda last, shock: memory * last + shock, initial=random.normal(size=size))
    )


def control(random: np.random.Generator, states: int, horizon: int) -> Sequence:
    """Predictive control of a stable linear system, from a state that drifts."""
    inputs, system = states // 2, np.eye(states) + 0.1 * random.normal(size=(states, states))
    system /= 1.01 * np.abs(np.linalg.eigvals(system)).max()
    dynamics = sparse.kron(sparse.eye(horizon + 1, k=-1), system) - sparse.eye((horizon + 1) * states)
    controls = sparse.kron(sparse.eye(horizon + 1, horizon, k=-1), 0.3 * random.normal(size=(states, inputs)))
    weights = np.r_[np.tile(random.uniform(0, 10, states), horizon + 1), np.full(horizon * inputs, 0.1)]
    limits = np.r_[np.full(states, np.inf), np.full(horizon * states, 3.0), np.full(horizon * inputs, 0.3)]
    sides = [np.r_[-0.6 * state, np.zeros(horizon * states)] for state in drift(random, states, 0.95)]
    steps = [(np.zeros(len(weights)), side, side) for side in sides]
    return Sequence(sparse.diags(weights), sparse.hstack([dynamics, controls]), (-limits, limits), steps)


def portfolio(random: np.random.Generator, assets: int) -> Sequence:
    """A dense covariance, caps on the assets and on five sectors, and forecasts that drift."""
    loadings = 0.1 * random.normal(size=(assets, 10))
    rows = np.vstack([np.ones(assets), np.arange(assets) % 5 == np.arange(5)[:, None]])
    steps = [(-0.003 * own, np.r_[1, np.zeros(5)], np.r_[1, np.full(5, 0.25)]) for own in drift(random, assets, 0.98)]
    covariance = loadings @ loadings.T + np.diag(random.uniform(0.01, 0.05, assets))
    return Sequence(covariance, rows, (np.zeros(assets), np.full(assets, 0.1)), steps)


def polytope(random: np.random.Generator, size: int) -> Sequence:
    """Free variables, twice as many sparse inequalities, and costs that drift."""
    factor, rows = (random.normal(size=(k, size)) * (random.random((k, size)) < 10 / size) for k in (size, 2 * size))
    sides, free = (np.full(2 * size, -np.inf), random.random(2 * size)), np.full(size, np.inf)
    hessian = sparse.csr_array(factor @ factor.T + 0.01 * np.eye(size))
    return Sequence(
        hessian, sparse.csr_array(rows), (-free, free), [(own, *sides) for own in drift(random, size, 0.999)]
    )


SEQUENCES: dict[str, Callable[[np.random.Generator], Sequence]] = {
    "control 6": lambda random: control(random, 6, 10),
    "control 20": lambda random: control(random, 20, 30),
    "portfolio 50": lambda random: portfolio(random, 50),
    "portfolio 300": lambda random: portfolio(random, 300),
    "polytope 200": lambda random: polytope(random, 200),
}


def by_dikin(own: Sequence) -> list[Array]:
    from dikin import Domain, Problem, Solver, Term

    terms = Term.linear(own.steps[0][0]), Term.quadratic(own.hessian)
    solver, points = Solver(Problem(Domain.bounds(*own.bounds), *terms, inequalities=(own.rows, *own.steps[0][1:]))), []
    for costs, lower, upper in own.steps:
        solver.update(term=0, coefficients=costs)
        solver.update(constraint=0, lower=lower, upper=upper)
        points.append(result.x if (result := solver.solve()).success else np.nan * result.x)
    return points


def by_osqp(own: Sequence, tolerance: float, polishes: bool) -> list[Array]:
    import osqp

    is_bounded = np.isfinite(own.bounds[0]) | np.isfinite(own.bounds[1])
    rows = sparse.vstack([sparse.csc_matrix(own.rows), sparse.eye(len(is_bounded), format="csr")[is_bounded]])
    (floor, ceiling), (costs, lower, upper) = (side[is_bounded] for side in own.bounds), own.steps[0]
    options = {"eps_abs": tolerance, "eps_rel": tolerance, "polishing": polishes, "max_iter": 10**5, "verbose": False}
    solver, hessian, points = osqp.OSQP(), sparse.triu(sparse.csc_matrix(own.hessian), format="csc"), []
    solver.setup(hessian, costs, sparse.csc_matrix(rows), np.r_[lower, floor], np.r_[upper, ceiling], **options)
    for costs, lower, upper in own.steps:
        solver.update(q=costs, l=np.concatenate([lower, floor]), u=np.concatenate([upper, ceiling]))
        points.append(solver.solve(raise_error=False).x.copy())
    return points


def compare(name: str) -> None:
    """OSQP has the loosest setting that brings every objective within 1e-6."""
    own = SEQUENCES[name](np.random.default_rng(0))

    def timed(solve: Callable[..., list[Array]], *options: Any) -> tuple[float, Array]:
        started, points = time.perf_counter(), solve(own, *options)
        seconds = time.perf_counter() - started
        return seconds, np.array(
            [x @ (own.hessian @ x) / 2 + step[0] @ x for x, step in zip(points, own.steps, strict=True)]
        )

    seconds, optima = min((timed(by_dikin) for _ in range(3)), key=lambda run: run[0])
    for options in itertools.product(np.logspace(-3, -9, 7), (False, True)):
        theirs, values = timed(by_osqp, *options)
        if (error := np.abs(values / optima - 1).max()) <= 1e-6:
            break
    show(name, "dikin", seconds, 0.0 if np.isfinite(optima).all() else np.nan, seconds)
    show(name, "OSQP", min(theirs, timed(by_osqp, *options)[0], timed(by_osqp, *options)[0]), error, seconds)
