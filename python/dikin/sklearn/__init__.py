"""Estimators for scikit-learn. They need the extra `sklearn`.

Their data need not be scaled, and `tol` bounds the relative error of the objective.
"""

from dikin.sklearn._classifiers import LogisticRegression, LogisticRegressionCV
from dikin.sklearn._covariance import GraphicalLasso
from dikin.sklearn._regressors import (
    ElasticNet,
    ElasticNetCV,
    GroupLasso,
    Lasso,
    LassoCV,
    QuantileRegressor,
    SimplexRegression,
)

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GraphicalLasso",
    "GroupLasso",
    "Lasso",
    "LassoCV",
    "LogisticRegression",
    "LogisticRegressionCV",
    "QuantileRegressor",
    "SimplexRegression",
]
