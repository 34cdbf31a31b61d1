"""An objective, a domain and constraints."""

import os
from collections.abc import Hashable
from typing import Any

from numpy.typing import ArrayLike

from dikin import _labels, _native
from dikin._domain import Domain
from dikin._run import FilePath
from dikin._term import Function, Term


class Problem:
    """Minimise the sum of the terms over the domain.

    A term may also be a function of x that returns its value and gradient. `equalities` is (A, b) and
    `inequalities` is (A, lower, upper). `variables` is needed only if no array shows their number.

    The first data frame or series names the variables. Others with the same names may have them in any order.

    >>> Problem(Domain.simplex(), Term.linear([3, 1, 2]))
    Problem(3 variables, Domain.simplex(1.0, at_most=False), Term('linear', coefficients=[3, 1, 2]))
    """

    def __init__(
        self,
        domain: Domain,
        *terms: Term | Function,
        equalities: tuple[Any, ArrayLike] | None = None,
        inequalities: tuple[Any, ArrayLike, ArrayLike] | None = None,
        start: ArrayLike | None = None,
        variables: int | None = None,
    ) -> None:
        if not isinstance(domain, Domain) or not all(isinstance(term, Term) or callable(term) for term in terms):
            raise TypeError("a problem takes a Domain, and then terms or functions")
        own = [term if isinstance(term, Term) else Term.custom(term) for term in terms]
        keywords = {"equalities": equalities, "inequalities": inequalities, "start": start, "variables": variables}
        self._recipe: tuple[Any, ...] = ((domain, *own), keywords)
        layout = domain._layout() or next(filter(None, (term._layout() for term in own)), None)
        own = [term._packed(layout) for term in own]
        if layout:
            equalities = equalities and (layout.rows(equalities[0]), equalities[1])
            inequalities = inequalities and (layout.rows(inequalities[0]), inequalities[1], inequalities[2])
            start = layout.pack(start)
        matrices = [rows[0] for rows in (equalities, inequalities) if rows is not None]
        found = [*(term._labels() for term in own), domain._labels(), *map(_labels.of_variables, [*matrices, start])]
        self._labels: list[Hashable] | None = _labels.first(found)
        self._own = _native.Problem(
            domain._in_order(self._labels)._own,
            [term._in_order(self._labels)._own for term in own],
            (self._rows(equalities), self._rows(inequalities)),
            _labels.by_variables(start, self._labels),
            variables,
            [str(label) for label in self._labels or ()],
        )
        self._layout = layout if layout and layout.variables == self.variables else None

    def _rows(self, constraints: Any) -> Any:
        if constraints is None:
            return None
        matrix, *sides = constraints
        rows = _labels.of_rows(matrix)
        return _labels.by_variables(matrix, self._labels), *(_labels.by_rows(side, rows) for side in sides)

    @staticmethod
    def read(path: FilePath, *, relax_integers: bool = False) -> "Problem":
        """Reads a problem.toml, MPS, QPS, LP or SDPA file. Such a problem pickles as its file's name."""
        problem = Problem.__new__(Problem)
        problem._own = _native.Problem.read(path, relax_integers=relax_integers)
        problem._recipe = (os.path.abspath(path), {"relax_integers": relax_integers})
        problem._labels = problem._layout = None
        return problem

    @property
    def variables(self) -> int:
        """The number of variables."""
        return self._own.variables

    @property
    def names(self) -> list[str] | None:
        """The variables' names, if its data has any."""
        return self._own.names

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, self._recipe

    def __repr__(self) -> str:
        parts, keywords = self._recipe
        rows = [key for key in ("equalities", "inequalities") if keywords.get(key) is not None]
        described = [repr(parts)] if isinstance(parts, str) else [*map(repr, parts), *(f"with {key}" for key in rows)]
        return f"Problem({self.variables} variables, {', '.join(described)})"


def _restore(parts: Any, keywords: dict[str, Any]) -> Problem:
    return Problem.read(parts, **keywords) if isinstance(parts, str) else Problem(*parts, **keywords)
