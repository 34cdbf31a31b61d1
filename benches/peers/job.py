"""A problem of several terms, with its specialist and an independent measure of a point."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from .common import Array, Tables, write_problem

Keys = dict[str, Any]


@dataclass
class Specialist:
    name: str
    # From its own tolerance and a time limit to its seconds and its point.
    run: Callable[[float, float], tuple[float, Array]]


def pack(matrix: Array) -> Array:
    return np.extract(np.tri(len(matrix)), matrix * np.sqrt(2 - np.eye(len(matrix))))


def eigenvalues(packed: Array) -> Any:
    lower = np.tri(math.isqrt(2 * len(packed)))
    lower[lower > 0] = packed
    return np.linalg.eigvalsh(lower / np.sqrt(2 - np.eye(len(lower))))


def term_value(function: str, keys: Keys, x: Array) -> float:
    if function == "multinomial":
        x = x.reshape(keys["matrix"].shape[1], -1)
    t, y = keys["matrix"] @ x if "matrix" in keys else x, keys.get("target", 0)
    summands: dict[str, Callable[[], Array]] = {
        "linear": lambda: keys["coefficients"] * x,
        "quadratic": lambda: x * t / 2,
        "square": lambda: np.square(t - y) / 2,
        "absolute": lambda: np.abs(t - y),
        "hinge": lambda: (1 - y * t).clip(0),
        "logistic": lambda: -special.log_expit(y * t),
        "poisson": lambda: t - special.xlogy(y, t),
        "neg-log": lambda: -np.log(t),
        "neg-log-det": lambda: -np.log(eigenvalues(t)),
        "entropy": lambda: -special.entr(t),
        "kl": lambda: special.kl_div(t, y),
        "quantile": lambda: np.maximum(keys["level"] * (y - t), (keys["level"] - 1) * (y - t)),
        "norm": lambda: np.sqrt(np.bincount(keys["groups"], np.square(t - y))),
        "multinomial": lambda: -special.log_softmax(t, axis=1)[np.arange(len(t)), y],
    }
    return float((keys.get("weight", 1) * summands[function]()).sum())


@dataclass
class Job:
    """The keys are those of a problem file, with arrays in place of files."""

    terms: Tables
    domain: Keys
    specialist: Specialist
    rows: tuple[str, Keys] | None = None
    accuracy: float = 1e-6

    def error(self, x: Array, optimum: float) -> float:
        """The worst of the objective's excess over a certified optimum, and the errors of the constraints."""
        lower = self.domain.get("lower", -np.inf if self.domain["kind"] in ("free", "semidefinite") else 0)
        inside = x.clip(lower, self.domain.get("upper", np.inf))
        errors = [(sum(term_value(*term, inside) for term in self.terms) - optimum) / abs(optimum)]
        errors.append(np.abs(x - inside).max() / np.abs(x).max())
        if self.domain["kind"].startswith("simpl"):
            sums = x.reshape(len(self.domain.get("sizes", [0])), -1).sum(axis=1)
            errors.append(np.abs(sums / self.domain.get("totals", 1) - 1).max())
        if self.domain["kind"] == "semidefinite":
            least, *_, largest = eigenvalues(x)
            errors.append(-least / largest)
        if self.rows:
            keys = self.rows[1]
            image, side = keys["matrix"] @ x, keys.get("rhs", keys.get("lower"))
            size = np.where(side == 0, abs(keys["matrix"]) @ np.abs(x), side)
            errors.append(np.abs((image - image.clip(side, keys.get("rhs", np.inf))) / size).max())
        return float(np.max(errors))

    def write(self, folder: Path) -> Path:
        terms = [("[term]", {"function": function, **keys}) for function, keys in self.terms]
        return write_problem(folder, [*terms, ("domain", self.domain), *filter(None, [self.rows])])
