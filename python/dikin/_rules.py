"""Matrices that are given by a rule, and not by their entries."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dikin import _labels, _native
from dikin._arrays import Array, brief, real


class Rule:
    """A matrix whose entries are never stored. It goes wherever a matrix does, and SciPy takes it for an operator."""

    dtype = np.dtype(np.float64)
    # So that NumPy leaves `x @ rule` to this class.
    __array_ufunc__ = None

    def __init__(self, own: _native.Rule, make: Callable[..., Any], *arguments: Any) -> None:
        self._own, self._recipe = own, (make, arguments)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of its rows and of its columns."""
        return self._own.shape

    def transpose(self) -> "Rule":
        """Its transpose, which is also `T`."""
        return Rule(self._own.transposed(), Rule.transpose, self)

    T = property(transpose)

    def matvec(self, x: ArrayLike) -> Array:
        """Its product with a vector, which is also `rule @ x`."""
        return self._own.multiply(x)

    def rmatvec(self, y: ArrayLike) -> Array:
        """Its transpose's product with a vector, which is also `y @ rule`."""
        return self._own.transposed().multiply(y)

    def __matmul__(self, x: ArrayLike) -> Array:
        array = real(x)
        if array.ndim == 2 and len(array) == self.shape[1]:
            return np.column_stack([self.matvec(column) for column in array.T])
        return self.matvec(array)

    def __rmatmul__(self, y: ArrayLike) -> Array:
        return (self.transpose() @ real(y).T).T

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe

    def __repr__(self) -> str:
        make, arguments = self._recipe
        parts = (repr(own) if isinstance(own, Rule) else brief(own) for own in arguments)
        return f"{make.__name__}({', '.join(parts)})"


def _lengths(shape: int | Sequence[int]) -> tuple[int, ...]:
    lengths = tuple(map(operator.index, np.atleast_1d(shape)))
    if any(length < 0 for length in lengths):
        raise ValueError(f"the shape is {lengths}, but no length can be negative")
    return lengths


def as_points(values: Any) -> Any:
    """A row for each point. A vector is of points on a line."""
    return real(values).reshape(-1, 1) if np.ndim(values) == 1 else values


def convolution(kernel: ArrayLike, shape: int | Sequence[int]) -> Rule:
    """The convolution of an array of this shape, laid out by rows, as SciPy's mode `same`. It has one to three axes.

    >>> convolution([1, 2, 1], 4) @ [1, 0, 0, 2]
    array([2., 1., 2., 4.])
    """
    weights, lengths = real(kernel), _lengths(shape)
    return Rule(_native.Rule.convolution(weights.ravel(), weights.shape, lengths), convolution, weights, lengths)


def differences(shape: int | Sequence[int]) -> Rule:
    """The forward differences of an array of this shape: a block of rows for each axis, with 0 at the far edge.

    >>> differences(3) @ [1, 4, 9]
    array([3., 5., 0.])
    """
    return Rule(_native.Rule.differences(_lengths(shape)), differences, _lengths(shape))


def gaussian_kernel(rows: ArrayLike, columns: ArrayLike | None = None, width: float = 1.0) -> Rule:
    """exp(−‖p − q‖²/(2·width²)), for each point p of `rows` and each q of `columns`, which are by default the same.

    >>> (gaussian_kernel([0, 1], width=1) @ [1, 0]).round(4)
    array([1.    , 0.6065])
    """
    first = as_points(rows)
    second = first if columns is None else _labels.by_variables(as_points(columns), _labels.of_variables(first))
    return Rule(_native.Rule.gaussian_kernel(first, second, width), gaussian_kernel, first, second, width)


def native(matrix: Any) -> _native.Rule | None:
    """That of a rule or of a user's operator."""
    if isinstance(matrix, Rule):
        return matrix._own
    return _native.Rule.operator(matrix) if hasattr(matrix, "matvec") and not hasattr(matrix, "tocsr") else None


def with_ones(matrix: Any) -> Rule | None:
    """The same with a last column of ones."""
    own = native(matrix)
    return own and Rule(own.with_ones(), with_ones, matrix)
