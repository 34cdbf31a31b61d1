"""A solver for CVXPY: `problem.solve(solver=Dikin())`. It needs the extra `cvxpy`."""

from typing import Any

import numpy as np
from cvxpy import settings
from cvxpy.constraints import SOC, ExpCone, SvecPSD
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind
from scipy import sparse

import dikin
from dikin import Domain, Term

__all__ = ["Dikin"]

_STATUSES = {
    "optimal": settings.OPTIMAL,
    # CVXPY has proved the problem convex, whether or not dikin can.
    "stationary": settings.OPTIMAL,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    "iteration-limit": settings.USER_LIMIT,
    "time-limit": settings.USER_LIMIT,
}


class Dikin(ConicSolver):
    """Linear and quadratic objectives over second-order, semidefinite and exponential cones.

    Further keywords of `problem.solve` are those of `dikin.solve`.
    """

    SUPPORTED_CONSTRAINTS = (*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, SvecPSD, ExpCone)
    PSD_TRIANGLE_KIND = TriangleKind.UPPER
    PSD_SQRT2_SCALING = True
    EXP_CONE_ORDER = (0, 1, 2)

    def name(self) -> str:
        return "DIKIN"

    def import_solver(self) -> None:
        """It came with this module."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: Any) -> str:
        return f"@misc{{dikin, title = {{dikin {dikin.__version__}}}}}"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: dict[str, Any], solver_cache: Any = None
    ) -> tuple[dikin.Solution, int]:
        """Solves min ½xᵀPx + cᵀx with b - Ax in the cones. Each cone gets variables of its own."""
        dims, rhs, matrix = data[self.DIMS], data[settings.B], sparse.csr_array(data[settings.A])
        cones = [(size, Domain.second_order_cone()) for size in dims.soc]
        cones += [(order * (order + 1) // 2, Domain.semidefinite_cone(order)) for order in dims.psd]
        cones += [(3, Domain.exponential_cone())] * dims.exp
        variables, slacks = matrix.shape[1], sum(size for size, _ in cones)

        terms = [Term.linear(np.concatenate([data[settings.C], np.zeros(slacks)]))]
        if settings.P in data:
            quadratic = sparse.csr_array(data[settings.P] + data[settings.P].T)
            quadratic.resize((variables + slacks, variables + slacks))
            terms.append(Term.quadratic(quadratic, weight=0.5))
        rows = sparse.hstack([matrix, sparse.eye_array(len(rhs), slacks, k=slacks - len(rhs))]) if slacks else matrix
        lower = np.array(rhs)
        lower[dims.zero : dims.zero + dims.nonneg] = -np.inf
        problem = dikin.Problem(
            Domain.product([(variables, Domain.free()), *cones]), *terms, inequalities=(rows, lower, rhs)
        )
        options = {key: value for key, value in solver_opts.items() if key != "use_quad_obj"}
        return dikin.solve(problem, **options), variables

    def invert(self, solution: tuple[dikin.Solution, int], inverse_data: Any) -> Solution:
        result, variables = solution
        status = _STATUSES.get(result.status, settings.SOLVER_ERROR)
        figures = {
            settings.SOLVE_TIME: result.seconds,
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: result,
        }
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, figures)
        duals: dict[int, Any] = {}
        parts = np.split(-result.multipliers.inequalities, [inverse_data[self.DIMS].zero])
        for values, kind in zip(parts, (self.EQ_CONSTR, self.NEQ_CONSTR), strict=True):
            duals |= utilities.get_dual_values(values, utilities.extract_dual_value, inverse_data[kind])
        value = result.objective + inverse_data[settings.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: result.x[:variables]}, duals, figures)
