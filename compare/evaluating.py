"""Price a design that is given as files or as records."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import instances
from instances import Design, Evaluation, InputError, Result
from instances.loading import Source


def evaluate(instance: Source, design: Design | Result | str | Path) -> Evaluation:
    """Check and price a design, a result's design, or the one stored at a path."""
    problem = instances.load_instance(instance)
    if isinstance(design, Result):
        if design.design is None:
            raise InputError(f"the result has no design: its status is {design.status}")
        design = design.design
    if isinstance(design, Design):
        return instances.evaluate(problem, design)
    stored = instances.load_design(design)
    try:
        return instances.evaluate(problem, stored)
    except InputError as error:
        raise InputError(*(replace(p, file=str(design)) for p in error.problems)) from None
