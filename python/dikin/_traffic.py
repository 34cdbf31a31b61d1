"""Traffic assignment."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from dikin import _links, _native, _trips
from dikin._arrays import Array
from dikin._links import Id, identifier, name
from dikin._run import Callback, FilePath, Observer, Run, RunOptions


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


@dataclass(frozen=True, eq=False)
class Skims:
    """Sums along a cheapest path between every two zones. Only the cost is unique.

    The means are over the pair's trips, and are None if the assignment keeps no paths.
    """

    zones: list[Id]
    cost: Array
    time: Array
    distance: Array
    toll: Array
    mean_time: Array | None = None
    mean_distance: Array | None = None
    mean_toll: Array | None = None

    def write_omx(self, path: FilePath, *, means: bool = False) -> None:
        """Writes the four matrices, and the three means if asked. It needs the extra `omx`."""
        from dikin import omx

        if means and self.mean_time is None:
            raise ValueError("the assignment keeps no paths, so its skims have no means")
        keys = ["cost", "time", "distance", "toll"] + ["mean_time", "mean_distance", "mean_toll"] * means
        omx.write(path, {key: getattr(self, key) for key in keys}, self.zones)


@dataclass(frozen=True, eq=False)
class Selection:
    """The vehicles that pass one link: how many are on each link, and their trips between the zones."""

    zones: list[Id]
    flows: Array
    trips: Array


class Route(NamedTuple):
    """One path, by the indices of its links."""

    origin: Id
    destination: Id
    trips: float
    links: list[int]


@dataclass(frozen=True, eq=False, repr=False)
class Assignment(Run):
    """The flows that a run ended with. Its methods take a class by its index or its name.

    It pickles with its flows and figures, and without the network and the paths that its methods need.
    """

    total_cost: float
    intrazonal_trips: float
    dropped_trips: float
    flows: Array
    times: Array = field(repr=False)
    marginal_tolls: Array = field(repr=False)
    class_names: list[str] = field(repr=False)
    class_flows: list[Array] = field(repr=False)
    class_costs: list[Array] = field(repr=False)
    vehicle_distances: list[float] = field(repr=False)
    vehicle_times: list[float] = field(repr=False)
    _kept: _native.Assignment | None = field(repr=False)
    _order: tuple[str, ...] = field(default=(), repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_kept": None}

    @property
    def _own(self) -> _native.Assignment:
        if self._kept is None:
            raise ValueError("a pickled assignment has only its flows and figures; a checkpoint keeps its paths")
        return self._kept

    def _index(self, of: int | str) -> int:
        return self.class_names.index(of) if isinstance(of, str) else range(len(self.class_names))[of]

    def _zones(self) -> dict[str, int]:
        """Each zone with its place in the native matrices. Those of the demand come first, in its order."""
        places = {zone: place for place, zone in enumerate(self._own.zones())}
        return {zone: places[zone] for zone in (*self._order, *places) if zone in places}

    def skims(self, of: int | str = 0) -> Skims:
        """Cost, time, distance and toll between all zones; infinite where there is no path."""
        zones = self._zones()
        places, matrices = list(zones.values()), self._own.skims(self._index(of))
        order = ... if places == sorted(places) else np.ix_(places, places)
        ordered = (values.reshape(len(zones), len(zones)).T[order] for values in matrices)
        return Skims([identifier(zone) for zone in zones], *ordered)

    def select_link(self, link: int, of: int | str = 0) -> Selection:
        """Where the vehicles on the link of this index come from, pass and go."""
        flows, entries = self._own.select_link(self._index(of), range(len(self.flows))[link])
        places = {zone: place for place, zone in enumerate(self._zones())}
        trips = np.zeros((len(places), len(places)))
        for origin, destination, amount in entries:
            trips[places[origin], places[destination]] = amount
        return Selection([identifier(zone) for zone in places], flows, trips)

    def paths(self, of: int | str = 0) -> list[Route]:
        """Every path that carries trips. They are unique if the run made them proportional."""
        pairs, links = self._own.paths(self._index(of))
        return [
            Route(identifier(o), identifier(d), trips, path) for (o, d, trips), path in zip(pairs, links, strict=True)
        ]

    def turn_volumes(self, of: int | str = 0) -> dict[tuple[int, int], float]:
        """The vehicles on each turn that has any, by the indices of its two links."""
        return self._own.turn_volumes(self._index(of))

    def subarea(self, nodes: Iterable[Id], of: int | str = 0) -> dict[tuple[Id, Id], float]:
        """The trips within the part of the network that has these nodes, between its zones and its gates."""
        trips = self._own.subarea(self._index(of), [name(node) for node in nodes])
        return {(identifier(origin), identifier(destination)): amount for origin, destination, amount in trips}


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
    demand: FilePath | ArrayLike | Class | Sequence[Class] | None = None,
    *,
    period: str = "",
    zones: Sequence[Id] | None = None,
    blocked: Iterable[Id] = (),
    turns: Iterable[tuple[Id, Id, Id, float]] = (),
    coordinates: Mapping[Id, Sequence[float]] | None = None,
    verbose: bool | None = None,
    callback: Callback | None = None,
    **options: Unpack[AssignOptions],
) -> Assignment:
    """Finds the equilibrium, or the system optimum.

    The network is a TNTP file, a GMNS folder or a table of links; without a demand, a scenario.toml
    or a GMNS folder. `period` picks one of a scenario's periods. `zones` names a matrix's rows: by
    default an OMX file's lookup, the network's zones, or else 1, 2, ….
    A path may only start or end at a `blocked` node. A turn is (from, via, to, penalty).
    `verbose` and `callback` are those of `solve`.

    >>> links = {"from": [1, 1], "to": [2, 2], "free_flow_time": [10, 20], "capacity": 10, "alpha": [1, 0], "beta": 1}
    >>> assign(links, [[0, 25], [0, 0]]).flows.round(3)
    array([10., 15.])
    """
    if period and demand is not None:
        raise TypeError("only a scenario.toml has periods")
    counts: list[int] = []
    if not isinstance(network, str | os.PathLike):
        if demand is None:
            raise TypeError("a table of links needs a demand")
        rows, counts = _links.rows(network)
        scenario = _native.Scenario.of_links(rows)
    else:
        scenario = _native.Scenario.read(network, period) if demand is None else _native.Scenario.read_network(network)
    places = [(name(node), list(place)) for node, place in (coordinates or {}).items()]
    scenario.adjust([name(node) for node in blocked], places, _turns(scenario, list(turns)))
    order = [name(zone) for zone in (() if zones is None else zones)]
    for travellers in _classes(demand):
        with _trips.readable(travellers.demand, zones, scenario) as trips:
            scenario.add_class(trips, _attributes(travellers, counts, scenario))
            order += trips[0] if isinstance(trips, tuple) else []
    start, observer = options.get("warm_start"), Observer(verbose, callback)
    earlier = start._own if isinstance(start, Assignment) else start
    own = scenario.assign({**options, "warm_start": earlier, "observer": observer.native()})
    observer.finish(assignment := Assignment(**own.fields(), _kept=own, _order=tuple(dict.fromkeys(order))))
    return assignment


def _classes(demand: Any) -> Sequence[Class]:
    if isinstance(demand, list | tuple) and all(isinstance(entry, Class) for entry in demand):
        return demand
    return [] if demand is None else [demand if isinstance(demand, Class) else Class(demand)]


def _turns(scenario: _native.Scenario, turns: list[tuple[Id, Id, Id, float]]) -> list[tuple[int, int, float]]:
    links = defaultdict(list)
    for index, ends in enumerate(scenario.ends() if turns else ()):
        links[ends].append(index)
    found = []
    for start, via, end, penalty in turns:
        entering, leaving = links[name(start), name(via)], links[name(via), name(end)]
        if not (entering and leaving):
            raise ValueError(f"no links lead from {start} through {via} to {end}")
        found += [(a, b, penalty) for a in entering for b in leaving]
    return found


def _for_each_link(values: ArrayLike, counts: list[int]) -> Any:
    """Values for each link, or for each row of a table whose rows have these counts of links."""
    own = np.asarray(values)
    return np.repeat(own, counts) if own.shape == (len(counts),) else own


def _attributes(travellers: Class, counts: list[int], scenario: _native.Scenario) -> dict[str, Any]:
    value, factor, barred = travellers.value_of_time, travellers.toll_factor, np.asarray(travellers.barred)
    if value is not None and (factor is not None or not value > 0):
        raise ValueError("`value_of_time` must be positive, and stands in place of `toll_factor`")
    if barred.dtype == bool:
        mask, links = _for_each_link(barred, counts), len(scenario.ends())
        if mask.shape != (links,):
            raise ValueError(f"the mask `barred` has the shape {mask.shape}, but there are {links} links")
        barred = np.flatnonzero(mask)
    return {key: getattr(travellers, key) for key in ("name", "equivalent", "distance_factor")} | {
        "toll_factor": factor if value is None else 1 / value,
        "tolls": None if travellers.tolls is None else _for_each_link(travellers.tolls, counts),
        "barred": barred.tolist(),
    }
