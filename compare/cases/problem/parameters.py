"""One problem as many cases: a combination of its parameters' values for each."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from compare.cases.problem.graph import has_user_code
from echelon_support.errors import InputError
from echelon_support.stack import deep_stack

EXAMPLE = "such as {weight: [1, 5, 20]}"
MOST_COMBINATIONS = 1_000_000


class Choice(NamedTuple):
    """One value of a parameter. Tables show `shown`: the number, or a label for an array."""

    parameter: cp.Parameter
    value: Any
    shown: float | str


Choices = tuple[Choice, ...]


def combinations(problem: cp.Problem, given: Any) -> list[tuple[Choices, Choices | None]]:
    """Each combination, and an earlier one that differs by one step in one parameter."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"parameters must map each parameter to its values, {EXAMPLE}")
    axes = [_choices(_parameter(problem, key), values) for key, values in given.items()]
    names = [axis[0].parameter.name() for axis in axes]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two parameters are called {twice[0]}, and each needs its own column")
    if np.prod([len(axis) for axis in axes], dtype=float) > MOST_COMBINATIONS:
        raise InputError(f"the parameters have more than {MOST_COMBINATIONS:,} combinations")

    def at(places: Sequence[int]) -> Choices:
        return tuple(axis[place] for axis, place in zip(axes, places, strict=True))

    found: list[tuple[Choices, Choices | None]] = []
    for places in itertools.product(*(range(len(axis)) for axis in axes)):
        before = list(places)
        if any(places):
            before[np.flatnonzero(places)[-1]] -= 1
        found.append((at(places), at(before) if any(places) else None))
    return found


def name_of(choices: Choices) -> str:
    """Such as "weight=5, demand=high"."""
    shown = (each if isinstance(each := c.shown, str) else _digits(each) for c in choices)
    return ", ".join(f"{c.parameter.name()}={text}" for c, text in zip(choices, shown, strict=True))


def _digits(number: float) -> str:
    """Without the noise of a range of floats, such as 0.30000000000000004."""
    return f"{number:.12g}"


@contextmanager
def chosen(choices: Iterable[Choice]) -> Iterator[None]:
    """Inside, the parameters have these values. Then they get their own again."""
    before = []
    try:
        for parameter, value, _ in choices:
            before.append((parameter, parameter.value))
            parameter.value = value
        yield
    finally:
        for parameter, value in reversed(before):
            parameter.save_value(value)


@deep_stack()
def unset_parameters(problem: cp.Problem, choices: Choices) -> list[str]:
    with chosen(choices):
        given = (each for each in problem.parameters() if not isinstance(each, cp.CallbackParam))
        return [each.name() for each in given if each.value is None]


@deep_stack()
def _parameter(problem: cp.Problem, key: Any) -> cp.Parameter:
    own = problem.parameters()
    listed = ", ".join(each.name() for each in own) or "none"
    if isinstance(key, str):
        if len(named := [each for each in own if each.name() == key]) != 1:
            how_many = "several parameters" if named else "no parameter"
            raise InputError(f"the problem has {how_many} called {key!r}. It has {listed}")
        key = named[0]
    if not isinstance(key, cp.Parameter) or isinstance(key, cp.CallbackParam):
        kind = type(key).__name__
        raise InputError(f"a key of parameters must be a cp.Parameter or its name, not a {kind}")
    # A user's function may read a parameter that stands nowhere else.
    if not (any(key is each for each in own) or has_user_code(problem)):
        raise InputError(f"{key.name()} is no parameter of the problem, which has {listed}")
    return key


def _choices(parameter: cp.Parameter, values: Any) -> list[Choice]:
    name, labelled = parameter.name(), isinstance(values, Mapping)
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    pairs = values.items() if labelled else ((f"#{n}", v) for n, v in enumerate(values, 1))
    choices: dict[str, Choice] = {}
    for label, value in pairs:
        try:
            value = np.array(value, float)
            if np.isnan(value).any():
                raise ValueError("it is not a number")
            with chosen([Choice(parameter, value, label)]):
                pass
        except (TypeError, ValueError) as error:
            raise InputError(f"value {label} of {name} does not fit: {error}") from None
        shown = str(label) if labelled or value.size > 1 else value.item()
        choices.setdefault(name_of((choice := Choice(parameter, value, shown),)), choice)
    if not choices:
        raise InputError(f"the parameter {name} must list at least one value")
    return list(choices.values())
