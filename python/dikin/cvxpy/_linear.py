"""CVXPY's affine atoms, each as a map from its arguments with the transpose of that map."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from dikin._arrays import Array
from dikin.cvxpy._affine import Affine, Indices, selection, stacked, total

# Those that only move their arguments' entries about.
_MOVES = {
    "index",
    "special_index",
    "reshape",
    "transpose",
    "Promote",
    "broadcast_to",
    "Hstack",
    "Vstack",
    "Concatenate",
}
_MOVES |= {"diag_vec", "diag_mat", "upper_tri"}


class Linear(NamedTuple):
    arguments: list[Any]
    forward: Callable[[list[Affine]], Affine]
    # From weights on the atom's entries to those on each argument's.
    back: Callable[[Array], list[Array]]


def kinds(expression: Any) -> set[str]:
    """The names of its class and of those that it derives from. CVXPY moves its classes between modules."""
    return {kind.__name__ for kind in type(expression).__mro__}


def constant(expression: Any) -> Any:
    value = expression.value
    if value is None:
        raise cp.error.ParameterError("a parameter of the model has no value")
    return value if sparse.issparse(value) else np.asarray(value)


def flat(value: Any, shape: tuple[int, ...] | None = None) -> Array:
    array = np.asarray(value.toarray() if sparse.issparse(value) else value, np.float64)
    return (array if shape is None or array.shape == shape else np.broadcast_to(array, shape)).ravel(order="F")


def numbered(shape: tuple[int, ...], first: int = 0) -> Indices:
    return np.arange(first, first + int(np.prod(shape))).reshape(shape, order="F")


def spread(inner: tuple[int, ...], outer: tuple[int, ...]) -> Indices:
    """For each entry of an array, the one of a smaller array that is broadcast to it."""
    return np.broadcast_to(numbered(inner), outer).ravel(order="F")


def owners(atom: Any) -> Indices:
    """For each entry of a reduction's argument, the entry of the result that it goes into."""
    shape = atom.args[0].shape
    axes = range(len(shape)) if atom.axis is None else np.atleast_1d(atom.axis) % len(shape)
    return spread(tuple(1 if axis in axes else length for axis, length in enumerate(shape)), shape)


def _elementwise(arguments: list[Any], shape: tuple[int, ...], factor: Any) -> Linear:
    sources = [None if own.shape == shape else spread(own.shape, shape) for own in arguments]

    def forward(parts: list[Affine]) -> Affine:
        whole = [own if source is None else own.taken(source) for own, source in zip(parts, sources, strict=True)]
        return total(whole).times(factor)

    def back(weights: Array) -> list[Any]:
        weights = weights * factor
        return [weights if source is None else np.bincount(source, weights) for source in sources]

    return Linear(arguments, forward, back)


def _move(atom: Any) -> Linear:
    ends = np.cumsum([0, *(own.size for own in atom.args)])
    numbers = [numbered(own.shape, 1 + first) for own, first in zip(atom.args, ends, strict=False)]
    # An entry that comes from no argument is the zero that is put first.
    sources = flat(atom.numeric(numbers)).astype(np.intp)

    def forward(parts: list[Affine]) -> Affine:
        return (
            stacked(parts).taken(sources - 1)
            if sources.all()
            else stacked([Affine([], np.zeros(1)), *parts]).taken(sources)
        )

    return Linear(
        atom.args, forward, lambda weights: np.split(np.bincount(sources, weights, ends[-1] + 1)[1:], ends[1:-1])
    )


def _matrix(argument: Any, matrix: Any) -> Linear:
    return Linear([argument], lambda parts: parts[0].after(matrix), lambda weights: [matrix.T @ weights])


def _product(atom: Any) -> Linear:
    is_left = atom.args[0].is_constant()
    fixed, argument = atom.args if is_left else atom.args[::-1]
    matrix = constant(fixed)
    matrix = matrix.reshape(1, -1) if matrix.ndim == 1 else matrix if is_left else matrix.T
    count = argument.size // matrix.shape[1]
    if count == 1:
        return _matrix(argument, matrix)

    def forward(parts: list[Affine]) -> Affine:
        factors = sparse.eye_array(count), sparse.coo_array(matrix)
        return parts[0].after(sparse.csr_array(sparse.kron(*(factors if is_left else factors[::-1]))))

    order: Any = "F" if is_left else "C"
    return Linear(
        [argument], forward, lambda own: [(matrix.T @ own.reshape(-1, count, order=order)).ravel(order=order)]
    )


def _any(atom: Any) -> Linear:
    """By CVXPY's own derivatives."""
    stand_ins = [own if own.is_constant() else cp.Variable(own.shape, value=np.zeros(own.shape)) for own in atom.args]
    copy = atom.copy(stand_ins)
    varying = [(own, new) for own, new in zip(atom.args, stand_ins, strict=True) if new is not own]
    slopes, offset = copy.grad, cp.Constant(flat(copy.value))
    matrices = [slopes[new] for _, new in varying]
    matrices = [sparse.csr_array(own.T if np.ndim(own) == 2 else [[own]]) for own in matrices]
    return Linear(
        [*(own for own, _ in varying), offset],
        lambda parts: total([*(own.after(matrix) for own, matrix in zip(parts, matrices, strict=False)), parts[-1]]),
        lambda weights: [*(matrix.T @ weights for matrix in matrices), weights],
    )


def as_linear(atom: Any) -> Linear | None:
    """Nothing unless it is an affine atom. A cumulative sum is better as rows of differences."""
    names = kinds(atom)
    if "AffAtom" not in names or names & {"cumsum", "cumprod"}:
        return None
    if names & {"AddExpression", "NegExpression", "Wrap"}:
        return _elementwise(atom.args, atom.shape, -1.0 if "NegExpression" in names else 1.0)
    if "DivExpression" in names:
        return _elementwise(atom.args[:1], atom.shape, 1 / flat(constant(atom.args[1]), atom.shape))
    if "multiply" in names or ("MulExpression" in names and not all(own.shape for own in atom.args)):
        fixed, argument = atom.args if atom.args[0].is_constant() else atom.args[::-1]
        return _elementwise([argument], atom.shape, flat(constant(fixed), atom.shape))
    if "MulExpression" in names and all(own.ndim <= 2 for own in atom.args):
        return _product(atom)
    if "Sum" in names:
        size = atom.args[0].size
        return _matrix(
            atom.args[0],
            np.ones((1, size)) if atom.size == 1 else selection(owners(atom), np.arange(size), (atom.size, size)),
        )
    return _move(atom) if names & _MOVES else _any(atom)
