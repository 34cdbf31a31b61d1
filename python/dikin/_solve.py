"""Solving a problem."""

import os
from dataclasses import dataclass, field
from typing import Any, Unpack

from numpy.typing import ArrayLike

from dikin import _native
from dikin._arrays import Array
from dikin._native import Problem
from dikin._run import FilePath, Run, RunOptions


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Each is the rate at which the optimum grows with its constraint's value."""

    equalities: Array
    inequalities: Array
    totals: Array
    reduced_costs: Array


@dataclass(frozen=True, eq=False)
class Solution(Run):
    """The best point that a run found, whatever its status.

    `proof` is the multipliers that show a problem infeasible, or the ray along which it is unbounded.
    """

    x: Array
    dual_infeasibility: float
    multipliers: Multipliers = field(repr=False)
    names: list[str] | None = field(repr=False)
    proof: Array | None = field(repr=False)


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


def as_problem(problem: Problem | FilePath) -> Problem:
    return Problem.read(problem) if isinstance(problem, str | os.PathLike) else problem


def as_native(options: SolveOptions) -> dict[str, Any]:
    start = options.get("warm_start")
    return {**options, "warm_start": start.x if isinstance(start, Solution) else start}


def as_solution(fields: dict[str, Any]) -> Solution:
    return Solution(multipliers=Multipliers(**fields.pop("multipliers")), **fields)


def solve(problem: Problem | FilePath, **options: Unpack[SolveOptions]) -> Solution:
    """Solves a problem, or the one in a file. Reaching a limit is no exception: see the status."""
    return as_solution(_native.solve(as_problem(problem), as_native(options)))
