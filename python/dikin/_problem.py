"""An objective, a domain and constraints."""

import os
import re
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dikin import _labels, _native
from dikin._constraint import Constraint
from dikin._domain import Domain
from dikin._parts import On, Variables
from dikin._run import FilePath
from dikin._term import Function, Term


class Axes(NamedTuple):
    """The labels of the rows and of the variables of a term or a constraint, in the solver's order."""

    rows: list[Hashable] | None
    variables: list[Hashable] | None


class Rows(NamedTuple):
    """What it takes to find a constraint's multipliers."""

    names: list[str] | None
    spans: list[tuple[int, int]]
    labels: list[list[Hashable] | None]
    indices: dict[str, int]


class Problem:
    """Minimise the sum of the terms over the domain, subject to a list of `constraints`.

    A term may also be a function of x that returns its value and gradient. `equalities=(A, b)` and
    `inequalities=(A, lower, upper)` are short for two more constraints. `variables` is needed only if no array shows
    their number.

    Unless `names` are given, the first data frame or series names the variables. Others with the same names may have
    them in any order.

    >>> Problem(Domain.simplex(), Term.linear([3, 1, 2]))
    Problem(3 variables, Domain.simplex(1.0, at_most=False), Term('linear', coefficients=[3, 1, 2]))
    """

    def __init__(
        self,
        domain: Domain,
        *terms: Term | Function,
        constraints: Iterable[Constraint] = (),
        equalities: tuple[Any, ArrayLike] | None = None,
        inequalities: tuple[Any, ArrayLike | None, ArrayLike | None] | None = None,
        start: ArrayLike | None = None,
        variables: int | None = None,
        names: Iterable[Hashable] | None = None,
    ) -> None:
        if not isinstance(domain, Domain) or not all(isinstance(term, Term) or callable(term) for term in terms):
            raise TypeError("a problem takes a Domain, and then terms or functions")
        listed: list[Constraint] = [constraints] if isinstance(constraints, Constraint) else list(constraints)
        if not all(isinstance(own, Constraint) for own in listed):
            raise TypeError("`constraints` takes a list of Constraint")
        own = [term if isinstance(term, Term) else Term.custom(term) for term in terms]
        labels = None if names is None else list(names)
        keywords = {"equalities": equalities, "inequalities": inequalities, "start": start, "variables": variables}
        self._recipe: tuple[Any, ...] = ((domain, *own), {"constraints": list(listed), "names": labels, **keywords})
        if equalities is not None:
            matrix, rhs = equalities
            if rhs is None:
                raise TypeError("equalities need a right-hand side")
            listed.append(Constraint(matrix, rhs=rhs))
        if inequalities is not None:
            matrix, lower, upper = inequalities
            listed.append(Constraint(matrix, lower=lower, upper=upper))
        self._layout = domain._layout() or next(filter(None, (term._layout() for term in own)), None)
        self._terms, self._constraints = [term._packed(self._layout) for term in own], listed
        start = self._layout.pack(start) if self._layout else start
        self._variables = self._survey(domain, start, variables, labels)
        self._axes: dict[tuple[str, int], Axes] = {}
        native_terms = [self._placed(term, None, k) for k, term in enumerate(self._terms)]
        stated = [self._stated(k, constraint) for k, constraint in enumerate(listed)]
        self._labels = self._variables.names()
        arguments = domain._in_order(self._variables)._own, native_terms, stated
        try:
            start = _labels.by_variables(start, self._labels)
            self._own = _native.Problem(*arguments, start, variables, [str(label) for label in self._labels or ()])
        except ValueError as error:
            raise self._relabelled(error) from None
        self._layout = self._layout if self._layout and self._layout.variables == self.variables else None

    def _survey(self, domain: Domain, start: Any, count: int | None, labels: list[Hashable] | None) -> Variables:
        """What the arrays for all the variables tell of them."""
        whole = [own for own in self._constraints if own._on is None]
        terms = [term for term in (*self._terms, *(term for own in whole for term in own._terms)) if term._on is None]
        matrices = [own._matrix for own in whole if not own._terms]
        found = [labels, *(term._labels() for term in terms), domain._labels()]
        labels = _labels.first([*found, *map(_labels.of_variables, [*matrices, start])])
        blocks = domain._blocks()
        counts = [count, len(labels or ()), domain._count(), *(term._count() for term in terms)]
        counts += [shape[1] for own in matrices if len(shape := _labels.shape(own)) == 2]
        variables = Variables(next(filter(None, counts), None), labels, {key: own[0] for key, own in blocks.items()})
        for span, own, _ in domain._parts():
            if own:
                variables.impose(span, own)
        for span, own in blocks.values():
            variables.adopt(np.arange(span.start, span.stop, dtype=np.uintp), own)
        return variables

    def _placed(self, term: Term, on: On | None, index: int | None = None) -> _native.Term:
        positions = self._variables.positions(on if term._on is None else term._on)
        if positions is not None:
            self._variables.adopt(positions, term._labels())
        labels = self._variables.labels_of(positions)
        term = term._in_order(labels)
        if index is not None:
            self._axes["term", index] = Axes(term._row_labels(labels), labels)
        return term._own if positions is None else term._own.on(positions)

    def _stated(self, index: int, own: Constraint) -> tuple[Any, ...]:
        positions, rows = None, own._row_labels()
        if own._terms:
            body: Any = [self._placed(term._packed(self._layout), own._on) for term in own._terms]
        else:
            positions = self._variables.positions(own._on)
            body = self._layout.rows(own._matrix) if self._layout else own._matrix
            self._variables.adopt(positions, _labels.of_variables(body))
            body = _labels.by_variables(body, self._variables.labels_of(positions))
        self._axes["constraint", index] = Axes(rows, self._variables.labels_of(positions))
        names = [str(label) for label in rows] if rows else None
        if not names and self._has_row_names:
            count = 1 if own._terms else _labels.shape(body)[0]
            # Rows are counted from 0 here, and a constraint without a name goes by its place.
            names = [str(row) for row in range(count)] if count != 1 else None
            if own.name is None:
                names = (
                    [f"constraint {index}[{row}]" for row in range(count)] if names else [f"constraint {index}"][:count]
                )
        return body, *own._sides(), positions, own.name, names

    @cached_property
    def _has_row_names(self) -> bool:
        return any(own.name is not None for own in self._constraints)

    def _index(self, constraint: int | str) -> int:
        index = self._own.constraint_named(constraint) if isinstance(constraint, str) else constraint
        if index is None or index < 0:
            raise ValueError(f"there is no constraint {constraint!r}; they go by name, or are counted from 0")
        return index

    def _relabelled(self, error: ValueError) -> ValueError:
        """The error with the labels of a cell in place of its position."""
        message = str(error)
        kinds = {"equalities": True, "inequalities": False}
        place = re.match(r"(term|constraint) (\d+)|constraint `(.*?)`|(equalities|inequalities)|domain", message)
        if not place:
            return error
        key = (place[1], int(place[2])) if place[1] else ("domain", 0)
        for index, own in enumerate(self._constraints):
            is_of_the_kind = not own._terms and (own._given["rhs"] is not None) == kinds.get(place[4])
            key = ("constraint", index) if is_of_the_kind or (place[3] and own.name == place[3]) else key
        rows, variables = self._axes.get(key, Axes(self._labels, None))

        def label(word: str, labels: list[Hashable] | None, number: str) -> str:
            return (
                f"{word} {labels[int(number) - 1]!r}" if labels and int(number) <= len(labels) else f"{word} {number}"
            )

        def cell(found: re.Match[str]) -> str:
            return f"{label('row', rows, found[1])}, {label('column', variables, found[2])}"

        message = re.sub(r"row (\d+), column (\d+)", cell, message)
        return ValueError(re.sub(r"entry (\d+)", lambda found: label("entry", rows, found[1]), message))

    @cached_property
    def _rows(self) -> Rows:
        spans: list[tuple[int, int]] = []
        while span := self._own.rows_of(len(spans)):
            spans.append(span)
        labels = [self._axes.get(("constraint", k), Axes(None, None)).rows for k in range(len(spans))]
        indices = {own.name: k for k, own in enumerate(self._constraints) if own.name is not None}
        return Rows(self._own.row_names, spans, labels, indices)

    @staticmethod
    def read(path: FilePath, *, relax_integers: bool = False) -> "Problem":
        """Reads a problem.toml, MPS, QPS, LP or SDPA file. Such a problem pickles as its file's name."""
        problem = Problem.__new__(Problem)
        problem._own = _native.Problem.read(path, relax_integers=relax_integers)
        problem._recipe = (os.path.abspath(path), {"relax_integers": relax_integers})
        problem._labels = problem._layout = None
        problem._variables = Variables(None, None, {})
        problem._terms, problem._constraints, problem._axes = [], [], {}
        return problem

    @property
    def variables(self) -> int:
        """The number of variables."""
        return self._own.variables

    @property
    def names(self) -> list[str] | None:
        """The variables' names, if its data has any."""
        return self._own.names

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, self._recipe

    def __repr__(self) -> str:
        parts, keywords = self._recipe
        rows = [key for key in ("constraints", "equalities", "inequalities") if keywords.get(key)]
        described = [repr(parts)] if isinstance(parts, str) else [*map(repr, parts), *(f"with {key}" for key in rows)]
        return f"Problem({self.variables} variables, {', '.join(described)})"


def _restore(parts: Sequence[Any] | str, keywords: dict[str, Any]) -> Problem:
    return Problem.read(parts, **keywords) if isinstance(parts, str) else Problem(*parts, **keywords)
