"""Generated problems. Where no gap certifies an answer, the optimum is planted."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import sparse, special

from .common import Array, Dikin, show
from .model import Model
from .solvers import PEERS

ROWS = 200


def planted(model: Model, x: Array) -> Model:
    model.optimum = model.evaluate(x)[0]
    model.sides = None if model.rows is None else model.rows @ x
    return model


def portfolio(size: int, random: Generator) -> Model:
    return Model("simplex", "neg-log", random.normal(1, 0.1, (1000, size)))


def mixture(size: int, random: Generator) -> Model:
    samples = random.normal(random.choice([-3, 0, 0.5, 4], 10_000))
    distances = np.subtract.outer(samples, np.linspace(samples.min(), samples.max(), size))
    return Model("simplex", "neg-log", np.exp(-np.square(distances) / 2))


def softmax(size: int, random: Generator) -> Model:
    costs = random.normal(0, 2, size)
    return planted(Model("simplex", "entropy", costs=costs), special.softmax(-costs))


def dense_entropy(size: int, random: Generator) -> Model:
    model = Model("orthant", "entropy", rows=random.normal(size=(ROWS, size)), costs=random.normal(size=size))
    return planted(model, np.exp(random.normal(0, 0.1, ROWS) @ model.rows - model.costs - 1))


def dense_lp(size: int, random: Generator) -> Model:
    rows, is_basic = random.normal(size=(ROWS, size)), random.permutation(size) < ROWS
    rows[0] = 1
    costs = random.normal(0, 0.1, ROWS) @ rows + ~is_basic * random.uniform(0.01, 1.01, size)
    return planted(Model("orthant", costs=costs, rows=rows), is_basic * random.uniform(0.1, 1.1, size))


def sparse_nnls(size: int, random: Generator) -> Model:
    scales, columns, is_used = 10 ** random.uniform(-1, 1, size), np.arange(10 * size) // 10, random.random(size) < 0.2
    places = (random.integers(size // 2, size=len(columns)), columns)
    matrix = sparse.csr_array((random.normal(0, scales[columns]), places), (size // 2, size))
    x, misfit = is_used * random.random(size) / scales, random.normal(0, 0.1, size // 2)
    costs = ~is_used * random.random(size) * scales - misfit @ matrix
    return planted(Model("orthant", "square", matrix, matrix @ x - misfit, costs), x)


# Each family with its usual size and peers.
FAMILIES: dict[str, tuple[Callable[[int, Generator], Model], str, str]] = {
    "portfolio": (portfolio, "1e5", "copt"),
    "mixture": (mixture, "200", "clarabel,scs,copt"),
    "softmax": (softmax, "1e5", "clarabel,scs"),
    "dense-entropy": (dense_entropy, "2e4", "clarabel,scs"),
    "dense-lp": (dense_lp, "2e4", "highs,clarabel,piqp"),
    "sparse-nnls": (sparse_nnls, "1e6", "lbfgsb"),
}


def compare(dikin: Dikin, case: str, limit: float, write: Path | None) -> None:
    name, *given = case.split(":")
    size, peers = [*given, *FAMILIES[name][1:][len(given) :]]
    model = FAMILIES[name][0](int(float(size)), np.random.default_rng(0))
    if write:
        print(model.write(write / name))
        return
    with tempfile.TemporaryDirectory() as folder:
        own = dikin.run("solve", model.write(Path(folder)), "--output", f"{folder}/x.npy")["seconds"]
        show(f"{name} {size}", "dikin", own, model.error(np.load(f"{folder}/x.npy")), own)
    for peer in filter(None, peers.split(",")):
        seconds, x = PEERS[peer](model, limit)
        show(f"{name} {size}", peer, seconds, model.error(x), own)
