"""Variables that are a matrix: arrays of its shape go in, and one comes out."""

from typing import Any, NamedTuple

import numpy as np

from dikin._arrays import Array, Compressed, real


def is_matrix(values: Any) -> bool:
    """Whether it is more than a vector that lies in a row or a column."""
    return _dimensions(values) == 2 and min(np.shape(values)) > 1


def is_stack(values: Any) -> bool:
    """Whether it is several matrices."""
    return _dimensions(values) == 3


def _dimensions(values: Any) -> int:
    if isinstance(values, list | tuple) and not isinstance(values, Compressed):
        return 1 + _dimensions(values[0]) if values else 1
    return len(getattr(values, "shape", ()))


class Layout(NamedTuple):
    """How a matrix lies in the variables."""

    shape: tuple[int, int]
    is_symmetric: bool

    @property
    def variables(self) -> int:
        rows, columns = self.shape
        return rows * (rows + 1) // 2 if self.is_symmetric else rows * columns

    def _checked(self, values: Any, leading: int = 0) -> Array:
        array = real(values.toarray() if hasattr(values, "toarray") else values)
        if array.shape[leading:] != self.shape:
            raise ValueError(f"an array has the shape {array.shape}, but the variable is a matrix of {self.shape}")
        return array

    def factors(self) -> Array:
        """What each entry is multiplied by when it is packed."""
        if not self.is_symmetric:
            return np.ones(self.variables)
        columns, rows = np.tril_indices(self.shape[0])
        return np.where(rows == columns, 1.0, np.sqrt(2))

    def entries(self, values: Any, leading: int = 0) -> Array:
        """One number for each variable. An entry and its mirror image give their mean."""
        array = self._checked(values, leading)
        if not self.is_symmetric:
            return array.reshape(*array.shape[:leading], -1)
        columns, rows = np.tril_indices(self.shape[0])
        return (array[..., rows, columns] + array[..., columns, rows]) / 2

    def pack(self, values: Any) -> Any:
        """The variables of a matrix, or the costs of tr(CᵀX). Anything else stays as it is."""
        return self.entries(values) * self.factors() if is_matrix(values) else values

    def unpack(self, x: Array) -> Array:
        if not self.is_symmetric:
            return x.reshape(self.shape)
        (columns, rows), matrix = np.tril_indices(self.shape[0]), np.empty(self.shape)
        matrix[rows, columns] = matrix[columns, rows] = x / self.factors()
        return matrix

    def rows(self, stack: Any) -> Any:
        """A row tr(AᵀX) for each matrix A of a stack. Anything else stays as it is."""
        if not is_stack(stack):
            return stack
        if not all(hasattr(own, "tocoo") for own in stack):
            dense = stack if hasattr(stack, "shape") else [self._checked(own) for own in stack]
            return self.entries(dense, leading=1) * self.factors()
        from scipy import sparse

        if any(own.shape != self.shape for own in stack):
            raise ValueError(f"each matrix of a stack must have the variable's shape, {self.shape}")
        parts = [own.tocoo() for own in stack]
        i, j, values = (np.concatenate([getattr(own, key) for own in parts]) for key in ("row", "col", "data"))
        places = i.astype(np.int64) * self.shape[1] + j
        if self.is_symmetric:
            last = np.maximum(i, j).astype(np.int64)
            places, values = last * (last + 1) // 2 + np.minimum(i, j), np.where(i == j, values, values / np.sqrt(2))
        owners = np.repeat(np.arange(len(parts)), [own.nnz for own in parts])
        return sparse.csr_array((values, (owners, places)), (len(parts), self.variables))

    def term(self, function: str, matrix: Any, keywords: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """The matrix and the keywords of a term in the variables, from those of one in X."""
        if matrix is not None:
            return self.rows(matrix), keywords
        if function == "linear":
            return None, keywords | {"coefficients": self.pack(keywords["coefficients"])}
        own = {key: self.entries(value) if is_matrix(value) else value for key, value in keywords.items()}
        if not self.is_symmetric:
            return None, own
        factors = self.factors()
        if function in ("square", "norm") and "groups" not in own:
            return None, own | {"target": own.get("target", 0) * factors}
        if function == "norm":
            raise ValueError("groups of a symmetric matrix must be given for its packed variables")
        # An entry off the diagonal is its variable over √2, and has two summands.
        count = len(factors)
        unpacking = Compressed((count, count), np.arange(count + 1), np.arange(count), 1 / factors)
        return unpacking, own | {"weight": own.get("weight", 1) * np.where(factors > 1, 1 + (function != "max"), 1)}
