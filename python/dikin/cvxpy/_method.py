"""`model.solve(method="dikin")`."""

import time
import warnings
import weakref
from collections import Counter
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import settings
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution, failure_solution

import dikin
from dikin.cvxpy import _constraints
from dikin.cvxpy._conic import Dikin, are_equal, status_of
from dikin.cvxpy._constraints import Reading
from dikin.cvxpy._space import Space, UnreadableError
from dikin.cvxpy._terms import Sum

# The keywords that ask for another of CVXPY's chains, and those that only tune its own.
_CHAINS = ("gp", "qcp", "nlp", "requires_grad")
_TUNING = ("enforce_dpp", "ignore_dpp", "canon_backend", "use_quad_obj")
_FILES = {"checkpoint", "resume", "output", "report"}


class Translation:
    """A model as dikin's problem."""

    def __init__(self, model: Any) -> None:
        self.space = Space(has_parameters=bool(model.parameters()))
        self.solver: tuple[dikin.Solver, dict[str, Any]] | None = None
        self.readings: list[Reading] = []
        self.objective = Sum(self.space)
        for variable in model.variables():
            self.space.affine(variable)

    def problem(self, model: Any) -> dikin.Problem:
        """With the parameters' present values."""
        space = self.space

        def read(own: Any, name: str | None) -> Reading:
            if own.parameters():
                return _constraints.read(space, own, name)
            reading: Reading = space.once("constraint", own, lambda: _constraints.read(space, own, name))
            return reading

        labels = [getattr(own, "label", None) for own in model.constraints]
        counts = Counter(labels)
        names = [f"{own} (constraint {k})" if own and counts[own] > 1 else own for k, own in enumerate(labels)]
        self.readings = [read(*own) for own in zip(model.constraints, names, strict=True)]
        budgets = (_constraints.budget(*own) for own in enumerate(self.readings))
        objective = self.objective = Sum(space, list(filter(None, budgets)))
        objective.add(model.objective.expr, np.array([1.0 if isinstance(model.objective, cp.Minimize) else -1.0]))
        objective.take_a_square()
        # The list grows while it is read.
        self.readings += (read(own, None) for own in space.constraints)
        constraints = [own.constraint for own in self.readings if own.constraint]
        return dikin.Problem(space.domain(), *objective.terms(), constraints=constraints, variables=space.size)

    def duals(self, model: Any, result: dikin.Solution) -> dict[int, Any]:
        """Those of an infeasible model are its Farkas certificate."""
        multipliers, found = result.multipliers, {}
        y = result.proof if result.status == "infeasible" else np.r_[multipliers.equalities, multipliers.inequalities]
        spans, root, factor = iter(multipliers._rows.spans if multipliers._rows else ()), self.objective.root, 1.0
        shifts = np.zeros(len(self.readings))
        if result.status != "infeasible":
            factor = 1.0 if root is None else root / np.sqrt(2 * result.objective) if result.objective > 0 else 0.0
            for place, correction in self.objective.corrections:
                shifts[place] += correction(result.x)
        for own, reading, shift in zip(model.constraints, self.readings, shifts, strict=False):
            if reading.constraint and y is not None:
                found[own.id] = reading.dual(factor * y[slice(*next(spans))] + shift)
            elif result.status != "infeasible":
                found[own.id] = reading.dual(factor * multipliers.reduced_costs[reading.columns])
        return found

    def solve(self, problem: dikin.Problem, options: dict[str, Any], is_one_of_many: bool) -> dikin.Solution:
        if not is_one_of_many or options.keys() & _FILES:
            return dikin.solve(problem, **options)
        if self.solver is None or not are_equal(self.solver[1], options):
            self.solver = dikin.Solver(problem, **options), options
        return self.solver[0].solve(problem)


_TRANSLATIONS: weakref.WeakKeyDictionary[Any, Translation] = weakref.WeakKeyDictionary()


def _translated(model: Any) -> tuple[Translation, dikin.Problem] | None:
    own = _TRANSLATIONS.get(model)
    leaves = (*model.variables(), *model.parameters(), *model.constants())
    if own is None and not (model.variables() and model.is_dcp() and not any(leaf.is_complex() for leaf in leaves)):
        return None
    try:
        own = Translation(model) if own is None or own.space.is_stale else own
        problem = own.problem(model)
    except UnreadableError:
        return None
    if model.parameters():
        _TRANSLATIONS[model] = own
    return own, problem


def solve(model: Any, solver: Any = None, warm_start: bool = True, verbose: bool = False, **options: Any) -> Any:
    """The keywords are those of `dikin.solve`. CVXPY keeps `method`, so give that as `solver=Dikin(method=…)`."""
    if not (solver is None or isinstance(solver, Dikin) or str(solver).upper() == "DIKIN"):
        raise ValueError(f'method="dikin" takes no other solver, but was given {solver}')
    solver, started = solver if isinstance(solver, Dikin) else Dikin(), time.perf_counter()
    found = None if any(options.get(key) for key in _CHAINS) else _translated(model)
    if found is None:
        return model.solve(solver=solver, warm_start=warm_start, verbose=verbose, **options)
    (translation, problem), set_up = found, time.perf_counter() - started
    options = solver._merged({key: own for key, own in options.items() if key not in _CHAINS + _TUNING}, verbose)
    result = translation.solve(problem, options, warm_start and bool(model.parameters()))
    status = status_of(result, options)
    figures = {
        settings.SOLVE_TIME: result.seconds,
        settings.SETUP_TIME: set_up,
        settings.NUM_ITERS: result.iterations,
        settings.EXTRA_STATS: result,
    }
    model._solver_stats, model._compilation_time = SolverStats.from_dict(figures, solver.name()), set_up
    if status == settings.SOLVER_ERROR:
        raise cp.SolverError(f"dikin ended with the status {result.status}, at a gap of {result.gap:.1e}")
    if status in settings.INACCURATE:
        warnings.warn(f"the solution is inaccurate: dikin ended with the status {result.status}", stacklevel=3)
    sign = 1 if isinstance(model.objective, cp.Minimize) else -1
    duals = {} if status == settings.UNBOUNDED else translation.duals(model, result)
    if status in settings.SOLUTION_PRESENT:
        values = {own.id: translation.space.value(own, result.x) for own in model.variables()}
        solution = Solution(status, None, values, duals, figures)
    else:
        solution = failure_solution(status, figures, duals)
        solution.opt_val *= sign
    model.unpack(solution)
    if status in settings.SOLUTION_PRESENT:
        solution.opt_val = model.value
    return model.value
