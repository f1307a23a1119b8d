"""Where the searches' kernels are cached."""

import functools
from pathlib import Path

from cvxlift.decomposition import compiling
from cvxlift.decomposition.compiling import SHARED_SOURCES, Function, cache_for

PACKAGE = Path(__file__).parent
ROOT = PACKAGE.parents[1]
# Outside the searches, these define what kernels use. A test keeps the list complete.
CONSTANT_SOURCES = ("echelon/network/scaled.py", "echelon/network/curves.py")


def sources_of(package: Path) -> list[Path]:
    """The files that decide the machine code of a package's kernels."""
    own = {*package.glob("*.py"), *PACKAGE.glob("fine/*.py"), Path(__file__)}
    return sorted({*own, *SHARED_SOURCES, *(ROOT / name for name in CONSTANT_SOURCES)})


@functools.cache
def cache_folder(package: Path) -> Path | None:
    return cache_for(package, sources_of(package))


def kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls."""
    return compiling.kernel(function, cache_folder(Path(function.__code__.co_filename).parent))
