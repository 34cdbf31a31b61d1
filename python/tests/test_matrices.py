import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.covariance import graphical_lasso

import dikin
from dikin import Domain, Problem, Term


def test_the_graphical_lasso_takes_matrices_and_agrees_with_scikit_learn():
    data = np.random.default_rng(0).normal(size=(60, 12)) @ (np.eye(12) + np.eye(12, k=1) / 2)
    covariance = np.cov(data.T)
    terms = Term("neg-log-det", order=12), Term.linear(covariance), Term("absolute", weight=0.1 * (1 - np.eye(12)))
    expected = graphical_lasso(covariance, 0.1, tol=1e-10, enet_tol=1e-12)[1]
    for domain in (Domain.semidefinite_cone(12), Domain.free()):
        result = dikin.solve(pickle.loads(pickle.dumps(Problem(domain, *terms))), tol=1e-10)
        assert result.status == "optimal"
        assert result.matrix == pytest.approx(expected, abs=1e-4)
        assert ((result.matrix == 0) == (expected == 0)).all()


def test_stacks_of_dense_or_sparse_matrices_are_rows():
    random = np.random.default_rng(1)
    costs, other = random.normal(size=(2, 5, 5))
    stack = [*(np.diag(unit) for unit in np.eye(5)), other]
    sides = [1, 1, 1, 1, 1, np.trace(other)]
    values = []
    for spelt in (stack, np.array(stack), [sparse.coo_array(own) for own in stack]):
        result = dikin.solve(Problem(Domain.semidefinite_cone(5), Term.linear(costs), equalities=(spelt, sides)))
        assert [np.sum(own * result.matrix) for own in stack] == pytest.approx(sides, abs=1e-5)
        assert result.objective == pytest.approx(np.sum(costs * result.matrix))
        values.append(result.objective)
    assert values == pytest.approx([values[0]] * 3)


@pytest.mark.parametrize(
    ("function", "summand"), [("square", lambda t: t**2 / 2), ("absolute", abs), ("exp", np.exp), ("norm", None)]
)
def test_a_function_of_a_symmetric_matrix_sums_over_all_its_entries(function, summand):
    other = np.random.default_rng(2).normal(size=(4, 4))
    target = other + other.T
    term = Term(function, weight=np.ones((4, 4))) if function == "exp" else Term(function, target=target)
    result = dikin.solve(Problem(Domain.spectraplex(4, 2), term))
    residuals = result.matrix - (function != "exp") * target
    assert result.objective == pytest.approx(summand(residuals).sum() if summand else np.linalg.norm(residuals))


def test_a_nuclear_ball_gives_its_factors():
    target = np.random.default_rng(3).normal(size=(6, 4))
    u, values, vt = np.linalg.svd(target, full_matrices=False)
    shrunk = (values - (values[1] + values[2]) / 2).clip(0)
    problem = Problem(Domain.nuclear_ball(6, 4, shrunk.sum()), Term("square", target=target))
    left, right = dikin.solve(problem, method="dual-newton").factors()
    assert (left.shape, right.shape) == ((6, 2), (4, 2))
    assert left @ right.T == pytest.approx(u * shrunk @ vt)


def test_a_design_takes_a_matrix_for_each_variable():
    points = np.vander(np.linspace(-1, 1, 21), 3)
    result = dikin.solve(Problem(Domain.simplex(), Term("neg-log-det", points[:, :, None] * points[:, None])))
    assert result.x[[0, 10, 20]] == pytest.approx([1 / 3] * 3, abs=1e-4)


def test_a_matrix_of_the_wrong_shape_or_on_a_vector_is_refused():
    with pytest.raises(ValueError, match=r"shape \(3, 3\), but the variable is a matrix of \(4, 4\)"):
        Problem(Domain.spectraplex(4), Term.linear(np.eye(3)))
    with pytest.raises(ValueError, match="expected a vector"):
        Problem(Domain.simplex(), Term.linear(np.eye(3)))
    with pytest.raises(ValueError, match="not one matrix"):
        dikin.solve(Problem(Domain.simplex(), Term.linear([1, 2]))).factors()
