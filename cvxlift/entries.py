"""The names, places and initial values that a vector's entries had in its file."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cvxpy as cp

# On the object itself, so that it is pickled and copied with it. A subclass would not do, since
# CVXPY picks its rule for a constraint by the exact type.
_ATTRIBUTE = "entries_in_file"
_GUESSES = "guesses_in_file"


class _FileEntries(NamedTuple):
    names: tuple[str, ...]
    positions: tuple[int, ...]


def name_entries(
    vector: cp.Variable | cp.Constraint, names: Sequence[str], positions: Sequence[int]
) -> None:
    """Record that the entries of `vector` are those at `positions` among the file's `names`."""
    setattr(vector, _ATTRIBUTE, _FileEntries(tuple(names[p] for p in positions), tuple(positions)))


def entry_names(vector: cp.Variable | cp.Constraint) -> tuple[str, ...] | None:
    """The name of each entry of a variable or constraint, or None if no file gave it."""
    entries = getattr(vector, _ATTRIBUTE, None)
    return None if entries is None else entries.names


def entry_positions(vector: cp.Variable | cp.Constraint) -> tuple[int, ...] | None:
    """The file's column or row, from 0, of each entry, or None if no file gave it."""
    entries = getattr(vector, _ATTRIBUTE, None)
    return None if entries is None else entries.positions


def keep_guesses(variable: cp.Variable, guesses: Mapping[int, float]) -> None:
    """Record the file's initial values, by column, for a variable whose entries are named."""
    entries = getattr(variable, _ATTRIBUTE)
    values = (guesses.get(position, math.nan) for position in entries.positions)
    pairs = zip(entries.names, values, strict=True)
    setattr(variable, _GUESSES, {name: value for name, value in pairs if math.isfinite(value)})


def initial_values(problem: cp.Problem) -> dict[str, float]:
    """The initial values in a file. Unless there are none, `conic.solve` takes them as `start`.

    Parameters
    ----------
    problem : cvxpy.Problem
        From `conic.read`.

    Returns
    -------
    dict of str to float
        By name, for those of the file's variables that have one.
    """
    guesses = (getattr(variable, _GUESSES, {}) for variable in problem.variables())
    return {name: value for each in guesses for name, value in each.items()}


def values_by_name(problem: cp.Problem) -> dict[str, float | None]:
    """The present value of each variable of a file, in the order of the file's columns.

    Parameters
    ----------
    problem : cvxpy.Problem
        From `conic.read`, or built on the variables of one such problem.

    Returns
    -------
    dict of str to float
        The values are None until a solve has found a solution.
    """
    found: list[tuple[int, str, float | None]] = []
    for variable in problem.variables():
        if entries := getattr(variable, _ATTRIBUTE, None):
            values = [None] * variable.size if variable.value is None else variable.value.tolist()
            found += zip(entries.positions, entries.names, values, strict=True)
    return {name: value for _, name, value in sorted(found, key=lambda entry: entry[0])}
