import contextlib

import cvxpy as cp
import numpy as np
import pytest

from dikin.cvxpy import Dikin


def models(seed):
    random = np.random.default_rng(seed)
    a, b, c = random.standard_normal((12, 6)), random.standard_normal(12), random.standard_normal(6)
    x, matrix, symmetric = cp.Variable(6), cp.Variable((4, 4), symmetric=True), a[:4] @ a[:4].T
    return {
        "linear": (cp.Minimize(c @ x + 3), [a @ x <= np.abs(b), cp.sum(x) == 0.1, x >= -2, x <= 2]),
        "unconstrained": (cp.Minimize(cp.sum_squares(a @ x - b)), []),
        "quadratic": (cp.Maximize(c @ x - cp.quad_form(x, a.T @ a)), [x >= 0, cp.sum(x) == 1]),
        "lasso": (cp.Minimize(cp.sum_squares(a @ x - b) + cp.norm1(x)), []),
        "second-order": (cp.Minimize(cp.norm(a @ x - b) + c @ x), [cp.norm(x) <= 0.3]),
        "semidefinite": (cp.Minimize(cp.trace(symmetric @ matrix)), [matrix >> 0, cp.diag(matrix) == 1]),
        "entropy": (cp.Maximize(cp.sum(cp.entr(x)) - c @ x), [cp.sum(x) == 1]),
        "logistic": (cp.Minimize(cp.sum(cp.logistic(a @ x + b)) + cp.sum_squares(x)), [x[0] >= 1]),
        "power": (cp.Maximize(x[2] + x[5]), [cp.PowCone3D(x[::3], x[1::3], x[2::3], [0.3, 0.8]), np.abs(c) @ x <= 1]),
        "log-det": (cp.Maximize(cp.log_det(matrix) - cp.trace(symmetric @ matrix)), [cp.trace(matrix) <= 1]),
    }


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", models(0))
def test_values_points_and_duals_agree_with_clarabel(name, seed):
    problem = cp.Problem(*models(seed)[name])

    def answer(**options):
        value = problem.solve(**options)
        assert problem.status == cp.OPTIMAL
        parts = [variable.value for variable in problem.variables()] + [row.dual_value for row in problem.constraints]
        return value, np.concatenate([np.ravel(part) for part in parts])

    (value, parts), (expected, expected_parts) = answer(solver=Dikin()), answer(solver=cp.CLARABEL)
    assert value == pytest.approx(expected, rel=2e-6, abs=2e-6)
    np.testing.assert_allclose(parts, expected_parts, rtol=5e-3, atol=5e-3)


def test_infeasible_and_unbounded_models_are_recognised():
    x = cp.Variable(2)
    for constraints, status in [([x >= 1, cp.norm(x) <= 1], cp.INFEASIBLE), ([x <= 1], cp.UNBOUNDED)]:
        problem = cp.Problem(cp.Minimize(cp.sum(x)), constraints)
        problem.solve(solver=Dikin())
        assert problem.status == status


def test_a_feasibility_problem_on_exponential_cones_ends():
    x = cp.Variable(4)
    model = cp.Problem(cp.Minimize(0), [cp.log_sum_exp(x) <= 2, cp.sum(x) >= 1])
    model.solve(solver=Dikin(), time_limit=60)
    assert model.status == "optimal"
    assert np.log(np.exp(x.value).sum()) <= 2 + 1e-6
    assert x.value.sum() >= 1 - 1e-6


def test_the_duals_of_an_infeasible_model_prove_it():
    a, b, x = np.array([[1.0, 1], [-1, 0], [0, -2]]), np.array([1.0, -1, -4]), cp.Variable(2)
    model = cp.Problem(cp.Minimize(cp.sum(x)), [a @ x <= b])
    model.solve(solver=Dikin())
    y = model.constraints[0].dual_value
    assert y.min() >= 0 > b @ y
    np.testing.assert_allclose(a.T @ y, 0, atol=1e-7 * y.max())


def test_bounds_options_verbose_and_a_warm_start_reach_the_solver(capsys):
    x, target = cp.Variable(3, bounds=[0, 1]), cp.Parameter(3, value=[2, 0.5, -1])
    model = cp.Problem(cp.Minimize(cp.sum(cp.square(x)) - 2 * target @ x))
    model.solve(solver=Dikin(method="projected-gradient"), verbose=True, tol=1e-9)
    np.testing.assert_allclose(x.value, [1, 0.5, 0], atol=1e-6)
    assert "iterations of projected-gradient" in capsys.readouterr().out
    assert len(model.solver_stats.extra_stats.multipliers.inequalities) == 0
    for warm_start in (False, True):
        model.solve(solver=Dikin(method="fw-pairwise"), warm_start=warm_start)
        assert (model.solver_stats.num_iters == 0) == warm_start


@pytest.mark.parametrize("size", [1e-2, 1, 1e2, 1e4])
def test_cones_whose_sides_are_far_apart(size):
    x = cp.Variable(2)
    cases = [
        (cp.Maximize(5 * x[0] + 12 * x[1]), cp.sum_squares(x) <= size**2, 13 * size),
        (cp.Minimize(np.array([1, 4]) @ cp.inv_pos(x)), cp.sum(x) == size, 9 / size),
        (cp.Minimize(np.array([1, 4]) @ cp.power(x, 3)), cp.sum(x) == 3 * size**0.5, 12 * size**1.5),
        (cp.Minimize(cp.sum(cp.exp(x))), cp.sum(x) == 4 * np.log(size), 2 * size**2),
    ]
    for objective, constraint, value in cases:
        model = cp.Problem(objective, [constraint])
        model.solve(solver=Dikin())
        assert (model.status, model.value) == ("optimal", pytest.approx(value, rel=2e-5))


def steep_functions(x, size):
    powers = cp.power(x, 3), cp.square(x) + cp.power(x, 4), cp.power(x, 2.5, approx=False)
    return [cp.sum(own) for own in (*powers, cp.exp(2 * np.log(size) / size * x))]


@pytest.mark.parametrize("size", [1e3, 1e4, 1e6, 1e8, 1e10])
def test_a_model_that_is_feasible_only_far_out_in_a_cone_is_not_called_infeasible(size):
    x = cp.Variable(2)
    for objective in steep_functions(x, size):
        with contextlib.suppress(cp.SolverError):
            assert np.isfinite(cp.Problem(cp.Minimize(objective), [x >= size]).solve(solver=Dikin()))


@pytest.mark.parametrize("size", [2, 1e2, 1e4])
def test_rows_that_conflict_are_infeasible_whatever_cones_the_objective_has(size):
    x = cp.Variable(2)
    for objective in steep_functions(x, size):
        model = cp.Problem(cp.Minimize(objective), [x >= size, cp.sum(x) <= size])
        model.solve(solver=Dikin())
        assert model.status == "infeasible"


def test_cones_that_conflict_are_infeasible_whatever_cones_the_objective_has():
    x = cp.Variable(2)
    for objective in steep_functions(x, 2):
        for cap in cp.norm(x) <= 1.3, cp.sum(cp.exp(x)) <= 5.2, cp.sum(cp.power(x, 2.5, approx=False)) <= 1.9:
            model = cp.Problem(cp.Minimize(objective), [cp.sum(x) >= 2, cap])
            model.solve(solver=Dikin())
            assert model.status == "infeasible"
