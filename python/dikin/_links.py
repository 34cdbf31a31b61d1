"""A table of links as the rows that the native module reads."""

import math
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
    "conical": {"alpha": None},
    "akcelik": {"period": None, "j": None},
}


def name(value: Any) -> str:
    """A node's or a zone's name as text. A table of mixed columns turns 7 into 7.0."""
    if isinstance(value, float | np.floating):
        return str(int(value)) if value == int(value) else str(value)
    return value.decode() if isinstance(value, bytes) else str(value)


def identifier(text: str) -> Id:
    """The name as a number, if it is one."""
    return int(text) if text.removeprefix("-").isdecimal() and str(int(text)) == text else text


def rows(table: Any) -> list[Row]:
    """From a data frame, a structured array or a mapping of columns. A single value fills its column."""
    keys = {str(key).lower(): key for key in getattr(getattr(table, "dtype", None), "names", None) or table.keys()}

    def find(heading: str) -> Any:
        return next((table[keys[key]] for key in (heading, *_ALIASES.get(heading, ())) if key in keys), None)

    def column(heading: str, default: Any = None) -> list[Any]:
        values = default if find(heading) is None else find(heading)
        if values is None:
            raise ValueError(f"the table of links has no column `{heading}`")
        if np.ndim(values) > 0 and len(values) != count:
            raise ValueError(f"the column `{heading}` has {len(values)} entries, but `from` has {count}")
        return list(values) if np.ndim(values) > 0 else [values] * count

    count = np.size(find("from"))
    ends = [[name(node) for node in column(heading)] for heading in ("from", "to")]
    functions = [str(function).lower() for function in column("delay", "bpr")]
    constants = {
        function: [column(*constant) for constant in _CONSTANTS.get(function, {}).items()] + [[0.0] * count] * 2
        for function in set(functions)
    }
    first = [column("free_flow_time"), column("capacity", math.nan if set(functions) == {"constant"} else None)]
    last = [column(heading, 0.0) for heading in ("length", "toll", "preload")]
    ids = [None] * count if find("link_id") is None else [name(link) for link in column("link_id")]
    return [
        (ids[k], ends[0][k], ends[1][k], function, [float(part[k]) for part in first + constants[function][:2] + last])
        for k, function in enumerate(functions)
    ]
