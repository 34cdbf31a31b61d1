"""How a sweep, a solver and a derivative point at some of a problem's numbers."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from dikin import _labels
from dikin._arrays import bound
from dikin._problem import Axes, Problem

KEYS = {
    "term": ("weight", "target", "coefficients", "matrix"),
    "constraint": ("rhs", "lower", "upper", "matrix"),
    "domain": ("lower", "upper", "totals"),
}


class Data(NamedTuple):
    problem: Problem
    owner: str
    place: int
    key: str

    @staticmethod
    def of(problem: Problem, key: str, term: int | None, constraint: int | str | None) -> "Data":
        """Without a term or a constraint, it is the domain's."""
        if term is not None and constraint is not None:
            raise TypeError("give either `term` or `constraint`")
        if term is not None and term < 0:
            raise ValueError(f"`term` is {term}, but terms are counted from 0")
        owner = "term" if term is not None else "domain" if constraint is None else "constraint"
        if key not in KEYS[owner]:
            homes = " or ".join(f"`{home}`" for home in ("term", "constraint") if key in KEYS[home])
            hint = f"; it goes with {homes}" if homes else ""
            raise TypeError(f"a {owner} has {', '.join(KEYS[owner])}, but no `{key}`{hint}")
        return Data(problem, owner, (term or 0) if constraint is None else problem._index(constraint), key)

    @property
    def native(self) -> tuple[str, int]:
        return f"{self.owner} {self.key}", self.place

    @property
    def axes(self) -> Axes:
        return self.problem._axes.get((self.owner, self.place), Axes(None, None))

    def labels(self) -> list[Hashable] | None:
        """Those of the vector's entries."""
        if self.key == "totals" or (self.key == "weight" and "groups" in self._keywords()):
            groups = self._keywords().get("groups")
            return None if groups is None else np.unique(groups).tolist()
        is_of_variables = self.owner == "domain" or self.key == "coefficients"
        names: Any = self.problem._labels or self.problem.names if is_of_variables else None
        return self.axes.rows or (None if self.axes.variables else names)

    def _keywords(self) -> dict[str, Any]:
        is_known = self.owner == "term" and self.place < len(self.problem._terms)
        return self.problem._terms[self.place]._recipe[2] if is_known else {}

    def given(self) -> Any:
        """The caller's own array, if there was one."""
        if self.owner == "constraint" and self.place < len(self.problem._constraints):
            own = self.problem._constraints[self.place]
            return own._matrix if self.key == "matrix" else own._given[self.key]
        if self.owner == "domain" and self.problem._terms and self.key != "totals":
            kind, sides, _ = self.problem._recipe[0][0]._recipe
            return sides[self.key == "upper"] if kind == "bounds" else None
        if self.key == "matrix" and self.place < len(self.problem._terms):
            return self.problem._terms[self.place]._recipe[1]
        return self._keywords().get(self.key)

    def prepared(self, values: Any) -> Any:
        """A vector, or a row for each member of a sweep, as the problem itself would have taken it."""
        if hasattr(values, "iloc"):
            values = _labels.by_variables(values, self.labels())
        if self.key in ("lower", "upper"):
            return bound(values, np.inf if self.key == "upper" else -np.inf)
        if self.key == "target" and self.place < len(self.problem._terms):
            function, matrix, _ = self.problem._terms[self.place]._recipe
            if function in ("logistic", "hinge") and matrix is not None:
                values = np.asarray(_labels.classes(values))
                kinds = np.unique(values)
                return np.where(values == kinds[0], -1.0, 1.0) if len(kinds) == 2 and kinds.sum() else values
        return values
