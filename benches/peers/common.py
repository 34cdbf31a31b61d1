"""Running dikin, and printing a comparison."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass
class Dikin:
    program: Path

    def run(self, *arguments: object, repeats: int = 3) -> dict[str, Any]:
        """The JSON of the median run, by its time."""
        command = [str(part) for part in (self.program, *arguments, "--device", "cpu", "--json", "--quiet")]
        runs = [json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=False).stdout) for _ in range(repeats)]
        median: dict[str, Any] = sorted(runs, key=lambda run: run["seconds"])[repeats // 2]
        return median


def show(case: str, solver: str, seconds: float, error: float, own_seconds: float) -> None:
    print(f"{case:<24}{solver:<14}{seconds:>10.3f} s  error {error:>8.1e}{seconds / own_seconds:>9.1f} x", flush=True)
