"""The result of an assignment, and what can be read from it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dikin import _counts, _native
from dikin._arrays import Array
from dikin._counts import Validation
from dikin._links import Id, for_each_link, identifier, name
from dikin._run import FilePath, Run

Links = int | Iterable[int]


@dataclass(frozen=True, eq=False)
class Skims:
    """Sums along a cheapest path between every two zones. Only the cost is unique.

    The means are over the pair's trips, and are None if the assignment keeps no paths. `attributes` has the
    further sums that were asked for, each with its mean as `mean_NAME`.
    """

    zones: list[Id]
    cost: Array
    time: Array
    distance: Array
    toll: Array
    mean_time: Array | None = None
    mean_distance: Array | None = None
    mean_toll: Array | None = None
    attributes: dict[str, Array] = field(default_factory=dict)

    def write_omx(self, path: FilePath, *, means: bool = False) -> None:
        """Writes the sums, and the means if asked. It needs the extra `omx`."""
        from dikin import omx

        if means and self.mean_time is None:
            raise ValueError("the assignment keeps no paths, so its skims have no means")
        keys = ["cost", "time", "distance", "toll"] + ["mean_time", "mean_distance", "mean_toll"] * means
        left_out = () if means else [f"mean_{key}" for key in self.attributes]
        more = {key: values for key, values in self.attributes.items() if key not in left_out}
        omx.write(path, {key: getattr(self, key) for key in keys} | more, self.zones)


@dataclass(frozen=True, eq=False)
class Selection:
    """The vehicles that pass some links: how many are on each link, and their trips between the zones."""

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

    `turn_times` has the time of each turn with a capacity, by the indices of its two links.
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
    _links_of_rows: Sequence[int] = field(default=(), repr=False)
    toll_revenues: list[float] = field(default_factory=list, repr=False)
    turn_times: dict[tuple[int, int], float] = field(default_factory=dict, repr=False)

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

    def _matrix(self, entries: Iterable[tuple[str, str, float]]) -> tuple[list[Id], Array]:
        places = {zone: place for place, zone in enumerate(self._zones())}
        trips = np.zeros((len(places), len(places)))
        for origin, destination, amount in entries:
            trips[places[origin], places[destination]] += amount
        return [identifier(zone) for zone in places], trips

    def to_frame(self, *attributes: str) -> Any:
        """The command's table of flows as a pandas frame, with these columns of the network's file too."""
        import pandas as pd

        names = ("from", "to", *("link_id",) * self._own.has_link_ids())
        frame = pd.DataFrame({key: [identifier(cell) for cell in self._own.attribute(key)] for key in names})
        for key, values in self._own.link_columns():
            frame[key] = values
        for key in attributes:
            cells = pd.Series([cell or None for cell in self._own.attribute(key)])
            numbers = pd.to_numeric(cells, errors="coerce")
            frame[key] = numbers if numbers.count() == cells.count() else cells
        return frame

    def skims(self, of: int | str = 0, *, attributes: str | Iterable[str] | Mapping[str, ArrayLike] = ()) -> Skims:
        """Cost, time, distance and toll between all zones; infinite where there is no path.

        `attributes` are summed too: columns of the network's file, or names with a number for each link.
        """
        wanted: dict[str, Any] = dict.fromkeys([attributes] if isinstance(attributes, str) else attributes)
        if isinstance(attributes, Mapping) or hasattr(attributes, "columns"):
            wanted = {key: for_each_link(attributes[key], self._links_of_rows) for key in wanted}  # type: ignore[index]
        zones = self._zones()
        places, matrices = list(zones.values()), self._own.skims(self._index(of), list(wanted.items()))
        order = ... if places == sorted(places) else np.ix_(places, places)
        ordered = [values.reshape(len(zones), len(zones)).T[order] for values in matrices]
        has_means = len(ordered) > 4 + len(wanted)
        usual = ["cost", "time", "distance", "toll"] + ["mean_time", "mean_distance", "mean_toll"] * has_means
        keys = [own for key in wanted for own in (key, f"mean_{key}")[: 1 + has_means]]
        more = dict(zip(keys, ordered[len(usual) :], strict=True))
        return Skims([identifier(zone) for zone in zones], **dict(zip(usual, ordered, strict=False)), attributes=more)

    def select_link(self, link: int, of: int | str = 0) -> Selection:
        """Where the vehicles on the link of this index come from, pass and go."""
        return self.select_links(all_of=[link], of=of)

    def select_links(
        self, query: str | None = None, *, all_of: Iterable[Links] = (), any_of: Iterable[int] = (), of: int | str = 0
    ) -> Selection:
        """The same for the vehicles that pass every one of `all_of` and at least one of `any_of`.

        Links are indices, and an entry of `all_of` may be a list, of which any will do. A query names them
        as the command does, as in "(7 or 8) and 12".
        """
        groups = [list(own) if isinstance(own, Iterable) else [own] for own in all_of]
        groups += [own] if (own := list(any_of)) else []
        if (query is None) == (not groups):
            raise TypeError("give either a query, or `all_of` and `any_of`")
        indices = [[range(len(self.flows))[link] for link in group] for group in groups]
        flows, entries = self._own.select(self._index(of), indices if query is None else query)
        zones, trips = self._matrix(entries)
        return Selection(zones, flows, trips)

    def validate(self, counts: FilePath | Any, *, report: FilePath | None = None) -> Validation:
        """The flows beside a file, a frame or a mapping of counts. `report` names an .html page that plots them."""
        with _counts.readable(counts) as path:
            summary, rows = self._own.validate(path, report)
        return _counts.validation(json.loads(summary), np.array(rows))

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
