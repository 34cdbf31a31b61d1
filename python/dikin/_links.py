"""A table of links as the rows that the native module reads."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

Id = int | str
Row = tuple[str | None, str, str, str, list[float]]

_ALIASES = {
    "from": ("from_node_id", "a_node", "init_node"),
    "to": ("to_node_id", "b_node", "term_node"),
    "alpha": ("b",),
    "beta": ("power",),
}
# The two constants of each function, with their defaults.
_CONSTANTS: dict[str, dict[str, float | None]] = {
    "bpr": {"alpha": 0.15, "beta": 4.0},
    "bpr2": {"alpha": 0.15, "beta": 4.0},
    "conical": {"alpha": None},
    "inrets": {"alpha": None},
    "akcelik": {"period": None, "j": None},
}


def name(value: Any) -> str:
    """A node's or a zone's name as text. A table of mixed columns turns 7 into 7.0."""
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else str(value)
    return value.decode() if isinstance(value, bytes) else str(value)


def identifier(text: str) -> Id:
    """The name as a number, if it is one."""
    return int(text) if text.removeprefix("-").isdecimal() and str(int(text)) == text else text


def is_missing(cell: Any) -> bool:
    """None and pandas's NA are missing values, as NaN is."""
    return cell is None or type(cell).__name__ == "NAType"


def _number(cell: Any) -> float:
    return math.nan if is_missing(cell) else float(cell)


def for_each_link(values: Any, links_of_rows: Sequence[int]) -> Any:
    """Values for each link, or for each row of a table whose rows have these numbers of links."""
    own = np.asarray(values)
    return np.repeat(own, links_of_rows) if own.shape == (len(links_of_rows),) else own


class _Table:
    """A data frame, a structured array or a mapping of columns. A single value fills its column."""

    def __init__(self, table: Any) -> None:
        keys = getattr(getattr(table, "dtype", None), "names", None) or table.keys()
        self._table, self._keys = table, {str(key).lower(): key for key in keys}
        self.unused = set(self._keys)
        self.count = int(np.size(self.find("from")))

    def find(self, heading: str, suffix: str = "") -> Any:
        names = [own + end for end in (suffix, "") for own in (heading, *_ALIASES.get(heading, ()))]
        found = next((own for own in names if own in self._keys), None)
        self.unused -= {found}
        return None if found is None else self._table[self._keys[found]]

    def column(self, heading: str, default: Any = None, suffix: str = "") -> list[Any]:
        values = default if self.find(heading, suffix) is None else self.find(heading, suffix)
        if values is None:
            raise ValueError(f"the table of links has no column `{heading}`")
        if np.ndim(values) > 0 and len(values) != self.count:
            raise ValueError(f"the column `{heading}` has {len(values)} entries, but `from` has {self.count}")
        return list(values) if np.ndim(values) > 0 else [values] * self.count

    def one_way(self, suffix: str) -> list[Row]:
        """Every row as a link from `from` to `to`. A column with AequilibraE's suffix goes before a plain one."""
        ends = [[name(node) for node in self.column(heading)] for heading in ("from", "to")]
        named = zip(self.column("delay", "bpr"), self.column("formula", ""), strict=True)
        functions = [f"={own}" if isinstance(own, str) and own else str(delay).lower() for delay, own in named]
        constants = {
            function: [self.column(key, default, suffix) for key, default in _constants(function).items()]
            + [[0.0] * self.count] * 2
            for function in set(functions)
        }
        capacity = math.nan if set(functions) == {"constant"} else None
        first = [self.column("free_flow_time", None, suffix), self.column("capacity", capacity, suffix)]
        last = [self.column(heading, 0.0, suffix) for heading in ("length", "toll", "preload")]
        ids = [None] * self.count if self.find("link_id") is None else [name(link) for link in self.column("link_id")]
        return [
            (ids[k], ends[0][k], ends[1][k], own, [_number(part[k]) for part in first + constants[own][:2] + last])
            for k, own in enumerate(functions)
        ]

    def directions(self) -> list[int]:
        """1 for a row that runs from `from` to `to`, -1 for one that runs back, and 0 for both."""
        words = {"true": 1, "1": 1, "false": 0, "0": 0, "-1": -1}
        columns = {key: [name(cell).lower() for cell in self.column(key, 1)] for key in ("direction", "directed")}
        for key, allowed in (("direction", ("1", "0", "-1")), ("directed", ("true", "false", "1", "0"))):
            for cell in set(columns[key]) - set(allowed):
                raise ValueError(f"the column `{key}` has `{cell}`, which is not one of {', '.join(allowed)}")
        return [words[direction] * words[directed] for direction, directed in zip(*columns.values(), strict=True)]


def _constants(function: str) -> dict[str, float | None]:
    if function.startswith("="):
        return {key: None if key in function else 0.0 for key in ("alpha", "beta")}
    return _CONSTANTS.get(function, {})


def rows(links: Any) -> tuple[list[Row], list[int]]:
    """The links of a table, and how many each row has. A two-way row becomes two, the way back right after it."""
    table = _Table(links)
    forth, directions = table.one_way("_ab"), table.directions()
    back = table.one_way("_ba") if any(direction < 1 for direction in directions) else forth
    found: list[Row] = []
    for own, (link, start, end, function, numbers), direction in zip(forth, back, directions, strict=True):
        found += [own] * (direction >= 0) + [(link, end, start, function, numbers)] * (direction <= 0)
    if table.unused:
        warnings.warn(f"columns of the links that are not used: {', '.join(sorted(table.unused))}", stacklevel=4)
    return found, [2 - abs(direction) for direction in directions]
