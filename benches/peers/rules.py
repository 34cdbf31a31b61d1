"""Jobs whose matrices are too large to store, and transport between points."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import signal, spatial

from .common import Array, Dikin, Rule, Tables, show
from .job import Job
from .specialists import lbfgsb, timed


def scene(side: int, random: Generator) -> Array:
    """Shaded discs that overlap, on black."""
    pixels, image = np.add.outer(np.linspace(0, 1, side), 1j * np.linspace(0, 1, side)), np.zeros((side, side))
    for radius in np.geomspace(0.25, 0.01, 150):
        offsets = (pixels - complex(*random.uniform(0.15, 0.85, 2))) / radius
        image = np.where(np.abs(offsets) < 1, random.uniform(0.2, 0.8) + 0.2 * offsets.real, image)
    return image


def blur(reach: int, side: int, sign: int = 1) -> Rule:
    """A comet with a sharp head, or with the sign −1 its transpose."""
    offsets = np.add.outer(np.arange(-reach, reach + 1), 1j * np.arange(-reach, reach + 1))
    kernel = np.exp(-(5 * np.abs(offsets) + offsets.real + offsets.imag) / reach)[::sign, ::sign]
    kernel = kernel / kernel.sum()
    keys = {"convolution": kernel, "shape": [side, side]}
    return Rule(keys, lambda x: signal.fftconvolve(x.reshape(side, side), kernel, "same").ravel())


def differences(side: int) -> Rule:
    def product(x: Array) -> Array:
        image, steps = x.reshape(side, side), np.zeros((2, side, side))
        steps[0, :-1], steps[1, :, :-1] = image[1:] - image[:-1], image[:, 1:] - image[:, :-1]
        return steps.ravel()

    return Rule({"differences": [side, side]}, product)


def inflow(steps: Array, side: int) -> Array:
    """The transpose of the differences, for steps that are 0 at the far edges."""
    down, across = steps.reshape(2, -1)
    return np.roll(down, side) + np.roll(across, 1) - down - across


def deblur(size: float, random: Generator) -> Job:
    side = int(1000 * np.sqrt(size))
    forward, backward, rough = blur(10, side), blur(10, side, -1), differences(side)
    seen = random.normal(forward @ scene(side, random), 0.01)

    def objective(x: Array) -> tuple[float, Array]:
        residuals, steps = forward @ x - seen, rough @ x
        value = float(residuals @ residuals + steps @ steps / 400) / 2
        return value, backward @ residuals + inflow(steps, side) / 400

    terms: Tables = [("square", {"matrix": forward, "target": seen}), ("square", {"matrix": rough, "weight": 1 / 400})]
    return Job(terms, {"kind": "orthant"}, lbfgsb(objective, seen.clip(0)), accuracy=1e-4)


def total_variation(size: float, random: Generator) -> Job:
    side, weight, accuracy = int(500 * np.sqrt(size)), 0.004, 1e-5
    forward, backward, rough = blur(4, side), blur(4, side, -1), differences(side)
    seen = random.normal(forward @ scene(side, random), 0.02)

    def solve(tolerance: float, _: float) -> Array:
        """The splitting of Condat (2013), with half as many steps again for each digit."""
        x, slopes = seen.clip(0), np.zeros((2, side * side))
        for _ in range(int(150 * 1.5 ** np.log10(accuracy / tolerance))):
            moved = (x - 0.7 * (backward @ (forward @ x - seen) + inflow(slopes, side))).clip(0)
            slopes += 0.1 * (rough @ (2 * moved - x)).reshape(2, -1)
            x, slopes = moved, slopes * weight / np.sqrt(np.square(slopes).sum(axis=0)).clip(weight)
        return x

    variation = {"matrix": rough, "groups": np.arange(2 * side * side) % (side * side), "weight": weight}
    terms: Tables = [("square", {"matrix": forward, "target": seen}), ("norm", variation)]
    return Job(terms, {"kind": "orthant"}, timed("NumPy", solve), accuracy=accuracy)


def kernel_machine(size: float, random: Generator) -> Job:
    """The dual of a machine that tells a noisy sphere's inside from its outside. Both sides are given the points."""
    from sklearn.metrics.pairwise import rbf_kernel
    from sklearn.svm import SVC

    points = random.normal(size=(int(40_000 * size), 16))
    classes = np.sign(random.normal(np.square(points).sum(axis=1) - 15.3, 3))

    def product(x: Array) -> Array:
        parts = np.array_split(points, 50)
        return np.concatenate([rbf_kernel(part, points[x != 0], 1 / 18) @ x[x != 0] for part in parts])

    def solve(tolerance: float, _: float) -> Array:
        machine, weights = SVC(gamma=1 / 18, tol=tolerance, cache_size=1000).fit(points, classes), np.zeros(len(points))
        weights[machine.support_] = machine.dual_coef_[0]
        return weights

    kernel = Rule({"kernel": "gaussian", "rows": points, "width": 3}, product)
    terms: Tables = [("quadratic", {"matrix": kernel}), ("linear", {"coefficients": -classes})]
    box = {"kind": "box", "lower": classes.clip(max=0), "upper": classes.clip(0)}
    return Job(
        terms, box, timed("LIBSVM", solve), ("equalities", {"matrix": np.ones((1, len(points))), "rhs": 0}), 1e-4
    )


def compare_transport(dikin: Dikin, case: str) -> None:
    """POT's time includes its costs, and it is left out where they would take over 2 GB."""
    import ot

    count, dimensions, entropy = (
        kind(own) for kind, own in zip((int, int, float), [*case.split(":"), 0], strict=False)
    )
    random, masses = np.random.default_rng(0), np.full(count, 1 / count)
    centres = random.normal(size=(10, dimensions))
    clouds = [
        random.normal(random.choice(centres, count, p=random.dirichlet(np.full(10, 4))), 0.6) / np.sqrt(2 * dimensions)
        for _ in range(2)
    ]
    accuracy = 1e-3 if entropy else 1e-6
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("sources.npy", "targets.npy")]
        for file, cloud in zip(files, clouds, strict=True):
            np.save(file, cloud)
        own = dikin.run(
            "transport", *files, "--entropy", entropy, "--tol", accuracy, repeats=3 if count < 50_000 else 1
        )
    show(case, "dikin", own["seconds"], max(own["gap"], own["infeasibility"]), own["seconds"])
    if 8 * count**2 <= 2e9:
        started, costs = time.perf_counter(), spatial.distance.cdist(*clouds, "sqeuclidean")
        plan: Any = (
            ot.sinkhorn(masses, masses, costs, entropy, numItermax=10**6, stopThr=accuracy / np.sqrt(count))
            if entropy
            else ot.emd(masses, masses, costs, numItermax=10**9)
        )
        seconds = time.perf_counter() - started
        error = np.abs(plan.sum(axis=0) - masses).sum() if entropy else abs(np.vdot(plan, costs) / own["cost"] - 1)
        show(case, "POT", seconds, error, own["seconds"])
