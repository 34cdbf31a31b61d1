"""A method for `scipy.optimize.minimize`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from dikin._arrays import Array
from dikin._native import Domain, Problem, Term
from dikin._solve import solve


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

    Without `jac` it takes central differences within the bounds. A `callback` gets only the last point.
    """
    from scipy.optimize import OptimizeResult

    lower, upper = _bounds(bounds, len(x0))
    calls = 0

    def value(x: Array) -> float:
        nonlocal calls
        calls += 1
        return float(np.asarray(fun(x, *args)).item())

    def both(x: Array) -> tuple[float, Any]:
        return value(x), jac(x, *args) if callable(jac) else _differences(value, x, lower, upper)

    def product(x: Array, v: Array) -> Any:
        return hessp(x, v, *args) if hessp else hess(x, *args) @ v

    term = Term.custom(both, hessian_product=product if hessp or callable(hess) else None, convex=convex)
    domain, start = Domain.bounds(lower, upper), np.clip(x0, lower, upper)
    options.setdefault("max_iter", maxiter)
    solution = solve(Problem(domain, term, inequalities=_rows(constraints), start=start), **options)
    if callback:
        warnings.warn("dikin calls `callback` only with the last point", stacklevel=3)
        callback(solution.x)
    if disp:
        print(f"{solution.status} at {solution.objective} after {solution.iterations} iterations")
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
        raise ValueError("dikin takes only constraints of the type scipy.optimize.LinearConstraint")
    if not groups:
        return None
    matrix = groups[0].A if len(groups) == 1 else sparse.vstack([sparse.csr_array(group.A) for group in groups])
    return matrix, np.concatenate([group.lb for group in groups]), np.concatenate([group.ub for group in groups])


def _differences(value: Callable[[Array], float], x: Array, lower: Array, upper: Array) -> Array:
    """The slope of the parabola through three points, which lie to one side where a bound is near."""
    gradient, here = np.zeros_like(x), value(x)
    for i in np.flatnonzero(lower < upper):
        step = min(6e-6 * max(1.0, abs(x[i])), (upper[i] - lower[i]) / 4)
        a, b = (step, 2 * step) if x[i] - step <= lower[i] else (-step, -2 * step if x[i] + step >= upper[i] else step)
        rises = [value(np.concatenate([x[:i], [x[i] + offset], x[i + 1 :]])) - here for offset in (a, b)]
        gradient[i] = (rises[0] * b / a - rises[1] * a / b) / (b - a)
    return gradient
