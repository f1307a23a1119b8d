"""The commands that run many solves."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
