"""Running dikin, and printing a comparison."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import io, sparse

Array = NDArray[np.float64]
# The headings of a problem file, each with its keys.
Tables = list[tuple[str, dict[str, Any]]]


@dataclass
class Dikin:
    program: Path

    def run(self, *arguments: object, repeats: int = 3) -> dict[str, Any]:
        """The JSON of the median run, by its time."""
        command = [str(part) for part in (self.program, *arguments, "--device", "cpu", "--json", "--quiet")]
        runs = [json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=False).stdout) for _ in range(repeats)]
        median: dict[str, Any] = sorted(runs, key=lambda run: run["seconds"])[repeats // 2]
        return median


def write_problem(folder: Path, tables: Tables) -> Path:
    """Writes a problem file, with its arrays beside it. A key whose value is None is left out."""
    folder.mkdir(parents=True, exist_ok=True)
    text = ""
    for index, (heading, keys) in enumerate(tables):
        text += f"[{heading}]\n"
        for key, value in keys.items():
            if sparse.issparse(value):
                io.mmwrite(folder / f"{key}-{index}.mtx", value)
                value = f"{key}-{index}.mtx"
            elif isinstance(value, np.ndarray):
                np.save(folder / f"{key}-{index}.npy", value)
                value = f"{key}-{index}.npy"
            text += "" if value is None else f"{key} = {json.dumps(value)}\n"
    (folder / "problem.toml").write_text(text)
    return folder / "problem.toml"


def show(case: str, solver: str, seconds: float, error: float, own_seconds: float) -> None:
    print(f"{case:<24}{solver:<14}{seconds:>10.3f} s  error {error:>8.1e}{seconds / own_seconds:>9.1f} x", flush=True)
