"""Advice that names only the options which its reader has.

A note or an error names an option as Python does, such as `presolve=False`. It may be written in a
worker, or stored and shown by another command, so it is respelled only when a command shows it.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

KEYWORD = re.compile(r"""(?<!\S)([a-z_]+)=(?:["']([\w-]+)["']|(True|False))(?!\))""")
FLAG = re.compile(r"(?<!\S)(--[a-z][a-z-]*)(?![\w'-])")  # not inside a quoted name
JOINT = re.compile(r"([.:;] |,? or |\.$)")  # between clauses


class CommandFlags(NamedTuple):
    """The running command's flags with their help, and the flags of all commands."""

    own: Mapping[str, str]
    known: Collection[str]


_running: ContextVar[CommandFlags | None] = ContextVar("running", default=None)


@contextmanager
def addressing(flags: CommandFlags) -> Iterator[None]:
    token = _running.set(flags)
    try:
        yield
    finally:
        _running.reset(token)


def addressed(text: str) -> str:
    """`text` with the running command's flags, and without advice that it cannot follow.

    The first clause says what happened, and always stays.
    """
    if (flags := _running.get()) is None:
        return text
    first, *rest = JOINT.split(text)
    said, vacant = _respelled(first, flags) or first, ""
    for joint, clause in zip(rest[::2], rest[1::2], strict=True):
        kept = _respelled(clause, flags)
        if vacant and "or" in joint:  # an alternative takes the place of what was left out
            joint = vacant
            kept = kept[0].upper() + kept[1:] if kept and joint == ". " else kept
        said, vacant = (said, joint) if kept is None else (said + joint + kept, "")
    return said


def _respelled(clause: str, flags: CommandFlags) -> str | None:
    """None if the command lacks a flag, or if that flag's help does not offer the named choice."""
    for match in list(KEYWORD.finditer(clause)):
        name, choice, value = match[1].replace("_", "-"), match[2], match[3]
        spelled = f"--{name} {choice}" if choice else f"--{'no-' * (value == 'False')}{name}"
        if (flag := spelled.split()[0]) in flags.known:
            if choice and choice not in flags.own.get(flag, ""):
                return None
            clause = clause.replace(match[0], spelled)
    lacking = (flag in flags.known and flag not in flags.own for flag in FLAG.findall(clause))
    return None if any(lacking) else clause
