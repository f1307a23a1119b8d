"""Numbers and stopping reasons as people read them, in the terminal and in reports."""

from __future__ import annotations

STOPS = {
    "model_solved": "model solved",
    "gap": "gap reached",
    "time_limit": "stopped by the time limit",
    "interrupt": "interrupted",
}


def number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.2f}" if value == 0 or 1 <= abs(value) < 1e15 else f"{value:.4g}"


def percent(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}%}"
