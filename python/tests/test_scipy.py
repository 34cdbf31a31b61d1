import numpy as np
import pytest
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)

import dikin


@pytest.mark.parametrize(
    "derivatives",
    [{}, {"jac": rosen_der}, {"jac": rosen_der, "hess": rosen_hess}, {"jac": rosen_der, "hessp": rosen_hess_prod}],
)
def test_bounds_and_linear_constraints_agree_with_slsqp(derivatives):
    shared = {
        "bounds": Bounds([0, -0.5], [1, 2]),
        "constraints": [LinearConstraint([1, 2], ub=1), LinearConstraint([2, 1], 1, 1)],
    }
    result = minimize(rosen, [0.5, 0], method=dikin.scipy_method, **shared, **derivatives)
    assert result.success
    np.testing.assert_allclose(result.x, minimize(rosen, [0.5, 0], method="SLSQP", tol=1e-12, **shared).x, atol=1e-5)


def test_arguments_options_and_a_function_that_is_undefined_outside_its_bounds():
    def loss(x, costs):
        return x @ costs - np.sqrt(x).sum()

    common = {"args": (np.array([1.0, 2.0]),), "method": dikin.scipy_method, "bounds": [(0, None)] * 2}
    np.testing.assert_allclose(minimize(loss, [0, 5], **common).x, [1 / 4, 1 / 16], atol=1e-5)
    assert minimize(loss, [9, 5], options={"maxiter": 1}, **common).message == "iteration-limit"


def test_other_constraints_are_refused():
    with pytest.raises(ValueError, match="LinearConstraint"):
        minimize(rosen, [0, 0], method=dikin.scipy_method, constraints={"type": "eq", "fun": sum})


def test_both_forms_of_callback_see_each_iteration_and_can_end_the_run():
    points, results = [], []

    def until_the_third(intermediate_result):
        results.append(intermediate_result)
        if len(results) == 3:
            raise StopIteration

    whole = minimize(rosen, [-1, 1], jac=rosen_der, method=dikin.scipy_method, callback=points.append)
    assert len(points) >= whole.nit - 1 > 5
    np.testing.assert_allclose(points[-1], whole.x, atol=1e-3)
    cut = minimize(rosen, [-1, 1], jac=rosen_der, method=dikin.scipy_method, callback=until_the_third)
    assert not cut.success
    np.testing.assert_allclose([result.x for result in results], points[:3])
    assert [result.fun for result in results] == [rosen(point) for point in points[:3]]


def test_the_hessian_is_taken_once_for_each_point():
    points = []

    def hess(x):
        points.append(tuple(x))
        return rosen_hess(x)

    assert minimize(rosen, np.zeros(6), jac=rosen_der, hess=hess, method=dikin.scipy_method).success
    assert 3 < len(points) == len(set(points))


@pytest.mark.parametrize("size", [1e-4, 1e-3, 1e-1])
@pytest.mark.parametrize("start", [4.0, 0.1, 400.0])
def test_differences_follow_the_size_of_a_variable(size, start):
    returns = size * np.array([3, -5, 8, -2, 1, -7, 4, -6])
    variance = np.mean(returns**2)

    def deviance(x):
        return np.sum(np.log(x[0]) + returns**2 / x[0])

    result = minimize(deviance, [start * variance], bounds=[(1e-14, None)], method=dikin.scipy_method)
    assert result.success
    assert result.x[0] == pytest.approx(variance, rel=2e-3)


def test_the_options_of_other_methods_get_a_warning():
    with pytest.warns(OptimizeWarning, match="ftol, gtol"):
        result = minimize(rosen, [0, 0], jac=rosen_der, method=dikin.scipy_method, options={"gtol": 1e-8, "ftol": 0})
    assert result.success
