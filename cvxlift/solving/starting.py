"""Read the start that a user gives a solve."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxlift.entries import entry_names
from cvxlift.solving.solution import Solution
from echelon_support.arrays import Floats
from echelon_support.errors import InputError

Start = Solution | Mapping[Any, Any] | bool | None
AUTOMATIC = re.compile(r"var\d+")  # CVXPY's name for a variable that was given none
REPEATED = re.compile(r"#\d+$")  # what a solution adds to a name that it has already


def values_of(start: Start, variables: Sequence[cp.Variable]) -> dict[int, Floats] | None:
    """The values that `start` gives, by the id of their variable. An entry that it omits is NaN.

    Raises `InputError` unless they fit these variables.
    """
    if start is None or start is False:
        return None
    pairs: Iterable[tuple[Any, Any]]
    if start is True:
        pairs = [(each, each.value) for each in variables if each.value is not None]
        lack = "start=True takes the variables' present values, but none has a value"
    elif isinstance(start, Solution):
        pairs = _matched(start.variables, variables)
        lack = f"the start is a solution without values: its status is {start.status}"
    elif isinstance(start, Mapping):
        pairs, lack = start.items(), "the start is empty"
    else:
        raise InputError(
            "start must be a Solution, a mapping from variables to values, or True, not "
            f"{type(start).__name__}"
        )
    if not (values := _gathered(pairs, variables)):
        raise InputError(lack)
    return values


def _matched(
    solved: Mapping[str, Floats], variables: Sequence[cp.Variable]
) -> list[tuple[cp.Variable, Floats]]:
    """By name. Variables that share a name, or have none of the user's, go by their order."""
    keys, namesakes = defaultdict(list), defaultdict(list)
    for key in solved:
        keys[_given_name(key)].append(key)
    for variable in variables:
        namesakes[_given_name(variable.name())].append(variable)
    pairs = []
    for name, own in keys.items():
        candidates = namesakes[name]
        same = {each.name(): each for each in candidates}
        if not name and all(key in same and same[key].shape == solved[key].shape for key in own):
            candidates = [same[key] for key in own]  # the very variables, perhaps in another order
        if len(candidates) != len(own):
            which = f"named {name!r}" if name else "without a name"
            raise InputError(
                f"the start is a solution of another model: it has {len(own)} variable"
                f"{'s' * (len(own) > 1)} {which}, and the problem has {len(candidates) or 'none'}"
            )
        pairs += [(variable, solved[key]) for variable, key in zip(candidates, own, strict=True)]
    return pairs


def _given_name(name: str) -> str:
    name = REPEATED.sub("", name)
    return "" if AUTOMATIC.fullmatch(name) else name


def _gathered(
    pairs: Iterable[tuple[Any, Any]], variables: Sequence[cp.Variable]
) -> dict[int, Floats]:
    known: dict[int | str, list[cp.Variable]] = defaultdict(list)
    for each in variables:
        known[each.id].append(each)
        known[each.name()].append(each)
    entries = {name: (v, at) for v in variables for at, name in enumerate(entry_names(v) or ())}
    values: dict[int, Floats] = {}
    for key, value in pairs:
        if isinstance(key, str) and key in entries and (key not in known or np.isscalar(value)):
            variable, at = entries[key]
            vector = values.setdefault(variable.id, np.full(variable.shape, np.nan))
            vector[at] = _numbers(value, key, ())
        else:
            variable = _variable(key, known)
            values[variable.id] = _numbers(value, variable.name(), variable.shape)
    return values


def _variable(key: Any, known: Mapping[int | str, list[cp.Variable]]) -> cp.Variable:
    if not isinstance(key, cp.Variable | str):
        raise InputError(f"the keys of a start must be whole variables or their names, not {key}")
    name, found = (key, known.get(key)) if isinstance(key, str) else (key.name(), known.get(key.id))
    if not found:
        raise InputError(f"the start gives {name!r}, which is no variable of this problem")
    if len(found) > 1:
        raise InputError(
            f"the start gives {name!r}, which names {len(found)} variables. Use the variables "
            "themselves as keys"
        )
    return found[0]


def _numbers(value: Any, name: str, shape: tuple[int, ...]) -> Floats:
    try:
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"the start's value for {name} must be real numbers, not {value!r:.60}")
    if array.shape != shape and not array.size == 1 == np.prod(shape):
        raise InputError(f"the start's value for {name} has the shape {array.shape}, not {shape}")
    if not np.isfinite(array).all():
        raise InputError(
            f"the start's value for {name} holds NaN or infinity. Leave out a variable whose value "
            "is unknown"
        )
    return array.astype(float).reshape(shape)
