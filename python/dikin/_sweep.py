"""Solving a problem for many values of one of its vectors."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from dikin import _labels
from dikin._arrays import Array
from dikin._data import Data
from dikin._native import Members
from dikin._problem import Problem
from dikin._run import FilePath, Status
from dikin._solve import Solution, SolveOptions, as_native, as_problem, as_solution


@dataclass(frozen=True, eq=False)
class Sweep:
    """The members of a sweep: `x` has a row for each, and `sweep[k]` is the whole `Solution` of one.

    `errors` has the message of each member whose status is `failed`, by its place from 0.
    """

    x: Array
    status: list[Status] = field(repr=False)
    objective: Array
    gap: Array
    infeasibility: Array
    seconds: float
    _members: Members | list[Solution] = field(repr=False)
    _labels: list[Hashable] | None = field(default=None, repr=False)
    _index: Any = field(default=None, repr=False)
    _problem: Problem | None = field(default=None, repr=False)
    errors: dict[int, str] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_members": list(self), "_problem": None}

    def to_frame(self) -> Any:
        """x as a pandas frame, with a row for each member and a column for each variable."""
        import pandas as pd

        return pd.DataFrame(self.x, self._index, columns=self._labels or self[0].names)

    @property
    def success(self) -> bool:
        """Whether every member met the tolerance."""
        return all(status in ("optimal", "stationary") for status in self.status)

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, index: int) -> Solution:
        if isinstance(self._members, list):
            return self._members[index]
        assert self._problem
        return as_solution(self._members.member(range(len(self))[index]), self._problem)

    def __iter__(self) -> Iterator[Solution]:
        return (self[index] for index in range(len(self)))


def sweep(
    problem: Problem | FilePath,
    *,
    term: int | None = None,
    weight: ArrayLike | None = None,
    target: ArrayLike | None = None,
    coefficients: ArrayLike | None = None,
    constraint: int | str | None = None,
    rhs: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    totals: ArrayLike | None = None,
    **options: Unpack[SolveOptions],
) -> Sweep:
    """Solves a problem for each row, or each number, of one array, in place of a vector of its own.

    That is the `weight`, `target` or `coefficients` of a `term`; the `rhs`, `lower` or `upper` of a `constraint`; or
    else the `lower`, `upper` or `totals` of the domain. Terms and constraints are counted from 0. Along single weights,
    each member starts from the one before; any others are solved side by side. A data frame is matched by its columns'
    labels, and its index labels the members. `time_limit` is for the whole sweep, and `max_iter` for each member.
    """
    all_arrays = {"weight": weight, "target": target, "coefficients": coefficients, "rhs": rhs}
    all_arrays |= {"lower": lower, "upper": upper, "totals": totals}
    given: list[tuple[str, Any]] = [(key, own) for key, own in all_arrays.items() if own is not None]
    if len(given) != 1:
        raise TypeError(f"a sweep takes either {' or '.join(f'`{key}`' for key in all_arrays)}")
    (key, rows), problem = given[0], as_problem(problem)
    data, index = Data.of(problem, key, term, constraint), rows.index if hasattr(rows, "iloc") else None
    shape = _labels.shape(rows)
    if key == "weight" and sum(length != 1 for length in shape) <= 1:
        native = "path", data.place
    elif key == "target" and len(shape) != 2:
        raise ValueError(f"expected a matrix with a target in each row, but the array has the shape {shape}")
    else:
        native, rows = data.native, data.prepared(rows if len(shape) == 2 else np.asarray(rows).reshape(-1, 1))
    try:
        members = Members(problem._own, *native, rows, as_native(options, problem))
    except ValueError as error:
        raise problem._relabelled(error) from None
    columns = members.columns()
    x = columns.pop("x").reshape(len(columns["status"]), -1)
    index = index if index is not None and len(index) == len(x) else None
    return Sweep(x=x, _members=members, _labels=problem._labels, _index=index, _problem=problem, **columns)
