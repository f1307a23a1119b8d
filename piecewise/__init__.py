"""Square roots as chords: breakpoints, encodings and the piecewise MILP."""

from typing import TYPE_CHECKING, Any

from piecewise.chords import make_breakpoints

if TYPE_CHECKING:
    from piecewise.encodings import PiecewiseRoot, piecewise_root

__all__ = ["PiecewiseRoot", "make_breakpoints", "piecewise_root"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that breakpoints alone do not import CVXPY.
    if name in __all__:
        from piecewise import encodings

        return getattr(encodings, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
