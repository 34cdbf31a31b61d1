"""A solver for CVXPY: `problem.solve(solver="DIKIN")`."""

from typing import Any

import numpy as np
from cvxpy import settings
from cvxpy.constraints import SOC, ExpCone, PowCone3D, SvecPSD
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind
from scipy import sparse

import dikin
from dikin import Domain, Term

_STATUSES = {
    "optimal": settings.OPTIMAL,
    # CVXPY has proved the problem convex, whether or not dikin can.
    "stationary": settings.OPTIMAL,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    "iteration-limit": settings.USER_LIMIT,
    "time-limit": settings.USER_LIMIT,
}


def status_of(result: dikin.Solution, options: dict[str, Any]) -> str:
    """A run that has two thirds of the digits that were asked for is nearly solved."""
    error = np.max([result.gap, result.infeasibility, result.dual_infeasibility])
    is_near = result.status in ("stalled", "iteration-limit", "time-limit") and error <= (
        options.get("tol") or 1e-6
    ) ** (2 / 3)
    return str(settings.OPTIMAL_INACCURATE if is_near else _STATUSES.get(result.status, settings.SOLVER_ERROR))


def are_equal(ours: dict[str, Any], theirs: dict[str, Any]) -> bool:
    return ours.keys() == theirs.keys() and all(np.array_equal(ours[key], theirs[key]) for key in ours)


class Dikin(ConicSolver):
    """Linear and quadratic objectives over second-order, semidefinite, exponential and power cones.

    Its keywords, and further ones of `problem.solve`, are those of `dikin.solve`. CVXPY takes `method` for itself, so
    that one must be given here: `Dikin(method="barrier-newton")`.
    """

    SUPPORTED_CONSTRAINTS = (*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, SvecPSD, ExpCone, PowCone3D)
    BOUNDED_VARIABLES = True
    PSD_TRIANGLE_KIND = TriangleKind.UPPER
    PSD_SQRT2_SCALING = True
    EXP_CONE_ORDER = (0, 1, 2)

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = options

    def __eq__(self, other: object) -> bool:
        """CVXPY keeps a compiled model and its last point only while the solver equals the one before."""
        return isinstance(other, Dikin) and type(other) is type(self) and are_equal(self._options, other._options)

    def __hash__(self) -> int:
        return hash(frozenset(self._options))

    def _merged(self, options: dict[str, Any], verbose: bool) -> dict[str, Any]:
        """Those of one call go before its own."""
        return self._options | options | ({"verbose": True} if verbose else {})

    def name(self) -> str:
        """What CVXPY calls it."""
        return "DIKIN"

    def import_solver(self) -> None:
        """It came with this module."""

    def supports_quad_obj(self) -> bool:
        """A quadratic objective needs no cone."""
        return True

    def cite(self, data: Any) -> str:
        """A BibTeX entry."""
        return f"@misc{{dikin, title = {{dikin {dikin.__version__}}}}}"

    def apply(self, problem: Any) -> Any:
        """The data of a conic solver, with the count of inequalities that CVXPY's quadratic solvers report."""
        data, inverse_data = super().apply(problem)
        data["n_ineq"] = data[self.DIMS].nonneg
        return data, inverse_data

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: dict[str, Any], solver_cache: Any = None
    ) -> tuple[dikin.Solution, int, str]:
        """Solves min ½xᵀPx + cᵀx with b - Ax in the cones. The solver eliminates the variables that name those."""
        dims, rhs, matrix = data[self.DIMS], data[settings.B], sparse.csr_array(data[settings.A])
        cones = [(size, Domain.second_order_cone()) for size in dims.soc]
        cones += [(order * (order + 1) // 2, Domain.semidefinite_cone(order)) for order in dims.psd]
        cones += [(3, Domain.exponential_cone())] * dims.exp
        cones += [(3, Domain.power_cone(alpha)) for alpha in dims.p3d]
        variables, slacks = matrix.shape[1], sum(size for size, _ in cones)

        terms = [Term.linear(np.concatenate([data[settings.C], np.zeros(slacks)]))]
        if settings.P in data:
            quadratic = sparse.csr_array(data[settings.P] + data[settings.P].T)
            quadratic.resize((variables + slacks, variables + slacks))
            terms.append(Term.quadratic(quadratic, weight=0.5))
        rows = sparse.hstack([matrix, sparse.eye_array(len(rhs), slacks, k=slacks - len(rhs))]) if slacks else matrix
        lower = np.array(rhs)
        lower[dims.zero : dims.zero + dims.nonneg] = -np.inf
        sides = data.get(settings.LOWER_BOUNDS), data.get(settings.UPPER_BOUNDS)
        box = Domain.bounds(-np.inf if sides[0] is None else sides[0], np.inf if sides[1] is None else sides[1])
        problem = dikin.Problem(Domain.product([(variables, box), *cones]), *terms, inequalities=(rows, lower, rhs))

        options = self._merged({key: value for key, value in solver_opts.items() if key != "use_quad_obj"}, verbose)
        cache = {} if solver_cache is None else solver_cache
        earlier = cache.get(self.name()) if warm_start else None
        if earlier is not None and len(earlier) == problem.variables and not cones:
            options.setdefault("warm_start", earlier)
        result = dikin.solve(problem, **options)
        cache[self.name()] = result.x if result.success else None
        return result, variables, status_of(result, options)

    def invert(self, solution: tuple[dikin.Solution, int, str], inverse_data: Any) -> Solution:
        """The duals of an infeasible problem are its Farkas certificate."""
        result, variables, status = solution
        figures = {
            settings.SOLVE_TIME: result.seconds,
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: result,
        }
        multipliers = result.proof if result.status == "infeasible" else result.multipliers.inequalities
        duals: dict[int, Any] = {}
        if multipliers is not None and status in (*settings.SOLUTION_PRESENT, settings.INFEASIBLE):
            parts = np.split(-multipliers, [inverse_data[self.DIMS].zero])
            for values, kind in zip(parts, (self.EQ_CONSTR, self.NEQ_CONSTR), strict=True):
                duals |= utilities.get_dual_values(values, utilities.extract_dual_value, inverse_data[kind])
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, figures, duals)
        value = result.objective + inverse_data[settings.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: result.x[:variables]}, duals, figures)
