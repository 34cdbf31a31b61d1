"""The sets that variables lie in."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dikin import _labels, _native
from dikin._arrays import bound, brief
from dikin._matrices import Layout
from dikin._parts import Variables


class Domain:
    """The set in which the variables must lie. Each static method makes one.

    On one set of matrices, arrays may have the matrix's shape. In x itself a symmetric matrix is its upper triangle,
    column by column, with the entries off the diagonal times √2, and any other is its rows, one after another.

    >>> Domain.product([(3, Domain.simplex()), (2, Domain.bounds(0, 5))])
    Domain.product([(3, Domain.simplex(1.0, at_most=False)), (2, Domain.bounds(0, 5))])
    """

    def __init__(self, kind: str, *arguments: Any, **keywords: Any) -> None:
        self._recipe = kind, arguments, keywords
        own: Any = ([(len(span), part._own) for span, _, part in self._parts()],) if kind == "product" else arguments
        if kind == "bounds":
            own = bound(own[0], -np.inf), bound(own[1], np.inf)
        self._own: _native.Domain = getattr(_native.Domain, kind)(*own, **keywords)

    def __getstate__(self) -> Any:
        return self._recipe

    def __setstate__(self, recipe: Any) -> None:
        Domain.__init__(self, recipe[0], *recipe[1], **recipe[2])

    def __repr__(self) -> str:
        kind, arguments, keywords = self._recipe
        return f"Domain.{kind}({', '.join([*map(brief, arguments), *(f'{k}={v}' for k, v in keywords.items())])})"

    def _labels(self) -> list[Hashable] | None:
        return _labels.first(map(_labels.of_variables, self._recipe[1])) if self._recipe[0] == "bounds" else None

    def _parts(self) -> list[tuple[range, list[Hashable] | None, "Domain"]]:
        """Those of a product, each with its variables and any labels for them."""
        kind, arguments, _ = self._recipe
        parts, end = [], 0
        listed = () if kind != "product" else arguments[0].values() if isinstance(arguments[0], dict) else arguments[0]
        for size, part in listed:
            labels = None if isinstance(size, int | np.integer) else list(size)
            parts.append((range(end, end := end + (size if labels is None else len(labels))), labels, part))
        return parts

    def _blocks(self) -> dict[Hashable, tuple[range, list[Hashable] | None]]:
        names = self._recipe[1][0] if self._recipe[0] == "product" and isinstance(self._recipe[1][0], dict) else ()
        return {
            name: (span, labels or part._labels())
            for name, (span, labels, part) in zip(names, self._parts(), strict=False)
        }

    def _count(self) -> int | None:
        """The number of variables, if it shows that."""
        kind, arguments, _ = self._recipe
        if kind == "bounds":
            return next((shape[0] for side in arguments if (shape := _labels.shape(side))), None)
        layout, parts = self._layout(), self._parts()
        return (
            layout.variables
            if layout
            else sum(arguments[0])
            if kind == "simplices"
            else parts[-1][0].stop
            if parts
            else None
        )

    def _layout(self) -> Layout | None:
        kind, arguments, _ = self._recipe
        if kind in ("semidefinite_cone", "spectraplex", "birkhoff"):
            return Layout((arguments[0], arguments[0]), is_symmetric=kind != "birkhoff")
        return Layout(arguments[:2], is_symmetric=False) if kind == "nuclear_ball" else None

    def _in_order(self, variables: Variables, span: range | None = None) -> "Domain":
        parts = self._parts()
        if any(part._labels() for _, _, part in parts) and span is None:
            return Domain.product([(len(own), part._in_order(variables, own)) for own, _, part in parts])
        if self._labels() is None:
            return self
        return Domain("bounds", *(_labels.by_variables(side, variables.labels_of(span)) for side in self._recipe[1]))

    @staticmethod
    def free() -> "Domain":
        """No restriction."""
        return Domain("free")

    @staticmethod
    def orthant() -> "Domain":
        """x ≥ 0."""
        return Domain("orthant")

    @staticmethod
    def bounds(lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> "Domain":
        """lower ≤ x ≤ upper. Bounds may be equal, and None is no bound."""
        return Domain("bounds", lower, upper)

    @staticmethod
    def simplex(total: float = 1.0, *, at_most: bool = False) -> "Domain":
        """x ≥ 0, and Σx = total or at most that."""
        return Domain("simplex", total, at_most=at_most)

    @staticmethod
    def simplices(sizes: Sequence[int], totals: ArrayLike | None = None) -> "Domain":
        """x ≥ 0, in consecutive blocks of these sizes that each sum to their total, by default 1."""
        return Domain("simplices", sizes, totals)

    @staticmethod
    def l1_ball(radius: float = 1.0) -> "Domain":
        """‖x‖₁ ≤ radius."""
        return Domain("l1_ball", radius)

    @staticmethod
    def l2_ball(radius: float = 1.0, *, non_negative: bool = False) -> "Domain":
        """‖x‖₂ ≤ radius, and perhaps x ≥ 0."""
        return Domain("l2_ball", radius, non_negative=non_negative)

    @staticmethod
    def k_sparse(k: int, radius: float = 1.0) -> "Domain":
        """‖x‖∞ ≤ radius and ‖x‖₁ ≤ k·radius."""
        return Domain("k_sparse", k, radius)

    @staticmethod
    def spectraplex(order: int, trace: float = 1.0) -> "Domain":
        """The positive semidefinite matrices of this order and trace."""
        return Domain("spectraplex", order, trace)

    @staticmethod
    def nuclear_ball(rows: int, columns: int, radius: float = 1.0) -> "Domain":
        """The matrices whose singular values sum to at most the radius."""
        return Domain("nuclear_ball", rows, columns, radius)

    @staticmethod
    def birkhoff(order: int) -> "Domain":
        """The square matrices with entries of at least 0 whose rows and columns each sum to 1."""
        return Domain("birkhoff", order)

    @staticmethod
    def second_order_cone() -> "Domain":
        """The (t, w) with ‖w‖₂ ≤ t."""
        return Domain("second_order_cone")

    @staticmethod
    def semidefinite_cone(order: int) -> "Domain":
        """The positive semidefinite matrices of this order."""
        return Domain("semidefinite_cone", order)

    @staticmethod
    def exponential_cone() -> "Domain":
        """The (x, y, z) with y·exp(x/y) ≤ z."""
        return Domain("exponential_cone")

    @staticmethod
    def power_cone(alpha: float) -> "Domain":
        """The (x, y, z) with x and y at least 0 and |z| ≤ x^alpha · y^(1 - alpha)."""
        return Domain("power_cone", alpha)

    @staticmethod
    def operator_norm_cone(rows: int, columns: int) -> "Domain":
        """The (t, Q) with Q's largest singular value at most t."""
        return Domain("operator_norm_cone", rows, columns)

    @staticmethod
    def product(parts: Sequence[tuple[int, "Domain"]] | Mapping[str, tuple[Any, "Domain"]]) -> "Domain":
        """Consecutive blocks of variables, each a (size, domain) pair.

        A dictionary names the blocks, for `on` and for `result[name]`. Labels may then stand in place of a size.
        """
        return Domain("product", dict(parts) if isinstance(parts, Mapping) else list(parts))
