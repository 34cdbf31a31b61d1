"""What the linear models share."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

import dikin
from dikin import Domain, Problem, Term
from dikin._arrays import Array


class Fit(NamedTuple):
    """The coefficients have a row for each class or output, if there are several."""

    coefficients: Array
    intercept: Any
    iterations: int


def warn_unless_solved(statuses: Sequence[str]) -> None:
    for status in set(statuses) - {"optimal", "stationary"}:
        warnings.warn(f"dikin ended with the status {status}", ConvergenceWarning, stacklevel=4)


def weights_of(sample_weight: Any, count: int) -> Array:
    if sample_weight is None or np.isscalar(sample_weight):
        sample_weight = np.full(count, 1.0 if sample_weight is None else sample_weight)
    weights: Array = check_array(sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (count,):
        raise ValueError(f"sample_weight has the shape {weights.shape}, but there are {count} samples")
    if (weights < 0).any() or not weights.any():
        raise ValueError("sample_weight must not be negative, and must contain at least one non-zero number")
    return weights


class Design:
    """A loss of the predictions Xw + b, for one class or for several."""

    def __init__(self, model: "Linear", X: Any, weights: Array, classes: int = 1) -> None:
        self.model, self.features, self.classes = model, X.shape[1], classes
        # The intercept is then nearly independent of the coefficients.
        is_centred = model.fit_intercept and not sparse.issparse(X)
        self.means = weights @ X / weights.sum() if is_centred else np.zeros(self.features)
        self.matrix = X - self.means if self.means.any() else X
        self.weights: Any = weights[0] if (weights == weights[0]).all() else weights
        self.penalised = range(self.features * classes)

    def problem(self, loss: str, y: Any, domain: Domain, penalties: Sequence[Term], **parameters: Any) -> Problem:
        has_intercept = self.model.fit_intercept
        term = Term(loss, self.matrix, target=y, weight=self.weights, intercept=has_intercept, **parameters)
        whole = (
            Domain.product([(len(self.penalised), domain), (self.classes, Domain.free())]) if has_intercept else domain
        )
        return Problem(whole, term, *penalties)

    def elastic_net(self, l1: float, l2: float) -> list[Term]:
        if not (l1 >= 0 and l2 >= 0):
            raise ValueError("the penalty must be at least 0, and `l1_ratio` from 0 to 1")
        return [Term(name, weight=size, on=self.penalised) for name, size in (("absolute", l1), ("square", l2)) if size]

    def _fit(self, x: Array, iterations: int) -> Fit:
        table = x.reshape(-1, self.classes).T if self.classes > 1 else x
        coefficients = table[..., : self.features]
        intercept = table[..., self.features :].sum(axis=-1) - coefficients @ self.means
        return Fit(coefficients, intercept if intercept.ndim else float(intercept), max(iterations, 1))

    def solve(self, problem: Problem, targets: Any = None) -> Fit:
        """`targets` has a column for each of several outputs."""
        tol, max_iter = self.model.tol, self.model.max_iter
        if targets is None:
            result = dikin.solve(problem, tol=tol, max_iter=max_iter)
            warn_unless_solved([result.status])
            return self._fit(result.x, result.iterations)
        batch = dikin.sweep(problem, term=0, target=targets.T, tol=tol, max_iter=max_iter)
        warn_unless_solved(batch.status)
        return self._fit(batch.x, max(member.iterations for member in batch))

    def path(self, problem: Problem, penalties: Any) -> Iterator[Fit]:
        """Each row has the weights of the problem's penalties, and those that are 0 have no term."""
        solver = dikin.Solver(problem, tol=self.model.tol, max_iter=self.model.max_iter)
        for row in penalties:
            for term, weight in enumerate(row[row != 0], 1):
                solver.update(term=term, weight=weight)
            result = solver.solve()
            warn_unless_solved([result.status])
            yield self._fit(result.x, result.iterations)


class Linear(BaseEstimator):
    fit_intercept: bool
    tol: float
    max_iter: int | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _data(self, X: Any, y: Any, **checks: bool) -> Any:
        return validate_data(self, X, y, accept_sparse=("csr", "csc"), dtype=np.float64, **checks)

    def _decide(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, accept_sparse=("csr", "csc"), reset=False) @ self.coef_.T + self.intercept_
