"""Solving a problem for many weights or targets of one term."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, Unpack

from numpy.typing import ArrayLike

from dikin._arrays import Array
from dikin._matrices import Layout
from dikin._native import Members
from dikin._problem import Problem
from dikin._run import FilePath, Status
from dikin._solve import Solution, SolveOptions, as_native, as_problem, as_solution


@dataclass(frozen=True, eq=False)
class Sweep:
    """The members of a sweep: `x` has a row for each, and `sweep[k]` is the whole `Solution` of one."""

    x: Array
    status: list[Status] = field(repr=False)
    objective: Array
    gap: Array
    infeasibility: Array
    seconds: float
    _members: Members | list[Solution] = field(repr=False)
    _labels: list[Hashable] | None = field(default=None, repr=False)
    _layout: Layout | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_members": list(self)}

    def to_frame(self) -> Any:
        """x as a pandas frame, with a row for each member and a column for each variable."""
        import pandas as pd

        return pd.DataFrame(self.x, columns=self._labels or self[0].names)

    @property
    def success(self) -> bool:
        """Whether every member met the tolerance."""
        return all(status in ("optimal", "stationary") for status in self.status)

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, index: int) -> Solution:
        if isinstance(self._members, list):
            return self._members[index]
        return as_solution(self._members.member(range(len(self))[index]), self._labels, self._layout)

    def __iter__(self) -> Iterator[Solution]:
        return (self[index] for index in range(len(self)))


def sweep(
    problem: Problem | FilePath,
    *,
    term: int,
    weight: ArrayLike | None = None,
    target: ArrayLike | None = None,
    **options: Unpack[SolveOptions],
) -> Sweep:
    """Solves a problem for each number in `weight`, or each row of `target`, in place of a term's own.

    Terms are counted from 0. Along weights, each member starts from the one before; targets are solved side by
    side. `time_limit` is for the whole sweep, and `max_iter` for each member.
    """
    if term < 0:
        raise ValueError(f"`term` is {term}, but terms are counted from 0")
    problem = as_problem(problem)
    members = Members(problem._own, term, {**as_native(options, problem), "weight": weight, "target": target})
    columns = members.columns()
    return Sweep(
        x=columns.pop("x").reshape(len(columns["status"]), -1),
        _members=members,
        _labels=problem._labels,
        _layout=problem._layout,
        **columns,
    )
