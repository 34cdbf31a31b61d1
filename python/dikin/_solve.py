"""Solving a problem."""

import json
import os
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from dikin import _labels, _native
from dikin._answers import Derivative, Explanation, as_explanation
from dikin._arrays import Array
from dikin._matrices import Layout
from dikin._parts import On, Variables
from dikin._problem import Problem, Rows
from dikin._run import Callback, FilePath, Observer, Run, RunOptions


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Each is the rate at which the optimum grows with its constraint's value.

    Those of bounded terms end `inequalities`. `multipliers[name]` and `multipliers[k]` are those of one constraint: a
    number for one row, and a series if its rows have labels.
    """

    equalities: Array
    inequalities: Array
    totals: Array
    reduced_costs: Array
    _rows: Rows | None = field(default=None, repr=False)

    def __getitem__(self, constraint: int | str) -> Any:
        names, spans, labels, indices = self._rows or Rows(None, [], [], {})
        y, index = np.r_[self.equalities, self.inequalities], indices.get(constraint, constraint)  # type: ignore[arg-type]
        if isinstance(index, str):
            # A file's rows and constraints are known by the rows' names.
            values = y[[k for k, name in enumerate(names or ()) if index in (name, name.partition("[")[0])]]
            if not len(values):
                raise KeyError(constraint)
        else:
            values = y[slice(*spans[index])]
            if labels[index]:
                import pandas as pd

                return pd.Series(values, pd.Index(labels[index]))
        return float(values[0]) if len(values) == 1 else values

    def to_series(self) -> Any:
        """Those of all the rows as a pandas series, indexed by the rows' names."""
        import pandas as pd

        return pd.Series(np.r_[self.equalities, self.inequalities], self._rows and self._rows.names, name="multiplier")


class _Origin:
    """What a result came from. It is left behind when that is pickled or copied."""

    def __init__(self, solved: _native.Solved, problem: Problem) -> None:
        self.solved, self.problem = solved, problem

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Run):
    """The best point that a run found, whatever its status.

    `proof` is the multipliers that show a problem infeasible, or the ray along which it is unbounded.
    `result[name]` is the part of x that `on=name` would pick.
    """

    x: Array
    dual_infeasibility: float
    multipliers: Multipliers = field(repr=False)
    names: list[str] | None = field(repr=False)
    proof: Array | None = field(repr=False)
    _labels: list[Hashable] | None = None
    _layout: Layout | None = None
    _blocks: dict[Hashable, range] | None = None
    _origin: _Origin | None = None

    def __getitem__(self, on: On) -> Any:
        labels: Any = self._labels or self.names
        values = self.x[Variables(len(self.x), labels, self._blocks or {}).positions(on)]
        return float(values[0]) if len(values) == 1 and isinstance(on, str | int) else values

    def _source(self) -> _Origin:
        if self._origin is None:
            raise ValueError("this result was pickled or copied, which leaves its problem behind; ask before that")
        return self._origin

    def explain(self, *, time_limit: float | None = None, threads: int | None = None) -> Explanation:
        """Why the problem is infeasible and what would mend it, or which rows hold the solution and at what prices."""
        text, fields = self._source().solved.explain({"time_limit": time_limit, "threads": threads})
        return as_explanation(text, json.loads(fields))

    def derivative(
        self, gradient: ArrayLike, *, time_limit: float | None = None, threads: int | None = None
    ) -> Derivative:
        """Differentiates L(x) through the solution, given the gradient of L at x. A ValueError says why it cannot.

        >>> from dikin import Domain, Term
        >>> result = solve(Problem(Domain.simplex(), Term("square", target=[0.5, 0.3, -1])))
        >>> result.derivative([1, 0, 0]).of("target", term=0).round(9)
        array([ 0.5, -0.5,  0. ])
        """
        origin = self._source()
        own = _labels.by_variables(self._layout.pack(gradient) if self._layout else gradient, self._labels)
        return Derivative(origin.solved.derivative(own, {"time_limit": time_limit, "threads": threads}), origin.problem)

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


def as_solution(fields: dict[str, Any], problem: Problem) -> Solution:
    return Solution(
        multipliers=Multipliers(**fields.pop("multipliers"), _rows=problem._rows),
        _labels=problem._labels,
        _layout=problem._layout,
        _blocks=problem._variables.blocks,
        _origin=_Origin(fields.pop("_own"), problem),
        **fields,
    )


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
    observer.finish(solution := as_solution(fields, problem))
    return solution
