"""The body of a file: segments in any order, each of which starts with a letter."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from cvxlift.formats.nl.expressions import finite, read_expression, variable_row
from cvxlift.formats.nl.graph import AffineRow, ExpressionGraph, Operand
from cvxlift.formats.nl.header import UNCLEAR_ORDER, NlHeader
from cvxlift.formats.nl.limits import UnreadableError
from cvxlift.formats.nl.records import Records, quoted

SOS_SUFFIXES = {b"sosno", b"ref", b"sos", b"sosref"}
REAL_SUFFIX = 4  # a bit of a suffix's kind; the two lowest say what it belongs to
# A range, an upper bound, a lower bound, none, and an equality.
BOUND_LAYOUTS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}


@dataclass(frozen=True)
class NlModel:
    """A file's problem, with its first objective. Bounds are pairs of lower and upper."""

    header: NlHeader
    graph: ExpressionGraph
    objective: AffineRow
    maximises: bool
    rows: list[AffineRow]
    row_bounds: list[tuple[float, float]]
    bounds: list[tuple[float, float]]
    guesses: dict[int, float]  # the initial values that the file gives, by column


class SegmentReader:
    """Collects the segments, and checks them against the header."""

    def __init__(self, records: Records, header: NlHeader, graph: ExpressionGraph) -> None:
        self._records, self._header, self._graph = records, header, graph
        self._defined: dict[int, AffineRow] = {}
        # By key and index: C and O hold the nonlinear parts, and J and G the linear ones.
        self._parts: dict[str, dict[int, AffineRow]] = {key: {} for key in "COJG"}
        self._bounds: dict[str, list[tuple[float, float]]] = {}
        self._guesses: dict[int, float] = {}
        self._maximises = False
        self._column_lengths = [0] * header.variables
        self._column_ends: list[int] | None = None
        self._objective_entries = 0

    def read(self) -> NlModel:
        header = self._header
        while not self._records.at_end():
            self._segment(self._records.key())
        self._check_complete()
        self._check_order()
        return NlModel(
            header,
            self._graph,
            objective=self._whole("OG", 0),
            maximises=self._maximises,
            rows=[self._whole("CJ", index) for index in range(header.constraints)],
            row_bounds=self._bounds.get("r", []),
            bounds=self._bounds.get("b", []),
            guesses=self._guesses,
        )

    def _segment(self, key: str) -> None:
        records, header = self._records, self._header
        match key:
            case "C" | "O":
                self._nonlinear_part(key)
            case "J" | "G":
                self._linear_part(key)
            case "V":
                self._defined_variable()
            case "r" | "b":
                records.fields("")
                if key in self._bounds:
                    raise UnreadableError(f"the segment {key} comes twice")
                count = header.constraints if key == "r" else header.variables
                self._bounds[key] = [self._bound(key) for _ in range(count)]
            case "k":
                (count,) = records.fields("i")
                if max(count, 0) != max(header.variables - 1, 0):
                    raise UnreadableError(f"k{count} does not fit {header.variables} variables")
                self._column_ends = [records.record("i")[0] for _ in range(count)]
            case "x":
                self._guesses.update(self._entries(records.fields("i")[0], header.variables))
            case "d":  # initial guesses of the duals
                list(self._entries(records.fields("i")[0], header.constraints))
            case "S":
                self._suffix()
            case "F":
                name = records.fields("iiis")[-1]
                raise UnreadableError(f"the imported function {quoted(name)} is not supported")
            case "L":
                raise UnreadableError("logical constraints are not supported")
            case _:
                raise UnreadableError(f"expected a segment, but found {key!a}")

    def _new_index(self, key: str, index: int) -> int:
        is_constraint = key in "CJ"
        count = self._header.constraints if is_constraint else self._header.objectives
        if not 0 <= index < count:
            kind = "constraints" if is_constraint else "objectives"
            raise UnreadableError(f"{key}{index} is out of range: the header counts {count} {kind}")
        if index in self._parts[key]:
            raise UnreadableError(f"the segment {key}{index} comes twice")
        return index

    def _nonlinear_part(self, key: str) -> None:
        index, *sense = self._records.fields("i" if key == "C" else "ii")
        self._new_index(key, index)
        if sense not in ([], [0], [1]):
            raise UnreadableError(f"an objective's sense must be 0 or 1, not {sense[0]}")
        self._maximises |= index == 0 and sense == [1]
        self._parts[key][index] = self._graph.row(self._expression())

    def _linear_part(self, key: str) -> None:
        index, count = self._records.fields("ii")
        self._new_index(key, index)
        weights: dict[int, float] = {}
        for column, weight in self._entries(count, self._header.variables):
            if column in weights:
                raise UnreadableError(f"the variable v{column} comes twice in {key}{index}")
            weights[column] = finite(weight)
            self._column_lengths[column] += key == "J"
        self._objective_entries += count if key == "G" else 0
        columns = tuple(sorted(column for column, weight in weights.items() if weight))
        self._parts[key][index] = AffineRow(columns, tuple(weights[c] for c in columns))

    def _defined_variable(self) -> None:
        index, count, _ = self._records.fields("iii")
        first, defined = self._header.variables, self._header.defined_variables
        if not first <= index < first + defined:
            raise UnreadableError(
                f"V{index} is out of range: the header counts {defined} defined variables"
            )
        if index in self._defined:
            raise UnreadableError(f"the segment V{index} comes twice")
        parts: list[tuple[float, Operand]] = [
            (finite(weight), variable_row(column, self._graph, self._defined))
            for column, weight in self._entries(count, first + defined)
        ]
        self._defined[index] = self._graph.row([*parts, (1.0, self._expression())])

    def _expression(self) -> Operand:
        return read_expression(self._records, self._graph, self._defined)

    def _entries(self, count: int, size: int, layout: str = "id") -> Iterator[tuple[int, float]]:
        """Pairs of an index below `size` and a number."""
        if not 0 <= count <= size:
            raise UnreadableError(f"this segment can have 0 to {size} entries, not {count}")
        for _ in range(count):
            index, number = self._records.record(layout)
            if not 0 <= index < size:
                raise UnreadableError(f"the index {index} is outside 0 to {size - 1}")
            yield index, number

    def _bound(self, segment: str) -> tuple[float, float]:
        kind = self._records.key()
        if kind == "5" and segment == "r":
            raise UnreadableError("complementarity constraints are not supported")
        if kind not in BOUND_LAYOUTS:
            raise UnreadableError(f"expected a kind of bound from 0 to 4, but found {kind!a}")
        numbers = self._records.fields(BOUND_LAYOUTS[kind])
        lower = numbers[0] if kind in "024" else -math.inf
        upper = numbers[-1] if kind in "014" else math.inf
        if not (lower < math.inf and upper > -math.inf):
            raise UnreadableError(f"{lower} and {upper} cannot be a lower and an upper bound")
        return lower, upper

    def _suffix(self) -> None:
        kind, count, name = self._records.fields("iis")
        header = self._header
        size = (header.variables, header.constraints, header.objectives, 1)[kind % REAL_SUFFIX]
        if name in SOS_SUFFIXES and count > 0:
            raise UnreadableError(
                f"special ordered sets (the suffix {quoted(name)}) are not supported"
            )
        list(self._entries(count, size, "id" if kind & REAL_SUFFIX else "ii"))

    def _check_complete(self) -> None:
        """Notice a file that was cut between two segments, or that lost one."""
        header = self._header
        for what, found, promised in (
            ("constraints (C)", len(self._parts["C"]), header.constraints),
            ("objectives (O)", len(self._parts["O"]), header.objectives),
            ("defined variables (V)", len(self._defined), header.defined_variables),
            ("bounds of constraints (r)", len(self._bounds.get("r", ())), header.constraints),
            ("bounds of variables (b)", len(self._bounds.get("b", ())), header.variables),
            ("entries of constraints (J)", sum(self._column_lengths), header.constraint_entries),
            ("entries of objectives (G)", self._objective_entries, header.objective_entries),
        ):
            if found != promised:
                raise UnreadableError(
                    f"the file ends with {found} {what}, but its header counts {promised}"
                )
        if self._column_ends not in (None, list(accumulate(self._column_lengths[:-1]))):
            raise UnreadableError("the entries of the J segments are not those that k counts")

    def _check_order(self) -> None:
        """Only its place makes a variable integer, so a wrong count would change the problem."""
        linear = range(self._header.may_be_nonlinear.stop, self._header.variables)
        rows = (row for node in self._graph.nodes for row in node.arguments)
        if linear and any(column in linear for row in rows for column in row.columns):
            raise UnreadableError(UNCLEAR_ORDER)

    def _whole(self, keys: str, index: int) -> AffineRow:
        return self._graph.row([(1.0, self._parts[key].get(index, 0.0)) for key in keys])
