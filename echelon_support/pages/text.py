"""Numbers and names as people read them, in the terminal and in reports."""

import math

from echelon_support.errors import printable

LONGEST_LABEL = 24
_LARGE = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))
INTERRUPTED = "The run was interrupted. This page shows what was known by then."
UNSOLVED = (
    "Where Z1' is a range, the MILP was not solved: Z2 and the regret are those of the best design "
    "that it had reached, if any, and not of its optimum."
)


def number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.2f}" if value == 0 or 1 <= abs(value) < 1e15 else f"{value:.4g}"


def rounded(value: float | None, digits: int = 3) -> str:
    """An amount for a sentence, to `digits` significant digits: "45,700" or "1.23 million"."""
    if value is None or not 1 <= abs(value) < 1e15:
        return "-" if value is None else f"{value + 0.0:.{digits}g}"
    value = float(f"{value:.{digits}g}")
    size, word = next((pair for pair in _LARGE if abs(value) >= pair[0]), (1.0, ""))
    return f"{value / size:,.15g}{word}"


def whole(value: float | None) -> str:
    """An amount without its cents, unless it is small."""
    return count(value) if value and 1000 <= abs(value) < 1e15 else number(value)


def objective(value: float | None) -> str:
    """A value that is compared with others close to it, so a small one keeps six digits."""
    return f"{value:#.6g}" if value and abs(value) < 100 else number(value)


def percent(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}%}" if abs(value) < 10 else f"{value:,.0%}"


def one_line(text: object) -> str:
    """Any text with its control characters spelled out, which XML and TeX could not hold."""
    return printable(str(text)).replace("\n", "\\n")


def label(name: str, longest: int = LONGEST_LABEL) -> str:
    """A name that fits into a chart. Both ends stay, since either may tell names apart."""
    text, half = one_line(name), (longest - 1) // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[-half:]}"


def count(value: float) -> str:
    return f"{value:,.0f}"


def counted(how_many: int, noun: str) -> str:
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


def seconds(value: float) -> str:
    return f"{value:,.2f}" if value < 100 else f"{value:,.0f}"


def share(value: float) -> str:
    return percent(value, 1)


def exact_share(value: float) -> str:
    """Such as "60%" or "0.025%", where one decimal could hide a part or misquote a rule."""
    return f"{100 * value:.4g}%"


def at_most(value: float) -> str:
    """A percentage that is rounded up, so that a sentence may call it a limit."""
    return percent(math.ceil(round(value * 1e5, 6)) / 1e5)


def yes_or_no(value: bool) -> str:
    return "yes" if value else "no"
