"""Price a design that is given as files or as records."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import instances
from instances import Design, Evaluation, InputError, Instance, Result
from instances.allocation import RetailerCost, cost_to_serve
from instances.baseline import Baseline
from instances.loading import Source, design_and_warnings
from instances.service_figures import service_in_words

DesignSource = Design | Result | str | Path


@dataclass(frozen=True)
class Appraisal(Evaluation):
    """An evaluation with each retailer's cost to serve and, if one was given, the baseline."""

    cost_to_serve: tuple[RetailerCost, ...] = ()
    baseline: Baseline | None = None
    warnings: tuple[str, ...] = ()  # from reading the network and the designs

    def _aside(self) -> tuple[list[str], list[list[str]]] | None:
        return service_in_words(self.service, self.baseline.service if self.baseline else None)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "cost_to_serve": [row.to_dict() for row in self.cost_to_serve],
            "baseline": self.baseline and self.baseline.to_dict(),
            "warnings": list(self.warnings),
            "terms": self.terms.to_dict(),
        }


def evaluate(
    instance: Source, design: DesignSource, *, baseline: DesignSource | None = None
) -> Appraisal:
    """Check and price a design without solving.

    Parameters
    ----------
    instance : Instance, str or Path
        The network, the folder or workbook that holds it, or a bundled name such as "paper".
    design : Design, Result, str or Path
        A design, a result that has one, or the file or folder that holds one.
    baseline : Design, Result, str or Path, default None
        The present network, to which the design is compared.

    Returns
    -------
    Appraisal
        An `Evaluation` with each retailer's cost to serve, in money per period.

    Raises
    ------
    InputError
        For an unreadable file, or a name that the network lacks.
    """
    problem = instances.load_instance(instance)
    given, doubts = _read(design, problem)
    found = priced(problem, given, design)
    today, baseline_doubts = priced_baseline(problem, baseline)
    return Appraisal(
        **{each.name: getattr(found, each.name) for each in fields(found)},
        cost_to_serve=cost_to_serve(problem, found),
        baseline=Baseline.of(problem, today, found) if today else None,
        warnings=tuple(dict.fromkeys((*problem.warnings, *doubts, *baseline_doubts))),
    )


def design_in(source: DesignSource, instance: Instance) -> Design:
    return _read(source, instance)[0]


def _read(source: DesignSource, instance: Instance) -> tuple[Design, tuple[str, ...]]:
    """The design, and the warnings about its files."""
    if isinstance(source, Result):
        if source.design is None:
            raise InputError(f"the result has no design: its status is {source.status}")
        return source.design, ()
    if isinstance(source, Design):
        return source, ()
    if not isinstance(source, str | Path):
        raise InputError(f"a design is a Design, a Result or a path, not a {type(source).__name__}")
    return design_and_warnings(source, instance)


def priced_baseline(
    instance: Instance, source: DesignSource | None
) -> tuple[Evaluation | None, tuple[str, ...]]:
    """The baseline's evaluation, and the warnings about its files."""
    if source is None:
        return None, ()
    design, warnings = _read(source, instance)
    return priced(instance, design, source, "baseline"), warnings


def priced(
    instance: Instance, design: Design, source: DesignSource, role: str = "design"
) -> Evaluation:
    """The evaluation of `design`. Errors name the file that it came from, or else its role."""
    try:
        return instances.evaluate(instance, design)
    except InputError as error:
        place = str(source) if isinstance(source, str | Path) else role
        raise InputError(*(replace(p, file=place) for p in error.problems)) from None
