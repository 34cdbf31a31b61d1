"""The names that data frames and series bring, without importing pandas."""

import warnings
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np


def is_frame(values: Any) -> bool:
    return hasattr(values, "iloc") and hasattr(values, "columns")


def of_rows(values: Any) -> list[Hashable] | None:
    """The index of a frame or a series, unless it only counts from 0."""
    return _telling(values.index) if hasattr(values, "iloc") else None


def of_variables(values: Any) -> list[Hashable] | None:
    """A frame's columns, or a series's index."""
    return _telling(values.columns) if is_frame(values) else of_rows(values)


def _telling(index: Any) -> list[Hashable] | None:
    labels = list(index)
    return None if labels == list(range(len(labels))) else labels


def shape(values: Any) -> tuple[int, ...]:
    """That of an array, of a rule or of lists, without making an array of them."""
    if isinstance(values, list | tuple) and not hasattr(values, "shape"):
        return (len(values), *(shape(values[0]) if values else ()))
    return tuple(getattr(values, "shape", ()))


def first(found: Iterable[list[Hashable] | None]) -> list[Hashable] | None:
    return next((labels for labels in found if labels is not None), None)


def _order(own: list[Hashable] | None, wanted: Sequence[Hashable] | None) -> list[int] | None:
    """Where each wanted label stands, if they are the same labels in another order."""
    if own is None or wanted is None or len(own) != len(wanted) or own == list(wanted):
        return None
    places = {label: place for place, label in enumerate(own)}
    if len(places) == len(own) and places.keys() == set(wanted):
        return [places[label] for label in wanted]
    stray = [label for label, other in zip(wanted, own, strict=True) if label != other and label in places]
    if stray:
        raise ValueError(f"two arrays share only some of their names, and in another order, such as {stray[0]!r}")
    warnings.warn(f"arrays named {wanted[0]!r}, … and {own[0]!r}, … are matched by position", stacklevel=5)
    return None


def by_rows(values: Any, wanted: Sequence[Hashable] | None) -> Any:
    """With its rows in the wanted order. It is the same object if nothing moves."""
    order = _order(of_rows(values), wanted)
    return values if order is None else values.iloc[order]


def by_variables(values: Any, wanted: Sequence[Hashable] | None) -> Any:
    """The same for a frame's columns or a series's entries."""
    order = _order(of_variables(values), wanted)
    return values if order is None else values.iloc[:, order] if is_frame(values) else values.iloc[order]


def classes(labels: Any, *, are_many: bool = False) -> Any:
    """Words, or any things that are not numbers, as 0, 1 and so on in their sorted order."""
    array = np.asarray(labels)
    if array.dtype.kind in "biuf":
        return labels
    kinds, codes = np.unique(array, return_inverse=True)
    if len(kinds) != 2 and not are_many:
        raise ValueError(f"the labels must be of two kinds, but are of {len(kinds)}")
    return codes.reshape(array.shape)
