"""Running dikin, and printing a comparison."""

import json
import subprocess
from collections.abc import Callable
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


@dataclass
class Rule:
    """A matrix by the keys that a problem file gives it, and its product."""

    keys: dict[str, Any]
    product: Callable[[Array], Array]

    def __matmul__(self, x: Array) -> Array:
        return self.product(x)


def spelt(value: Any, path: Path) -> str:
    """A value as TOML. An array is written to a file that is named like the path."""
    if isinstance(value, Rule):
        keys = (f"{key} = {spelt(own, path.with_name(f'{path.name}-{key}'))}" for key, own in value.keys.items())
        return f"{{ {', '.join(keys)} }}"
    if sparse.issparse(value):
        io.mmwrite(path.with_suffix(".mtx"), value)
        value = f"{path.name}.mtx"
    elif isinstance(value, np.ndarray):
        np.save(path, value)
        value = f"{path.name}.npy"
    return json.dumps(value)


def write_problem(folder: Path, tables: Tables) -> Path:
    """Writes a problem file, with its arrays beside it. A key whose value is None is left out."""
    folder.mkdir(parents=True, exist_ok=True)
    text = ""
    for index, (heading, keys) in enumerate(tables):
        text += f"[{heading}]\n"
        for key, value in keys.items():
            text += "" if value is None else f"{key} = {spelt(value, folder / f'{key}-{index}')}\n"
    (folder / "problem.toml").write_text(text)
    return folder / "problem.toml"


def show(case: str, solver: str, seconds: float, error: float, own_seconds: float) -> None:
    print(f"{case:<24}{solver:<14}{seconds:>10.3f} s  error {error:>8.1e}{seconds / own_seconds:>9.1f} x", flush=True)
