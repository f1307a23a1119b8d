"""Recognise a user's problem without importing CVXPY, which whoever holds one has done."""

import os
import sys
from collections.abc import Mapping

from echelon_support.errors import InputError


def is_problem(thing: object) -> bool:
    return "cvxpy" in sys.modules and isinstance(thing, sys.modules["cvxpy"].Problem)


def is_nl_file(thing: object) -> bool:
    """Whether it names an .nl file, which need not exist."""
    if not isinstance(thing, str | os.PathLike):
        return False
    return str(thing).lower().endswith(".nl") and not os.path.isdir(thing)  # noqa: PTH112


def refuse_problems(given: object) -> None:
    """Raise `InputError` for a problem or an .nl file, alone or in a list or a mapping."""
    items = list(given.values()) if isinstance(given, Mapping) else given
    for item in items if isinstance(items, list | tuple) else [items]:
        if is_problem(item) or is_nl_file(item):
            what = "a CVXPY problem" if is_problem(item) else f"the .nl file {item}"
            where = "" if item is given else f" in a {type(given).__name__}"
            raise InputError(
                f"this function cannot take {what}{where}: solve, compare, sweep and export each "
                "take one, and study and formulations take several"
            )
