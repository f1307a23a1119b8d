import ast
import importlib
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

from echelon.lagrangian.compiling import PACKAGE, ROOT, sources_of


@pytest.mark.parametrize("level", ["fine", "coarse"])
def test_the_cache_key_covers_every_source_that_a_kernel_reads(level):
    needed = set()
    for source in (PACKAGE / level).glob("[!_]*.py"):
        module = importlib.import_module(f"echelon.lagrangian.{level}.{source.stem}")
        kernels = [thing for thing in vars(module).values() if isinstance(thing, Dispatcher)]
        used = {name for kernel in kernels for name in kernel.py_func.__code__.co_names}
        for node in ast.parse(source.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and used & {alias.name for alias in node.names}:
                needed.add(Path(importlib.import_module(node.module).__file__))
    ours = {
        source
        for source in needed
        if source.is_relative_to(ROOT) and "site-packages" not in source.parts
    }
    assert ROOT / "echelon/network/scaled.py" in ours
    assert ours <= set(sources_of(PACKAGE / level))
