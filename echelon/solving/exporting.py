"""A conic or piecewise model as a file for any solver."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from echelon.methods import CVXPY_METHODS
from echelon.options import ChordKeywords, Options
from echelon.solving.dispatch import build_model
from echelon.solving.memory import require_support
from echelon_support.budget import Budget
from echelon_support.display import Displayed
from echelon_support.errors import Problem
from echelon_support.keywords import keywords
from echelon_support.plots import Bars
from echelon_support.records import ModelSize
from echelon_support.versions import FORMAT
from instances import InputError, Instance, load_instance
from instances.frozen import FrozenMap
from instances.loading import Source, refuse_overwrite

SUFFIXES = (".lp", ".mps", ".cip", ".cbf")
ECHELONS = ("suppliers", "plants", "warehouses", "retailers")
LONGEST_NAME = 40  # a variable names up to three sites, and formats allow 255 characters
BRACKETS = str.maketrans("[]", "()")  # square ones enclose quadratic terms in an LP file


@dataclass(frozen=True)
class ModelFile(Displayed):
    """A written model. Its objective is money per period.

    One unit of a flow of demand is `demand_unit` of the instance's, and likewise for variance.
    `names` maps each echelon's sites to what the file calls them. `size` is that in the file, with
    the copies of binaries that its cones need there, or in CBF with the bounds as rows.
    """

    instance: str
    path: Path
    method: str
    formulation: str
    size: ModelSize
    demand_unit: float
    variance_unit: float
    names: Mapping[str, Mapping[str, str]]
    warnings: tuple[str, ...] = ()  # from reading the network

    def _facts(self) -> dict[str, Any]:
        return {"path": str(self.path), "method": self.method, "variables": self.size.variables}

    def _picture(self) -> Bars:
        return Bars(asdict(self.size), "Count")

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon export --json` prints."""
        names = {echelon: dict(sites) for echelon, sites in self.names.items()}
        plain = {"path": str(self.path), "size": asdict(self.size), "names": names}
        return {"format": FORMAT} | vars(self) | plain | {"warnings": list(self.warnings)}

    def to_frame(self) -> pd.DataFrame:
        """One row for each site, with its name in the file."""
        rows = [(kind, *pair) for kind, sites in self.names.items() for pair in sites.items()]
        return pd.DataFrame(rows, columns=["echelon", "name", "name_in_file"])


class ExportKeywords(ChordKeywords, total=False):
    formulation: str
    cone_form: str


@keywords(Options)
def export(
    instance: Source,
    path: str | Path,
    *,
    method: str | None = None,
    **options: Unpack[ExportKeywords],
) -> ModelFile:
    """Write a model with readable names, for any solver.

    Parameters
    ----------
    instance : Instance, str or Path
        The network, the folder or workbook that holds it, or a bundled name such as "paper".
    path : str or Path
        Its ending picks the format: .lp, .mps, .cip or .cbf.
    method : str, default None
        "conic" or "piecewise". None means conic, unless a piecewise option is given.

    Returns
    -------
    ModelFile
        The model's size and names. Its optimum is Z1*, or Z1' if it is piecewise.

    Raises
    ------
    InputError
        For bad input, an infeasible network, or a file that cannot be written.
    """
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES or path.is_dir():
        cause = f"a model is written to a file ending in {', '.join(SUFFIXES)}"
        raise InputError(Problem(cause, str(path)))
    if method not in (None, *CVXPY_METHODS):
        raise InputError(f"method must be {' or '.join(CVXPY_METHODS)}, not {method!r}")
    refuse_overwrite(path, instance)
    settings = Options(method=method or "auto", presolve=False, **options).resolved()
    if (settings.method, settings.formulation, settings.cone_form) == ("conic", "tight", "auto"):
        settings = replace(settings, cone_form="chords")  # a file holds only the root node's cuts
    problem = load_instance(instance)
    require_support(problem, settings)
    return replace(_write(problem, settings, path), warnings=problem.warnings)


def _write(instance: Instance, options: Options, path: Path) -> ModelFile:
    from cvxlift.formats.model_files import write_model
    from cvxlift.solvers.rounds import with_root_cuts

    places = {echelon: getattr(instance, echelon) for echelon in ECHELONS}
    names = {echelon: legal_names(table.names) for echelon, table in places.items()}
    renamed = {e: table.replace(names=tuple(names[e].values())) for e, table in places.items()}
    pins = {
        f"pinned_{ends}": {
            names[ends][end]: names[origins][origin]
            for end, origin in getattr(instance, f"pinned_{ends}").items()
        }
        for origins, ends in pairwise(ECHELONS[1:])
    }
    read = instance.provenance
    if read.distances:  # a service rule finds them by name
        distances = read.distances.renamed(names["warehouses"], names["retailers"])
        read = replace(read, distances=distances)
    model = build_model(instance.replace(**renamed, **pins, provenance=read), options)
    matrices, money = model.matrices(), model.network.cost_unit
    if matrices.separator:
        matrices = with_root_cuts(matrices, Budget())
    columns = [name.translate(BRACKETS) for name in matrices.column_names(model.labels)]
    demand_unit, variance_unit = model.network.amount_unit.tolist()
    comments = (
        f"echelon-conic: the {options.method} model, {options.formulation} formulation",
        "The objective is money per period, its constant included.",
        f"Demand is counted in units of {demand_unit!r}, variance in units of {variance_unit!r}.",
    )
    in_money = replace(matrices, cost=matrices.cost * money, offset=matrices.offset * money)
    size = write_model(in_money, columns, path, comments)
    return ModelFile(
        instance.name,
        path,
        options.method,
        options.formulation,
        size,
        demand_unit,
        variance_unit,
        FrozenMap({echelon[:-1]: FrozenMap(sites) for echelon, sites in names.items()}),
    )


def legal_names(names: Sequence[str]) -> dict[str, str]:
    """Distinct names of ASCII letters, digits and underscores. One that is so already stays."""
    plain = {name: _plain(name) for name in names}
    taken = {name for name in names if plain[name] == name}
    for position, name in enumerate(names, 1):
        if plain[name] != name:
            plain[name] = plain[name] or f"site{position}"
            while plain[name] in taken:
                plain[name] += f"_{position}"
            taken.add(plain[name])
    return plain


def _plain(name: str) -> str:
    decomposed = unicodedata.normalize("NFKD", name)
    unaccented = "".join(c for c in decomposed if not unicodedata.combining(c))
    return re.sub(r"\W+", "_", unaccented, flags=re.ASCII).strip("_")[:LONGEST_NAME]
