"""Optimal transport."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dikin import _labels, _native
from dikin._arrays import Array, Compressed, real, vector
from dikin._domain import Domain
from dikin._problem import Problem
from dikin._rules import as_points
from dikin._run import Callback, Observer, ResourceOptions, Run
from dikin._solve import SolveOptions, solve
from dikin._term import Term


def transport(a: ArrayLike, b: ArrayLike, costs: Any, entropy: float = 0, **options: Unpack[SolveOptions]) -> Any:
    """The cheapest plan that moves the masses `a` onto the masses `b`, with a row for each entry of `a`.

    A positive `entropy` adds that many times Σ p·ln p, which spreads the plan out. An infinite cost forbids its move.
    The plan is a data frame if the costs are one. It raises `RuntimeError` unless the plan is proved optimal.

    >>> transport([1, 1], [1.5, 0.5], [[0, 1], [1, 0]]).round(6)
    array([[1. , 0. ],
           [0.5, 0.5]])
    """
    sources = vector(_labels.by_rows(a, _labels.of_rows(costs)))
    sinks = vector(_labels.by_rows(b, _labels.of_variables(costs)))
    (rows, columns), prices = (len(sources), len(sinks)), np.asarray(costs, dtype=np.float64)
    if prices.shape != (rows, columns):
        raise ValueError(f"the costs have the shape {prices.shape}, but there are {rows} sources and {columns} sinks")
    if not (np.all(sources >= 0) and np.all(sinks >= 0) and entropy >= 0):
        raise ValueError("the masses and `entropy` must be at least 0")
    if not abs(sources.sum() - sinks.sum()) <= 1e-6 * sources.sum():
        raise ValueError(f"the masses sum to {sources.sum()} and {sinks.sum()}, but must have the same total")
    size = rows * columns
    arrivals = Compressed((columns, size), np.arange(0, size + 1, rows), np.arange(size).reshape(rows, -1).T.ravel())
    terms = [Term.linear(prices.ravel()), *([Term("entropy", weight=entropy)] if entropy else [])]
    balanced = sinks * (sources.sum() / (sinks.sum() or 1))
    result = solve(
        Problem(Domain.simplices([columns] * rows, sources), *terms, equalities=(arrivals, balanced)), **options
    )
    if not result.success:
        raise RuntimeError(f"no plan was proved optimal: the status is {result.status}")
    plan = result.x.reshape(rows, columns)
    return type(costs)(plan, index=costs.index, columns=costs.columns) if _labels.is_frame(costs) else plan


class Plan(NamedTuple):
    """The pairs that carry any mass, by source and then by target. The points count from 0."""

    source: NDArray[np.intp]
    target: NDArray[np.intp]
    mass: Array


@dataclass(frozen=True, eq=False, repr=False)
class Coupling(Run):
    """The best plan that a run found, whatever its status.

    `cost` leaves out the entropy and the penalties, which `objective` has. With an entropy every pair has some mass,
    so `plan` is None; `apply` multiplies by either kind. After pickling, only a listed plan can still be applied.
    """

    cost: float
    source_potentials: Array
    target_potentials: Array
    plan: Plan | None
    _own: _native.Coupling | None = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_own": None}

    def apply(self, values: ArrayLike, *, transposed: bool = False) -> Array:
        """The plan times an array with a row for each target, or its transpose times one for the sources."""
        columns = real(as_points(values))
        to, count = (len(self.source_potentials), len(self.target_potentials))[:: -1 if transposed else 1]
        if self._own is not None:
            product = self._own.apply(columns, transposed).reshape(-1, to).T
        elif self.plan is None:
            raise ValueError("a plan with an entropy does not outlast pickling; its potentials do")
        elif len(columns) != count:
            raise ValueError(f"the values have {len(columns)} rows, but must have {count}")
        else:
            rows, others = self.plan[:2][:: -1 if transposed else 1]
            product = np.column_stack([np.bincount(rows, self.plan.mass * own[others], to) for own in columns.T])
        return product.ravel() if np.ndim(values) == 1 else product


def transport_points(
    sources: ArrayLike,
    targets: ArrayLike,
    source_masses: ArrayLike | None = None,
    target_masses: ArrayLike | None = None,
    *,
    distance: Literal["squared", "plain"] = "squared",
    entropy: float = 0.0,
    penalty: float | None = None,
    tol: float = 1e-6,
    verbose: bool | None = None,
    callback: Callback | None = None,
    **options: Unpack[ResourceOptions],
) -> Coupling:
    """The cheapest plan between two arrays with a row for each point, in memory that grows with their number.

    The masses are equal by default. `entropy` weighs the plan's divergence from that of unrelated pairs. A `penalty`
    frees the margins, and weighs their divergences from the masses. Reaching a limit is no exception: see the status.

    >>> coupling = transport_points([0, 5], [6, 1])
    >>> round(coupling.cost, 9), coupling.plan.target
    (1.0, array([1, 0]))
    """
    first, observer = as_points(sources), Observer(verbose, callback)
    second = _labels.by_variables(as_points(targets), _labels.of_variables(first))
    masses = {
        "source_masses": _labels.by_rows(source_masses, _labels.of_rows(sources)),
        "target_masses": _labels.by_rows(target_masses, _labels.of_rows(targets)),
    }
    given = {"distance": distance, "entropy": entropy, "penalty": penalty, "tol": tol, "observer": observer.native()}
    own = _native.Coupling(first, second, {**masses, **given, **options})
    fields = own.fields()
    source, target, mass = fields.pop("plan")
    plan = None if entropy else Plan(source.astype(np.intp), target.astype(np.intp), mass)
    observer.finish(coupling := Coupling(plan=plan, _own=own, **fields))
    return coupling
