"""dikin in CVXPY. It needs the extra `cvxpy`.

After this import, `model.solve(method="dikin")` maps the model's atoms to dikin's terms, and
`model.solve(solver="DIKIN")` solves the cone program that CVXPY makes of it.
"""

import sys

import cvxpy
from cvxpy.reductions.solvers import defines

from dikin.cvxpy._conic import Dikin
from dikin.cvxpy._method import solve

__all__ = ["Dikin"]


def _register() -> None:
    cvxpy.Problem.register_solve("dikin", solve)
    defines.SOLVER_MAP_CONIC["DIKIN"] = Dikin()
    # skfolio copies the list when it is imported.
    copied = getattr(sys.modules.get("skfolio.optimization.convex._base"), "INSTALLED_SOLVERS", [])
    for names in (defines.CONIC_SOLVERS, defines.INSTALLED_SOLVERS, defines.INSTALLED_CONIC_SOLVERS, copied):
        if "DIKIN" not in names:
            names.append("DIKIN")


_register()
