import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls

import dikin
from dikin import Domain, Problem, Term

RANDOM = np.random.default_rng(0)
B = RANDOM.standard_normal((30, 8))
TARGETS = RANDOM.standard_normal((50, 30))


def test_a_path_of_penalties_thresholds_its_targets(tmp_path):
    y, weights = np.array([3.0, -1.0, 0.2]), np.array([2.0, 0.5, 0.1])
    problem = Problem(Domain.free(), Term("square", target=y), Term("absolute", weight=9))
    path = dikin.sweep(problem, term=1, weight=weights, output=tmp_path / "x.npy")
    assert path.status == ["optimal"] * 3
    np.testing.assert_allclose(path.x, np.sign(y) * np.maximum(np.abs(y) - weights[:, None], 0), atol=1e-7)
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), path.x)


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array, np.ndarray.tolist])
def test_a_batch_agrees_with_scipy(form):
    batch = dikin.sweep(Problem(Domain.orthant(), Term("square", B)), term=0, target=form(TARGETS))
    assert batch.success
    np.testing.assert_allclose(batch.x, [nnls(B, target)[0] for target in TARGETS], atol=1e-8)


def test_each_member_is_a_whole_solution():
    batch = dikin.sweep(Problem(Domain.simplex(), Term("square", B)), term=0, target=TARGETS[:3], tol=1e-9)
    alone = dikin.solve(Problem(Domain.simplex(), Term("square", B, target=TARGETS[2])), tol=1e-9)
    assert [member.objective for member in batch] == list(batch.objective)
    assert batch.gap.max() <= 1e-9
    np.testing.assert_allclose(batch[-1].multipliers.totals, alone.multipliers.totals, rtol=1e-6)
    with pytest.raises(IndexError):
        batch[3]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"term": 0}, TypeError, "either"),
        ({"term": 0, "weight": [1], "target": TARGETS}, TypeError, "either"),
        ({"term": -1, "weight": [1]}, ValueError, "counted from 0"),
        ({"term": 1, "weight": [1]}, ValueError, "beyond"),
        ({"term": 0, "target": TARGETS.T}, ValueError, "50 entries"),
        ({"term": 0, "weight": [1], "report": "page.html"}, TypeError, "report"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        dikin.sweep(Problem(Domain.orthant(), Term("square", B)), **arguments)


def test_an_exception_in_a_function_ends_the_sweep():
    def failing(x):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        dikin.sweep(Problem(Domain.orthant(), Term("square", B), failing), term=0, target=TARGETS)
