"""Derivatives against central differences of whole solves."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dikin
from dikin import Constraint, Domain, Problem, Term

N, M = 6, 9
POSITIVE = {"neg-log": {}, "entropy": {}, "kl": {}, "poisson": {}, "power": {"exponent": -1.0}}
FUNCTIONS = [
    *POSITIVE.items(),
    *((name, {}) for name in ("square", "logistic", "exp", "log-poisson", "absolute", "hinge", "norm", "max")),
    *(("power", {"exponent": own}) for own in (1.5, 3.0)),
    ("huber", {"delta": 0.4}),
    ("quantile", {"level": 0.3}),
    ("norm", {"groups": np.arange(M) % 3}),
    ("max", {"factors": list(np.random.default_rng(9).normal(size=(M, 2, N)) / 2)}),
]
PENALTIES = [
    ("absolute", {}),
    ("scad", {"zeta": 0.6}),
    ("mcp", {"lambda_": 0.6}),
    ("power", {"exponent": 0.5}),
    ("norm", {"groups": np.arange(N) // 2}),
]
DOMAINS = {
    "free": lambda data: Domain.free(),
    "orthant": lambda data: Domain.orthant(),
    "box": lambda data: Domain.bounds(data["lower"], data["upper"]),
    "simplex": lambda data: Domain.simplex(data["totals"][0]),
    "at most": lambda data: Domain.simplex(data["totals"][0], at_most=True),
    "simplices": lambda data: Domain.simplices([2, 4], data["totals"]),
    "l1-ball": lambda data: Domain.l1_ball(data["totals"][0]),
    "k-sparse": lambda data: Domain.k_sparse(2, 0.3),
    "birkhoff": lambda data: Domain.product([(4, Domain.birkhoff(2)), (2, Domain.orthant())]),
    "l2-ball": lambda data: Domain.l2_ball(0.4),
    "cone": lambda data: Domain.second_order_cone(),
}


def check(make, data, places, seed, tolerance=1e-5):
    """`places` has the key and the owner of each entry of the data that is to be checked."""
    random = np.random.default_rng(seed)
    result = dikin.solve(make(data))
    gradient = random.normal(size=len(result.x))
    derivative = result.derivative(gradient)
    for name, (key, owner) in places.items():
        way = random.normal(size=np.shape(data[name]))
        way = way + way.T if name == "Q" else way
        found, step = derivative.of(key, **owner), 1e-3
        assert np.shape(found) == np.shape(data[name])

        def at(k, name=name, way=way, step=step):
            return (
                gradient @ dikin.solve(make(data | {name: data[name] + k * step * way}), tol=1e-13, warm_start=result).x
            )

        # A long step may cross to another face, and a short one shows the solver's own error.
        differences = [(8 * (at(k) - at(-k)) - at(2 * k) + at(-2 * k)) / (12 * k * step) for k in (10, 1, 0.1)]
        errors = np.abs(np.array(differences) - np.sum(found * way))
        assert errors.min() <= tolerance * max(np.linalg.norm(found) * np.linalg.norm(way), 0.1), (
            name,
            differences,
            errors,
        )


def seeded(seed):
    random = np.random.default_rng(seed)
    return {
        "B": random.normal(size=(M, N)),
        "y": random.uniform(0.5, 1.5, M),
        "w": random.uniform(0.5, 1.5, M),
        "c": random.normal(size=N),
        "Q": 2 * np.eye(N) + np.cov(random.normal(size=(N, 20))),
        "A": random.normal(size=(3, N)),
        "b": random.uniform(0.05, 0.1, 3),
        "lower": -random.uniform(0.1, 0.3, N),
        "upper": random.uniform(0.1, 0.3, N),
    }


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("function", "parameters"), FUNCTIONS, ids=str)
def test_every_loss(function, parameters, seed):
    data, is_positive = seeded(seed), POSITIVE.get(function) == parameters
    data["B"] = np.abs(data["B"]) if is_positive else data["B"]
    data["y"] = -data["y"] if parameters.get("exponent") == -1 else data["y"]
    data["w"] = data["w"][:3] if "groups" in parameters else 1.3 if function in ("norm", "max") else data["w"]
    has_target = function not in ("neg-log", "entropy", "exp")

    def make(own):
        loss = Term(function, own["B"], target=own["y"] if has_target else None, weight=own["w"], **parameters)
        return Problem(
            Domain.orthant() if is_positive else Domain.free(), loss, Term.linear(own["c"]), Term.quadratic(own["Q"])
        )

    places = {"B": ("matrix", {"term": 0}), "w": ("weight", {"term": 0}), "c": ("coefficients", {"term": 1})}
    check(
        make,
        data,
        places | {"Q": ("matrix", {"term": 2})} | ({"y": ("target", {"term": 0})} if has_target else {}),
        seed,
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("function", "parameters"), PENALTIES, ids=str)
def test_every_penalty(function, parameters, seed):
    data = seeded(seed) | {"w": 0.5 if function == "power" else 1.4}

    def make(own):
        loss = Term("square", sparse.csr_array(own["B"]) if seed else own["B"], target=own["y"])
        return Problem(Domain.free(), loss, Term(function, weight=own["w"], **parameters), Term.quadratic(own["Q"]))

    assert 0 < np.count_nonzero(dikin.solve(make(data)).x) < N or "groups" in parameters
    check(make, data, {"B": ("matrix", {"term": 0}), "y": ("target", {"term": 0}), "w": ("weight", {"term": 1})}, seed)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("domain", DOMAINS)
def test_every_domain_with_rows(domain, seed):
    data = seeded(seed) | {"totals": np.array([0.3, 0.4][: 1 + (domain == "simplices")])}
    inside = dikin.solve(Problem(DOMAINS[domain](data), Term("square", target=np.r_[0.07, np.full(N - 1, 0.02)]))).x
    data |= {
        "b": data["b"][1:] + data["A"][1:] @ inside,
        "A": data["A"][1:],
        "E": data["A"][:1],
        "e": data["A"][:1] @ inside,
    }

    def make(own):
        rows = [Constraint(own["A"], upper=own["b"], name="caps"), Constraint(own["E"], rhs=own["e"])]
        return Problem(
            DOMAINS[domain](own), Term("square", own["B"], target=own["y"]), Term.quadratic(own["Q"]), constraints=rows
        )

    places = {"y": ("target", {"term": 0}), "A": ("matrix", {"constraint": "caps"}), "b": ("upper", {"constraint": 0})}
    places |= {"E": ("matrix", {"constraint": 1}), "e": ("rhs", {"constraint": 1})}
    places |= {key: (key, {}) for key in ("lower", "upper") if domain == "box"}
    places |= {"totals": ("totals", {})} if domain in ("simplex", "at most", "simplices", "l1-ball") else {}
    # On a cone's boundary a solve gives x to eight digits, which leaves its differences four.
    check(make, data, places, seed, tolerance=1e-4 if domain == "cone" else 1e-5)


def test_a_multinomial_a_function_of_ones_own_and_a_part():
    data = seeded(0) | {"B": seeded(0)["B"][:, :2], "v": 0.7}

    def make(own):
        loss = Term("multinomial", own["B"], target=np.arange(M) % 3, weight=own["w"], on=range(1, 7))
        quartic = Term("custom", own=lambda x: (np.sum((x - 1) ** 4), 4 * (x - 1) ** 3), convex=True, on=[3, 0])
        return Problem(Domain.free(), loss, Term("square", weight=own["v"]), quartic, variables=7)

    check(make, data, {"B": ("matrix", {"term": 0}), "w": ("weight", {"term": 0}), "v": ("weight", {"term": 1})}, 0)


def test_functions_of_a_matrix():
    data = seeded(0) | {"c": np.array([2, 0.3, 1.5, -0.2, 0.4, 1]), "w": 0.8, "v": np.full(6, 0.5)}

    def covariance(own):
        terms = Term("neg-log-det", order=3), Term("spectral-power", order=3, exponent=2.5, weight=own["w"])
        return Problem(Domain.semidefinite_cone(3), Term.linear(own["c"]), *terms)

    check(covariance, data, {"c": ("coefficients", {"term": 0}), "w": ("weight", {"term": 2})}, 0)
    points = data["B"][:6, :2]
    data["V"] = np.array([points[:, 0] ** 2, np.sqrt(2) * points.prod(axis=1), points[:, 1] ** 2])

    def design(own):
        return Problem(Domain.simplex(), Term("neg-log-det", own["V"], order=2), Term("square", target=own["v"]))

    check(design, data, {"V": ("matrix", {"term": 0}), "v": ("target", {"term": 1})}, 0)


def test_bounded_terms():
    data = seeded(0) | {"risk": 0.3, "turnover": 0.5}

    def make(own):
        caps = [
            Constraint(Term.quadratic(own["Q"]), upper=own["risk"]),
            Constraint(Term("absolute", target=1 / N), upper=own["turnover"]),
        ]
        return Problem(Domain.simplex(), Term.linear(own["c"]), Term("square"), constraints=caps)

    places = {"risk": ("upper", {"constraint": 0}), "turnover": ("upper", {"constraint": 1})}
    check(make, data, places | {"c": ("coefficients", {"term": 0})}, 0)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (Problem(Domain.simplex(), Term.linear([1, 1, 2])), "not unique"),
        (Problem(Domain.free(), Term("square", [[1, 1, 0], [0, 0, 1]], target=1)), "not unique"),
        (Problem(Domain.orthant(), Term("square", target=[1, 0, -1])), r"bound of x\[1\] is just reached"),
        (Problem(Domain.free(), Term("square", target=[2, 1, 0.5]), Term("absolute")), "term 1.*just reached"),
        (Problem(Domain.free(), Term("square", target=[2, 1, 3]), inequalities=([1, 1, 0], None, 3)), "row 0 is just"),
        (Problem(Domain.free(), Term("square", target=[2, 0, 0]), Term("huber")), "just reached"),
        (Problem(Domain.simplex(), Term.linear([1, 2, 3]), equalities=([1, 1, 0], 2)), "status is infeasible"),
        (Problem(Domain.semidefinite_cone(2), Term("square", target=[1, 0, -1])), "boundary"),
    ],
)
def test_it_says_where_there_is_none(problem, message):
    with pytest.raises(ValueError, match=message):
        dikin.solve(problem).derivative([1, 2, 4])


def test_a_vertex_with_more_limits_than_it_needs_has_one_only_in_the_costs():
    problem = Problem(Domain.bounds(0, 0.5), Term.linear([1, 2, 3]), equalities=([1, 1, 1], 1))
    derivative = dikin.solve(problem).derivative([1, 2, 4])
    np.testing.assert_allclose(derivative.of("coefficients", term=0), 0, atol=1e-12)
    with pytest.raises(ValueError, match="more limits are reached"):
        derivative.of("upper")


def test_gradients_come_back_under_the_callers_labels():
    target, caps = pd.Series({"a": 1.0, "b": 2, "c": 3}), pd.Series({"c": 1.0, "a": 9, "b": 9})
    result = dikin.solve(Problem(Domain.bounds(None, caps), Term("square", target=target, weight=caps[::-1])))
    derivative = result.derivative(pd.Series({"b": 20, "c": 30, "a": 10}))
    assert derivative.of("target", term=0).round(9).to_dict() == {"a": 10, "b": 20, "c": 0}
    assert derivative.of("upper").round(9).to_dict() == {"c": 30, "a": 0, "b": 0}
