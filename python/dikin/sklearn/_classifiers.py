"""Logistic regression."""

from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from scipy.special import expit, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from dikin import Domain
from dikin._arrays import Array
from dikin.sklearn._linear import Design, Fit, Linear, weights_of


class _Logistic(ClassifierMixin, Linear):
    l1_ratio: float
    class_weight: Any
    multi_class: str

    def _prepared(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Array]:
        X, y = self._data(X, y)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("it needs more than one class")
        if self.multi_class not in ("ovr", "multinomial"):
            raise ValueError(f'`multi_class` is {self.multi_class!r}, but must be "ovr" or "multinomial"')
        weights = weights_of(sample_weight, len(y))
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            totals = np.bincount(codes, weights)
            return X, y, weights * (totals.mean() / np.where(totals > 0, totals, 1))[codes]
        return X, y, weights * compute_class_weight(self.class_weight, classes=self.classes_, y=y)[codes]

    def _is_multinomial(self) -> bool:
        return self.multi_class == "multinomial" and len(self.classes_) > 2

    def _path(self, X: Any, y: Any, weights: Array, Cs: Any) -> Iterator[Fit]:
        if not np.all(np.asarray(Cs) > 0):
            raise ValueError("it needs a positive `C`")
        penalties = np.outer(1 / np.asarray(Cs, np.float64), [self.l1_ratio, 1 - self.l1_ratio])
        design = Design(self, X, weights, len(self.classes_) if self._is_multinomial() else 1)
        terms = design.elastic_net(*penalties[0])
        if self._is_multinomial():
            if len(np.unique(y)) < len(self.classes_):
                raise ValueError("a fold lacks one of the classes")
            problem = design.problem("multinomial", np.searchsorted(self.classes_, y), Domain.free(), terms)
            # A number that is added to all the intercepts changes nothing.
            return (
                fit._replace(intercept=fit.intercept - fit.intercept.mean()) for fit in design.path(problem, penalties)
            )
        fitted = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        problems = (design.problem("logistic", np.where(y == own, 1, -1), Domain.free(), terms) for own in fitted)
        paths = zip(*(list(design.path(problem, penalties)) for problem in problems), strict=True)
        return (Fit._make(map(np.array, zip(*fits, strict=True))) for fits in paths)

    def _take(self, fit: Fit) -> Self:
        self.coef_, self.intercept_, self.n_iter_ = fit.coefficients, fit.intercept, np.atleast_1d(fit.iterations)
        return self

    def decision_function(self, X: Any) -> Any:
        """The log-odds of the second class, or the score of each of several."""
        odds = self._decide(X)
        return odds[:, 0] if len(self.classes_) == 2 else odds

    def predict_proba(self, X: Any) -> Any:
        """The probability of each class."""
        odds = self._decide(X)
        if self._is_multinomial():
            return softmax(odds, axis=1)
        chances = expit(np.hstack([-odds, odds]) if len(self.classes_) == 2 else np.maximum(odds, -700))
        return chances / chances.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> Any:
        """The likeliest class of each row."""
        odds = self.decision_function(X)
        return self.classes_[(odds > 0).astype(int) if odds.ndim == 1 else odds.argmax(axis=1)]


class LogisticRegression(_Logistic):
    """Minimises C·Σ ln(1 + exp(-y·(Xw + b))) + l1_ratio·‖w‖₁ + (1 - l1_ratio)·‖w‖²/2, as scikit-learn's does.

    With more than two classes it fits each against the rest, unless `multi_class` is "multinomial", which is
    scikit-learn's model. `class_weight` is a dictionary or "balanced".
    """

    def __init__(
        self,
        C: float = 1.0,
        *,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        class_weight: Any = None,
        multi_class: Literal["ovr", "multinomial"] = "ovr",
        tol: float = 1e-8,
        max_iter: int | None = None,
    ) -> None:
        self.C, self.l1_ratio, self.fit_intercept, self.tol, self.max_iter = C, l1_ratio, fit_intercept, tol, max_iter
        self.class_weight, self.multi_class = class_weight, multi_class

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A model that was pickled without these two fitted each class against the rest."""
        super().__setstate__({"class_weight": None, "multi_class": "ovr"} | state)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sets `classes_`, and a row of `coef_` and an `intercept_` for the second class or for each of several."""
        return self._take(next(self._path(*self._prepared(X, y, sample_weight), [self.C])))


class LogisticRegressionCV(_Logistic):
    """A logistic regression whose C has the best `scoring` in cross-validation, which is by default the accuracy.

    `Cs` is a list, or their number from 1e-4 to 1e4. Each fold goes along that path with warm starts.
    """

    def __init__(
        self,
        *,
        Cs: Any = 10,
        cv: Any = None,
        scoring: Any = None,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        class_weight: Any = None,
        multi_class: Literal["ovr", "multinomial"] = "ovr",
        tol: float = 1e-8,
        max_iter: int | None = None,
    ) -> None:
        self.Cs, self.cv, self.scoring, self.l1_ratio, self.fit_intercept = Cs, cv, scoring, l1_ratio, fit_intercept
        self.class_weight, self.multi_class, self.tol, self.max_iter = class_weight, multi_class, tol, max_iter

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sets `Cs_`, `scores_` with a row for each fold, and `C_`, and then fits all the data."""
        X, y, weights = self._prepared(X, y, sample_weight)
        self.Cs_ = np.sort(np.asarray(self.Cs, np.float64)) if np.ndim(self.Cs) else np.logspace(-4, 4, self.Cs)
        trial, given = LogisticRegression(multi_class=self.multi_class), weights_of(sample_weight, len(y))  # type: ignore[arg-type]
        trial.classes_, score, scores = self.classes_, check_scoring(trial, self.scoring), []
        for train, test in check_cv(self.cv, y, classifier=True).split(X, y):
            weighted = {} if sample_weight is None else {"sample_weight": given[test]}
            fits = self._path(X[train], y[train], weights[train], self.Cs_)
            scores.append([score(trial._take(fit), X[test], y[test], **weighted) for fit in fits])
        self.scores_ = np.array(scores)
        self.C_ = float(self.Cs_[self.scores_.mean(axis=0).argmax()])
        return self._take(next(self._path(X, y, weights, [self.C_])))
