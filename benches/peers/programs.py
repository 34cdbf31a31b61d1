"""Collections of linear and quadratic programs, as HiGHS reads them."""

import csv
import gzip
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .common import Array, Dikin


class Program:
    """Minimise ½xᵀQx + c·x + offset with lower ≤ rows x ≤ upper, of which the last are the variables."""

    def __init__(self, path: Path, scratch: Path) -> None:
        import highspy

        (scratch / "model.mps").write_bytes(gzip.decompress(path.read_bytes()))
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(scratch / "model.mps"))
        self.model = model = highs.getModel()
        lp, size = model.lp_, model.lp_.num_col_

        def compressed(matrix: Any, rows: int) -> Any:
            return sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), (rows, size))

        triangle = compressed(model.hessian_, size) if model.hessian_.dim_ else sparse.csc_array((size, size))
        self.quadratic = sparse.csc_array(triangle + sparse.tril(triangle, -1).T)
        self.costs, self.offset = np.array(lp.col_cost_), lp.offset_
        self.rows = sparse.vstack([compressed(lp.a_matrix_, lp.num_row_), sparse.eye_array(size)], "csr")
        self.lower, self.upper = np.r_[lp.row_lower_, lp.col_lower_], np.r_[lp.row_upper_, lp.col_upper_]

    def is_solved(self, x: Array, optimum: float) -> bool:
        """Within 1e-6, relative to the optimum and to the largest value of a row."""
        value, image = x @ (self.quadratic @ x / 2 + self.costs) + self.offset, self.rows @ x
        violation = np.abs(image - image.clip(self.lower, self.upper)).max() / np.abs(image).max(initial=1)
        return bool(max(abs(value - optimum) / max(1, abs(optimum)), violation) <= 1e-6)

    def clarabel(self, limit: float) -> tuple[float, Array]:
        import clarabel

        equal = self.lower == self.upper
        above, below = np.isfinite(self.upper) & ~equal, np.isfinite(self.lower) & ~equal
        matrix = sparse.vstack([self.rows[equal], self.rows[above], -self.rows[below]], "csc")
        sides = np.r_[self.upper[equal], self.upper[above], -self.lower[below]]
        cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))]
        settings, triangle = clarabel.DefaultSettings(), sparse.triu(self.quadratic, format="csc")
        settings.verbose, settings.time_limit = False, limit
        started = time.perf_counter()
        x = clarabel.DefaultSolver(triangle, self.costs, matrix, sides, cones, settings).solve().x
        return time.perf_counter() - started, np.array(x)

    def highs(self, limit: float) -> tuple[float, Array]:
        """Its interior-point method, without a crossover."""
        import highspy

        highs = highspy.Highs()
        highs.silent()
        for option, value in {"solver": "ipm", "run_crossover": "off", "time_limit": limit}.items():
            highs.setOptionValue(option, value)
        highs.passModel(self.model)
        started = time.perf_counter()
        highs.run()
        return time.perf_counter() - started, np.array(highs.getSolution().col_value)

    def piqp(self, _: float) -> tuple[float, Array]:
        import piqp

        count = len(self.lower) - len(self.costs)
        rows, lower, upper = self.rows[:count], self.lower[:count], self.upper[:count]
        equal, solver = lower == upper, piqp.SparseSolver()
        parts = [
            sparse.csc_matrix(rows[equal]),
            upper[equal],
            sparse.csc_matrix(rows[~equal]),
            lower[~equal],
            upper[~equal],
        ]
        started = time.perf_counter()
        solver.setup(sparse.csc_matrix(self.quadratic), self.costs, *parts, self.lower[count:], self.upper[count:])
        solver.solve()
        return time.perf_counter() - started, np.array(solver.result.x)


def compare(dikin: Dikin, folders: list[Path], peers: list[str], limit: float) -> None:
    """Prints how many each solver solves, and the geometric mean of its times, shifted by 0.01 s."""
    for folder in folders:
        results = defaultdict(list)
        with tempfile.TemporaryDirectory() as scratch:
            for name, optimum, *_ in list(csv.reader((folder / "optima.csv").read_text().splitlines()))[1:]:
                path = next(folder.glob(f"{name}.*.gz"))
                program = Program(path, Path(scratch))
                own = dikin.run("solve", path, "--output", f"{scratch}/x.npy", repeats=1)["seconds"]
                runs = {"dikin": (own, np.load(f"{scratch}/x.npy"))}
                runs |= {peer: getattr(program, peer)(limit) for peer in peers}
                for solver, (seconds, x) in runs.items():
                    results[solver].append((seconds, program.is_solved(x, float(optimum))))
        for solver, rows in results.items():
            mean = np.exp(np.mean([np.log(seconds + 0.01) for seconds, _ in rows])) - 0.01
            print(f"{folder.name:<10}{solver:<10}{sum(solved for _, solved in rows):>4} of {len(rows)}{mean:>10.4f} s")
