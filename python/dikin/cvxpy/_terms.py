"""A convex expression as a sum of dikin's terms."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.special import xlogy

from dikin import Term
from dikin._arrays import Array
from dikin.cvxpy._affine import SMALL, Affine, Indices, Piece, stacked, total
from dikin.cvxpy._linear import as_linear, constant, flat, kinds, numbered, owners, spread
from dikin.cvxpy._space import Space


class Summands(NamedTuple):
    """Σ weight·φ(argument; target). The argument's factor and offset are already in the others."""

    argument: Affine
    weight: Array
    target: Array | None
    groups: Indices | None


class Budget(NamedTuple):
    """An equality of one row, by its place among the constraints."""

    place: int
    columns: Indices
    row: Array
    total: float


class Sum:
    """Collects the terms of Σ weights ∘ expression."""

    def __init__(self, space: Space, budgets: Sequence[Budget] = ()) -> None:
        self.space, self.constant, self._budgets = space, 0.0, budgets
        # What each point adds to the multiplier of a constraint, by its place.
        self.corrections: list[tuple[int, Callable[[Array], float]]] = []
        # The factor of the objective, if it is a norm and its square stands in for it.
        self.root: float | None = None
        self._costs: list[tuple[Indices, Array]] = []
        self._summands: dict[tuple[Any, ...], list[Summands]] = {}
        self._terms: list[Term] = []

    def add(self, expression: Any, weights: Array) -> None:
        if expression.is_constant():
            self.constant += float(weights @ flat(constant(expression), expression.shape))
        elif linear := as_linear(expression):
            for argument, own in zip(linear.arguments, linear.back(weights), strict=True):
                self.add(argument, own)
        elif not (
            weights.any() and any(_ATOMS[name](self, expression, weights) for name in kinds(expression) & _ATOMS.keys())
        ):
            self.add_costs(self.space.affine(expression), weights)

    def add_costs(self, affine: Affine, weights: Array) -> None:
        self.constant += float(weights @ affine.offset)
        own = weights * affine.factor
        self._costs += [(columns, own if matrix is None else matrix.T @ own) for columns, matrix in affine.pieces]

    def _keep(
        self, key: tuple[Any, ...], argument: Affine, weight: Any, target: Any = None, groups: Any = None
    ) -> bool:
        size = len(argument.offset)
        bare, target = (
            Affine([argument.piece()], np.zeros(size)),
            None if target is None else np.broadcast_to(target, size),
        )
        self._summands.setdefault(key, []).append(Summands(bare, np.broadcast_to(weight, size), target, groups))
        return True

    def _of_residuals(self, key: tuple[Any, ...], argument: Affine, weights: Array, degree: float) -> bool:
        """For an even function of this degree."""
        own = argument.invertible()
        return self._keep(key, own, weights * np.abs(own.factor) ** degree, -own.offset / own.factor)

    def _homogeneous(self, argument: Affine) -> Affine:
        """Without an offset."""
        if not argument.offset.any():
            return argument
        own = argument.invertible()
        return Affine(
            [*own.pieces, Piece(self.space.one(), (own.offset / own.factor)[:, None])], 0 * own.offset, own.factor
        )

    def _plain(self, argument: Affine) -> Affine:
        """With neither an offset nor a factor."""
        return self._homogeneous(argument).multiplied_out()

    def _argument(self, atom: Any, index: int = 0) -> Affine:
        return self.space.affine(atom.args[index]).taken(spread(atom.args[index].shape, atom.shape))

    def _rewritten(self, atom: Any, weights: Array, rewrite: Callable[..., Any]) -> bool:
        self.add(self.space.once("rewritten", atom, lambda: rewrite(*atom.args)), weights)
        return True

    def power(self, atom: Any, weights: Array) -> bool:
        exponent, (inner,) = float(atom.p_used if hasattr(atom, "p_used") else atom.p.value), atom.args
        if exponent == 2 and "Pnorm" in kinds(inner) and inner.p == 2:
            return self._of_residuals(("square",), self.space.affine(inner.args[0]), 2 * weights[owners(inner)], 2)
        if exponent < 0:
            own = self.space.affine(inner).multiplied_out()
            return self._keep(("power", ("exponent", exponent)), own, weights, -own.offset)
        if exponent <= 1:
            return False
        if "abs" in kinds(inner) and inner.args[0].is_affine():
            inner = inner.args[0]
        elif exponent % 2 and not inner.is_nonneg():
            self.space.once("domain", atom, lambda: self.space.constraints.append(inner >= 0))
        elif not np.log2(exponent).is_integer() and not inner.is_nonneg():
            return False
        key = ("square",) if exponent == 2 else ("power", ("exponent", exponent))
        return self._of_residuals(key, self.space.affine(inner), weights * (2 if exponent == 2 else 1), exponent)

    def squares(self, atom: Any, weights: Array) -> bool:
        if not atom.args[1].is_constant() or not flat(constant(atom.args[1]))[0] > 0:
            return False
        own = 2 * weights[owners(atom)] / flat(constant(atom.args[1]))[0]
        return self._of_residuals(("square",), self.space.affine(atom.args[0]), own, 2)

    def quadratic(self, atom: Any, weights: Array) -> bool:
        if not atom.args[1].is_constant():
            return False
        own, matrix, weight = self.space.affine(atom.args[0]), constant(atom.args[1]), weights[0]
        matrix, weight = (matrix, weight) if weight > 0 else (-matrix, -weight)
        own = own if np.ndim(own.factor) == 0 else own.multiplied_out()
        columns, inner = own.piece()
        if inner is not None and len(own.offset) < len(columns) and not sparse.issparse(matrix):
            values, vectors = np.linalg.eigh(matrix)
            return self._of_residuals(("square",), own.after(vectors.T), 2 * weight * np.maximum(values, 0), 2)
        if own.offset.any():
            slopes = weight * (matrix @ own.offset)
            self.add_costs(own, 2 * slopes)
            self.constant -= slopes @ own.offset
        if inner is not None:
            matrix = inner.T @ (matrix @ inner)
        # CVXPY has shown it to be convex, up to a rounding that may leave the diagonal below 0.
        is_convex = bool((matrix.diagonal() >= 0).all())
        self._terms.append(Term.quadratic(matrix, weight=2 * weight * own.factor**2, convex=is_convex, on=columns))
        return True

    def absolute(self, atom: Any, weights: Array) -> bool:
        own = weights[owners(atom)] if "norm1" in kinds(atom) else weights
        if atom.args[0].is_nonneg():
            self.add(atom.args[0], own)
            return True
        return self._of_residuals(("absolute",), self.space.affine(atom.args[0]), own, 1)

    def maximum(self, atom: Any, weights: Array) -> bool:
        if len(atom.args) != 2:
            return False
        sign = -1 if "minimum" in kinds(atom) else 1
        first, second = sorted((self._argument(atom, k).times(sign) for k in (0, 1)), key=lambda own: not own.pieces)
        self.add_costs(second, sign * weights)
        own, weights = total([first, second.times(-1)]).invertible(), sign * weights
        if np.all(np.abs(own.factor) == own.offset):
            return self._keep(("hinge",), own, weights * own.offset, -np.sign(own.factor))
        own = own if np.ndim(own.factor) == 0 else own.multiplied_out()
        return self._of_residuals(("quantile", ("level", float(own.factor < 0))), own, weights, 1)

    def huber(self, atom: Any, weights: Array) -> bool:
        own, delta = self.space.affine(atom.args[0]), float(atom.M.value)
        own = own if np.all(np.abs(own.factor) == 1) else own.multiplied_out()
        return (
            len(atom.args) == 1 and delta > 0 and self._of_residuals(("huber", ("delta", delta)), own, 2 * weights, 2)
        )

    def logistic(self, atom: Any, weights: Array) -> bool:
        own = self._homogeneous(self._argument(atom))
        own = own if np.all(np.abs(own.factor) == 1) else own.multiplied_out()
        return self._keep(("logistic",), own, weights, -own.factor)

    def exp(self, atom: Any, weights: Array) -> bool:
        own = self._argument(atom).multiplied_out()
        # The offset is an exposure, as long as that does not overflow.
        if np.abs(own.offset).max() < 100:
            return self._keep(("exp",), own, weights * np.exp(own.offset))
        return self._keep(("exp",), self._plain(own), weights)

    def log(self, atom: Any, weights: Array) -> bool:
        """An offset is spread over a budget's variables if it can be, so that 1 + R @ x stays on its simplex."""
        own = self._argument(atom)
        own = own._replace(offset=own.offset + ("log1p" in kinds(atom))).multiplied_out()
        columns, matrix = own.piece()
        budget = next((other for other in self._budgets if np.array_equal(other.columns, columns)), None)
        if budget and own.offset.any() and isinstance(matrix, np.ndarray):
            shares = own.offset / budget.total
            self.corrections.append((budget.place, lambda x, given=own: shares @ (-weights / given.value(x))))  # type: ignore[misc]
            own = Affine([Piece(columns, matrix + np.outer(shares, budget.row))], 0 * shares)
        return self._keep(("neg-log",), self._plain(own), -weights)

    def entropy(self, atom: Any, weights: Array) -> bool:
        return self._keep(("entropy",), self._plain(self._argument(atom)), -weights)

    def divergence(self, atom: Any, weights: Array) -> bool:
        if not any(own.is_constant() for own in atom.args):
            return False
        first, second = self._argument(atom, 0), self._argument(atom, 1)
        if "rel_entr" in kinds(atom):
            self.add_costs(first, weights)
            self.add_costs(second, -weights)
        if not second.pieces:
            return self._keep(("kl",), self._plain(first), weights, second.offset)
        self.constant += float(weights @ (xlogy(first.offset, first.offset) - first.offset))
        return self._keep(("poisson",), self._plain(second), weights, first.offset)

    def norm(self, atom: Any, weights: Array) -> bool:
        if atom.p != 2:
            return False
        own, groups = self.space.affine(atom.args[0]), owners(atom)
        own = own.invertible() if np.ndim(own.factor) == 0 else own.multiplied_out()
        return self._keep(("norm",), own, abs(own.factor) * weights[groups], -own.offset / own.factor, groups)

    def greatest(self, atom: Any, weights: Array) -> bool:
        if atom.size > 1:
            return False
        own, sign = self.space.affine(atom.args[0]), -1 if "min" in kinds(atom) else 1
        own = (stacked([own, own.times(-1)]) if "norm_inf" in kinds(atom) else own.times(sign)).multiplied_out()
        columns, matrix = own.piece()
        self._terms.append(Term("max", matrix, target=-own.offset, weight=sign * weights[0], on=columns))
        return True

    def largest(self, atom: Any, weights: Array) -> bool:
        """Rockafellar and Uryasev's form of a shortfall."""

        def rewrite(argument: Any) -> Any:
            level = cp.Variable()
            return atom.k * level + cp.sum(cp.pos(argument - level))

        return atom.size == 1 and 0 < atom.k < atom.args[0].size and self._rewritten(atom, weights, rewrite)

    def log_det(self, atom: Any, weights: Array) -> bool:
        columns, matrix = self._plain(self.space.packed(atom.args[0])).piece()
        self._terms.append(Term("neg-log-det", matrix, order=atom.args[0].shape[0], weight=-weights[0], on=columns))
        return True

    def softmax(self, atom: Any, weights: Array) -> bool:
        """Along the rows of features @ W + b, that is a multinomial loss of any labels, plus those labels' scores."""
        (scores,) = atom.args
        if scores.ndim != 2 or atom.axis not in (1, -1) or not 1 < scores.shape[1] <= scores.shape[0]:
            return False
        blocks = [
            self._features(own, scores.shape) for own in (scores.args if "AddExpression" in kinds(scores) else [scores])
        ]
        found = [own for own in blocks if own is not None]
        if len(found) < len(blocks) or len({own[1].flat[0] for own in found}) < len(found):
            return False
        join = sparse.hstack if any(sparse.issparse(own[0]) for own in found) else np.hstack
        features, columns = (
            join([own[0] for own in found]) if found[1:] else found[0][0],
            np.vstack([own[1] for own in found]),
        )
        labels = np.arange(scores.shape[0]) % scores.shape[1]
        self._terms.append(Term("multinomial", features, target=labels, weight=weights, on=columns.ravel()))
        self.add(scores, flat(weights[:, None] * (labels[:, None] == np.arange(scores.shape[1]))))
        return True

    def _features(self, summand: Any, shape: tuple[int, int]) -> tuple[Any, Indices] | None:
        """Its constant matrix, and the variables in the shape of the one that this multiplies."""
        if kinds(summand) & {"MulExpression", "multiply"} == {"MulExpression"} and summand.args[0].is_constant():
            features, inner = constant(summand.args[0]), summand.args[1]
        elif "broadcast_to" in kinds(summand) and summand.args[0].shape in ((shape[1],), (1, shape[1])):
            features, inner = np.ones((shape[0], 1)), summand.args[0]
        else:
            return None
        own = self.space.affine(inner) if summand.shape == shape and inner.is_affine() else None
        if not own or own.piece().matrix is not None or own.offset.any() or np.any(own.factor != 1):
            return None
        return features, own.piece().columns[numbered((features.shape[1], shape[1]))]

    def take_a_square(self) -> None:
        """A norm alone has the minimisers of its square, which needs no cone."""
        listed = self._summands.get(("norm",), [])
        if (
            len(listed) == len(self._summands) == 1
            and not self._terms
            and not self._costs
            and not np.any(listed[0].groups)
        ):
            self.root = float(listed[0].weight[0])
            self._summands = {("square",): [listed[0]._replace(weight=np.ones(len(listed[0].weight)))]}

    def terms(self) -> list[Term]:
        terms = list(self._terms)
        for (function, *parameters), listed in self._summands.items():
            small = [own for own in listed if getattr(own.argument.pieces[0].matrix, "size", 0) <= SMALL]
            large = [[own] for own in listed if getattr(own.argument.pieces[0].matrix, "size", 0) > SMALL]
            terms += [_term(function, dict(parameters), own) for own in (*large, *_apart(small))]
        if self._costs or not terms:
            columns, costs = map(np.concatenate, zip(*self._costs, ([0], [0.0]), strict=True))
            used, places = np.unique(columns, return_inverse=True)
            terms.append(Term.linear(np.bincount(places, costs), on=used))
        return terms


def _apart(listed: list[Summands]) -> list[list[Summands]]:
    """Those without a matrix, and the others. The summands of a loop then make one term."""
    kinds = ([own for own in listed if (own.argument.pieces[0].matrix is None) == is_bare] for is_bare in (True, False))
    return [own for own in kinds if own]


def _term(function: str, keywords: dict[str, Any], listed: list[Summands]) -> Term:
    columns, matrix = stacked([own.argument for own in listed]).piece()
    weight = np.concatenate([own.weight for own in listed])
    target = None if listed[0].target is None else np.concatenate([own.target for own in listed])
    if function == "norm":
        labels = [own.groups for own in listed if own.groups is not None]
        firsts = np.cumsum([0, *(own.max() + 1 for own in labels)])
        groups = np.concatenate([first + own for first, own in zip(firsts, labels, strict=False)])
        weight = weight[np.unique(groups, return_index=True)[1]]
        keywords = {"groups": groups} if firsts[-1] > 1 or matrix is None else {}
    elif sparse.issparse(matrix) and matrix.shape[0] > matrix.shape[1] and (np.diff(matrix.tocsr().indptr) == 1).all():
        # The two halves of a symmetric matrix are the same summands.
        matrix = matrix.tocsr()
        keys = np.column_stack([matrix.indices, matrix.data, weight * 0 if target is None else target])
        _, kept, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        matrix, weight, target = (
            matrix[kept],
            np.bincount(places.ravel(), weight),
            None if target is None else target[kept],
        )
    weights = weight[0] if (weight == weight[0]).all() else weight
    return Term(function, matrix, target=target, weight=weights, on=columns, **keywords)


# Each says whether it took the atom. What none takes goes through CVXPY's cones.
_ATOMS: dict[str, Callable[[Sum, Any, Array], bool]] = {
    **dict.fromkeys(["Power", "power"], Sum.power),
    **dict.fromkeys(["abs", "norm1"], Sum.absolute),
    **dict.fromkeys(["maximum", "minimum"], Sum.maximum),
    **dict.fromkeys(["kl_div", "rel_entr"], Sum.divergence),
    **dict.fromkeys(["max", "min", "norm_inf"], Sum.greatest),
    "quad_over_lin": Sum.squares,
    "QuadForm": Sum.quadratic,
    "huber": Sum.huber,
    "logistic": Sum.logistic,
    "exp": Sum.exp,
    "log": Sum.log,
    "entr": Sum.entropy,
    "Pnorm": Sum.norm,
    "sum_largest": Sum.largest,
    "log_det": Sum.log_det,
    "log_sum_exp": Sum.softmax,
}
