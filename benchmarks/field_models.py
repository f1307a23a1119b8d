"""The field's models as they stand on paper, beside SCIP with the same terms as they stand.

Usage: python benchmarks/field_models.py DATA [--sets catalogue minlplib] [--only ex1221 fac2]

DATA holds the folders `models` and `us_cities`. Reading and rewriting are timed, and imports are
not. A run that proves nothing counts at the limit.
"""

import argparse
import csv
import json
import sys
from pathlib import Path
from typing import NamedTuple

# It comes first, since it sets the number of threads.
from measure import geometric_mean, print_machine, print_table  # isort: skip

from field_runs import run, scip, toolkit

NEAR_ZERO = 1e-6  # the slack of a published value of 0


class Protocol(NamedTuple):
    """`slack` is how far a published value may be off, as a fraction of it."""

    limit: float
    gap: float
    slack: float


SETS = {
    "catalogue": Protocol(60, 1e-6, 2e-6),
    "lot_sizes": Protocol(20, 1e-4, 2e-5),
    "assortment": Protocol(60, 1e-6, 2e-6),
    "minlplib": Protocol(20, 1e-4, 2e-4),
    "other_writers": Protocol(20, 1e-6, 1e-5),
}


class Case(NamedTuple):
    """`value` and `bound` are the published ones. `sense` is -1 for a maximisation."""

    name: str
    source: object
    sense: int = 1
    value: float | None = None
    bound: float | None = None


def cases_of(name, data):
    folder = data / "models" / name
    if name == "catalogue":
        import catalogue

        for title, (model, optimum) in catalogue.models(data / "us_cities").items():
            sense = -1 if isinstance(model, catalogue.Assortment) else 1
            yield Case(title, model, sense, optimum, optimum)
    elif name == "other_writers":
        yield from (Case(path.stem, path) for path in sorted(folder.glob("*.nl")))
    else:
        with (folder / "optima.csv").open(encoding="utf-8") as file:
            for row in csv.DictReader(file):
                known = (float(row[k]) if row[k] else None for k in ("best_value", "best_bound"))
                sense = -1 if row["sense"] == "max" else 1
                yield Case(row["name"], folder / f"{row['name']}.nl", sense, *known)


def contradiction(case, outcome, slack):
    """How a run denies what is published, if it does."""
    if case.value is None:
        return None

    def is_better(first, second):
        is_known = first is not None and second is not None
        return is_known and case.sense * (second - first) > (slack * abs(case.value) or NEAR_ZERO)

    if outcome.status in ("infeasible", "unbounded"):
        return f"{outcome.status}, but {case.value:.9g} is published"
    if is_better(outcome.value, case.bound):
        return f"the value {outcome.value:.9g} passes the published bound {case.bound:.9g}"
    if is_better(case.value, outcome.bound):
        return f"the bound {outcome.bound:.9g} passes the published value {case.value:.9g}"
    return None


def differs(ours, theirs, slack):
    """Whether the toolkit neither refused a file nor found SCIP's answer."""
    if ours.status == "refused":
        return False
    if ours.value is None or theirs.value is None:
        return ours.status != theirs.status
    return abs(ours.value - theirs.value) > slack * max(abs(theirs.value), 1.0)


def number(value):
    return "" if value is None else f"{value:.9g}"


def shortfall(case, outcome):
    """Above 0 if the published value is the better."""
    if outcome.value is None:
        return ""
    return f"{case.sense * (outcome.value - case.value) / abs(case.value):+.4%}"


def report_times(name, protocol, cases, runs):
    """Returns the toolkit's contradictions. `runs` has a column of outcomes for each side."""
    ours, limit = runs["toolkit"], protocol.limit
    columns = {
        name.replace("_", " "): [case.name for case in cases],
        "published": [number(case.value) for case in cases],
        "value": [number(outcome.value) for outcome in ours],
    }
    if name == "assortment":
        columns["short by"] = list(map(shortfall, cases, ours))
    blank = [""] * (len(columns) - 1)
    proven = [sum(outcome.is_proven for outcome in column) for column in runs.values()]
    means = [
        geometric_mean(min(o.seconds, limit) if o.is_proven else limit for o in column)
        for column in runs.values()
    ]
    rows = [
        *zip(*columns.values(), *runs.values(), strict=True),
        [f"proven, of {len(cases)}", *blank, *proven],
        ["geometric mean", *blank, *(f"{mean:.2f} s" for mean in means)],
        ["peak MB", *blank, *(round(max(o.megabytes for o in c)) for c in runs.values())],
    ]
    print_table([*columns, *runs], rows)
    print(f"limit {limit:g} s, gap {protocol.gap:g}")
    if len(runs) > 1:
        more = f", and {proven[0] / proven[1] - 1:+.0%} proven" if proven[1] else ""
        print(f"{means[1] / means[0]:.1f} times as fast as SCIP{more}")
    faults = {}
    for side, column in runs.items():
        found = (contradiction(c, o, protocol.slack) for c, o in zip(cases, column, strict=True))
        faults[side] = [f"{c.name}: {how}" for c, how in zip(cases, found, strict=True) if how]
        print(f"{side} against what is published: {'; '.join(faults[side]) or 'none'}")
    print(flush=True)
    return faults["toolkit"]


def report_values(name, protocol, cases, runs):
    """Returns the files on which the two sides differ."""
    cells = ([number(o.value) or f"{o} {o.note}".strip() for o in c] for c in runs.values())
    names = [case.name for case in cases]
    print_table([name.replace("_", " "), *runs], zip(names, *cells, strict=True))
    if len(runs) == 1:
        return []
    pairs = zip(names, *runs.values(), strict=True)
    wrong = [title for title, ours, theirs in pairs if differs(ours, theirs, protocol.slack)]
    print(f"not SCIP's value: {', '.join(wrong) or 'none'}\n", flush=True)
    return wrong


def parsed():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--only", nargs="+", metavar="NAME", help="the cases to run")
    parser.add_argument("--no-scip", action="store_true", help="run the toolkit alone")
    parser.add_argument("--limit", type=float, help="seconds, in place of each set's own limit")
    parser.add_argument("--json", type=Path, help="a file for every run, rewritten after each")
    arguments = parser.parse_args()
    only, sets = arguments.only, {}
    for name in arguments.sets:
        if cases := [c for c in cases_of(name, arguments.data) if not only or c.name in only]:
            sets[name] = cases
    if unknown := set(only or ()) - {case.name for cases in sets.values() for case in cases}:
        parser.error(f"not in these sets: {', '.join(sorted(unknown))}")
    return arguments, sets


def main():
    arguments, sets = parsed()
    sides = {"toolkit": toolkit} | ({} if arguments.no_scip else {"SCIP": scip})
    records, finished = [], []
    print_machine()
    for name, cases in sets.items():
        protocol = SETS[name]._replace(limit=arguments.limit or SETS[name].limit)
        runs = {side: [] for side in sides}
        for case in cases:
            for side, method in sides.items():
                outcome = run(method, case.source, protocol.limit, protocol.gap)
                runs[side].append(outcome)
                fault = contradiction(case, outcome, protocol.slack)
                print(
                    f"{case.name}, {side}: {outcome.status} in {outcome.seconds:.2f} s, value "
                    f"{outcome.value}, bound {outcome.bound}, {outcome.megabytes:.0f} MB",
                    *filter(None, [fault and f"WRONG: {fault}", outcome.note]),
                    sep=". ",
                    file=sys.stderr,
                    flush=True,
                )
                where = {"set": name, "case": case.name, "side": side, "limit": protocol.limit}
                records.append(where | outcome._asdict() | {"contradiction": fault})
                if arguments.json:
                    arguments.json.write_text(json.dumps(records, indent=1), encoding="utf-8")
        finished.append((name, protocol, cases, runs))
    wrong = [(report_values if f[0] == "other_writers" else report_times)(*f) for f in finished]
    sys.exit(any(wrong))


if __name__ == "__main__":
    main()
