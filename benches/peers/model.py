"""A problem with an independent measure of an answer's error."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from .common import Array, Tables, write_problem


@dataclass
class Model:
    """Minimise function(matrix x; target) + costs·x on the orthant or the simplex, with rows x = sides."""

    domain: str
    function: str = ""
    matrix: Any = None
    target: Any = None
    costs: Any = None
    rows: Any = None
    sides: Any = None
    optimum: float | None = None

    @property
    def size(self) -> int:
        return len(self.costs) if self.matrix is None else int(self.matrix.shape[1])

    def evaluate(self, x: Array) -> tuple[float, Array]:
        t = x if self.matrix is None else self.matrix @ x
        match self.function:
            case "neg-log":
                value, slope = -np.log(t).sum(), -1 / t
            case "square":
                value, slope = np.square(t - self.target).sum() / 2, t - self.target
            case "entropy":
                value, slope = -special.entr(t).sum(), np.log(t.clip(1e-300)) + 1
            case _:
                value, slope = 0.0, np.zeros_like(t)
        gradient = slope if self.matrix is None else slope @ self.matrix
        return (value, gradient) if self.costs is None else (value + self.costs @ x, gradient + self.costs)

    def error(self, x: Array | None) -> float:
        """The worst of the relative errors in the objective and the constraints."""
        if x is None:
            return np.inf
        value, gradient = self.evaluate(x.clip(0))
        # Without a known optimum, the Frank-Wolfe gap bounds the distance from it.
        excess = gradient @ x - gradient.min() if self.optimum is None else value - self.optimum
        off_simplex = x.sum() - 1 if self.domain == "simplex" else 0
        off_rows = (
            0 if self.rows is None else np.abs(self.rows @ x - self.sides).max() / np.abs(self.sides).max(initial=1)
        )
        return float(max(abs(excess) / max(1, abs(value)), abs(off_simplex), off_rows, -x.min()))

    def write(self, folder: Path) -> Path:
        tables: Tables = [("domain", {"kind": self.domain})]
        if self.function:
            tables.append(("[term]", {"function": self.function, "matrix": self.matrix, "target": self.target}))
        if self.costs is not None:
            tables.append(("[term]", {"function": "linear", "coefficients": self.costs}))
        if self.rows is not None:
            tables.append(("equalities", {"matrix": self.rows, "rhs": self.sides}))
        return write_problem(folder, tables)
