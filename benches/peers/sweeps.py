"""A path of penalties beside scikit-learn, and a batch of fits beside a loop over SciPy."""

import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import optimize

from .common import Array, Dikin, Tables, show, write_problem
from .jobs import regression


def sweep(dikin: Dikin, tables: Tables, option: str, values: Array) -> tuple[float, Array]:
    """Varies the last term. Returns the seconds and each member's objective."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/values.npy", values)
        problem = write_problem(Path(folder), tables)
        result = dikin.run("sweep", problem, "--term", len(tables) - 1, option, f"{folder}/values.npy")
    objectives = [member["objective"] if member["status"] == "optimal" else np.nan for member in result["members"]]
    return result["seconds"], np.array(objectives)


def path(dikin: Dikin) -> None:
    from sklearn.linear_model import lasso_path

    features, y = regression(5000, np.random.default_rng(0))
    penalties = np.abs(y @ features).max() * np.logspace(0, -2, 100)
    terms: Tables = [
        ("[term]", {"function": "square", "matrix": features, "target": y}),
        ("[term]", {"function": "absolute"}),
    ]
    own, optima = sweep(dikin, [("domain", {"kind": "free"}), *terms], "--weight", penalties)
    for tolerance in np.logspace(-4, -8, 5):
        started = time.perf_counter()
        x = lasso_path(features, y, alphas=penalties / len(y), tol=tolerance, max_iter=10**6)[1].T
        seconds = time.perf_counter() - started
        values = np.square(x @ features.T - y).sum(axis=1) / 2 + penalties * np.abs(x).sum(axis=1)
        if (error := (values / optima).max() - 1) <= 1e-6:
            break
    show("lasso path", "dikin", own, (optima / values).max() - 1, own)
    show("lasso path", "scikit-learn", seconds, error, own)


def batch(dikin: Dikin, kind: str) -> None:
    """Pixels of 200 bands, each a mix of some of twelve spectra. For `nnls`, a heavy row holds the sum of a simplex."""
    random = np.random.default_rng(0)
    spectra = random.random((200, 12))
    pixels = random.normal(random.dirichlet(np.full(12, 0.3), 100_000) @ spectra.T, 0.01)
    tables: Tables = [("domain", {"kind": kind}), ("[term]", {"function": "square", "matrix": spectra})]
    own, optima = min((sweep(dikin, tables, "--target", pixels) for _ in range(3)), key=lambda run: run[0])
    if kind == "simplex":
        spectra, pixels = np.vstack([spectra, np.full(12, 1e4)]), np.c_[pixels, np.full(len(pixels), 1e4)]
    times = []
    for _ in range(3):
        started = time.perf_counter()
        misfits = np.array([optimize.nnls(spectra, pixel)[1] for pixel in pixels])
        times.append(time.perf_counter() - started)
    errors = optima / (np.square(misfits) / 2) - 1
    show(f"fits, {kind}", "dikin", own, errors.max(), own)
    show(f"fits, {kind}", "SciPy nnls", min(times), -errors.min(), own)
