"""Flows against counts."""

import csv
import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from dikin._arrays import Array
from dikin._links import is_missing
from dikin._run import FilePath


@dataclass(frozen=True)
class Agreement:
    """How well flows agree with some counts: their number and sums, the error, and the shares with a small GEH."""

    counts: int
    counted: float
    assigned: float
    percent_rmse: float
    geh_under_5: float
    geh_under_10: float


@dataclass(frozen=True, eq=False)
class Validation(Agreement):
    """That of all counts, of each band of volumes and of each screenline; and each count with its flow and GEH."""

    volumes: dict[str, Agreement] = field(repr=False)
    screenlines: dict[str, Agreement] = field(repr=False)
    vehicles: Array = field(repr=False)
    flows: Array = field(repr=False)
    geh: Array = field(repr=False)


def agreement(summary: dict[str, Any]) -> Agreement:
    """JSON has null for a ratio that is not finite."""
    values: list[Any] = [math.nan if summary[own.name] is None else summary[own.name] for own in fields(Agreement)]
    return Agreement(*values)


def validation(summary: dict[str, Any], rows: Array) -> Validation:
    volumes, screenlines = ({own["name"]: agreement(own) for own in summary[key]} for key in ("volumes", "screenlines"))
    vehicles, flows, geh = rows.T
    own = vars(agreement(summary))
    return Validation(**own, volumes=volumes, screenlines=screenlines, vehicles=vehicles, flows=flows, geh=geh)


@contextmanager
def readable(counts: Any) -> Iterator[FilePath]:
    """A frame or a mapping of columns as a file, whose reader knows the headings and what to warn of."""
    if isinstance(counts, str | os.PathLike):
        yield counts
        return
    if any(getattr(getattr(counts, "index", None), "names", ())):
        counts = counts.reset_index()
    keys = list(counts.keys())
    columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(counts[key], dtype=object)) for key in keys))
    with tempfile.TemporaryDirectory() as folder:
        with open(path := Path(folder, "counts.csv"), "w", newline="", encoding="utf-8") as file:
            rows = (["" if is_missing(cell) else cell for cell in row] for row in zip(*columns, strict=True))
            csv.writer(file).writerows([keys, *rows])
        yield path
