"""Solving a problem for many weights or targets of one term."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Unpack

from numpy.typing import ArrayLike

from dikin._arrays import Array
from dikin._native import Members, Problem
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
    _members: Members = field(repr=False)

    @property
    def success(self) -> bool:
        """Whether every member met the tolerance."""
        return all(status in ("optimal", "stationary") for status in self.status)

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, index: int) -> Solution:
        return as_solution(self._members.member(range(len(self))[index]))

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
    members = Members(as_problem(problem), term, {**as_native(options), "weight": weight, "target": target})
    columns = members.columns()
    return Sweep(x=columns.pop("x").reshape(len(columns["status"]), -1), _members=members, **columns)
