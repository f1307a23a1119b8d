"""The square root of a sum of products with binaries, as a cone over other roots.

For a binary z and v >= 0, sqrt(z v) = z sqrt(v). So for weights a >= 0,

    y >= sqrt(sum a[k] z[k] v[k])    <=>    y >= |(sqrt(a[k]) w[k]) for each k|,
                                            w[k] = z[k] r[k],    r[k] >= sqrt(v[k]).

Each w is again a product with a binary (`cvxlift/lifting/products.py`). Each r is again a root: of
such a sum, or of plain binaries (`binary_sums.py`). This is the cone of Atamtürk, Berenguer and
Shen (2012), applied at each level.
"""

import math

from conic.statements import NESTED_CONE, SHARED_ROOT, sum_rewrite
from cvxlift.affine import Affine
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.definitions import least_of_binaries
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.products import Disjunction
from cvxlift.lifting.ranges import Range
from cvxlift.lifting.rewrites import Rewrite
from cvxlift.solvers.builder import SPAN, Builder
from cvxlift.terms.power import SQUARE_ROOT
from cvxlift.terms.term import AppliedTerm
from echelon_support.arrays import Indices

# Where a radius can only equal its bound, SCIP's rounding cuts the solution off.
HEADROOM = 1.01


class ConeWriter:
    """Adds the nested cones to `builder`, and collects the roots of plain binaries in `sums`.

    The lifted model holds each product z v as a disjunction's copy of v. With `as_cones`, the sums
    will get cones in place of cuts.
    """

    def __init__(self, lifted: Lifted, *, as_cones: bool) -> None:
        self.lifted, self.builder, self._as_cones = lifted, Builder(lifted.model), as_cones
        self._rewrites: list[Rewrite] = []  # of the latest root
        self.sums: dict[int, AppliedTerm] = {}
        self._place_of = {
            copy: (number, position)
            for number, (_, copies) in enumerate(lifted.disjunctions)
            for position, copy in enumerate(copies.tolist())
            if not lifted.is_binary[copy]
        }
        self._radii: dict[object, Affine] = {}
        self._passed: dict[int, Indices] = {}

    def fits(self, each: TermColumn) -> bool:
        return each.term == SQUARE_ROOT and each.side > 0 and self._is_nonneg_sum(each.argument)

    def _is_nonneg_sum(self, argument: Affine, outer: frozenset[int] = frozenset()) -> bool:
        """`outer` are the copies on the way here. Equalities can lead back to one of them."""
        binaries, copies = self._split(argument)
        return least_of_binaries(binaries) >= 0 and all(
            weight > 0
            and column in self._place_of
            and column not in outer
            and self._is_nonneg_sum(self._disjunction(column).value, outer | {column})
            for column, weight in zip(copies.columns.tolist(), copies.weights, strict=True)
        )

    def is_nested(self, root: TermColumn) -> bool:
        return bool(len(self._split(root.argument)[1].columns))

    def write(self, root: TermColumn) -> list[Rewrite]:
        self._rewrites = []
        radius = self._radius(root, root.argument, root.column)
        if root.column not in radius.columns:  # a multiple of an earlier root
            self.builder.nonpositive.append(radius - Affine.of(root.column))
            self._rewrites.append(root.rewrite(SHARED_ROOT, v=radius))
        return self._rewrites

    def _disjunction(self, copy: int) -> Disjunction:
        return self.lifted.disjunctions[self._place_of[copy][0]][0]

    def _split(self, argument: Affine) -> tuple[Affine, Affine]:
        whole = self.lifted.definitions.expand(argument)
        plain = self.lifted.is_binary[whole.columns]
        binaries = Affine(whole.columns[plain], whole.weights[plain], whole.constant)
        return binaries, Affine(whole.columns[~plain], whole.weights[~plain])

    def _radius(self, root: TermColumn, argument: Affine, column: int | None = None) -> Affine:
        """A function that is at least the root. It is the column, unless one exists already."""
        whole, builder = self.lifted.definitions.expand(argument), self.builder
        if not len(whole.columns):
            return Affine.of([], [], math.sqrt(whole.constant))
        key, size = whole.direction()
        if key in self._radii:
            return self._radii[key] * math.sqrt(size)
        column = int(builder.columns(1)[0]) if column is None else column
        greatest = min(self.lifted.ranges.by_bounds(each)[1] for each in (argument, whole))
        builder.unit[column] = math.sqrt(max(greatest, 0.0) or size) / SPAN
        self._radii[key] = Affine.of(column, 1 / math.sqrt(size))
        binaries, copies = self._split(whole)
        own = root.but(column=column, argument=argument)
        if len(copies.columns):
            terms = zip(copies.columns.tolist(), copies.weights.tolist(), strict=True)
            entries = [Affine.of(self._root_of(root, copy), math.sqrt(w)) for copy, w in terms]
            if len(binaries.columns) or binaries.constant:
                entries.append(self._radius(root, binaries))
            builder.cones.append([Affine.of(column), *entries])
            self._rewrites.append(own.rewrite(NESTED_CONE, e=entries))
        else:
            self.sums[column] = AppliedTerm(SQUARE_ROOT, binaries)
            self._rewrites.append(sum_rewrite(own, self.sums[column], as_cones=self._as_cones))
        return Affine.of(column)

    def _root_of(self, root: TermColumn, copy: int) -> int:
        number, position = self._place_of[copy]
        if number not in self._passed:
            value, indicators, on, off = self._disjunction(copy)
            radius = self._radius(root, value)
            disjunction = Disjunction(radius, indicators, _roots(on), off and _roots(off))
            self._passed[number] = disjunction.add_to(self.builder)
            scale = 1 / float(radius.weights[0]) if len(radius.weights) else 1.0
            self._rewrites += disjunction.rewrites(root.source, self._passed[number], scale)
        return int(self._passed[number][position])


def _roots(span: Range) -> Range:
    return math.sqrt(max(span[0], 0.0)), HEADROOM * math.sqrt(max(span[1], 0.0))
