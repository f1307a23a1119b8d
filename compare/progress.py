"""A live line on a terminal: best value, bound and gap."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

from instances.result import Progress


def describe(now: Progress) -> str:
    best, bound = ("-" if v is None else f"{v:,.2f}" for v in (now.incumbent, now.bound))
    gap = "-"
    if now.incumbent and now.bound is not None:
        gap = f"{max(now.incumbent - now.bound, 0.0) / now.incumbent:.3%}"
    return f"best {best}  bound {bound}  gap {gap}"


@contextmanager
def live_progress(label: str, enabled: bool) -> Iterator[Callable[[Progress], None] | None]:
    """Yield a callback that updates the line on standard error, or None off a terminal."""
    console = Console(stderr=True)
    if not (enabled and console.is_terminal):
        yield None
        return
    with progress.Progress(
        progress.SpinnerColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        redirect_stdout=False,
    ) as line:
        task = line.add_task(f"{label}: starting")
        yield lambda now: line.update(task, description=f"{label}: {describe(now)}")
