"""The sets that variables lie in."""

from collections.abc import Hashable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from dikin import _labels, _native
from dikin._arrays import brief
from dikin._matrices import Layout


class Domain:
    """The set in which the variables must lie. Each static method makes one.

    On one set of matrices, arrays may have the matrix's shape. In x itself a symmetric matrix is its upper triangle,
    column by column, with the entries off the diagonal times √2, and any other is its rows, one after another.

    >>> Domain.product([(3, Domain.simplex()), (2, Domain.bounds(0, 5))])
    Domain.product([(3, Domain.simplex(1.0, at_most=False)), (2, Domain.bounds(0, 5))])
    """

    def __init__(self, kind: str, *arguments: Any, **keywords: Any) -> None:
        self._recipe = kind, arguments, keywords
        own = ([(size, part._own) for size, part in arguments[0]],) if kind == "product" else arguments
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

    def _layout(self) -> Layout | None:
        kind, arguments, _ = self._recipe
        if kind in ("semidefinite_cone", "spectraplex", "birkhoff"):
            return Layout((arguments[0], arguments[0]), is_symmetric=kind != "birkhoff")
        return Layout(arguments[:2], is_symmetric=False) if kind == "nuclear_ball" else None

    def _in_order(self, labels: list[Hashable] | None) -> "Domain":
        if self._labels() is None:
            return self
        return Domain("bounds", *(_labels.by_variables(bound, labels) for bound in self._recipe[1]))

    @staticmethod
    def free() -> "Domain":
        """No restriction."""
        return Domain("free")

    @staticmethod
    def orthant() -> "Domain":
        """x ≥ 0."""
        return Domain("orthant")

    @staticmethod
    def bounds(lower: ArrayLike, upper: ArrayLike) -> "Domain":
        """lower ≤ x ≤ upper. Bounds may be infinite, or equal."""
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
    def product(parts: Sequence[tuple[int, "Domain"]]) -> "Domain":
        """Consecutive blocks of variables, each a (size, domain) pair."""
        return Domain("product", list(parts))
