"""The ten lines of counts that start a file. They are text in both encodings."""

from dataclasses import dataclass

from cvxlift.formats.nl.limits import UnreadableError
from cvxlift.formats.nl.records import TextRecords, parsed, quoted

BYTE_ORDERS = {0: "<", 1: "<", 2: ">"}
UNCLEAR_ORDER = (
    "the header miscounts the nonlinear variables, as older versions of JuMP do, so it does not "
    "say which are integer: write the file again with a newer version"
)


@dataclass(frozen=True)
class NlHeader:
    """What the body must hold. `byte_order` is None for a text file."""

    byte_order: str | None
    variables: int
    constraints: int
    objectives: int
    defined_variables: int
    constraint_entries: int
    objective_entries: int
    binary: range
    integer: tuple[range, ...]
    may_be_nonlinear: range


def read_header(lines: TextRecords, size: int) -> NlHeader:
    """Read the header of a file of `size` bytes, and refuse the features that it announces."""

    def counts(least: int, most: int) -> list[int]:
        line = lines.line()
        found = parsed(line, "i" * min(max(len(line.split(None, most)), least), most))
        if min(found) < 0:
            raise UnreadableError(f"a count is negative in {quoted(line)}")
        # Everything that is counted takes a byte at least, so no lie can claim much memory.
        if max(found) > size:
            raise UnreadableError(
                f"a file of {size} bytes is too short for a count of {max(found)}"
            )
        return found + [0] * (most - len(found))

    is_binary = lines.key() == "b"
    variables, constraints, objectives, _, _, logical = counts(3, 6)
    if logical:
        raise UnreadableError(f"logical constraints are not supported, and there are {logical}")
    if any(counts(2, 6)[2:4]):
        raise UnreadableError("complementarity constraints are not supported")
    counts(2, 2)  # network rows are rows like any other
    in_constraints, in_objectives, in_both = counts(3, 3)
    nonlinear = max(in_constraints, in_objectives)
    if not in_both <= min(in_constraints, in_objectives) or nonlinear > variables:
        raise UnreadableError(f"these counts do not fit {variables} variables")
    _, _, arithmetic, _ = counts(2, 4)  # an imported function is refused later, by its name
    if is_binary and arithmetic not in BYTE_ORDERS:
        raise UnreadableError(f"numbers of kind {arithmetic} are not supported: write it as text")

    # The columns come in groups, each with its integers last: nonlinear in both constraints and
    # objectives, in constraints only, in objectives only, and linear.
    binary, integer, *nonlinear_integers = counts(5, 5)
    is_order_needed = any(nonlinear_integers[1:])
    if is_order_needed and in_both < in_objectives <= in_constraints:
        raise UnreadableError(UNCLEAR_ORDER)
    ends = (in_both, in_constraints, nonlinear, variables)
    sizes = (*nonlinear_integers, binary + integer)
    groups = tuple(range(end - size, end) for end, size in zip(ends, sizes, strict=True))
    if any(group.start < start for group, start in zip(groups, (0, *ends), strict=False)):
        raise UnreadableError("there are more integer variables than variables of their kind")
    constraint_entries, objective_entries = counts(2, 2)
    lines.line()  # the lengths of the longest names
    return NlHeader(
        byte_order=BYTE_ORDERS[arithmetic] if is_binary else None,
        variables=variables,
        constraints=constraints,
        objectives=objectives,
        defined_variables=sum(counts(5, 5)),
        constraint_entries=constraint_entries,
        objective_entries=objective_entries,
        binary=groups[-1][:binary],
        integer=groups,
        may_be_nonlinear=range(nonlinear if is_order_needed else variables),
    )
