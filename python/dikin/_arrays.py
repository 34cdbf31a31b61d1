"""Brings arrays into the few forms that the native module reads, copying only where it must."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Compressed(NamedTuple):
    """A sparse matrix by rows, which needs no SciPy. Its entries are ones unless it has `values`."""

    shape: tuple[int, int]
    offsets: NDArray[Any]
    columns: NDArray[Any]
    values: Array | None = None


def real(values: Any, *, single: bool = False) -> NDArray[Any]:
    if np.ma.is_masked(values):
        raise ValueError("the array has masked entries; fill or drop them")
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise TypeError("the array is complex, but must be real")
    kind = np.float32 if single and array.dtype == np.float32 else np.float64
    return np.require(array, kind, "A")


def bound(values: Any, none: float) -> Any:
    """With `none` in place of None, for all the entries or for some."""
    if values is None:
        return none
    if isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object):
        array = np.array(values, object)
        return np.where(np.equal(array, np.array(None)), none, array).astype(np.float64)
    return values


def scalar(values: Any) -> float | None:
    """The value, if it is one number and not a vector."""
    return float(real(values)) if np.ndim(values) == 0 else None


def vector(values: Any) -> Array:
    """A vector, or a matrix of one row or one column, as a contiguous vector."""
    array = real(values.toarray() if hasattr(values, "toarray") else values)
    if sum(length != 1 for length in array.shape) > 1:
        raise ValueError(f"expected a vector, but the array has the shape {array.shape}")
    return array.ravel()


def matrix(values: Any) -> tuple[int, int, bool, NDArray[Any], list[NDArray[Any]] | None]:
    """The number and length of the stored lines, whether they are columns, the entries and any indices."""
    indices: list[NDArray[Any]]
    if isinstance(values, Compressed):
        indices = [values.offsets.astype(np.uintp), values.columns.astype(np.uint32)]
        return *values.shape, False, np.ones(len(values.columns)) if values.values is None else values.values, indices
    if hasattr(values, "tocsr"):
        by_columns = values.format == "csc"
        lines = values.T if by_columns else values.tocsr()
        if not lines.has_canonical_format:
            lines = lines.copy()
            lines.sum_duplicates()
        indices = [lines.indptr.astype(np.uintp), lines.indices.astype(np.int32, copy=False).view(np.uint32)]
        return lines.shape[0], lines.shape[1], by_columns, real(lines.data), indices
    array = real(values, single=True)
    if array.ndim != 2:
        raise ValueError(f"expected a matrix, but the array has the shape {array.shape}")
    by_columns = array.flags.f_contiguous and not array.flags.c_contiguous
    lines = array.T if by_columns else np.ascontiguousarray(array)
    return lines.shape[0], lines.shape[1], by_columns, lines, None


def brief(value: Any) -> str:
    """A value for a `repr`, with an array as its shape unless it is a short list."""
    if hasattr(value, "shape") and value.shape:
        return f"<{' × '.join(map(str, value.shape))}>"
    if isinstance(value, list | tuple) and value and isinstance(value[0], list):
        return f"<{len(value)} × {len(value[0])}>"
    return f"<{len(value)}>" if isinstance(value, list | tuple) and len(value) > 6 else repr(value)
