"""The exact methods side by side on the reference networks and the base case."""

from pathlib import Path

from measure import (
    capped_seconds,
    contradicts,
    geometric_mean,
    print_machine,
    print_table,
    reference_optima,
    series,
)

BASE_CASE = {"paper": 1_264_502.41}


def checked(optima, **options):
    results, peak = series(optima, **options)
    for result, optimum in zip(results, optima.values(), strict=True):
        if contradicts(result, optimum):
            raise SystemExit(f"{result} contradicts the known optimum {optimum}")
    return dict(zip(optima, results, strict=True)), peak


def main():
    small, large = reference_optima(10, 15), reference_optima(20, 25)
    everything = small | large | BASE_CASE
    runs = {
        "search": checked(everything, method="decomposition"),
        "conic, presolved": checked(everything, method="conic"),
        "tight MINLP": checked(everything, method="minlp"),
        "conic, SCIP alone": checked(small, method="conic", presolve=False),
    }
    print_machine()
    print_table(
        ["Network", *(f"{name}, s" for name in runs)],
        [
            [Path(source).name]
            + [f"{capped_seconds(r[source]):.2f}" if source in r else "" for r, _ in runs.values()]
            for source in everything
        ],
    )

    def mean(results, sources):
        return geometric_mean(capped_seconds(results[source]) for source in sources)

    baseline, rows = mean(runs["tight MINLP"][0], large), []
    for name, (results, peak) in runs.items():
        proven = [r for r in results.values() if r.status == "optimal"]
        finished = sum(r.stopped_by != "time_limit" for r in proven)
        on_large = ["", ""]
        if large.keys() <= results.keys():
            on_large = [f"{mean(results, large):.3f}", f"{baseline / mean(results, large):.1f}"]
        slowest = max(map(capped_seconds, results.values()))
        figures = [f"{mean(results, small):.3f}", *on_large, f"{slowest:.2f}", f"{peak:.0f}"]
        rows.append([name, f"{finished} of {len(results)}", *figures])
    print_table(
        ["Method", "Proven", "10-15 retailers, s", "20-25, s", "Speed-up", "Slowest, s", "Peak MB"],
        rows,
    )


if __name__ == "__main__":
    main()
