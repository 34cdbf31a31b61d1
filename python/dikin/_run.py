"""What solving and assigning have in common."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypedDict

FilePath = str | os.PathLike[str]
Status = Literal[
    "optimal", "stationary", "infeasible", "unbounded", "iteration-limit", "time-limit", "interrupted", "stalled"
]


class ResourceOptions(TypedDict, total=False):
    """The command's options of the same names."""

    device: Literal["auto", "cpu", "gpu"]
    adapter: str | int | None
    precision: Literal["auto", "f32", "f64"]
    threads: int | None
    max_iter: int | None
    time_limit: float | None


class RunOptions(ResourceOptions, total=False):
    """Those, with a method and files."""

    method: str
    checkpoint: FilePath | None
    resume: FilePath | None
    output: FilePath | None
    report: FilePath | None


class Progress(NamedTuple):
    """The state at one iteration, as the method itself estimates it."""

    iteration: int
    objective: float
    gap: float
    infeasibility: float
    seconds: float


Callback = Callable[[Progress], object]
# Without `verbose`, a run shows its progress at a terminal or in a notebook once it has taken this many seconds.
_PATIENCE = 3.0


class Observer:
    """Prints a run's iterations, and shows them to a callback."""

    def __init__(self, verbose: bool | None, callback: Callback | None) -> None:
        self._is_watched = verbose is None and ("ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty()))
        self._verbose, self._callback, self._rows, self._last = verbose, callback, 0, 0.0

    def native(self) -> tuple[Callback, float] | None:
        """Itself with the least seconds between its calls, if it has anything to do."""
        if self._verbose or self._callback:
            return self, 0.0
        return (self, _PATIENCE) if self._is_watched else None

    def __call__(self, entry: Progress) -> object:
        waited = entry.seconds - self._last
        if (self._rows < 30 or waited >= 0.5) if self._verbose else (self._is_watched and waited >= _PATIENCE):
            stream = sys.stdout if self._verbose else sys.stderr
            if not self._rows:
                print(
                    f"{'iteration':>9} {'objective':>17} {'gap':>9} {'infeasibility':>13} {'seconds':>8}", file=stream
                )
            print("{:9} {:17.9e} {:9.2e} {:13.2e} {:8.2f}".format(*entry), file=stream, flush=True)
            self._rows, self._last = self._rows + 1, entry.seconds
        return self._callback and self._callback(entry)

    def finish(self, run: "Run") -> None:
        if self._verbose:
            print(run)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """How a run ended, and what it used."""

    status: Status
    objective: float
    gap: float
    infeasibility: float
    method: str
    device: str
    precision: str
    iterations: int
    seconds: float
    history: list[Progress] = field(repr=False)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.status}, objective {self.objective:.9g}, gap {self.gap:.1e}; "
            f"{self.iterations} iterations of {self.method} on the {self.device} in {self.seconds:.3g} s>"
        )

    @property
    def success(self) -> bool:
        """Whether the tolerance was met."""
        return self.status in ("optimal", "stationary")
