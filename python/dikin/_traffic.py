"""Traffic assignment."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from dikin import _counts, _links, _native, _trips
from dikin._arrays import Array
from dikin._assignment import Assignment, Route, Selection, Skims
from dikin._counts import Agreement
from dikin._links import Id, for_each_link, name
from dikin._run import Callback, FilePath, Observer, RunOptions

# Pickles of results know their classes by this module.
__all__ = ["Adjustment", "Assignment", "Class", "Route", "Selection", "Skims", "adjust", "assign"]

Turn = Sequence[Any]


@dataclass(frozen=True, eq=False)
class Class:
    """Travellers who judge routes alike.

    The demand is a file, a frame or a matrix. A link costs them its time, plus its toll over
    `value_of_time` (or times `toll_factor`), plus its length times `distance_factor`. `tolls` has one
    for each link, and `barred` is the indices of links or a mask over them. Tolls and a mask may
    instead have one entry for each row of a table with two-way links.
    """

    demand: FilePath | ArrayLike
    _: KW_ONLY
    name: str = ""
    equivalent: float = 1.0
    value_of_time: float | None = None
    toll_factor: float | None = None
    distance_factor: float | None = None
    tolls: ArrayLike | None = None
    barred: ArrayLike = ()


Demand = FilePath | ArrayLike | Class | Sequence[Class] | Mapping[str | int, FilePath | ArrayLike] | None


class AssignOptions(RunOptions, total=False):
    """The options of `dikin assign`."""

    gap: float
    objective: Literal["user", "system"]
    toll_factor: float
    distance_factor: float
    drop_unreachable: bool
    keep_routes: bool
    proportional: bool
    warm_start: Assignment | FilePath | None


def assign(
    network: FilePath | Any,
    demand: Demand = None,
    *,
    period: str = "",
    zones: Sequence[Id] | None = None,
    blocked: Iterable[Id] = (),
    turns: Iterable[Turn] = (),
    coordinates: Mapping[Id, Sequence[float]] | None = None,
    verbose: bool | None = None,
    callback: Callback | None = None,
    **options: Unpack[AssignOptions],
) -> Assignment:
    """Finds the equilibrium, or the system optimum.

    The network is a TNTP file, a GMNS folder, a table of links or a scenario.toml, of whose periods
    `period` picks one. A scenario needs no demand, but takes a mapping from its classes to matrices, in
    place of their files. `zones` names a matrix's rows: by default an OMX file's lookup, the network's
    zones, or else 1, 2, ….
    A path may only start or end at a `blocked` node. A turn is (from, via, to, penalty), and may go on
    with a capacity and BPR's alpha and beta.
    `verbose` and `callback` are those of `solve`.

    >>> links = {"from": [1, 1], "to": [2, 2], "free_flow_time": [10, 20], "capacity": 10, "alpha": [1, 0], "beta": 1}
    >>> assign(links, [[0, 25], [0, 0]]).flows.round(3)
    array([10., 15.])
    """
    model = _model(network, demand, period, zones, (blocked, turns, coordinates))
    observer = Observer(verbose, callback)
    assignment = model.result(model.scenario.assign(_with_start(options) | {"observer": observer.native()}))
    observer.finish(assignment)
    return assignment


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Trips that are fitted to counts.

    `trips` has a matrix for each class, which can take the place of its prior, and `assignment` is their
    equilibrium. The counts that were held out are judged by a trial that was not shown them. `movements`
    says how far each matrix and its trip lengths moved.
    """

    zones: list[Id] = field(repr=False)
    trips: list[Array] = field(repr=False)
    assignment: Assignment
    rounds: int
    before: Agreement
    after: Agreement
    held_out_before: Agreement | None
    held_out_after: Agreement | None
    movements: list[dict[str, Any]] = field(repr=False)


class AdjustOptions(TypedDict, total=False):
    """The options of `dikin adjust`."""

    count_error: float
    max_factor: float | None
    hold_out: float
    rounds: int
    gap: float
    toll_factor: float
    distance_factor: float
    drop_unreachable: bool
    threads: int | None
    time_limit: float | None
    warm_start: Assignment | FilePath | None


def adjust(
    network: FilePath | Any,
    demand: Demand = None,
    *,
    counts: FilePath | Any,
    period: str = "",
    zones: Sequence[Id] | None = None,
    blocked: Iterable[Id] = (),
    turns: Iterable[Turn] = (),
    **options: Unpack[AdjustOptions],
) -> Adjustment:
    """Fits the demand to a file, a frame or a mapping of counts, while it stays near the prior.

    The other arguments are those of `assign`.

    >>> links = {"from": [1], "to": [2], "free_flow_time": 10, "capacity": 1000}
    >>> int(adjust(links, [[0, 400], [0, 0]], counts={"from": 1, "to": 2, "count": 500}).trips[0][0, 1].round(-1))
    500
    """
    model = _model(network, demand, period, zones, (blocked, turns, None))
    with _counts.readable(counts) as path:
        text, own = model.scenario.adjust(path, _with_start(options))
    summary, assignment = json.loads(text), model.result(own)
    matrices = [assignment._matrix(own.trips(index)) for index in range(len(assignment.class_names))]
    before, after = (_counts.agreement(summary[key]) for key in ("before", "after"))
    trial = [summary[key] and _counts.agreement(summary[key]) for key in ("held_out_before", "held_out_after")]
    trips, rounds = [matrix for _, matrix in matrices], summary["rounds"]
    return Adjustment(matrices[0][0], trips, assignment, rounds, before, after, trial[0], trial[1], summary["matrices"])


def _with_start(options: Mapping[str, Any]) -> dict[str, Any]:
    start = options.get("warm_start")
    return {**options, "warm_start": start._own if isinstance(start, Assignment) else start}


class _Model(NamedTuple):
    scenario: _native.Scenario
    # The zones as the caller listed them, and the links of each row of a table.
    order: list[str]
    links_of_rows: list[int]

    def result(self, own: _native.Assignment) -> Assignment:
        order = tuple(dict.fromkeys(self.order))
        return Assignment(**own.fields(), _kept=own, _order=order, _links_of_rows=self.links_of_rows)


def _model(network: Any, demand: Any, period: str, zones: Sequence[Id] | None, details: tuple[Any, Any, Any]) -> _Model:
    is_a_path, (blocked, turns, coordinates) = isinstance(network, str | os.PathLike), details
    is_a_scenario = is_a_path and (demand is None or os.fspath(network).lower().endswith((".toml", ".toml.gz")))
    counts: list[int] = []
    supplied: dict[int, Any] = {}
    if is_a_scenario:
        scenario, supplied = _scenario(network, demand, period)
    elif period or isinstance(demand, Mapping):
        raise TypeError("only a scenario.toml has periods, and classes whose trips a mapping can give")
    elif is_a_path:
        scenario = _native.Scenario.read_network(network)
    elif demand is None:
        raise TypeError("a table of links needs a demand")
    else:
        rows, counts = _links.rows(network)
        scenario = _native.Scenario.of_links(rows)
    places = [(name(node), list(place)) for node, place in (coordinates or {}).items()]
    scenario.amend([name(node) for node in blocked], places, _turns(scenario, list(turns)))
    order = [name(zone) for zone in (() if zones is None else zones)]
    for key, own in supplied.items() if is_a_scenario else enumerate(_classes(demand)):
        with _trips.readable(own if is_a_scenario else own.demand, zones, scenario) as trips:
            if is_a_scenario:
                scenario.supply(key, trips)
            else:
                scenario.add_class(trips, _attributes(own, counts, scenario))
            order += trips[0] if isinstance(trips, tuple) else []
    return _Model(scenario, order, counts)


def _scenario(path: FilePath, demand: Any, period: str) -> tuple[_native.Scenario, dict[int, Any]]:
    """A scenario file, and the demands that take the place of its classes' files, by the index of the class."""
    if isinstance(demand, Class) or (
        isinstance(demand, list | tuple) and any(isinstance(own, Class) for own in demand)
    ):
        raise TypeError("a scenario has its own classes; give a mapping from their names to matrices")
    given = {} if demand is None else demand if isinstance(demand, Mapping) else {0: demand}
    keys = [key for key in given if isinstance(key, str)], [key for key in given if not isinstance(key, str)]
    scenario = _native.Scenario.read(path, period, keys)
    names = [own or str(number) for number, own in enumerate(scenario.class_names(), 1)]
    if given and given is not demand and len(names) > 1:
        raise ValueError(f"{path} has several classes, so give a mapping from their names: {', '.join(names)}")
    for key in given:
        if key not in (names if isinstance(key, str) else range(len(names))):
            raise ValueError(f"{path} has no class {key!r}, but {', '.join(names)}")
    return scenario, {names.index(key) if isinstance(key, str) else key: own for key, own in given.items()}


def _classes(demand: Any) -> Sequence[Class]:
    if isinstance(demand, list | tuple) and all(isinstance(entry, Class) for entry in demand):
        return demand
    return [] if demand is None else [demand if isinstance(demand, Class) else Class(demand)]


def _turns(scenario: _native.Scenario, turns: list[Turn]) -> list[tuple[int, int, float, list[float] | None]]:
    links = defaultdict(list)
    for index, ends in enumerate(scenario.ends() if turns else ()):
        links[ends].append(index)
    found = []
    for start, via, end, penalty, *more in turns:
        entering, leaving = links[name(start), name(via)], links[name(via), name(end)]
        if not (entering and leaving):
            raise ValueError(f"no links lead from {start} through {via} to {end}")
        if len(more) > 3 or (more and not 0 < penalty < np.inf):
            raise ValueError(f"the turn through {via} needs a positive penalty before its capacity, alpha and beta")
        bpr = more + [0.15, 4.0][len(more) - 1 :] if more else None
        found += [(a, b, penalty, bpr) for a in entering for b in leaving]
    return found


def _attributes(travellers: Class, counts: list[int], scenario: _native.Scenario) -> dict[str, Any]:
    value, factor, barred = travellers.value_of_time, travellers.toll_factor, np.asarray(travellers.barred)
    if value is not None and (factor is not None or not value > 0):
        raise ValueError("`value_of_time` must be positive, and stands in place of `toll_factor`")
    if barred.dtype == bool:
        mask, links = for_each_link(barred, counts), len(scenario.ends())
        if mask.shape != (links,):
            raise ValueError(f"the mask `barred` has the shape {mask.shape}, but there are {links} links")
        barred = np.flatnonzero(mask)
    return {key: getattr(travellers, key) for key in ("name", "equivalent", "distance_factor")} | {
        "toll_factor": factor if value is None else 1 / value,
        "tolls": None if travellers.tolls is None else for_each_link(travellers.tolls, counts),
        "barred": barred.tolist(),
    }
