"""Sparse inverse covariances."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.covariance import EmpiricalCovariance, empirical_covariance
from sklearn.utils.validation import validate_data

import dikin
from dikin import Domain, Problem, Term
from dikin.sklearn._linear import warn_unless_solved


class GraphicalLasso(EmpiricalCovariance):
    """Minimises tr(SP) - ln det P + alpha·Σ|Pᵢⱼ| off the diagonal, as scikit-learn's does.

    With `covariance="precomputed"`, `fit` takes S itself.
    """

    store_precision = True

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        covariance: Literal["precomputed"] | None = None,
        assume_centered: bool = False,
        tol: float = 1e-8,
        max_iter: int | None = None,
    ) -> None:
        self.alpha, self.covariance, self.assume_centered, self.tol, self.max_iter = (
            alpha,
            covariance,
            assume_centered,
            tol,
            max_iter,
        )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sets `precision_`, `covariance_` and `location_`."""
        X = validate_data(self, X, ensure_min_features=2, ensure_min_samples=2, dtype=np.float64)
        if self.covariance not in (None, "precomputed"):
            raise ValueError(f'`covariance` is {self.covariance!r}, but must be "precomputed" or None')
        order, is_given = X.shape[1], self.covariance is not None
        self.location_ = np.zeros(order) if is_given or self.assume_centered else X.mean(axis=0)
        sample = X if is_given else empirical_covariance(X, assume_centered=self.assume_centered)
        if not (sample.diagonal() > 0).all():
            raise ValueError(f"feature {sample.diagonal().argmin()} has no variance, so its precision is infinite")
        terms = (
            Term.linear(sample),
            Term("neg-log-det", order=order),
            Term("absolute", weight=self.alpha * (1 - np.eye(order))),
        )
        result = dikin.solve(Problem(Domain.semidefinite_cone(order), *terms), tol=self.tol, max_iter=self.max_iter)
        warn_unless_solved([result.status])
        self.precision_, self.covariance_, self.n_iter_ = (
            result.matrix,
            np.linalg.inv(result.matrix),
            max(result.iterations, 1),
        )
        return self
