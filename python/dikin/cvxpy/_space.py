"""The variables of a model as dikin's, and any expression as an affine function of them."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from scipy import sparse

from dikin import Domain
from dikin._arrays import Array
from dikin._matrices import Layout
from dikin.cvxpy._affine import Affine, Indices, Piece, selection
from dikin.cvxpy._linear import as_linear, constant, flat, numbered


class UnreadableError(Exception):
    """The model has something that only CVXPY's whole chain of reductions can take."""


def packing(order: int) -> Any:
    """The matrix that packs the symmetric part of a square matrix. Its transpose unpacks."""
    places = np.empty((order, order), np.intp)
    places[np.tril_indices(order)] = places.T[np.tril_indices(order)] = np.arange(order * (order + 1) // 2)
    factors = 1 / Layout((order, order), is_symmetric=True).factors()
    return sparse.csr_array((factors[places.ravel()], (places.ravel(), np.arange(order**2))))


class Space:
    """It lasts from one solve to the next, so that only what depends on a parameter is read again."""

    def __init__(self, has_parameters: bool) -> None:
        self.size = 0
        # The constraints that the variables' attributes and the atoms' epigraphs bring.
        self.constraints: list[Any] = []
        # Whether an epigraph has a parameter's value built into it.
        self.is_stale = False
        self._has_parameters = has_parameters
        self._boxes: list[tuple[Indices, float, float]] = []
        self._cones: dict[int, tuple[int, Domain]] = {}
        self._is_free = np.zeros(0, bool)
        self._kept: dict[tuple[str, int], tuple[Any, Any]] = {}

    def once(self, purpose: str, owner: Any, make: Any) -> Any:
        """What `make` gave for this object the first time."""
        key = purpose, id(owner)
        if key not in self._kept:
            self._kept[key] = owner, make()
        return self._kept[key][1]

    def add(self, count: int, lower: float = -np.inf, upper: float = np.inf) -> Indices:
        columns = np.arange(self.size, self.size + count)
        self.size += count
        if self.size > len(self._is_free):
            self._is_free = np.resize(self._is_free, 2 * self.size)
        self._is_free[columns] = is_free = lower == -np.inf and upper == np.inf
        if not is_free:
            self._boxes.append((columns, lower, upper))
        return columns

    def confine(self, columns: Indices, cones: list[tuple[int, Domain]]) -> bool:
        """Puts a run of free variables into these cones, if it is one."""
        if not (self._is_free[columns].all() and (np.diff(columns) == 1).all()):
            return False
        self._is_free[columns] = False
        firsts = np.cumsum([columns[0], *(size for size, _ in cones)]).tolist()
        self._cones.update(zip(firsts, cones, strict=False))
        return True

    def one(self) -> Indices:
        """A variable that is 1, for an offset in a function that takes no target."""
        columns: Indices = self.once("one", self, lambda: self.add(1, 1, 1))
        return columns

    def domain(self) -> Domain:
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for columns, low, high in self._boxes:
            lower[columns], upper[columns] = low, high

        def box(start: int, end: int) -> list[tuple[int, Domain]]:
            sides = (own[0] if (own == own[0]).all() else own for own in (lower[start:end], upper[start:end]))
            return [(end - start, Domain.bounds(*sides))] if end > start else []

        parts, end = [], 0
        for first, cone in sorted(self._cones.items()):
            parts += [*box(end, first), cone]
            end = first + cone[0]
        return Domain.product([*parts, *box(end, self.size)])

    def _variable(self, variable: Any) -> Affine:
        has, shape = variable.attributes, variable.shape
        is_symmetric = has["PSD"] or has["NSD"] or has["symmetric"]
        if has["boolean"] or has["integer"] or variable.is_complex() or (is_symmetric and len(shape) != 2):
            raise UnreadableError
        matrix = packing(shape[0]).T.tocsr() if is_symmetric else None
        if has["diag"] or variable.sparse_idx is not None:
            places = numbered(shape).diagonal() if has["diag"] else numbered(shape)[variable.sparse_idx]
            matrix = selection(places, np.arange(len(places)), (variable.size, len(places)))
        count = variable.size if matrix is None else matrix.shape[1]
        others = [own for own in variable.domain if not (has["PSD"] and isinstance(own, cp.constraints.PSD))]
        if has["bounds"] is None and not has["PSD"] and not has["NSD"]:
            lower, upper = has["nonneg"] or has["pos"], has["nonpos"] or has["neg"]
            columns, others = self.add(count, 0 if lower else -np.inf, 0 if upper else np.inf), []
        else:
            columns = self.add(count)
        if has["PSD"]:
            self.confine(columns, [(count, Domain.semidefinite_cone(shape[0]))])
        self.constraints += others
        return Affine([Piece(columns, matrix)], np.zeros(variable.size))

    def _epigraph(self, expression: Any) -> Any:
        """CVXPY's own stand-in for an expression, which its constraints tie to it."""
        # It evaluates the expression, and cannot index what another solver left in a diagonal variable.
        for own in expression.variables():
            if own.attributes["diag"] and sparse.issparse(own.value):
                own.save_value(own.value.tocsc())
        stand_in, constraints = Dcp2Cone().canonicalize_tree(expression, False)
        if not stand_in.is_affine() or type(stand_in) is type(expression) and as_linear(stand_in) is None:
            raise UnreadableError
        kept = {id(own) for part in (stand_in, *constraints) for own in part.parameters()}
        self.is_stale |= any(id(own) not in kept for own in expression.parameters()) or (
            bool(expression.parameters()) and any(atom.__name__ == "QuadForm" for atom in expression.atoms())
        )
        self.constraints += constraints
        return stand_in

    def _read(self, expression: Any) -> Affine:
        if expression.is_constant():
            return Affine([], flat(constant(expression), expression.shape))
        if linear := as_linear(expression):
            return linear.forward([self.affine(own) for own in linear.arguments])
        return self.affine(self.once("epigraph", expression, lambda: self._epigraph(expression)))

    def affine(self, expression: Any) -> Affine:
        """One that is not affine gives its epigraph's or its hypograph's variable."""
        if isinstance(expression, cp.Variable):
            own: Affine = self.once("variable", expression, lambda: self._variable(expression))
        elif self._has_parameters and not expression.parameters():
            own = self.once("affine", expression, lambda: self._read(expression))
        else:
            own = self._read(expression)
        return own

    def packed(self, expression: Any) -> Affine:
        """The symmetric part of a square expression, packed."""
        own = self.affine(expression).after(packing(expression.shape[0]))
        (columns, matrix), count = own.piece(), len(own.offset)
        is_square = matrix.shape == (count, count) and sparse.issparse(matrix) and matrix.nnz == count
        if is_square and np.allclose(matrix.diagonal(), 1, rtol=1e-15, atol=0):
            return own._replace(pieces=[Piece(columns)])
        return own

    def value(self, variable: Any, x: Array) -> Any:
        value = self.affine(variable).value(x).reshape(variable.shape, order="F")
        return sparse.diags_array(value.diagonal(), format="csc") if variable.attributes["diag"] else value
