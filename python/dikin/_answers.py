"""What can be asked of a solution: why it is as it is, and how it changes with the data."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from dikin import _labels, _native
from dikin._data import Data
from dikin._problem import Problem


class Bound(NamedTuple):
    """One side of a variable's range."""

    variable: int
    name: str
    side: Literal["lower", "upper"]
    value: float


class Repair(NamedTuple):
    """A move of a row's bound."""

    row: int
    name: str
    old: float
    new: float


class Binding(NamedTuple):
    """A row on its bound, with the rate at which the optimum grows with that bound."""

    row: int
    name: str
    bound: float
    price: float


class Conflict(NamedTuple):
    """Rows, bounds and totals that cannot all hold, and the least `repair` of the rows' bounds that mends the problem.

    Rows are counted from 0, the equalities first. If they are `irreducible`, none of them can be left out.
    """

    rows: list[int]
    names: list[str]
    bounds: list[Bound]
    totals: list[int]
    irreducible: bool
    repair: list[Repair]


@dataclass(frozen=True, repr=False)
class Explanation:
    """The `conflict` of an infeasible problem, or the `binding` rows of a solved one. Print it to read it."""

    conflict: Conflict | None
    binding: list[Binding] | None
    _text: str

    def __repr__(self) -> str:
        return self._text


def as_explanation(text: str, fields: dict[str, Any]) -> Explanation:
    conflict, binding = fields.get("conflict"), fields.get("binding")
    if conflict:
        conflict["bounds"] = [Bound(**own) for own in conflict["bounds"]]
        conflict["repair"] = [Repair(*own.values()) for own in conflict["repair"]]
    return Explanation(conflict and Conflict(**conflict), binding and [Binding(**own) for own in binding], text)


@dataclass(frozen=True, eq=False)
class Derivative:
    """The gradient of a function of the solution with respect to the problem's data."""

    _own: _native.Derivative = field(repr=False)
    _problem: Problem = field(repr=False)

    def of(self, key: str, *, term: int | None = None, constraint: int | str | None = None) -> Any:
        """The gradient in some data, with its shape and its labels. That of a sparse matrix is dense.

        A term has `coefficients`, `target`, `weight` and `matrix`, and a constraint `rhs`, `lower`, `upper` and
        `matrix`. Without either it is the domain's `lower`, `upper` or `totals`.
        """
        data = Data.of(self._problem, key, term, constraint)
        values, given = self._own.of(*data.native), data.given()
        shape = _labels.shape(given) if given is not None else (len(values),) * (len(values) > 1 or key == "totals")
        if key == "matrix":
            values = values.reshape(
                shape[0] if given is not None else -1, -1 if given is not None else self._problem.variables
            )
        elif not shape:
            return float(values.sum())
        if not hasattr(given, "iloc"):
            return values
        import pandas as pd

        rows = data.axes.rows if key == "matrix" else data.labels()
        if key != "matrix":
            return _labels.by_rows(pd.Series(values, rows or given.index), _labels.of_rows(given))
        frame = pd.DataFrame(values, rows or given.index, data.axes.variables or given.columns)
        return _labels.by_rows(_labels.by_variables(frame, _labels.of_variables(given)), _labels.of_rows(given))
