"""Solving a problem."""

import os
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from dikin import _labels, _native
from dikin._arrays import Array
from dikin._matrices import Layout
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
    _layout: Layout | None = None

    @property
    def matrix(self) -> Array:
        """x as the matrix that it is, on a set of matrices."""
        if self._layout is None:
            raise ValueError("the variables of this problem are not one matrix")
        return self._layout.unpack(self.x)

    def factors(self) -> tuple[Array, Array]:
        """The L and R with the fewest columns for which the matrix is L @ R.T. They are equal if it is semidefinite."""
        matrix = self.matrix
        left, values, right = np.linalg.svd(matrix, False, hermitian=bool(self._layout and self._layout.is_symmetric))
        roots = np.sqrt(values[values > 1e-13 * np.linalg.norm(values)])
        return left[:, : len(roots)] * roots, right[: len(roots)].T * roots

    def to_series(self) -> Any:
        """x as a pandas series, indexed by the variables' names."""
        import pandas as pd

        labels = self._labels or self.names
        return pd.Series(self.x, index=labels and pd.Index(labels), name="x")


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
    start = problem._layout.pack(start) if problem._layout else start
    return {
        **options,
        "warm_start": start.x if isinstance(start, Solution) else _labels.by_variables(start, problem._labels),
    }


def as_solution(fields: dict[str, Any], labels: list[Hashable] | None, layout: Layout | None) -> Solution:
    return Solution(multipliers=Multipliers(**fields.pop("multipliers")), _labels=labels, _layout=layout, **fields)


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
    observer.finish(solution := as_solution(fields, problem._labels, problem._layout))
    return solution
