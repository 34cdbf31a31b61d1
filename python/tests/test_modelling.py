"""CVXPY models, read atom by atom, against Clarabel."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import dikin
from dikin.cvxpy import Dikin

random = np.random.default_rng(0)
A, b, c = random.normal(size=(12, 5)), random.normal(size=12), random.normal(size=5)
P, R, w = A.T @ A, random.uniform(0.5, 1.5, (12, 5)), random.uniform(0.5, 2, 12)
labels, S = np.sign(b), np.cov(A.T)
classes = np.eye(3)[random.integers(3, size=12)]
ridge = cp.sum_squares


def vectors(x):
    """Each is an objective to minimise, and then constraints."""
    simplex, box = [x >= 0, cp.sum(x) == 1], [x >= -1, x <= 2]
    r = A @ x - b
    return {
        "lasso": [cp.sum_squares(b - A @ x) / 24 + 0.1 * cp.norm1(x)],
        "weighted": [w @ cp.square(cp.multiply(w, r)) + cp.sum(cp.abs(cp.multiply(c, x) - 1))],
        "zero factors": [cp.sum_squares(cp.multiply(b > 0, A @ x) - b) + ridge(x)],
        "sparse": [cp.sum_squares(sparse.csr_array(A * (A > 0)) @ x - b), x >= 0],
        "intercept": [cp.sum(cp.huber(A[:, 1:] @ x[1:] + x[0] - b, 0.3)) + cp.norm(x[1:], 1)],
        "scaled huber": [cp.sum(cp.huber(3 * r))],
        "from the right": [cp.norm(x @ A.T - b) ** 2 + c @ x],
        "norm": [cp.norm(2 * r) + 0.2 * cp.norm(x[:2]) + 0.3 * cp.norm(x[2:]) + 0.1 * cp.norm(x[1:3])],
        "a norm alone": [3 * cp.norm(r), x >= 0, cp.sum(x) <= 0.3],
        "infinity norm": [cp.norm(r, "inf")],
        "p-norm": [cp.norm(r, 3)],
        "powers": [cp.sum(cp.abs(r) ** 1.5) + cp.sum(x**4)],
        "cube": [cp.sum(cp.power(x, 3)) + 3 * c @ x],
        "sixth": [cp.sum(cp.power(x, 6)) + 3 * c @ x],
        "inverse": [cp.sum(cp.inv_pos(2 * x + 1)) + ridge(x - c)],
        "root": [-cp.sum(cp.sqrt(R @ x)), *simplex],
        "logistic": [cp.sum(cp.logistic(-cp.multiply(labels, A @ x))) + ridge(x)],
        "logistic of counts": [cp.sum(cp.logistic(A @ x + b) - cp.multiply(b > 0, A @ x)) + ridge(x)],
        "two factors": [cp.sum(cp.logistic(cp.multiply(1 + (b > 0), A @ x))) + ridge(x)],
        "hinge": [cp.sum(cp.pos(1 - cp.multiply(labels, A @ x))) + ridge(x)],
        "squared hinge": [cp.sum_squares(cp.pos(1 - cp.multiply(labels, A @ x))) + ridge(x)],
        "pinball": [cp.sum(cp.maximum(0.3 * r, -0.7 * r))],
        "both sides": [w @ cp.neg(r) + cp.sum(cp.pos(cp.multiply(b, r))) - cp.sum(cp.minimum(x, 0.1)) + ridge(x)],
        "three maxima": [cp.sum(cp.maximum(x, -2 * x, c)) + ridge(r)],
        "max": [cp.max(r) - cp.min(r) + ridge(x)],
        "exp": [cp.sum(cp.exp(r)) - w @ (A @ x)],
        "growth": [-cp.sum(cp.log(R @ x)), *simplex],
        "returns": [-cp.sum(cp.log1p((R - 1) @ x)), *simplex],
        "barrier": [c @ x - cp.sum(cp.log(1 - x)) - cp.sum(cp.log(x + 1))],
        "entropy": [c @ x - cp.sum(cp.entr(x)), cp.sum(x) == 2],
        "divergences": [cp.sum(cp.kl_div(w, R @ x)) + cp.sum(cp.rel_entr(x, w[:5])) + cp.sum(cp.rel_entr(w[:5], x))],
        "between variables": [cp.sum(cp.kl_div(x[:2], x[2:4])) + ridge(x - w[:5])],
        "log-sum-exp": [cp.log_sum_exp(r) + ridge(x)],
        "quadratic": [cp.quad_form(x - c, P) + c @ x, *simplex],
        "factors": [cp.quad_form(A[:2] @ x + 1, P[:2, :2]) - cp.quad_form(A @ x, -np.diag(w)), *box],
        "shortfall": [cp.cvar(-R @ x, 0.75), *simplex],
        "cumulative": [ridge(cp.cumsum(x) - c) + cp.tv(x) + ridge(cp.convolve(c[:2], x))],
        "stacks": [ridge(cp.hstack([x, r, 1])) + cp.norm1(cp.vstack([x, 2 * x[::-1] - c])) + ridge(x[[0, 0, 3]] - 1)],
        "geometric mean": [-cp.geo_mean(x), w[:5] @ x <= 1],
        "exact geometric mean": [-cp.geo_mean(x, approx=False), w[:5] @ x <= 1],
        "ratio": [cp.quad_over_lin(r, x[0]) + x[0]],
        "volatility": [c @ x, cp.quad_form(x, S) <= 0.2, cp.cvar(-R @ x, 0.8) <= -0.75, *simplex],
        "l1-ball": [ridge(r), 2 * cp.norm1(x) <= 0.5],
        "l2-ball": [c @ x, cp.norm(x - 1) <= 2],
        "ranges": [ridge(r) + 9 * c @ x, cp.abs(x[:3]) <= 0.1, cp.norm(x[3:], "inf") <= 0.2],
        "each": [c @ x, cp.square(x) <= w[:5], cp.exp(x[0]) + cp.abs(x[1]) <= cp.log(x[2] + 9)],
        "scaled rows": [ridge(r), cp.multiply(b, A @ x) <= 0.1, -2 * x[0] == 0.1, cp.NonNeg(x[1] - 0.1)],
        "cones": [c @ x, cp.SOC(x[0] + 3, r / 2), cp.ExpCone(x[1], 1, x[2] + 1), cp.PowCone3D(x[3] + 1, 1, x[4], 0.3)],
        "a cone of the variables": [ridge(x - c), cp.SOC(x[0], x[1:])],
        "a loop": [
            sum(ridge(x[k] - x[k + 1] - c[k]) + w[k] * cp.abs(x[k]) for k in range(4)),
            *(x[k] <= 0.2 for k in range(5)),
        ],
        "feasibility": [0, P @ x == c],
    }


def matrices(_):
    W, X, Y = cp.Variable((5, 3)), cp.Variable((5, 5), symmetric=True), cp.Variable((5, 5), PSD=True)
    v, Z, T = cp.Variable(3), cp.Variable((5, 5)), cp.Variable((2, 3, 2), bounds=[-0.5, 0.5])
    D, scores = cp.Variable((5, 5), diag=True), A @ W + v
    U = cp.Variable((5, 3), nonneg=True)
    return {
        "multinomial": [
            cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(classes, scores)) + ridge(W) + ridge(v)
        ],
        "rows as groups": [ridge(A @ W - classes) + cp.sum(cp.norm(W, 2, axis=1)) + cp.sum(cp.norm(W, 1, axis=0)) / 9],
        "products": [ridge(W.T @ P - 1) + ridge(W @ P[:3, :2]) + cp.norm(cp.kron(P[:2, :2], W), "fro")],
        "transport": [cp.sum(cp.multiply(R[:5, :3], U)), cp.sum(U, axis=1) == 0.6, cp.sum(U, axis=0) <= [1, 1.2, 1.3]],
        "graphical lasso": [cp.trace(S @ Y) - cp.log_det(Y) + 0.1 * cp.sum(cp.abs(Y))],
        "correlation": [ridge(X - A[:5]), X >> 0, cp.diag(X) == 1],
        "an inequality of matrices": [cp.trace(D @ (S + np.eye(5))), D >> S],
        "not symmetric": [ridge(Z - A[:5]), Z >> np.eye(5)],
        "nuclear": [ridge(W - A[:5, :3]) + cp.normNuc(W)],
        "nuclear ball": [ridge(cp.multiply(R[:5, :3], W) - A[:5, :3]), cp.normNuc(W) <= 2],
        "mixed norm": [ridge(A @ W - classes) + cp.mixed_norm(W, 2, 1)],
        "eigenvalue": [cp.lambda_max(X) + ridge(X - S)],
        "cones by columns": [cp.sum(v) + ridge(W - A[:5, :3]), cp.SOC(v, W, axis=0)],
        "three axes": [ridge(cp.sum(T, axis=1) - 1) + ridge(T - A[:, 0].reshape(2, 3, 2))],
    }


MODELS = [(family, name) for family in (vectors, matrices) for name in family(cp.Variable(5))]


def answer(model):
    duals = [
        np.concatenate([np.ravel(part) for part in own.dual_value])
        if isinstance(own.dual_value, list)
        else own.dual_value
        for own in model.constraints
    ]
    return [own.value.toarray() if sparse.issparse(own.value) else own.value for own in model.variables()] + duals


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("family", "name"), MODELS, ids=[name for _, name in MODELS])
@pytest.mark.parametrize("sense", [cp.Minimize, lambda own: cp.Maximize(-own)], ids=["min", "max"])
def test_values_points_and_duals(family, name, sense):
    objective, *constraints = family(cp.Variable(5))[name]
    model = cp.Problem(sense(objective), constraints)
    value, expected = model.solve(solver="CLARABEL", tol_gap_rel=1e-10, tol_gap_abs=1e-10), answer(model)
    assert model.solve(method="dikin", tol=1e-8) == pytest.approx(value, rel=1e-6, abs=1e-7)
    assert (model.status, model.solver_stats.solver_name) == ("optimal", "DIKIN")
    for found, right in zip(answer(model), expected, strict=True):
        assert np.shape(found) == np.shape(right) or np.size(found) == np.size(right) == 1
        np.testing.assert_allclose(found, right, atol=2e-3 * max(1, np.abs(right).max()))


@pytest.mark.parametrize(
    "name", ["lasso", "logistic", "hinge", "growth", "returns", "a norm alone", "quadratic", "l1-ball", "exp", "a loop"]
)
def test_known_atoms_add_no_variables(name):
    objective, *constraints = vectors(cp.Variable(5))[name]
    model = cp.Problem(cp.Minimize(objective), constraints)
    model.solve(method="dikin")
    assert len(model.solver_stats.extra_stats.x) == 5


def test_parameters_are_read_again_and_the_rest_is_kept(monkeypatch):
    x, weight, target = cp.Variable(5), cp.Parameter(nonneg=True), cp.Parameter(12)
    cap, matrix, risk = cp.Parameter(), cp.Parameter((2, 5)), cp.Parameter((5, 5), PSD=True)
    objective = ridge(A @ x - target) + weight * cp.norm1(x) + cp.norm(matrix @ x - 1, 3) + cp.sqrt(weight) * ridge(x)
    for extra in [], [cp.inv_pos(3 - cp.quad_form(x, risk)) <= 0.34]:
        model = cp.Problem(cp.Minimize(objective), [cp.sum(x) <= cap, x >= -1, *extra])
        for k in range(4):
            weight.value, target.value, cap.value = 0.5 * k, b * (k + 1), -0.1 * k
            matrix.value, risk.value = A[k : k + 2], (k + 1) * S / 4
            with warnings.catch_warnings(action="ignore"):
                assert model.solve(method="dikin") == pytest.approx(model.solve(solver="CLARABEL"), rel=1e-5)
    model, made = cp.Problem(cp.Minimize(ridge(A @ x - target)), [x >= 0]), []
    monkeypatch.setattr(dikin, "Solver", lambda *given, kind=dikin.Solver: made.append(1) or kind(*given))
    for k in range(3):
        target.value = b + k
        model.solve(method="dikin")
    assert len(made) == 1


def test_infeasible_and_unbounded_models():
    x = cp.Variable(2)
    floor, cap = (x >= 1).set_label("floor"), (cp.sum(x) <= 1).set_label("cap")
    model = cp.Problem(cp.Maximize(x[0]), [x[0] - x[1] <= 9, floor, cap])
    assert (model.solve(method="dikin"), model.status, x.value) == (-np.inf, "infeasible", None)
    np.testing.assert_allclose(floor.dual_value + np.array([-1, 1]) * model.constraints[0].dual_value, cap.dual_value)
    assert model.solver_stats.extra_stats.explain().conflict.names == ["floor[0]", "floor[1]", "cap"]
    assert cp.Problem(cp.Maximize(x[0]), [floor]).solve(method="dikin") == np.inf


def test_what_it_cannot_read_gets_cvxpys_own_treatment():
    x, z = cp.Variable(2, pos=True), cp.Variable(complex=True)
    assert cp.Problem(cp.Minimize(cp.sum(x)), [cp.prod(x) >= 4]).solve(method="dikin", gp=True) == pytest.approx(
        4, 1e-5
    )
    assert cp.Problem(cp.Minimize(cp.abs(z - 3j)), [cp.imag(z) == 1]).solve(method="dikin") == pytest.approx(2, 1e-5)
    with pytest.raises(cp.DCPError):
        cp.Problem(cp.Maximize(ridge(x))).solve(method="dikin")
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(ridge(cp.Variable(integer=True)))).solve(method="dikin")
    with pytest.raises(cp.error.ParameterError):
        cp.Problem(cp.Minimize(ridge(x - cp.Parameter(2)))).solve(method="dikin")


@pytest.mark.parametrize("way", [{"method": "dikin"}, {}])
def test_a_nearly_solved_run_is_inaccurate(way, capsys):
    x = cp.Variable(5)
    model = cp.Problem(cp.Minimize(ridge(A @ x - b) + 9 * c @ x), [x >= -1, x <= 1])
    statuses = set()
    for max_iter in 2 ** np.arange(11):
        with warnings.catch_warnings(action="ignore"):
            model.solve(
                solver=Dikin(method="projected-gradient", verbose=True),
                tol=1e-9,
                max_iter=max_iter,
                warm_start=False,
                **way,
            )
        statuses.add(model.status)
    assert statuses == {"user_limit", "optimal_inaccurate", "optimal"}
    assert "projected-gradient" in capsys.readouterr().out


@pytest.mark.parametrize("measure", ["VARIANCE", "CVAR", "EVAR", "CDAR"])
@pytest.mark.parametrize("goal", ["MINIMIZE_RISK", "MAXIMIZE_RATIO"])
def test_skfolio_takes_it_by_name(measure, goal):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    own = np.random.default_rng(1)
    returns = 0.001 + 0.01 * (own.standard_t(5, (300, 12)) + own.normal(size=(300, 1))) * own.uniform(0.5, 1.5, 12)
    keywords = {"risk_measure": RiskMeasure[measure], "objective_function": ObjectiveFunction[goal], "max_weights": 0.3}
    found, right = (MeanRisk(solver=name, **keywords).fit(returns) for name in ("DIKIN", "CLARABEL"))
    # Clarabel's own objective for EVaR is below what its weights have, so each portfolio is measured afresh.
    key = measure.lower() + "_ratio" * (goal == "MAXIMIZE_RATIO")
    key = "sharpe_ratio" if key == "variance_ratio" else key
    assert getattr(found.predict(returns), key) == pytest.approx(getattr(right.predict(returns), key), rel=1e-5)
    np.testing.assert_allclose(found.weights_, right.weights_, atol=5e-3)


def test_a_diagonal_variable_that_another_solver_has_filled():
    own = cp.Variable((3, 3), diag=True)
    cp.Problem(cp.Minimize(cp.trace(own)), [own >= 0]).solve(solver="CLARABEL")
    model = cp.Problem(cp.Minimize(cp.sum_squares(own - np.eye(3)) + cp.sum_squares(cp.maximum(own[0], 0.5))))
    assert model.solve(method="dikin") == pytest.approx(1, rel=1e-6)
