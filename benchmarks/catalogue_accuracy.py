"""The accuracy study on the catalogue's models, by kind of model.

Usage: python benchmarks/catalogue_accuracy.py DATA --out FOLDER [--only KIND ...] [--workers N]

It measures no time, so it may share the machine. The same command resumes it. Exits with 1 if a
proven optimum is not the known one, or two runs contradict each other.
"""

import argparse
import sys
from pathlib import Path

from catalogue import (
    Assortment,
    Capacitated,
    Congested,
    QuadraticLocation,
    Scale,
    Storage,
    models,
)
from measure import print_machine, print_table

from compare import study
from echelon_support.optimum import PROOF_GAP

SEEDS, SEGMENTS, RULES = range(1, 6), (4, 8), ("paper", "balanced")
SECONDS = 60


def with_room(model, times, fixed_costs=1.0):
    """The catalogue's sites hold three times all demand. This multiplies their room and costs."""
    location = model.location._replace(fixed=fixed_costs * model.location.fixed)
    return model._replace(location=location, room=(times * model.room).round())


def kinds(cities):
    """For each kind, its models by name."""
    known = {name: model for name, (model, _) in models(cities).items()}

    def scales(curve, *weights):
        return {f"scale_49_{curve}_{w}": Scale.of(cities, 49, curve, w) for w in weights}

    def seeded(stem, make):
        return {f"{stem}_{seed}": make(seed) for seed in SEEDS}

    def named(*names):
        return {name: known[name] for name in names}

    return {
        "power": scales("power", 1, 3, 10, 30) | named("scale_88_power"),
        "logarithm": scales("log", 2, 10, 20) | named("scale_49_log", "scale_88_log"),
        "price breaks": named("scale_49_breaks", "scale_88_breaks"),
        "pooling": seeded("pooling_60", lambda s: with_room(Capacitated.of(60, 15, s), 100, 0.1)),
        "loose": seeded("loose_60", lambda s: with_room(Capacitated.of(60, 15, s), 3, 0.1)),
        "capacitated": seeded("capacitated_60", lambda s: Capacitated.of(60, 15, s)),
        "congested": seeded("congested_60", lambda s: Congested.of(60, 15, s)),
        "storage": seeded("storage_20_6", lambda s: Storage.of(20, 6, s)),
        "assortment": seeded("assortment_40", lambda s: Assortment.of(40, 5, s)),
        "quadratic": seeded("quadratic_20", lambda s: QuadraticLocation.of(20, 8, s)),
    }


def mean_and_worst(rows, measure):
    """Over all the models, as a range where any is not proven."""

    def spelled(statistic):
        low, high = (f"{statistic(rows[f'{measure}_{end}']):.2%}" for end in ("low", "high"))
        return low if low == high else f"{low[:-1]}-{high}"

    return f"{spelled(lambda c: c.mean())} ({spelled(lambda c: c.max())})"


def line(kind, segments, rows):
    cells = [kind, rows.instance.nunique(), segments]
    by_rule = [rows[rows.breakpoints == rule].set_index("instance") for rule in RULES]
    for own in by_rule:
        broken = own.z2.isna().sum()
        cells += [mean_and_worst(own, "error"), mean_and_worst(own, "regret")]
        cells[-1] = f"{broken} infeasible" if broken else cells[-1]
    equal, balanced = by_rule
    wins = [
        (first.error_high < second.error_low - 10 * PROOF_GAP).sum()
        for first, second in ((equal, balanced), (balanced, equal))
    ]
    return [*cells, f"{wins[0]} : {wins[1]}", f"{rows.proven.sum()} of {len(rows)}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    cities = arguments.data / "us_cities"
    chosen = {k: v for k, v in kinds(cities).items() if k in (arguments.only or [k])}
    problems = {name: model.in_cvxpy() for own in chosen.values() for name, model in own.items()}
    found = study(
        problems,
        segments=SEGMENTS,
        breakpoints=RULES,
        time_limit=SECONDS,
        out=arguments.out,
        workers=arguments.workers,
        progress=True,
    )
    frame, counts = found.to_frame(), found.counts()
    print_machine()
    measures = [f"{rule} {measure}" for rule in RULES for measure in ("error", "regret")]
    print_table(
        ["Kind", "Models", "Segments", *measures, "Less error", "Proven"],
        [
            line(kind, segments, frame[frame.instance.isin(own) & (frame.segments == segments)])
            for segments in SEGMENTS
            for kind, own in chosen.items()
        ],
    )
    print(counts)
    optima = frame[frame.z1_proven].groupby("instance").z1.first()
    known = {name: value for name, (_, value) in models(cities).items() if name in optima}
    wrong = [name for name, value in known.items() if abs(optima[name] / value - 1) > 2e-6]
    print(f"{len(known)} optima are known, and these differ: {wrong}")
    sys.exit(bool(wrong or counts["disagreements"] or counts["failed"]))


if __name__ == "__main__":
    main()
