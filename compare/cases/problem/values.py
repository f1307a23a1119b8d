"""A solution's values under names that last, and how two solutions differ in their integers."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxlift.entries import entry_names
from echelon_support.arrays import Floats
from echelon_support.runs.suite import unique

MOST_DIFFERENCES = 6  # that are named


class VariableShape(NamedTuple):
    """`key` is its name in a `Solution`, and `label` one that is the same in every process."""

    key: str
    label: str
    shape: tuple[int, ...]
    is_integer: Any  # a mask over its entries, or one answer for all
    in_file: tuple[str, ...] | None  # the names of its entries

    def entry(self, position: int) -> tuple[str, str]:
        """The name and the index of the entry at this place in the flat array."""
        if self.in_file:
            return self.in_file[position], ""
        return self.label, ", ".join(map(str, np.unravel_index(position, self.shape)))


Layout = tuple[VariableShape, ...]


def layout_of(variables: Iterable[cp.Variable]) -> Layout:
    """A variable without a name is labelled by its place, since its automatic name is by chance."""
    listed = list(variables)
    labels = unique(
        f"variable_{place}" if each.name() == f"var{each.id}" else each.name()
        for place, each in enumerate(listed, 1)
    )
    layout: dict[str, VariableShape] = {}
    for each, label in zip(listed, labels, strict=True):
        key = f"{each.name()}#{each.id}" if each.name() in layout else each.name()
        layout[key] = VariableShape(key, label, each.shape, _integers(each), entry_names(each))
    return tuple(layout.values())


def _integers(variable: cp.Variable) -> Any:
    mask = np.zeros(variable.shape or (1,), bool)
    for places in (variable.boolean_idx, variable.integer_idx):
        if len(places):
            mask[tuple(places) if mask.ndim > 1 else np.ravel(places)] = True
    return mask.ravel() if mask.any() and not mask.all() else bool(mask.any())


class PackedValues(Mapping[str, Floats]):
    """Each variable's values, compressed. Most are 0 or 1, and a study holds thousands of runs."""

    def __init__(self, layout: Layout, values: Iterable[Any]) -> None:
        flat = [np.ravel(np.asarray(each, float)) for each in values]
        self.layout = layout if flat else ()
        self._packed = zlib.compress(b"".join(each.tobytes() for each in flat), 1)

    def _unpacked(self) -> dict[str, Floats]:
        flat = np.frombuffer(zlib.decompress(self._packed)).copy()
        ends = np.cumsum([math.prod(each.shape) for each in self.layout], dtype=int)
        parts = zip(self.layout, np.split(flat, ends), strict=False)
        return {each.key: values.reshape(each.shape) for each, values in parts}

    def __getitem__(self, key: str) -> Floats:
        return self._unpacked()[key]

    def __iter__(self) -> Iterator[str]:
        return (each.key for each in self.layout)

    def __len__(self) -> int:
        return len(self.layout)

    def items(self) -> Any:
        return self._unpacked().items()

    def values(self) -> Any:
        return self._unpacked().values()

    def __repr__(self) -> str:
        return repr(self._unpacked())

    def entries(self) -> Iterator[tuple[str, str, float]]:
        """The name, the index and the value of every entry."""
        for each, values in zip(self.layout, self.values(), strict=True):
            for position, value in enumerate(values.ravel().tolist()):
                yield *each.entry(position), value


def differences(design: PackedValues | None, best: PackedValues | None) -> dict[str, Any]:
    """The integers that `design` sets otherwise than `best`. Nothing if the problem has none."""
    if design is None or best is None or not any(np.any(v.is_integer) for v in design.layout):
        return dict.fromkeys(("same_design", "differences"))
    named, count = list[str](), 0
    variables = zip(design.layout, design.values(), best.values(), strict=True)
    # The short vectors tend to hold the main decisions, such as which sites open.
    for each, ours, theirs in sorted(variables, key=lambda variable: variable[1].size):
        differs = np.flatnonzero((np.abs(ours - theirs).ravel() > 0.5) & each.is_integer)
        count += len(differs)
        for position in differs[: MOST_DIFFERENCES - len(named)]:
            name, index = each.entry(position)
            named.append(f"{name}{f'[{index}]' * bool(index)} = {round(ours.flat[position])}")
    more = f" and {count - len(named):,} more" * (count > len(named))
    return {"same_design": not count, "differences": ", ".join(named) + more}
