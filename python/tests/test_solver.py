import multiprocessing

import numpy as np
import pandas as pd
import pytest

import dikin
from dikin import Constraint, Domain, Problem, Solver, Term

random = np.random.default_rng(0)
B, A = random.normal(size=(9, 4)), random.normal(size=(3, 4))


def problem(target=0.0, upper=1.0, cap=1.0, weight=0.1):
    terms = Term("square", B, target=target), Term("absolute", weight=weight, on=[0, 1])
    return Problem(Domain.bounds(-1, upper), *terms, constraints=[Constraint(A, upper=cap, name="caps")])


def test_updates_give_the_answers_of_new_problems():
    solver = Solver(problem(), tol=1e-9)
    for _ in range(6):
        target, upper, cap, weight = (
            3 * random.normal(size=9),
            random.uniform(0, 1, 4),
            random.random(3),
            random.random(),
        )
        solver.update(term=0, target=target)
        solver.update(term=1, weight=weight)
        solver.update(upper=upper)
        solver.update(constraint="caps", upper=cap, lower=None)
        found, right = solver.solve(), dikin.solve(problem(target, upper, cap, weight), tol=1e-9)
        np.testing.assert_allclose(found.x, right.x, atol=1e-6)
        np.testing.assert_allclose(found.multipliers["caps"], right.multipliers["caps"], atol=1e-5)
    solver.update(constraint=0, upper=-99)
    assert solver.solve().explain().conflict.rows
    assert solver.solve(Problem(Domain.simplex(), Term.linear([2, 1]))).objective == pytest.approx(1)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"term": 0, "target": [1, 2]}, ValueError, "term 0.*2 entries"),
        ({"term": 0, "coefficients": 1}, ValueError, "only a linear term"),
        ({"term": 0, "matrix": B}, TypeError, "new Problem"),
        ({"term": 2, "weight": 1}, ValueError, "beyond"),
        ({"target": 1}, TypeError, "goes with `term`"),
        ({"constraint": "floors", "upper": 1}, ValueError, "floors"),
        ({"constraint": 0, "upper": 0, "rhs": 1}, ValueError, "only equalities"),
        ({"totals": 1}, ValueError, "no simplex"),
    ],
)
def test_a_bad_update_changes_nothing(keywords, error, message):
    solver = Solver(problem(target=1))
    before = solver.solve().objective
    with pytest.raises(error, match=message):
        solver.update(**keywords)
    assert solver.solve().objective == pytest.approx(before)


def test_labels_and_classes_are_taken_as_a_problem_takes_them():
    features, labels = pd.DataFrame(B, index=list("abcdefghi")), pd.Series(1 + (B[:, 0] > 0), list("abcdefghi"))
    solver = Solver(Problem(Domain.free(), Term("logistic", features), Term("square")))
    solver.update(term=0, target=labels[::-1])
    right = dikin.solve(Problem(Domain.free(), Term("logistic", features, target=labels), Term("square")))
    np.testing.assert_allclose(solver.solve().x, right.x, atol=1e-3)


def solve_in_a_fork(device):
    try:
        return KEPT[0].solve().status, dikin.solve(problem(1), device=device, tol=1e-3).status
    except RuntimeError as error:
        return str(error)


KEPT = []


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_fork_has_neither_the_threads_nor_the_device():
    KEPT.append(Solver(Problem(Domain.simplex(), Term("neg-log", abs(B)))))
    KEPT[0].solve()
    try:
        dikin.solve(problem(1), device="gpu", tol=1e-1, max_iter=1)
    except RuntimeError:
        pytest.skip("there is no adapter")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        automatic, asked = pool.map_async(solve_in_a_fork, ["auto", "gpu"]).get(60)
    assert automatic == ("optimal", "optimal")
    assert "fork" in asked
