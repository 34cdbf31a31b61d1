import numpy as np
import pandas as pd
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


def test_a_frame_of_targets_is_matched_by_its_labels_and_keeps_its_index():
    spectra = pd.DataFrame(np.eye(2), index=["red", "nir"], columns=["soil", "leaf"])
    pixels = pd.DataFrame({"nir": [0.9, 0.4], "red": [0.1, 0.6]}, index=["north", "south"])
    shares = dikin.sweep(Problem(Domain.simplex(), Term("square", spectra)), term=0, target=pixels).to_frame()
    assert shares["soil"].round(6).to_dict() == {"north": 0.1, "south": 0.6}
    with pytest.raises(ValueError, match="member 2.*entry 'nir'"):
        dikin.sweep(Problem(Domain.simplex(), Term("square", spectra)), term=0, target=pixels.replace(0.4, np.nan))


def test_any_vector_can_vary():
    floor = dikin.Constraint([0, 1], lower=0, name="floor")
    problem = Problem(Domain.bounds(0, 5), Term.linear([1, 2]), Term("square", target=3), constraints=[floor])
    np.testing.assert_allclose(dikin.sweep(problem, constraint="floor", lower=[0, 4]).x, [[2, 1], [2, 4]], atol=1e-5)
    np.testing.assert_allclose(dikin.sweep(problem, upper=[[1, None], [None, 0]]).x, [[1, 1], [2, 0]], atol=1e-5)
    np.testing.assert_allclose(dikin.sweep(problem, term=0, coefficients=np.eye(2)).x, [[2, 3], [3, 2]], atol=1e-5)
    assert dikin.sweep(problem, lower=[1, 6]).status == ["optimal", "infeasible"]


def test_a_member_that_fails_takes_no_other_with_it():
    counts = np.array([[0, 1], [1, 1], [0, 2]])
    batch = dikin.sweep(Problem(Domain.orthant(), Term("poisson", [[0], [1]])), term=0, target=counts)
    assert batch.status == ["optimal", "failed", "optimal"]
    assert list(batch.errors) == [1]
    assert "infinite" in batch.errors[1]
