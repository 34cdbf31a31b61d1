import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, spatial
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import dikin
from dikin import Domain, Problem, Term

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("size", "shape"), [((4,), (9,)), ((9,), (4,)), ((2, 5), (7, 6)), ((40, 31), (90, 70)), ((3, 2, 4), (5, 6, 7))]
)
def test_a_convolution_is_scipys(size, shape):
    kernel, image, other = RANDOM.normal(size=size), RANDOM.normal(size=shape), RANDOM.normal(size=np.prod(shape))
    blur = pickle.loads(pickle.dumps(dikin.convolution(kernel, shape)))
    np.testing.assert_allclose(blur @ image.ravel(), signal.fftconvolve(image, kernel, "same").ravel(), atol=1e-11)
    assert other @ blur @ image.ravel() == pytest.approx(other @ (aslinearoperator(blur) @ image.ravel()))


def test_a_kernel_fit_with_an_intercept_predicts_like_its_stored_twin():
    points, new = RANDOM.normal(size=(40, 2)), RANDOM.normal(size=(5, 2))
    y, stored = 3 + np.sin(points[:, 0]), np.exp(-spatial.distance.cdist(points, points, "sqeuclidean") / 8)
    ridge = Term("square", weight=[0.1] * 40 + [0])
    own, twin = (
        dikin.solve(
            pickle.loads(pickle.dumps(Problem(Domain.free(), Term("square", K, target=y, intercept=True), ridge)))
        )
        for K in (dikin.gaussian_kernel(points, width=2), stored)
    )
    assert own.status == "optimal"
    assert own.objective == pytest.approx(twin.objective, rel=2e-6)
    expected = np.exp(-spatial.distance.cdist(new, points, "sqeuclidean") / 8) @ own.x[:-1]
    np.testing.assert_allclose(dikin.gaussian_kernel(new, points, 2) @ own.x[:-1], expected, atol=1e-12)


def test_a_scipy_operator_goes_wherever_a_matrix_does():
    n = 5000
    half = LinearOperator((n, n), lambda x: x + np.roll(x, 1) / 2, lambda y: y + np.roll(y, -1) / 2, dtype=float)
    x = RANDOM.random(n)
    fitted = dikin.solve(Problem(Domain.orthant(), Term("square", half, target=half @ x)), absolute_tol=1e-9)
    held = dikin.solve(Problem(Domain.free(), Term("square"), equalities=(half, half @ x)), tol=1e-8)
    least = dikin.solve(
        Problem(Domain.free(), Term.quadratic(half.T @ half, convex=True), Term.linear(-half.T @ half @ x)), tol=1e-11
    )
    for solution in (fitted, held, least):
        assert solution.status == "optimal"
        np.testing.assert_allclose(solution.x, x, atol=1e-3)


def test_an_operators_exception_reaches_the_caller():
    calls = []

    def brittle(x):
        calls.append(1)
        if len(calls) > 10:
            raise ZeroDivisionError("mine")
        return x

    problem = Problem(
        Domain.orthant(), Term("square", LinearOperator((5000, 5000), brittle, brittle, dtype=float), target=1)
    )
    with pytest.raises(ZeroDivisionError, match="mine"):
        dikin.solve(problem)
    with pytest.raises(NotImplementedError, match="rmatvec"):
        Term("square", LinearOperator((3, 3), lambda x: x, dtype=float))


@pytest.mark.parametrize("entropy", [0, 0.1])
def test_transport_between_points_is_that_of_their_costs(entropy):
    sources, targets = RANDOM.random((12, 2)), RANDOM.random((9, 2))
    a, b = RANDOM.dirichlet(np.ones(12)), RANDOM.dirichlet(np.ones(9))
    costs = spatial.distance.cdist(sources, targets, "sqeuclidean")
    plan = dikin.transport(a, b, costs, entropy, tol=1e-10)
    frames = pd.DataFrame(sources, columns=["x", "y"]), pd.DataFrame(targets, columns=["x", "y"])[["y", "x"]]
    coupling = dikin.transport_points(*frames, a, b, entropy=entropy, tol=1e-10)
    assert coupling.success
    assert coupling.cost == pytest.approx(np.sum(plan * costs), rel=1e-5)
    for own in [coupling] + [pickle.loads(pickle.dumps(coupling))] * (not entropy):
        np.testing.assert_allclose(own.apply(targets), plan @ targets, atol=1e-5)
        np.testing.assert_allclose(own.apply(a, transposed=True), a @ plan, atol=1e-5)


def test_a_limit_on_transport_is_no_exception():
    sources, targets = RANDOM.random((2, 500, 2))
    assert dikin.transport_points(sources, targets, entropy=1e-3, max_iter=1).status == "iteration-limit"
    assert dikin.transport_points(sources, targets, callback=lambda _: True).status == "interrupted"
