"""A demand as the native module reads it: a file, or zones and their matrix."""

import os
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dikin import _native
from dikin._arrays import Array
from dikin._links import Id, name
from dikin._run import FilePath

_ORIGIN = re.compile(r"o|orig|origin|from|(o|orig|from)[_ -](zone|taz).*", re.IGNORECASE)
# The frames from a warning up to the caller of `assign`.
_CALLER = 6


@contextmanager
def readable(
    demand: Any, zones: Sequence[Id] | None, scenario: _native.Scenario
) -> Iterator[FilePath | tuple[list[str], Array]]:
    if isinstance(demand, str | os.PathLike):
        if zones is None or not os.fspath(demand).lower().endswith(".omx"):
            yield demand
        else:
            from dikin import omx

            yield _matrix(_filled(omx.read_matrix(demand)), zones, scenario)
    elif _lists_pairs(demand):
        # The reader of files knows the headings, and what to warn of.
        with tempfile.TemporaryDirectory() as folder:
            demand.to_csv(path := Path(folder, "frame.csv"), index=False)
            yield path
    elif isinstance(demand, tuple) and len(demand) == 2 and np.ndim(demand[0]) == 2:
        # What `omx.read` returns.
        yield _matrix(_filled(demand[0]), demand[1] if zones is None else zones, scenario)
    elif hasattr(demand, "columns"):
        yield _matrix(*_labelled(demand, zones, scenario), scenario)
    else:
        yield _matrix(demand, zones, scenario)


def _filled(matrix: Any) -> Array:
    """An OMX file's matrix, with no trips where it has no value."""
    if (missing := np.isnan(np.asarray(matrix, dtype=np.float64))).any():
        warnings.warn(f"{missing.sum()} cells of the demand have no value, and count as 0", stacklevel=_CALLER)
    return np.where(missing, 0.0, matrix)


def _lists_pairs(demand: Any) -> bool:
    origins = [own for own in getattr(demand, "columns", ()) if _ORIGIN.fullmatch(str(own))]
    return bool(origins) and origins[0] not in demand.index


def _labelled(frame: Any, zones: Sequence[Id] | None, scenario: _native.Scenario) -> tuple[Any, Sequence[Id] | None]:
    """A frame's values and their zones."""
    rows, columns = ([name(zone) for zone in labels] for labels in (frame.index, frame.columns))
    if rows == [str(place) for place in range(len(rows))]:
        has_a_zone_0 = "0" in (scenario.zones() or {node for ends in scenario.ends() for node in ends})
        is_plain = type(frame.columns).__name__ == "RangeIndex" or set(columns) != set(rows)
        if is_plain and has_a_zone_0 and zones is None and not scenario.zones():
            remark = "the demand has pandas's default labels, so its zones are 1, 2, …; `zones` names others"
            warnings.warn(remark, stacklevel=_CALLER)
        if is_plain or not has_a_zone_0:
            return frame, zones
    order = rows if zones is None else [name(zone) for zone in zones]
    if zones is not None and not sorted(order) == sorted(rows) == sorted(columns):
        return frame, zones
    if sorted(columns) != sorted(rows) or (zones is None and columns != rows):
        raise ValueError("the demand's columns must be the zones of its index, in the same order")
    places = ({zone: place for place, zone in enumerate(labels)} for labels in (rows, columns))
    return np.asarray(frame)[np.ix_(*([own[zone] for zone in order] for own in places))], order


def _matrix(demand: Any, zones: Sequence[Id] | None, scenario: _native.Scenario) -> tuple[list[str], Array]:
    matrix = np.atleast_2d(np.asarray(demand.toarray() if hasattr(demand, "toarray") else demand, dtype=np.float64))
    names = [name(zone) for zone in (scenario.zones() or range(1, len(matrix) + 1) if zones is None else zones)]
    if matrix.shape != (len(names), len(names)):
        raise ValueError(f"the demand has the shape {matrix.shape}, but there are {len(names)} zones")
    if len(set(names)) < len(names):
        raise ValueError(f"zone {next(zone for zone in names if names.count(zone) > 1)} names two rows of the demand")
    return names, matrix.ravel()
