"""The peers on a model. Each returns its seconds, without modelling or checking, and its point."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .common import Array
from .model import Model

Result = tuple[float, Array | None]
TOLERANCE = 1e-6


def conic(solver: str, model: Model, limit: float) -> Result:
    """The defaults, which are tighter than the target, except that SCS needs 1e-7 to meet it."""
    import cvxpy as cp

    x = cp.Variable(model.size, nonneg=True)
    t = x if model.matrix is None else model.matrix @ x
    losses: dict[str, Callable[[], Any]] = {
        "": lambda: 0,
        "neg-log": lambda: -cp.sum(cp.log(t)),
        "entropy": lambda: -cp.sum(cp.entr(t)),
        "square": lambda: cp.sum_squares(t - model.target) / 2,
    }
    constraints = [cp.sum(x) == 1] if model.domain == "simplex" else []
    constraints += [] if model.rows is None else [model.rows @ x == model.sides]
    problem = cp.Problem(
        cp.Minimize(losses[model.function]() + (0 if model.costs is None else model.costs @ x)), constraints
    )
    options = {"SCS": {"eps": 1e-7, "time_limit_secs": limit}, "PIQP": {}}.get(solver, {"time_limit": limit})
    started = time.perf_counter()
    try:
        problem.solve(solver=solver, **options)
    except cp.SolverError:
        return time.perf_counter() - started, None
    return problem.solver_stats.solve_time or time.perf_counter() - started - problem.compilation_time, x.value


class Referee:
    """Stops an iterative peer as soon as it is accurate enough, and stops its clock while looking."""

    def __init__(self, model: Model, limit: float) -> None:
        self.model, self.limit = model, limit
        self.result: Result = (0.0, None)
        self.since = time.perf_counter()

    def may_go_on(self, x: Array) -> bool:
        self.result = (self.result[0] + time.perf_counter() - self.since, x.copy())
        verdict = self.result[0] < self.limit and self.model.error(x) > TOLERANCE
        self.since = time.perf_counter()
        return verdict


def lbfgsb(model: Model, limit: float) -> Result:
    """On columns scaled to unit length, without which it is many times slower."""
    from scipy import optimize

    referee, lengths = Referee(model, limit), np.sqrt((model.matrix * model.matrix).sum(axis=0))

    def objective(scaled: Array) -> tuple[float, Array]:
        value, gradient = model.evaluate(scaled / lengths)
        return value, gradient / lengths

    def watch(scaled: Array) -> None:
        if not referee.may_go_on(scaled / lengths):
            raise StopIteration

    endless = {"ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9}
    bounds = optimize.Bounds(0, np.inf)
    optimize.minimize(
        objective, 0 * lengths, method="L-BFGS-B", jac=True, bounds=bounds, callback=watch, options=endless
    )
    return referee.result


def pairwise(model: Model, limit: float) -> Result:
    """copt's pairwise Frank-Wolfe with backtracking, from the safest vertex."""
    import copt

    def exchange(downhill: Array, x: Array, _: object) -> tuple[Array, int, int, float]:
        best, worst = int(downhill.argmax()), int(np.where(x > 0, downhill, np.inf).argmin())
        return np.bincount([best, worst], [1.0, -1.0], len(x)).astype(np.float64), best, worst, x[worst]

    start = np.eye(1, model.size, model.matrix.min(axis=0).argmax()).ravel()
    referee = Referee(model, limit)
    copt.minimize_frank_wolfe(
        model.evaluate,
        start,
        exchange,
        jac=True,
        tol=0,
        max_iter=10**9,
        callback=lambda now: referee.may_go_on(now["x"]),
    )
    return referee.result


PEERS: dict[str, Callable[[Model, float], Result]] = {
    **{name: partial(conic, name.upper()) for name in ("clarabel", "scs", "highs", "piqp")},
    "lbfgsb": lbfgsb,
    "copt": pairwise,
}
