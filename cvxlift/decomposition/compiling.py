"""Compile kernels with Numba, and cache them where this user can write."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
PACKAGE = Path(__file__).parent
# Kernels of other packages may call what these files define.
SHARED = (
    "ascent",
    "compiling",
    "covering",
    "knapsack",
    "randomness",
    "shor",
    "splitting",
    "volume",
)
OWN = ("annealing", "dual", "pricing", "reading", "sets", "tables")  # kernels read these too
SHARED_SOURCES = tuple(PACKAGE / f"{name}.py" for name in SHARED)
# Kernels loop over arrays that the caller allocated, so they need no reference counting. Leaving
# that out, and the wrappers that nothing calls, halves the time to compile.
OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def cache_for(package: Path, sources: Iterable[Path]) -> Path | None:
    """A writable folder for the kernels of a package that has exactly these sources.

    Numba notices a change only in a kernel's own file, not in what the kernel calls or reads.
    """
    digest = hashlib.sha256(f"{package} {numba.__version__}".encode())
    for source in sources:
        digest.update(source.read_bytes())
    home_cache = os.path.expanduser("~/.cache")  # noqa: PTH111  (Path.home raises without a home)
    parents = (os.environ.get("NUMBA_CACHE_DIR"), os.environ.get("XDG_CACHE_HOME"), home_cache)
    for parent in (*parents, package / "__pycache__"):
        if parent and not str(parent).startswith("~"):
            folder = Path(parent, "echelon-conic", digest.hexdigest()[:16])
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return folder
    return None


CACHE = cache_for(PACKAGE, [*SHARED_SOURCES, *(PACKAGE / f"{name}.py" for name in OWN)])


def kernel(function: Function, cache: Path | None = CACHE) -> Function:
    """Compile and cache a function that Python calls."""
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache or before)
    try:
        return cast(Function, numba.njit(cache=cache is not None, **OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = before


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels may call. Python can run its `py_func`."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A short subroutine of an inner loop, where a call would spend its time on the arguments."""
    return cast(
        Function,
        numba.njit(
            no_cpython_wrapper=True, forceinline=True, fastmath={"reassoc", "nsz"}, **OPTIONS
        )(function),
    )


class _Announcer(event.Listener):
    def __init__(self, what: str) -> None:
        self.what, self.announced = what, False

    def on_start(self, _: event.Event) -> None:
        if not self.announced:
            self.announced = True
            again = "only this first run does" if CACHE else "set NUMBA_CACHE_DIR to keep it"
            print(f"Compiling {self.what}; {again}.", file=sys.stderr, flush=True)

    def on_end(self, _: event.Event) -> None:
        pass


def announcing(what: str) -> AbstractContextManager[None]:
    """Say on standard error, once, if anything has to be compiled."""
    return event.install_listener("numba:compile", _Announcer(what))
