"""A method for `scipy.optimize.minimize`."""

import inspect
import warnings
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from dikin._arrays import Array
from dikin._domain import Domain
from dikin._problem import Problem
from dikin._run import Progress
from dikin._solve import SolveOptions, solve
from dikin._term import Term

# A central difference is best at about the cube root of the rounding, times the variable's scale.
_STEP = 6e-6
_MOST_TRIES = 4


def scipy_method(
    fun: Callable[..., Any],
    x0: Array,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    convex: bool = False,
    maxiter: int | None = None,
    disp: bool = False,
    **options: Any,
) -> Any:
    """Pass it as `method=`. It takes bounds and `LinearConstraint`s, and the options of `solve`.

    Without `jac` it takes central differences within the bounds. A `callback` of either of SciPy's forms is called
    after each iteration, and can end the run by raising `StopIteration`.
    """
    from scipy.optimize import OptimizeResult, OptimizeWarning

    if unknown := options.keys() - {*SolveOptions.__annotations__, "verbose"}:
        warnings.warn(f"these options are not used: {', '.join(sorted(unknown))}", OptimizeWarning, stacklevel=3)
        options = {key: value for key, value in options.items() if key not in unknown}

    lower, upper = _bounds(bounds, len(x0))
    calls, iteration = 0, 0
    recent: deque[tuple[float, Array]] = deque(maxlen=64)
    hessians: dict[bytes, Any] = {}

    def value(x: Array) -> float:
        nonlocal calls
        calls += 1
        return float(np.asarray(fun(x, *args)).item())

    def both(x: Array) -> tuple[float, Any]:
        here = value(x)
        if callback:
            recent.append((here, x.copy()))
        return here, jac(x, *args) if callable(jac) else _differences(value, x, lower, upper)

    def product(x: Array, v: Array) -> Any:
        if hessp:
            return hessp(x, v, *args)
        if x.tobytes() not in hessians:
            hessians.clear()
            hessians[x.tobytes()] = hess(x, *args)
        return hessians[x.tobytes()] @ v

    def observe(progress: Progress) -> bool:
        nonlocal iteration
        if not callback or not recent or progress.iteration <= iteration:
            return False
        iteration = progress.iteration
        # The iterate is the latest of the points tried that has the iteration's value.
        here, x = min(reversed(recent), key=lambda tried: np.nan_to_num(abs(tried[0] - progress.objective), nan=np.inf))
        try:
            if _takes_a_result(callback):
                callback(intermediate_result=OptimizeResult(x=x, fun=here, nit=iteration))
            else:
                callback(x)
        except StopIteration:
            return True
        return False

    term = Term.custom(both, hessian_product=product if hessp or callable(hess) else None, convex=convex)
    domain, start = Domain.bounds(lower, upper), np.clip(x0, lower, upper)
    options.setdefault("max_iter", maxiter)
    options.setdefault("verbose", disp or None)
    problem = Problem(domain, term, inequalities=_rows(constraints), start=start)
    solution = solve(problem, callback=observe if callback else None, **options)
    return OptimizeResult(
        x=solution.x,
        fun=solution.objective,
        jac=np.asarray(both(solution.x)[1]),
        success=solution.success,
        status=int(not solution.success),
        message=solution.status,
        nit=solution.iterations,
        nfev=calls,
        solution=solution,
    )


def _takes_a_result(callback: Callable[..., Any]) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        return False


def _bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    lower: Any
    upper: Any
    if bounds is None or hasattr(bounds, "lb"):
        lower, upper = (-np.inf, np.inf) if bounds is None else (bounds.lb, bounds.ub)
    else:
        lower = [-np.inf if low is None else low for low, _ in bounds]
        upper = [np.inf if high is None else high for _, high in bounds]
    return np.broadcast_to(lower, size).astype(np.float64), np.broadcast_to(upper, size).astype(np.float64)


def _rows(constraints: Any) -> tuple[Any, Array, Array] | None:
    from scipy import sparse
    from scipy.optimize import LinearConstraint

    groups = list(constraints) if isinstance(constraints, list | tuple) else [constraints] if constraints else []
    if not all(isinstance(group, LinearConstraint) for group in groups):
        raise ValueError(
            "dikin takes only linear constraints, and cannot tell that of a function; "
            "give lower ≤ A @ x ≤ upper as scipy.optimize.LinearConstraint(A, lower, upper)"
        )
    if not groups:
        return None
    matrix = groups[0].A if len(groups) == 1 else sparse.vstack([sparse.csr_array(group.A) for group in groups])
    return matrix, np.concatenate([group.lb for group in groups]), np.concatenate([group.ub for group in groups])


def _differences(value: Callable[[Array], float], x: Array, lower: Array, upper: Array) -> Array:
    """The slope of the parabola through three points, which lie to one side where a bound is near."""
    gradient, here = np.zeros_like(x), value(x)
    for i in np.flatnonzero(lower < upper):
        step = min(_STEP * max(1.0, abs(x[i])), (upper[i] - lower[i]) / 4)
        for _ in range(_MOST_TRIES):
            sign = 1 if x[i] - step <= lower[i] else -1
            is_inside = lower[i] < x[i] - step and x[i] + step < upper[i]
            ends = x[i] + sign * step * np.array([1, -1 if is_inside else 2])
            (a, b), rises = ends - x[i], [value(np.r_[x[:i], end, x[i + 1 :]]) - here for end in ends]
            gradient[i] = (rises[0] * b / a - rises[1] * a / b) / (b - a)
            # A parabola that bends by more than _STEP² of the value shows that the variable's scale is smaller.
            bend = abs(rises[0] - gradient[i] * a)
            shrink = _STEP * np.sqrt(abs(here) / bend) if 0 < bend < np.inf else float(bend == 0)
            shorter = max(step * max(shrink, _STEP), _STEP * abs(x[i]))
            if shorter > step / 10:
                break
            step = shorter
    return gradient
