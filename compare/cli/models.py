"""The commands that look inside the models."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
