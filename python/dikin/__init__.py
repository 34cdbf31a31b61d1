"""A solver for very large constrained problems and traffic assignment, on the CPU and the GPU."""

from dikin._answers import Derivative, Explanation
from dikin._assignment import Assignment, Route, Selection, Skims
from dikin._constraint import Constraint
from dikin._counts import Agreement, Validation
from dikin._domain import Domain
from dikin._native import __version__
from dikin._problem import Problem
from dikin._rules import Rule, convolution, differences, gaussian_kernel
from dikin._run import Progress, Run
from dikin._scipy import scipy_method
from dikin._solve import Multipliers, Solution, solve
from dikin._solver import Solver
from dikin._sweep import Sweep, sweep
from dikin._term import Term
from dikin._traffic import Adjustment, Class, adjust, assign
from dikin._transport import Coupling, transport, transport_points

__all__ = [
    "Adjustment",
    "Agreement",
    "Assignment",
    "Class",
    "Constraint",
    "Coupling",
    "Derivative",
    "Domain",
    "Explanation",
    "Multipliers",
    "Problem",
    "Progress",
    "Route",
    "Rule",
    "Run",
    "Selection",
    "Skims",
    "Solution",
    "Solver",
    "Sweep",
    "Term",
    "Validation",
    "__version__",
    "adjust",
    "assign",
    "convolution",
    "differences",
    "gaussian_kernel",
    "scipy_method",
    "solve",
    "sweep",
    "transport",
    "transport_points",
]
