"""Affine functions of the variables, in which a user's matrix stays the array that it is.

An expression's entries are in CVXPY's order, column by column.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dikin._arrays import Array

Indices = NDArray[np.intp]
# Up to this many entries, NumPy is quicker than SciPy whatever the zeros.
SMALL = 4096


class Piece(NamedTuple):
    """A matrix times some of the variables. Without a matrix it is those variables, which are distinct."""

    columns: Indices
    matrix: Any = None

    def written_out(self) -> Any:
        count = len(self.columns)
        if self.matrix is not None:
            return self.matrix
        return np.eye(count) if count**2 <= SMALL else sparse.eye_array(count, format="csr")


def are_distinct(indices: Indices) -> bool:
    return bool((indices[1:] > indices[:-1]).all()) or len(np.unique(indices)) == len(indices)


def selection(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Any:
    """The matrix with ones at these places."""
    if shape[0] * shape[1] > SMALL:
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
    matrix = np.zeros(shape)
    matrix[rows, columns] = 1
    return matrix


def scaled_rows(factors: Any, matrix: Any) -> Any:
    if np.ndim(factors) == 0:
        return matrix if factors == 1 else factors * matrix
    return sparse.diags_array(factors) @ matrix if sparse.issparse(matrix) else factors[:, None] * matrix


def _joined(matrices: Sequence[Any], axis: int) -> Any:
    dense = sum(own.size for own in matrices if not sparse.issparse(own))
    if 2 * dense >= sum(own.shape[0] * own.shape[1] for own in matrices):
        return np.concatenate([own.toarray() if sparse.issparse(own) else own for own in matrices], axis)
    return (sparse.hstack if axis else sparse.vstack)([sparse.coo_array(own) for own in matrices], format="csr")


class Affine(NamedTuple):
    """factor ∘ Σ pieces + offset. The factor is one number, or one for each entry."""

    pieces: list[Piece]
    offset: Array
    factor: Any = 1.0

    def times(self, factor: Any) -> "Affine":
        if np.ndim(factor) and (factor == factor[0]).all():
            factor = float(factor[0])
        return Affine(self.pieces, self.offset * factor, self.factor * factor)

    def piece(self) -> Piece:
        """All its pieces as one, without the factor."""
        if len(self.pieces) == 1:
            return self.pieces[0]
        if not self.pieces:
            return Piece(np.zeros(1, np.intp), np.zeros((len(self.offset), 1)))
        columns = np.concatenate([own.columns for own in self.pieces])
        matrix = _joined([own.written_out() for own in self.pieces], axis=1)
        if are_distinct(columns):
            return Piece(columns, matrix)
        distinct, places = np.unique(columns, return_inverse=True)
        return Piece(distinct, matrix @ selection(np.arange(len(columns)), places, (len(columns), len(distinct))))

    def multiplied_out(self) -> "Affine":
        """With 1 as its factor."""
        if np.all(self.factor == 1):
            return self._replace(factor=1.0)
        return Affine(
            [Piece(own.columns, scaled_rows(self.factor, own.written_out())) for own in self.pieces], self.offset
        )

    def invertible(self) -> "Affine":
        """With a factor that can be divided by."""
        return self if np.all(self.factor != 0) else self.multiplied_out()

    def after(self, matrix: Any) -> "Affine":
        """matrix @ self."""
        own = self if np.ndim(self.factor) == 0 else self.multiplied_out()
        pieces = [own.piece()] if len(own.pieces) > 2 else own.pieces
        images = [Piece(columns, matrix if inner is None else matrix @ inner) for columns, inner in pieces]
        return Affine(images, matrix @ own.offset if own.offset.any() else np.zeros(matrix.shape[0]), own.factor)

    def taken(self, entries: Indices) -> "Affine":
        def of(piece: Piece) -> Piece:
            if piece.matrix is not None:
                return Piece(
                    piece.columns, (piece.matrix.tocsr() if sparse.issparse(piece.matrix) else piece.matrix)[entries]
                )
            if are_distinct(entries):
                return Piece(piece.columns[entries])
            used, places = np.unique(entries, return_inverse=True)
            return Piece(piece.columns[used], selection(np.arange(len(entries)), places, (len(entries), len(used))))

        if len(entries) == len(self.offset) and (entries == np.arange(len(entries))).all():
            return self
        factor = self.factor[entries] if np.ndim(self.factor) else self.factor
        return Affine([of(piece) for piece in self.pieces], self.offset[entries], factor)

    def value(self, x: Array) -> Array:
        images = (x[columns] if matrix is None else matrix @ x[columns] for columns, matrix in self.pieces)
        value: Array = self.factor * sum(images) + self.offset
        return value


def total(summands: Sequence[Affine]) -> Affine:
    """The largest keeps its matrix."""
    offset = np.sum([own.offset for own in summands], axis=0)
    varying = [own for own in summands if own.pieces]
    if len(varying) <= 1:
        return (varying or summands)[0]._replace(offset=offset)
    largest = max(varying, key=lambda own: sum(getattr(piece.matrix, "size", 0) for piece in own.pieces))
    factor = largest.factor if np.all(largest.factor != 0) else 1.0
    relative = (own._replace(factor=own.factor / factor).multiplied_out() for own in varying)
    return Affine([piece for own in relative for piece in own.pieces], offset, factor)


def stacked(parts: Sequence[Affine]) -> Affine:
    """One after another."""
    if len(parts) == 1:
        return parts[0]
    pieces, offset = [own.piece() for own in parts], np.concatenate([own.offset for own in parts])
    factor = np.concatenate([np.broadcast_to(own.factor, len(own.offset)) for own in parts])
    columns = np.concatenate([own.columns for own in pieces])
    if all(own.matrix is None for own in pieces) and are_distinct(columns):
        return Affine([Piece(columns)], offset, factor)
    distinct, places = np.unique(columns, return_inverse=True)
    entries, top, left = [], 0, 0
    for matrix in (own.written_out() for own in pieces):
        rows, inner, values = (
            sparse.find(matrix) if sparse.issparse(matrix) else (*np.nonzero(matrix), matrix[matrix != 0])
        )
        entries.append((values, top + rows, places[left + inner]))
        top, left = top + matrix.shape[0], left + matrix.shape[1]
    values, rows, inner = map(np.concatenate, zip(*entries, strict=True))
    return Affine([Piece(distinct, sparse.csr_array((values, (rows, inner)), (top, len(distinct))))], offset, factor)
