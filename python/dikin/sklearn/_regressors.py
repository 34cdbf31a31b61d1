"""Linear regressions. Each takes `sample_weight`, and those without cross-validation take several outputs."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.model_selection import check_cv

from dikin import Domain, Problem, Term
from dikin._arrays import Array
from dikin.sklearn._linear import Design, Linear, weights_of


class _Regressor(RegressorMixin, Linear):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _problem(self, design: Design, y: Array, total: float) -> Problem:
        """For samples whose weights have this total."""
        raise NotImplementedError

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sets `coef_` and `intercept_`, with a row for each column of y if it has several."""
        X, y = self._data(X, y, y_numeric=True, multi_output=True)
        y, weights = y[:, 0] if y.shape[1:] == (1,) else y, weights_of(sample_weight, len(y))
        design = Design(self, X, weights)
        problem = self._problem(design, y if y.ndim == 1 else y[:, 0], weights.sum())
        self.coef_, self.intercept_, self.n_iter_ = design.solve(problem, None if y.ndim == 1 else y)
        return self

    def predict(self, X: Any) -> Any:
        """The fitted value of each row."""
        return self._decide(X)


class ElasticNet(_Regressor):
    """Minimises ‖y - Xw - b‖²/2n + alpha·(l1_ratio·‖w‖₁ + (1 - l1_ratio)·‖w‖²/2), as scikit-learn's does."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = 1e-8,
        max_iter: int | None = None,
    ) -> None:
        self.alpha, self.l1_ratio, self.fit_intercept, self.positive = alpha, l1_ratio, fit_intercept, positive
        self.tol, self.max_iter = tol, max_iter

    def _problem(self, design: Design, y: Array, total: float) -> Problem:
        penalties = design.elastic_net(self.alpha * total * self.l1_ratio, self.alpha * total * (1 - self.l1_ratio))
        return design.problem("square", y, Domain.orthant() if self.positive else Domain.free(), penalties)


class Lasso(ElasticNet):
    """Minimises ‖y - Xw - b‖²/2n + alpha·‖w‖₁, as scikit-learn's does.

    >>> Lasso(alpha=0.5).fit([[0, 1], [2, 1], [4, 1], [6, 1]], [1, 3, 5, 7]).coef_.round(6)
    array([0.9, 0. ])
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = 1e-8,
        max_iter: int | None = None,
    ) -> None:
        super().__init__(
            alpha, l1_ratio=1.0, fit_intercept=fit_intercept, positive=positive, tol=tol, max_iter=max_iter
        )


class ElasticNetCV(RegressorMixin, Linear):
    """An elastic net whose alpha and l1_ratio have the least squared error in cross-validation.

    `alphas` is a list, or their number from the least that leaves no coefficient down to `eps` times that. Each fold
    goes along that path with warm starts. `l1_ratio` may be a list.
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = 1e-8,
        max_iter: int | None = None,
    ) -> None:
        self.l1_ratio, self.alphas, self.eps, self.cv = l1_ratio, alphas, eps, cv
        self.fit_intercept, self.positive, self.tol, self.max_iter = fit_intercept, positive, tol, max_iter

    def _model(self, alpha: float, ratio: float) -> ElasticNet:
        shared = {key: getattr(self, key) for key in ("fit_intercept", "positive", "tol", "max_iter")}
        return ElasticNet(alpha, l1_ratio=ratio, **shared)

    def _grid(self, X: Any, y: Array, weights: Array, ratio: float) -> Array:
        if np.ndim(self.alphas):
            return np.sort(np.asarray(self.alphas, np.float64))[::-1]
        if not ratio > 0:
            raise ValueError("with an `l1_ratio` of 0, `alphas` must be a list")
        slopes = X.T @ (weights * (y - self.fit_intercept * np.average(y, weights=weights))) / (weights.sum() * ratio)
        largest = max(slopes.max() if self.positive else np.abs(slopes).max(), np.finfo(np.float64).resolution)
        return np.geomspace(largest, self.eps * largest, self.alphas)

    def _errors(self, X: Any, y: Array, weights: Array, fold: Any, alphas: Array, ratio: float) -> list[float]:
        (train, test), model = fold, self._model(1.0, ratio)
        design, total = Design(model, X[train], weights[train]), weights[train].sum()
        fits = design.path(model._problem(design, y[train], total), np.outer(alphas * total, [ratio, 1 - ratio]))
        residuals = (X[test] @ fit.coefficients + fit.intercept - y[test] for fit in fits)
        return [np.average(own**2, weights=weights[test]) for own in residuals]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sets `alpha_`, `l1_ratio_`, `alphas_` and `mse_path_`, and then `coef_` and `intercept_` on all the data."""
        X, y = self._data(X, y, y_numeric=True)
        weights, ratios = weights_of(sample_weight, len(y)), np.atleast_1d(self.l1_ratio)
        folds, grids = list(check_cv(self.cv).split(X, y)), np.array([self._grid(X, y, weights, own) for own in ratios])
        if not (grids > 0).all():
            raise ValueError("`alphas` must be positive")
        paths = [[self._errors(X, y, weights, fold, *own) for fold in folds] for own in zip(grids, ratios, strict=True)]
        errors: Any = np.swapaxes(paths, 1, 2)
        best = np.unravel_index(errors.mean(axis=2).argmin(), grids.shape)
        self.alpha_, self.l1_ratio_ = float(grids[best]), float(ratios[best[0]])
        self.alphas_: Any = grids if len(ratios) > 1 else grids[0]
        self.mse_path_: Any = errors if len(ratios) > 1 else errors[0]
        final = self._model(self.alpha_, self.l1_ratio_).fit(X, y, weights)
        self.coef_, self.intercept_, self.n_iter_ = final.coef_, final.intercept_, final.n_iter_
        return self

    def predict(self, X: Any) -> Any:
        """The fitted value of each row."""
        return self._decide(X)


class LassoCV(ElasticNetCV):
    """A lasso whose alpha has the least squared error in cross-validation."""

    def __init__(
        self,
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = 1e-8,
        max_iter: int | None = None,
    ) -> None:
        super().__init__(l1_ratio=1.0, alphas=alphas, eps=eps, cv=cv, fit_intercept=fit_intercept, positive=positive)
        self.tol, self.max_iter = tol, max_iter


class GroupLasso(_Regressor):
    """Minimises ‖y - Xw - b‖²/2n + alpha·Σ weight·‖w‖₂ over groups of the features.

    `groups` has a label for each feature, or is the size of consecutive groups. `weights` has a number for each group,
    in the order of their labels, and is 1 by default.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        groups: Any = 1,
        weights: Any = None,
        fit_intercept: bool = True,
        tol: float = 1e-8,
        max_iter: int | None = None,
    ) -> None:
        self.alpha, self.groups, self.weights, self.fit_intercept = alpha, groups, weights, fit_intercept
        self.tol, self.max_iter = tol, max_iter

    def _problem(self, design: Design, y: Array, total: float) -> Problem:
        groups = np.asarray(self.groups) if np.ndim(self.groups) else np.arange(design.features) // self.groups
        weight = self.alpha * total * np.asarray(1.0 if self.weights is None else self.weights)
        return design.problem(
            "square", y, Domain.free(), [Term("norm", groups=groups, weight=weight, on=design.penalised)]
        )


class QuantileRegressor(_Regressor):
    """Minimises the mean pinball loss of a quantile plus alpha·‖w‖₁, as scikit-learn's does."""

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        tol: float = 1e-8,
        max_iter: int | None = None,
    ) -> None:
        self.quantile, self.alpha, self.fit_intercept, self.tol, self.max_iter = (
            quantile,
            alpha,
            fit_intercept,
            tol,
            max_iter,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Its default penalty leaves no coefficient.
        tags.regressor_tags.poor_score = True
        return tags

    def _problem(self, design: Design, y: Array, total: float) -> Problem:
        return design.problem(
            "quantile", y, Domain.free(), design.elastic_net(self.alpha * total, 0), level=self.quantile
        )


class SimplexRegression(_Regressor):
    """Least squares with coefficients that are at least 0 and sum to `total`, as in stacking or a synthetic control."""

    def __init__(
        self, total: float = 1.0, *, fit_intercept: bool = False, tol: float = 1e-8, max_iter: int | None = None
    ) -> None:
        self.total, self.fit_intercept, self.tol, self.max_iter = total, fit_intercept, tol, max_iter

    def _problem(self, design: Design, y: Array, total: float) -> Problem:
        return design.problem("square", y, Domain.simplex(self.total), [])
