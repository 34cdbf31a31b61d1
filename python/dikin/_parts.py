"""The variables that a term or a constraint acts on."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

On = Hashable | slice | Iterable[Any]
Positions = NDArray[np.uintp]


class Variables:
    """Their number and their labels, as far as those are known, and the named blocks."""

    def __init__(self, count: int | None, labels: list[Hashable] | None, blocks: dict[Hashable, range]) -> None:
        self.count, self.labels, self.blocks = count, labels, blocks
        self._headings: dict[int, Hashable] = {}

    @cached_property
    def _places(self) -> dict[Hashable, list[int]]:
        places: dict[Hashable, list[int]] = {}
        for place, label in enumerate(self.labels) if self.labels else self._headings.items():
            places.setdefault(label, []).append(place)
        return places

    def _all(self) -> NDArray[Any]:
        if self.count is None:
            raise ValueError("`on` needs the number of variables here; state `variables`")
        return np.arange(self.count)

    def _named(self, name: Hashable) -> NDArray[Any]:
        if name in self.blocks:
            return np.arange(self.blocks[name].start, self.blocks[name].stop)
        places = self._places.get(name, [])
        if len(places) != 1:
            raise ValueError(f"`on` has {name!r}, which is the name of {len(places) or 'no'} variables and of no block")
        return np.array(places)

    def _find(self, on: Any) -> NDArray[Any]:
        if isinstance(on, slice):
            return np.arange(on.stop)[on] if self.count is None and (on.stop or 0) > 0 else self._all()[on]
        if isinstance(on, int | np.integer):
            on = np.array([on])
        # The whole numbers of a pandas index are labels, unless it only counts.
        if hasattr(on, "get_loc") and not hasattr(on, "step"):
            return np.concatenate([self._named(label) for label in on])
        is_a_label = isinstance(on, tuple) and on in self._places
        if isinstance(on, str) or is_a_label or not isinstance(on, Iterable):
            return self._named(on)
        return self._listed(on)

    def _listed(self, on: Any) -> NDArray[Any]:
        if hasattr(on, "iloc") and on.dtype.kind == "b" and self.labels and set(on.index) == set(self.labels):
            on = on.loc[self.labels]
        is_plain = hasattr(on, "dtype") or all(isinstance(own, int | np.integer | np.bool_) for own in on)
        array = np.asarray(on if is_plain else [None])
        if array.dtype.kind == "b":
            if array.shape != self._all().shape:
                raise ValueError(f"`on` is a mask of the shape {array.shape}, but there are {self.count} variables")
            return np.flatnonzero(array)
        if array.dtype.kind in "iu" or not array.size:
            array = array.ravel().astype(np.int64)
            if (array < 0).any() and (array < -len(self._all())).any():
                raise ValueError(f"`on` reaches before the first of the {self.count} variables")
            return np.where(array < 0, array + (self.count or 0), array)
        return np.concatenate([self._find(own) for own in on])

    def positions(self, on: On | None) -> Positions | None:
        return None if on is None else self._find(on).astype(np.uintp)

    def adopt(self, positions: Positions | None, labels: list[Hashable] | None) -> None:
        """The first labelled array for a part names those variables, unless they all have names."""
        if positions is not None and labels and not self.labels and len(labels) == len(positions):
            self._headings = dict(zip(positions.tolist(), labels, strict=True)) | self._headings
            self.__dict__.pop("_places", None)

    def impose(self, span: range, labels: list[Hashable]) -> None:
        """A domain's own labels decide the order of its block, whatever that of the first array is."""
        if self.labels and set(self.labels) >= set(labels):
            own = set(labels)
            rest = [label for label in self.labels if label not in own]
            self.labels = [*rest[: span.start], *labels, *rest[span.start :]]
        elif self.labels:
            raise ValueError(f"a block of the domain has labels such as {labels[0]!r}, but the arrays have others")
        self.adopt(np.arange(span.start, span.stop, dtype=np.uintp), labels)

    def labels_of(self, positions: Iterable[Any] | None) -> list[Hashable] | None:
        """Those that arrays for these variables are matched with."""
        if positions is None:
            return self.labels
        if self.labels:
            return [self.labels[i] for i in positions if i < len(self.labels)]
        found: list[Any] = [self._headings.get(i) for i in positions] if self._headings else [None]
        return None if None in found else found

    def names(self) -> list[Hashable] | None:
        """The labels, or else those that the blocks and their arrays give."""
        if self.labels or not (self.blocks or self._headings) or self.count is None:
            return self.labels
        names: list[Hashable] = [f"x[{i}]" for i in range(self.count)] if not self.blocks else []
        for name, span in self.blocks.items():
            names += [name] if len(span) == 1 else [f"{name}[{k}]" for k in range(len(span))]
        for place, label in self._headings.items():
            names[place : place + 1] = [label][: len(names) - place]
        return names
