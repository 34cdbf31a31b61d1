"""Solving a problem."""

import os
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Unpack

from numpy.typing import ArrayLike

from dikin import _labels, _native
from dikin._arrays import Array
from dikin._problem import Problem
from dikin._run import Callback, FilePath, Observer, Run, RunOptions


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Each is the rate at which the optimum grows with its constraint's value."""

    equalities: Array
    inequalities: Array
    totals: Array
    reduced_costs: Array


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Run):
    """The best point that a run found, whatever its status.

    `proof` is the multipliers that show a problem infeasible, or the ray along which it is unbounded.
    """

    x: Array
    dual_infeasibility: float
    multipliers: Multipliers = field(repr=False)
    names: list[str] | None = field(repr=False)
    proof: Array | None = field(repr=False)
    _labels: list[Hashable] | None = None

    def to_series(self) -> Any:
        """x as a pandas series, indexed by the variables' names."""
        import pandas as pd

        return pd.Series(self.x, index=self._labels or self.names, name="x")


class SolveOptions(RunOptions, total=False):
    """The options of `dikin solve`."""

    tol: float
    absolute_tol: float
    warm_start: Solution | ArrayLike | FilePath | None
    kernel: str
    kernel_parameter: float
    beta: float
    mu: float
    lipschitz: float
    strong_convexity: float
    distance: float
    seed: int
    starts: int


def as_problem(problem: Problem | FilePath) -> Problem:
    return Problem.read(problem) if isinstance(problem, str | os.PathLike) else problem


def as_native(options: SolveOptions, problem: Problem) -> dict[str, Any]:
    start = options.get("warm_start")
    return {
        **options,
        "warm_start": start.x if isinstance(start, Solution) else _labels.by_variables(start, problem._labels),
    }


def as_solution(fields: dict[str, Any], labels: list[Hashable] | None) -> Solution:
    return Solution(multipliers=Multipliers(**fields.pop("multipliers")), _labels=labels, **fields)


def solve(
    problem: Problem | FilePath,
    *,
    verbose: bool | None = None,
    callback: Callback | None = None,
    **options: Unpack[SolveOptions],
) -> Solution:
    """Solves a problem, or the one in a file. Reaching a limit is no exception: see the status.

    `verbose=True` prints a table of the iterations. By default only a long run does, and only at a terminal or in a
    notebook. `callback` gets the `Progress` of each iteration, and ends the run by returning something true.

    >>> from dikin import Domain, Term
    >>> solve(Problem(Domain.simplex(), Term.linear([3, 1, 2]))).x.round(6)
    array([0., 1., 0.])
    """
    problem, observer = as_problem(problem), Observer(verbose, callback)
    fields = _native.solve(problem._own, {**as_native(options, problem), "observer": observer.native()})
    observer.finish(solution := as_solution(fields, problem._labels))
    return solution
