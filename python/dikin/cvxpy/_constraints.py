"""CVXPY's constraints as rows, cones and bounded terms, each with the way back for its duals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dikin import Constraint, Domain
from dikin._arrays import Array
from dikin.cvxpy._affine import Affine, Indices, Piece, stacked, total
from dikin.cvxpy._linear import constant, flat, kinds, numbered
from dikin.cvxpy._space import Space, UnreadableError, packing
from dikin.cvxpy._terms import Budget, Sum


class Reading(NamedTuple):
    """A constraint of dikin's, or else the variables that were put into cones."""

    constraint: Constraint | None
    columns: Indices | None
    # From its multipliers, or from those variables' reduced costs.
    dual: Callable[[Array], Any]


def _shaped(values: Array, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape, order="F") if shape else float(values[0])


def _rows(affine: Affine, lower: Any, upper: Any, name: str | None, dual: Callable[[Array], Any]) -> Reading:
    """Equal sides are given as one object."""
    own = affine.invertible()
    piece, sides = own.piece(), [(side - own.offset) / own.factor for side in (lower, upper)]
    bounds = {"lower": np.where(own.factor > 0, *sides), "upper": np.where(own.factor < 0, *sides)}
    given = {"rhs": sides[0]} if lower is upper else bounds
    constraint = Constraint(piece.written_out(), on=piece.columns, name=name, **given)
    return Reading(constraint, None, lambda y: dual(y / own.factor))


def _is_bare(affine: Affine) -> bool:
    """Whether it is some variables as they are."""
    return affine.piece().matrix is None and not affine.offset.any() and bool(np.all(affine.factor == 1))


def budget(place: int, own: Reading) -> Budget | None:
    """The reading as one, if it is a single equality whose side is not 0."""
    total: Any = own.constraint and own.constraint._given["rhs"]
    if not own.constraint or total is None or np.size(total) != 1 or not np.any(total):
        return None
    return Budget(place, np.asarray(own.constraint._on), flat(own.constraint._matrix), flat(total)[0])


def _in_cones(space: Space, owner: Any, affine: Affine, cones: list[tuple[int, Domain]], dual: Any) -> Reading:
    columns, is_bare = affine.piece().columns, _is_bare(affine) and not owner.parameters()
    if is_bare and space.once("confined", owner, lambda: space.confine(columns, cones)):
        return Reading(None, columns, dual)

    def slacks() -> Indices:
        own = space.add(len(affine.offset))
        space.confine(own, cones)
        return own

    slack = Affine([Piece(space.once("slacks", owner, slacks))], np.zeros(len(affine.offset)), -1.0)
    return _rows(total([affine, slack]), zero := 0.0, zero, None, dual)


def _cone(space: Space, own: Any) -> Reading:
    names = kinds(own)
    if "PSD" in names and own.args[0].ndim == 2:
        order = own.args[0].shape[0]
        cone = order * (order + 1) // 2, Domain.semidefinite_cone(order)
        return _in_cones(
            space, own, space.packed(own.args[0]), [cone], lambda y: (packing(order).T @ y).reshape(order, order)
        )
    if not names & {"SOC", "ExpCone", "PowCone3D"} or "RSOC" in names or own.args[1].ndim > 2:
        raise UnreadableError
    count, all_entries = own.args[0].size, stacked([space.affine(argument) for argument in own.args])
    if "SOC" in names:
        rest = numbered(own.args[1].shape, count)
        rest = rest.T if rest.ndim == 2 and own.axis == 0 else rest.reshape(count, -1)
        cones = [(1 + rest.shape[1], Domain.second_order_cone())] * count
        return _in_cones(
            space, own, all_entries.taken(np.column_stack([np.arange(count), rest]).ravel()), cones, lambda y: y
        )
    affine = all_entries.taken(numbered((count, 3)).ravel())
    if "ExpCone" in names:
        return _in_cones(space, own, affine, [(3, Domain.exponential_cone())] * count, lambda y: y)
    space.is_stale |= bool(own.alpha.parameters())
    cones = [(3, Domain.power_cone(alpha)) for alpha in np.broadcast_to(flat(constant(own.alpha)), count)]
    return _in_cones(space, own, affine, cones, lambda y: y.reshape(-1, 3).T)


def read(space: Space, own: Any, name: str | None) -> Reading:
    names = kinds(own)
    if not names & {"Equality", "Zero", "Inequality", "NonPos", "NonNeg"}:
        return _cone(space, own)
    expression, sign = own.expr, -1.0 if "NonNeg" in names else 1.0

    def dual(y: Array) -> Any:
        return _shaped(-y, own.shape)

    if names & {"Equality", "Zero"}:
        return _rows(space.affine(expression), zero := 0.0, zero, name, dual)
    small, large = own.args if "Inequality" in names else (expression, cp.Constant(0))
    is_a_range = kinds(small) & {"abs", "norm_inf"} and small.args[0].is_affine()
    if is_a_range and large.is_constant() and small.shape == own.shape and ("abs" in kinds(small) or own.size == 1):
        reach, is_one = flat(constant(large), own.shape), own.size == 1
        return _rows(
            space.affine(small.args[0]),
            -reach,
            reach,
            name,
            lambda y: dual(-abs(y).sum(keepdims=True) if is_one else -abs(y)),
        )
    if "normNuc" in kinds(small) and large.is_constant() and not own.parameters():
        inner, radius, (columns, rows) = space.affine(small.args[0]), flat(constant(large))[0], small.args[0].shape
        if (
            radius > 0
            and _is_bare(inner)
            and space.confine(inner.pieces[0].columns, [(rows * columns, Domain.nuclear_ball(rows, columns, radius))])
        ):
            return Reading(
                None, inner.pieces[0].columns, lambda slopes: np.linalg.norm(slopes.reshape(rows, columns), 2)
            )
    if own.size == 1 and not expression.is_affine():
        terms = Sum(space)
        terms.add(expression, np.array([sign]))
        return Reading(Constraint(terms.terms(), upper=-terms.constant, name=name), None, dual)
    return _rows(space.affine(expression).times(sign), -np.inf, 0.0, name, dual)
