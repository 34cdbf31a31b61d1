import numpy as np
import pytest
from scipy import sparse
from sklearn import covariance, datasets, linear_model
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from dikin.sklearn import (
    ElasticNet,
    ElasticNetCV,
    GraphicalLasso,
    GroupLasso,
    Lasso,
    LassoCV,
    LogisticRegression,
    LogisticRegressionCV,
    QuantileRegressor,
    SimplexRegression,
)


@parametrize_with_checks(
    [
        Lasso(),
        ElasticNet(),
        LogisticRegression(),
        SimplexRegression(),
        LogisticRegression(multi_class="multinomial"),
        GroupLasso(0.1, groups=2),
        QuantileRegressor(),
        GraphicalLasso(),
        LassoCV(alphas=5, cv=3),
        LogisticRegressionCV(Cs=[0.1, 1], cv=3),
    ]
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("alpha", [0.1, 30])
@pytest.mark.parametrize(("ours", "theirs"), [(Lasso, linear_model.Lasso), (ElasticNet, linear_model.ElasticNet)])
def test_regressions_agree_on_the_unscaled_diabetes_data(ours, theirs, alpha, form):
    X, y = datasets.load_diabetes(return_X_y=True, scaled=False)
    found, expected = ours(alpha).fit(form(X), y), theirs(alpha, tol=1e-14, max_iter=10**6).fit(X, y)
    np.testing.assert_allclose(found.coef_, expected.coef_, rtol=1e-4)
    assert found.intercept_ == pytest.approx(expected.intercept_, rel=1e-4)


@pytest.mark.parametrize("C", [0.01, 1, 100])
def test_logistic_regression_agrees_on_the_unscaled_breast_cancer_data(C):
    X, y = datasets.load_breast_cancer(return_X_y=True)
    expected = linear_model.LogisticRegression(C=C, solver="newton-cholesky", tol=1e-12, max_iter=1000).fit(X, y)
    found = LogisticRegression(C).fit(X, y)
    np.testing.assert_allclose(found.coef_, expected.coef_, atol=1e-4 * np.abs(expected.coef_).max())
    np.testing.assert_allclose(found.predict_proba(X), expected.predict_proba(X), atol=1e-4)


def test_simplex_regression_finds_a_planted_mixture():
    X = np.random.default_rng(0).normal(size=(50, 4))
    np.testing.assert_allclose(SimplexRegression().fit(X, X @ [0.7, 0, 0.3, 0]).coef_, [0.7, 0, 0.3, 0], atol=1e-6)


random = np.random.default_rng(1)
X, WEIGHTS = random.normal(size=(60, 6)) + 2, random.uniform(0, 3, 60)
Y = X @ (random.normal(size=(6, 2)) * (np.arange(6) < 3)[:, None]) + random.normal(size=(60, 2))
CLASSES = np.array(["low", "mid", "high"])[np.digitize(Y[:, 0], np.quantile(Y[:, 0], [0.2, 0.5]))]
EXACT = {"tol": 1e-12, "max_iter": 10**5}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("ours", "theirs", "y"),
    [
        (ElasticNet(0.1), linear_model.ElasticNet(0.1, **EXACT), Y),
        (
            QuantileRegressor(quantile=0.8, alpha=0.02),
            linear_model.QuantileRegressor(quantile=0.8, alpha=0.02),
            Y[:, 0],
        ),
        (GroupLasso(0.1), linear_model.Lasso(0.1, **EXACT), Y[:, 1]),
        (
            LassoCV(alphas=np.geomspace(1, 0.01, 12)),
            linear_model.LassoCV(alphas=np.geomspace(1, 0.01, 12), **EXACT),
            Y[:, 0],
        ),
        (
            ElasticNetCV(l1_ratio=[0.3, 0.9], alphas=[1, 0.1, 0.03]),
            linear_model.ElasticNetCV(l1_ratio=[0.3, 0.9], alphas=[1, 0.1, 0.03], **EXACT),
            Y[:, 1],
        ),
        (
            LogisticRegression(class_weight={True: 3}),
            linear_model.LogisticRegression(class_weight={True: 3}, **EXACT),
            CLASSES == "low",
        ),
        (
            LogisticRegression(class_weight="balanced", multi_class="multinomial"),
            linear_model.LogisticRegression(class_weight="balanced", **EXACT),
            CLASSES,
        ),
    ],
    ids=lambda own: type(own).__name__,
)
def test_weighted_fits_are_scikit_learns(ours, theirs, y, form):
    found, expected = ours.fit(form(X), y, sample_weight=WEIGHTS), theirs.fit(X, y, sample_weight=WEIGHTS)
    for key in ("coef_", "intercept_", "alpha_", "l1_ratio_", "mse_path_"):
        if hasattr(expected, key):
            np.testing.assert_allclose(getattr(found, key), getattr(expected, key), atol=1e-3, rtol=1e-3, strict=False)
    if hasattr(expected, "predict_proba"):
        np.testing.assert_allclose(found.predict_proba(X), expected.predict_proba(X), atol=1e-3)


def test_the_default_path_and_the_default_of_several_classes():
    assert LassoCV().fit(X, Y[:, 0]).alphas_ == pytest.approx(linear_model.LassoCV().fit(X, Y[:, 0]).alphas_)
    one = LogisticRegression().fit(X, CLASSES == "high")
    np.testing.assert_allclose(LogisticRegression().fit(X, CLASSES).coef_[0], one.coef_[0])


def test_cross_validation_of_classes_is_a_grid_search():
    keywords = {"scoring": "neg_log_loss", "cv": 3}
    grid = GridSearchCV(LogisticRegression(multi_class="multinomial"), {"C": [0.01, 1, 100]}, **keywords).fit(
        X, CLASSES
    )
    found = LogisticRegressionCV(Cs=[0.01, 1, 100], multi_class="multinomial", **keywords).fit(X, CLASSES)
    np.testing.assert_allclose(found.scores_.mean(axis=0), grid.cv_results_["mean_test_score"], rtol=1e-3)
    assert grid.best_params_["C"] == found.C_


def test_groups_leave_together():
    coefficients = GroupLasso(0.25, groups=list("aaabbb")).fit(X, Y[:, 0]).coef_
    assert list(coefficients != 0) == [True] * 3 + [False] * 3


def test_the_graphical_lasso_is_scikit_learns():
    data = np.c_[X, Y]
    expected = covariance.GraphicalLasso(0.1, tol=1e-10, enet_tol=1e-12, max_iter=1000).fit(data)
    found = GraphicalLasso(0.1).fit(data)
    np.testing.assert_allclose(found.precision_, expected.precision_, atol=1e-3)
    assert ((found.precision_ == 0) == (expected.precision_ == 0)).all()
    assert found.score(data) == pytest.approx(expected.score(data), rel=1e-4)
