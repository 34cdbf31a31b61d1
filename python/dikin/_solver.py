"""Solving again with new numbers."""

from typing import Unpack

from numpy.typing import ArrayLike

from dikin import _native
from dikin._data import Data
from dikin._problem import Problem
from dikin._run import Callback, FilePath, Observer
from dikin._solve import Solution, SolveOptions, as_native, as_problem, as_solution


class Solver:
    """Solves one problem after another, and keeps the threads, the device, the analysis and the last answer.

    It takes the options of `solve`, but none that names a file to write. Limits are for each solve.

    >>> from dikin import Domain, Term
    >>> solver = Solver(Problem(Domain.simplex(), Term.linear([3, 1, 2])))
    >>> solver.update(term=0, coefficients=[0, 1, 2])
    >>> solver.solve().x.round(6)
    array([1., 0., 0.])
    """

    def __init__(
        self,
        problem: Problem | FilePath,
        *,
        verbose: bool | None = None,
        callback: Callback | None = None,
        **options: Unpack[SolveOptions],
    ) -> None:
        self._problem, self._watch = as_problem(problem), (verbose, callback)
        self._current = self._problem._own
        self._own = _native.Solver(as_native(options, self._problem))

    def update(
        self, *, term: int | None = None, constraint: int | str | None = None, **vectors: ArrayLike | None
    ) -> None:
        """Replaces vectors of one term, of one constraint, or else of the domain.

        A term has `coefficients`, `target` and `weight`, a constraint `rhs`, `lower` and `upper`, and the domain
        `lower`, `upper` and `totals`. After an error nothing has changed.
        """
        own = self._current
        for key, values in vectors.items():
            data = Data.of(self._problem, key, term, constraint)
            if key == "matrix":
                raise TypeError("another matrix takes a new Problem, which `solve` accepts")
            try:
                own = own.changed(*data.native, data.prepared(values))
            except ValueError as error:
                raise self._problem._relabelled(error) from None
        self._current = own

    def solve(self, problem: Problem | FilePath | None = None) -> Solution:
        """Solves its problem as updated, or another one, which then takes its place."""
        if problem is not None:
            self._problem = as_problem(problem)
            self._current = self._problem._own
        observer = Observer(*self._watch)
        observer.finish(solution := as_solution(self._own.solve(self._current, observer.native()), self._problem))
        return solution
