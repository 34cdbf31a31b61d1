"""Grouped norms, classes and counts, against scikit-learn and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import dikin
from dikin import Domain, Problem, Term


def test_groups_and_their_weights_are_matched_by_name():
    target = pd.Series([3.0, 0.3, 4.0, 0.4], index=list("abcd"))
    groups = pd.Series(["small", "large", "small", "large"], index=list("dcba"))
    weights = pd.Series({"small": 0.6, "large": 2.5})
    terms = [Term("square", target=target), Term("norm", groups=groups, weight=weights)]
    result = dikin.solve(Problem(Domain.free(), *pickle.loads(pickle.dumps(terms))), tol=1e-9)
    assert result.status == "optimal"
    assert result.x == pytest.approx([1.5, 0, 2, 0], abs=1e-4)
    assert list(result.x == 0) == [False, True, False, True]


def test_multinomial_agrees_with_scikit_learn_and_names_each_coefficient():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((300, 2)), columns=["length", "width"])
    scores = frame.to_numpy() @ rng.standard_normal((2, 3)) + rng.gumbel(size=(300, 3))
    frame["tree"] = np.array(["oak", "ash", "elm"])[scores.argmax(axis=1)]
    terms = [Term("multinomial", frame, target_column="tree"), Term("square")]
    found = dikin.solve(Problem(Domain.free(), *terms), tol=1e-10).to_series().unstack()
    peer = LogisticRegression(fit_intercept=False, tol=1e-10).fit(frame[["length", "width"]], frame["tree"])
    assert list(found.columns) == list(peer.classes_)
    assert found.to_numpy() == pytest.approx(peer.coef_.T, abs=1e-4)


def test_counts_with_an_exposure_agree_with_scikit_learn():
    rng = np.random.default_rng(1)
    features, years = rng.standard_normal((500, 3)), rng.uniform(0.1, 2, 500)
    claims = rng.poisson(years * np.exp(features @ [0.5, -0.3, 0] - 1))
    term = Term("poisson", features, target=claims, link="log", exposure=years, intercept=True)
    peer = PoissonRegressor(alpha=0, tol=1e-10).fit(features, claims / years, sample_weight=years)
    found = dikin.solve(Problem(Domain.free(), term), tol=1e-10).x
    assert found == pytest.approx([*peer.coef_, peer.intercept_], abs=1e-4)


def test_a_vouched_quadratic_and_several_starts():
    with pytest.raises(ValueError, match="said to be `convex`"):
        Problem(Domain.bounds(-1, 1), Term.quadratic(np.diag([1.0, -1.0]), convex=True))
    # The usual start slides to −1, and the least value is at 2.
    problem = Problem(Domain.bounds(-1, 2), Term.quadratic([[-2.0]]), Term.linear([0.5]), start=[-0.5])
    assert dikin.solve(problem).objective == pytest.approx(-1.5)
    assert dikin.solve(problem, starts=12).objective == pytest.approx(-3)


@pytest.mark.parametrize(("features", "digits", "seeds"), [(300, 3, range(40)), (2000, 4, [13, 17, 21])])
def test_the_barrier_gives_exact_zeros_to_features_that_nearly_enter(features, digits, seeds):
    for seed in seeds:
        random = np.random.default_rng(seed)
        data = random.normal(size=(60, features))
        planted = np.r_[random.uniform(0.5, 2, 15), np.zeros(features - 15)]
        nearly = 1 - 10 ** -random.uniform(2, digits, 3)
        slopes = np.r_[np.ones(15), nearly, random.uniform(-0.9, 0.9, features - 18)]
        noise = Term("square", np.zeros((1, features)), target=[10.0])
        terms = [Term("square", data, target=data @ planted), Term.linear(-slopes), Term("absolute"), noise]
        result = dikin.solve(Problem(Domain.free(), *terms), method="barrier-newton")
        assert result.status == "optimal"
        assert list(np.flatnonzero(result.x)) == list(range(15))
