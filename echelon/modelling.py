"""The network as a CVXPY model that takes more constraints."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, Unpack

from echelon.methods import METHODS
from echelon.network.scaled import MEAN, VARIANCE
from echelon.options import ModelKeywords, Options
from echelon.solving.dispatch import scaled_with_domain
from echelon.solving.evaluating import DesignSource
from echelon.solving.memory import require_support
from echelon_support.keywords import keywords
from instances import InputError, Instance, Result, load_instance
from instances.loading import Source
from instances.tables.cells.vocabulary import suggestion

if TYPE_CHECKING:
    import cvxpy as cp

KINDS = ("plant", "warehouse")


class UnknownName(InputError, KeyError):
    """Bad input, and what `in` and `get` expect of a mapping."""


class Named(Mapping[Any, "cp.Expression"]):
    """Expressions by a name or a pair of names. `axes` has each position's kind and names."""

    def __init__(self, entry: Callable[..., cp.Expression], **axes: Iterable[str]) -> None:
        self._entry = entry
        self._rows = {kind: {n: row for row, n in enumerate(names)} for kind, names in axes.items()}

    def __getitem__(self, key: Any) -> cp.Expression:
        names = key if isinstance(key, tuple) else (key,)
        if len(names) != len(self._rows):
            raise UnknownName(f"give the name of a {' and a '.join(self._rows)}, not {key!r}")
        return self._entry(*map(_row, names, self._rows, self._rows.values()))

    def __iter__(self) -> Iterator[Any]:
        return (key if len(key) > 1 else key[0] for key in product(*self._rows.values()))

    def __len__(self) -> int:
        return math.prod(map(len, self._rows.values()))

    def __repr__(self) -> str:
        return f"<{len(self):,} expressions by {' and '.join(self._rows)}>"


class BySite(Named):
    """By the name of a plant or a warehouse, or by its kind and name."""

    def __getitem__(self, key: Any) -> cp.Expression:
        if isinstance(key, tuple) and len(key) == 2 and key[0] in KINDS:
            return self._entry(KINDS.index(key[0]), _row(key[1], key[0], self._rows[key[0]]))
        _row(key, "plant or warehouse", self._rows["plant"] | self._rows["warehouse"])
        kinds = [kind for kind in KINDS if key in self._rows[kind]]
        if len(kinds) > 1:
            raise UnknownName(
                f"{key!r} is a plant and a warehouse: write ['plant', {key!r}] or "
                f"['warehouse', {key!r}]"
            )
        return self[kinds[0], key]

    def __iter__(self) -> Iterator[Any]:
        shared = self._rows["plant"].keys() & self._rows["warehouse"].keys()
        return ((kind, n) if n in shared else n for kind in KINDS for n in self._rows[kind])

    def __len__(self) -> int:
        return sum(map(len, self._rows.values()))


def _row(name: Any, kind: str, rows: Mapping[str, int]) -> int:
    if not isinstance(name, str) or name not in rows:
        raise UnknownName(f"the network has no {kind} {name!r}{suggestion(str(name), rows)}")
    return rows[name]


class Model:
    """A network's model. Its variables are CVXPY expressions, by name and in the network's units.

    A lane that does not exist or cannot be used is the constant 0. After `solve`, each expression
    has its `.value`.

    Attributes
    ----------
    instance : Instance
        The network.
    open_plant, open_warehouse : mapping
        By name: 1 if the site serves someone, or its status is open.
    source, serve : mapping
        By plant and warehouse, and by warehouse and retailer: 1 if the lane is used. For a
        retailer that may split, `serve` is the warehouse's share of it.
    supply : mapping
        By supplier and plant: units per period.
    load, variance : mapping
        By site: the mean and the variance of its demand per period. Where a plant and a warehouse
        share a name, write `load["plant", name]` or `load["warehouse", name]`.
    constraints : list
        Those that were added.
    problem : cvxpy.Problem
        With the added constraints, its roots as `cp.sqrt`, and its objective in money per period.
    """

    def __init__(self, instance: Instance) -> None:
        from echelon.models.open_model import OpenModel

        self.instance = instance
        self.constraints: list[cp.Constraint] = []
        self._model = model = OpenModel(*scaled_with_domain(instance))
        plant, warehouse = instance.plants.names, instance.warehouses.names
        self.open_plant = Named(partial(model.opened, 0), plant=plant)
        self.open_warehouse = Named(partial(model.opened, 1), warehouse=warehouse)
        self.supply = Named(model.supplied, supplier=instance.suppliers.names, plant=plant)
        self.source = Named(model.sourced, plant=plant, warehouse=warehouse)
        self.serve = Named(model.serves, warehouse=warehouse, retailer=instance.retailers.names)
        self.load, self.variance = (
            BySite(partial(model.total_at, term), plant=plant, warehouse=warehouse)
            for term in (MEAN, VARIANCE)
        )

    def __repr__(self) -> str:
        return f"<Model of {self.instance.name!r}, added constraints: {len(self.constraints)}>"

    @property
    def problem(self) -> cp.Problem:
        """See the class."""
        from echelon.models.misocp import ConeForm

        typed = self._model.joined_by(self.constraints)
        typed.add_roots(ConeForm(cuts=False, chords=None))
        return typed.in_money()

    def add(self, *constraints: cp.Constraint | Iterable[cp.Constraint]) -> None:
        """Add constraints, which may hold square roots and variables of your own.

        Parameters
        ----------
        *constraints : cvxpy.Constraint, or lists of them
            Anything that `conic.reformulate` or `piecewise.approximate` takes.

        Raises
        ------
        InputError
            For anything but a constraint. Then none of them is added.
        """
        import cvxpy as cp

        flat = [
            each
            for given in constraints
            for each in (given if isinstance(given, Iterable) and not _is_cvxpy(given) else [given])
        ]
        if others := [each for each in flat if not isinstance(each, cp.Constraint)]:
            raise InputError(
                f"add takes CVXPY constraints, such as model.load[name] <= 500, not {others[0]!r}"
            )
        self.constraints += flat

    @keywords(Options, threads=None)
    def solve(
        self,
        method: str | None = None,
        *,
        start: DesignSource | None = None,
        progress: bool = False,
        **options: Unpack[ModelKeywords],
    ) -> Result:
        """Find the cheapest design that meets the added constraints.

        The search takes those that are linear in open sites, sources, assignments and loads. Any
        others go to the solver, with the search's bound. `presolve=False` leaves all to the solver.

        Parameters
        ----------
        method : str, default None
            "auto", "decomposition", "conic" or "piecewise". None means auto: the search, unless an
            option or a constraint needs a model. The piecewise model approximates the roots of the
            cost. Those that you added stay exact.
        start : Design, Result, str or Path, default None
            A feasible design of the network to begin from. If it meets the added constraints, the
            result is never dearer. Otherwise a note says that it was not used.
        progress : bool, default False
            Show the best value and bound on standard error.

        Returns
        -------
        Result
            Its bound and status hold under the added constraints.

        Raises
        ------
        InputError
            For a bad option, or a constraint that is not convex but for its roots and products.
            With decomposition or split deliveries, for any constraint that the search cannot take.
        SolveError
            If the solver fails, or two checks contradict each other.
        """
        settings = Options(method=method or "auto", **options)
        return solve_model(self, settings, progress=progress, start=start)


def _is_cvxpy(value: object) -> bool:
    return type(value).__module__.startswith("cvxpy.")


def solve_model(
    model: Model, options: Options, *, progress: bool, start: DesignSource | None = None
) -> Result:
    from echelon.solving.constrained import solve_constrained

    method = METHODS[options.method]
    if not (method.is_cvxpy or method.is_search) or options.formulation != "tight":
        raise InputError(
            "a model is solved in the tight formulation, by the auto, decomposition, conic or "
            "piecewise method. The others would not see its added constraints"
        )
    if options.breakpoints == "adaptive":
        raise InputError("a model takes fixed breakpoints. For an exact answer, use conic")
    settings = options.resolved()
    if settings.breakpoints == "adaptive":  # which auto chose for a solver without cones
        settings = replace(options, method="conic")
    require_support(model.instance, settings)
    return solve_constrained(model._model, model.constraints, settings, progress, start)


def build_model(instance: Source) -> Model:
    """Build the network's CVXPY model, to add constraints to or to hand to another solver.

    Parameters
    ----------
    instance : Instance, str or Path
        The network, the folder or workbook that holds it, or a bundled name such as "paper".

    Returns
    -------
    Model
        With variables by name, `add`, `solve` and `problem`. `compare` and `sweep` take it too.

    Raises
    ------
    InputError
        For bad input, or a network that is plainly infeasible or has no demand.
    """
    network = load_instance(instance)
    require_support(network, Options(method="conic", presolve=False))
    return Model(network)
