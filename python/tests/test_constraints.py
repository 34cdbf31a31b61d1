"""Parts of the variables, named constraints, bounded terms and explanations."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dikin
from dikin import Constraint, Domain, Problem, Term

random = np.random.default_rng(0)
B, y, c = random.uniform(0.2, 1.5, (7, 4)), random.uniform(1, 3, 7), np.array([-3.0, 1, -2, 0.5])
Q, signs = np.cov(random.normal(size=(4, 3))), np.array([1, -1, 1, 1, -1, 1, -1])
BOUNDED = {
    "square": (Term("square", B, target=y), lambda x: cp.sum_squares(B @ x - y) / 2),
    "singular": (Term.quadratic(Q), lambda x: cp.quad_form(x, Q) / 2),
    "sparse": (Term.quadratic(sparse.csr_array(Q)), lambda x: cp.quad_form(x, Q) / 2),
    "diagonal": (Term.quadratic(sparse.eye_array(3), on=[0, 2, 1]), lambda x: cp.sum_squares(x[:3]) / 2),
    "with costs": ([Term("square"), Term.linear(y[:4])], lambda x: cp.sum_squares(x) / 2 + y[:4] @ x),
    "absolute": (Term("absolute", B, target=y), lambda x: cp.norm1(B @ x - y)),
    "hinge": (Term("hinge", B, target=signs), lambda x: cp.sum(cp.pos(1 - cp.multiply(signs, B @ x)))),
    "norms": (
        [Term("norm", groups=[0, 0, 1, 1]), Term("max", B)],
        lambda x: cp.norm(x[:2]) + cp.norm(x[2:]) + cp.max(B @ x),
    ),
    "huber": (Term("huber", B, target=y, delta=0.3), lambda x: cp.sum(cp.huber(B @ x - y, 0.3)) / 2),
    "logistic": (Term("logistic", B, target=signs), lambda x: cp.sum(cp.logistic(-cp.multiply(signs, B @ x)))),
    "exp": (Term("exp", weight=y[:4]), lambda x: y[:4] @ cp.exp(x)),
    "neg-log": (Term("neg-log"), lambda x: -cp.sum(cp.log(x))),
    "entropy": (Term("entropy"), lambda x: -cp.sum(cp.entr(x))),
    "kl": (Term("kl", B, target=y), lambda x: cp.sum(cp.kl_div(B @ x, y))),
    "poisson": (Term("poisson", B, target=y), lambda x: cp.sum(B @ x) - y @ cp.log(B @ x)),
    "log-poisson": (
        Term("log-poisson", B, target=y, exposure=2),
        lambda x: 2 * cp.sum(cp.exp(B @ x)) - y @ (B @ x + np.log(2)),
    ),
    "power": (Term("power", exponent=1.5, target=0.2), lambda x: cp.sum(cp.abs(x - 0.2) ** 1.5)),
    "inverse": (Term("power", exponent=-2, target=-0.1), lambda x: cp.sum((x + 0.1) ** -2)),
    "multinomial": (
        Term("multinomial", B[:, :2], target=signs),
        lambda x: cp.sum(cp.logistic(-cp.multiply(signs, B[:, :2] @ (x[1::2] - x[::2])))),
    ),
    "log-det": (
        Term("neg-log-det", order=2, on=[3, 0, 1]),
        lambda x: -cp.log_det(cp.bmat([[x[3], x[0] / np.sqrt(2)], [x[0] / np.sqrt(2), x[1]]])),
    ),
}


@pytest.mark.parametrize("name", BOUNDED)
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_bounded_term_has_the_value_and_the_price_that_cones_give(name, unit):
    (terms, function), x = BOUNDED[name], cp.Variable(4, value=np.full(4, 0.5))
    cap = function(x) <= (upper := function(x).value)
    value = cp.Problem(cp.Minimize(c @ x), [x >= 0, x <= 4, cap]).solve(solver="CLARABEL")
    cost = Term.linear(unit * c)
    result = dikin.solve(
        Problem(Domain.bounds(0, 4), cost, constraints=[Constraint(terms, upper=upper, name="cap")]), tol=1e-8
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(unit * value, rel=1e-6))
    assert result.multipliers["cap"] == pytest.approx(-unit * cap.dual_value, rel=2e-3)
    assert [own.name for own in result.explain().binding] == ["cap"]


def test_blocks_and_rows_go_by_name(tmp_path):
    assets = ["bonds", "gold", "stocks"]
    sectors = pd.DataFrame({"stocks": [1, 0], "gold": [0, 1], "bonds": [0, 0]}, index=["equity", "metal"])
    problem = Problem(
        Domain.product({"w": (assets, Domain.simplex()), "debt": (1, Domain.bounds(0, None)), "z": (2, Domain.free())}),
        Term.linear(pd.Series({"gold": -2, "stocks": -3, "bonds": -1}), on="w"),
        Term("square", target=[1, 2], on="z"),
        Term.linear(0.5, on="debt"),
        constraints=[
            Constraint(sectors, upper=pd.Series({"metal": 0.3, "equity": np.inf}), on="w", name="sector"),
            Constraint([1, -1], upper=0.2, on=["stocks", "debt"], name="margin"),
            Constraint([1], rhs=0.1, on=3),
        ],
    )
    result = dikin.solve(pickle.loads(pickle.dumps(problem)), tol=1e-9, output=tmp_path / "x.csv")
    np.testing.assert_allclose(result["w"], [0.4, 0.3, 0.3], atol=1e-7)
    assert list(result.to_series().index) == [*assets, "debt", "z[0]", "z[1]"]
    assert (result["debt"], result.multipliers["margin"], result.multipliers[2]) == pytest.approx((0.1, -2, -1.5))
    assert pickle.loads(pickle.dumps(result)).multipliers["sector"].round(6).to_dict() == {"equity": 0, "metal": -1}
    assert list(pd.read_csv(tmp_path / "x.csv").row.dropna()) == [
        "constraint 2",
        "sector[equity]",
        "sector[metal]",
        "margin",
    ]
    assert {own.name for own in result.explain().binding} == {"constraint 2", "sector[metal]", "margin"}


@pytest.mark.parametrize(
    "on", [[4, 2], np.array([-1, 2]), slice(4, 1, -2), ["e", "c"], pd.Index(["e", "c"]), range(4, 1, -2)]
)
@pytest.mark.parametrize("matrix", [None, np.eye(2), sparse.eye_array(2), dikin.convolution([1], 2)])
def test_the_spellings_of_a_part(on, matrix):
    problem = Problem(Domain.free(), Term("square", matrix, target=[4, 2], on=on), Term("square"), names="abcde")
    np.testing.assert_allclose(dikin.solve(problem).x, [0, 0, 1, 0, 2], atol=1e-5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"constraints": [Constraint([1, 1], upper=1, on=[0, 0], name="cap")]}, "constraint `cap`.*twice"),
        ({"constraints": [Constraint([1, 1], upper=1, on=[0, 4])]}, "beyond the last"),
        ({"constraints": [Constraint([1, 1], upper=1, on="w")]}, "'w'"),
        (
            {"constraints": [Constraint(c, upper=1), Constraint([1], upper=1, on=[0, 1])]},
            "constraint 1.*2 variables in `on`",
        ),
        ({"constraints": [Constraint(c, upper=1, name="cap")] * 2}, "same name"),
        ({"constraints": [Constraint(Term("scad", zeta=1), upper=1)]}, "constraint 0.*convex"),
        ({"constraints": [Constraint(Term.quadratic(-Q), upper=1)]}, "convex"),
        ({"constraints": [Constraint(Term.custom(lambda x: (x @ x, 2 * x), convex=True), upper=1)]}, "no conic form"),
    ],
)
def test_bad_constraints_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        dikin.solve(Problem(Domain.simplex(), Term.linear(c), **keywords))


def test_messages_count_terms_from_0_and_use_a_frames_labels():
    frame = pd.DataFrame({"rooms": [2, 3], "size": [50, np.nan]}, index=["flat", "house"])
    with pytest.raises(ValueError, match="term 1, `matrix`, row 'house', column 'size'"):
        Problem(Domain.free(), Term("square"), Term("square", frame))
    with pytest.raises(ValueError, match="term 0: entry 'house' of `target`"):
        Problem(Domain.free(), Term("square", frame.fillna(1), target=frame["size"][::-1]))
    with pytest.raises(ValueError, match="inequalities, `matrix`, row 'house', column 'size'"):
        Problem(Domain.free(), Term("square"), inequalities=(frame, None, 1))


def test_the_help_of_a_term_has_every_function(tmp_path):
    (tmp_path / "p.toml").write_text('[[term]]\nfunction = "other"\n[domain]\nkind = "free"')
    with pytest.raises(ValueError, match="not one of") as caught:
        Problem.read(tmp_path / "p.toml")
    assert [name for name in str(caught.value).split("one of ")[1].split(", ") if name not in Term.__doc__] == []


def test_margins_that_disagree_by_one_are_the_conflict():
    labels = [random.integers(count, size=5000) for count in (6, 4, 9)]
    margins = [sparse.csr_array((np.ones(5000), (own, np.arange(5000)))) for own in labels]
    totals = [np.r_[np.full(k - 1, 2000), 20_000 - 2000 * (k - 1)] for k in (6, 4, 9)]
    totals[1][0] += 1
    constraints = [
        Constraint(A, rhs=b, name=name) for A, b, name in zip(margins, totals, ["age", "region", "job"], strict=True)
    ]
    result = dikin.solve(Problem(Domain.orthant(), Term("kl", target=4), constraints=constraints))
    explanation = result.explain()
    conflict = explanation.conflict
    assert (result.status, conflict.irreducible, conflict.bounds) == ("infeasible", True, [])
    assert conflict.rows in (list(range(10)), list(range(6, 19)))
    (repair,) = conflict.repair
    assert (repair.name[:6], repair.new - repair.old) == ("region", pytest.approx(-1))
    assert "region[0] = 2001" in str(explanation)


def test_conflicts_with_bounds_totals_and_bounded_terms():
    rows = [Constraint([0, 1, -1], lower=-5), Constraint([1, 1, 0], lower=0.9, name="floor")]
    capped = [*rows, Constraint(Term("square"), upper=0.17, name="risk")]
    conflict = dikin.solve(Problem(Domain.simplex(), Term.linear([1, 2, 3]), constraints=capped)).explain().conflict
    assert conflict.names == ["floor", "risk"]
    assert [(own.name, own.new) for own in conflict.repair] == [("risk", pytest.approx(0.2075, rel=1e-4))]
    conflict = dikin.solve(Problem(Domain.simplex(0.5), Term.linear([1, 2, 3]), constraints=rows)).explain().conflict
    assert (conflict.rows, conflict.totals, conflict.bounds) == ([1], [0], [(2, "x[2]", "lower", 0)])
    crossed = dikin.solve(Problem(Domain.bounds([0, 2], [None, 1]), Term("square")))
    assert (crossed.status, [own[2:] for own in crossed.explain().conflict.bounds]) == (
        "infeasible",
        [("lower", 2), ("upper", 1)],
    )
    assert "x[0] by 1" in str(
        dikin.solve(Problem(Domain.orthant(), Term.linear([-1, 0]), inequalities=([0, 1], 0, 1))).explain()
    )


def test_a_blocks_labels_decide_its_order():
    domain = Domain.product({"t": (1, Domain.free()), "w": (["b", "a"], Domain.bounds(None, [9, 0]))})
    result = dikin.solve(Problem(domain, Term("square", target=pd.Series({"a": 1, "b": 2, "t": 3}))))
    assert list(result.to_series().round(6).items()) == [("t", 3), ("b", 2), ("a", 0)]


@pytest.mark.parametrize("unit", [1e-8, 1e9])
def test_a_bounded_power_in_other_units(unit):
    cap = Constraint(Term("power", exponent=3, weight=unit**-3), upper=2)
    result = dikin.solve(Problem(Domain.free(), Term.linear([-1 / unit] * 2), constraints=[cap]))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2, rel=1e-5))
