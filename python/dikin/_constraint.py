"""Blocks of rows, and bounds on convex terms."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dikin import _labels
from dikin._arrays import bound, brief
from dikin._parts import On
from dikin._term import Term


class Constraint:
    """`Constraint(A, rhs=b)` is Ax = b, and `Constraint(A, lower=l, upper=u)` is l ≤ Ax ≤ u.

    A vector is one row, and `None` is no bound. With a convex `Term` or a list of them in place of A, their sum is at
    most `upper`. `on` picks the variables that it acts on, as in a term. Its multipliers come back under its `name`.

    >>> Constraint([1, 1, 0], upper=0.5, name="equities")
    Constraint([1, 1, 0], upper=0.5, name='equities')
    """

    def __init__(
        self,
        body: Any,
        *,
        rhs: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        on: On | None = None,
        name: str | None = None,
    ) -> None:
        self.name, self._on = name, on
        self._given = {"rhs": rhs, "lower": lower, "upper": upper}
        listed = body if isinstance(body, list | tuple) else [body]
        self._terms: list[Term] = list(listed) if len(listed) and isinstance(listed[0], Term) else []
        self._body, self._matrix = body, None if self._terms else _as_rows(body)
        if self._terms and not all(isinstance(term, Term) for term in self._terms):
            raise TypeError("a constraint takes a matrix or terms, and not both")
        if self._terms and (rhs is not None or lower is not None or np.ndim(bound(upper, np.inf))):
            raise ValueError("convex terms can be bounded only from above, by one number as `upper`")
        if rhs is not None and (lower is not None or upper is not None):
            raise TypeError("`rhs` stands in place of `lower` and `upper`")

    def __repr__(self) -> str:
        keywords = {**self._given, "on": self._on, "name": self.name}
        parts = [f"{key}={brief(value)}" for key, value in keywords.items() if value is not None]
        return f"Constraint({', '.join([brief(self._body), *parts])})"

    def _row_labels(self) -> list[Hashable] | None:
        return _labels.first(map(_labels.of_rows, [self._matrix, *self._given.values()]))

    def _sides(self) -> tuple[Any, Any]:
        """In the order of its rows. Equalities have only the first, and terms only the second."""
        rhs, lower, upper = (_labels.by_rows(side, self._row_labels()) for side in self._given.values())
        if self._terms:
            return None, float(bound(upper, np.inf))
        return (bound(lower, -np.inf), bound(upper, np.inf)) if rhs is None else (rhs, None)


def _as_rows(body: Any) -> Any:
    if hasattr(body, "to_frame"):
        return body.to_frame().T.reset_index(drop=True)
    shape = getattr(body, "shape", None)
    if shape is None:
        return [body] if isinstance(body, list | tuple) and body and np.isscalar(body[0]) else body
    return body.reshape(1, -1) if len(shape) == 1 else body
