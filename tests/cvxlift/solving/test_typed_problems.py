"""No route may contradict enumeration on problems as users type them."""

import random
from collections import Counter

import pytest

from conic import reformulate
from echelon import InputError
from piecewise import approximate
from tests.typed import KINDS, Typed, judge

SEEDS = 60
ENCODINGS = ("multiple-choice", "incremental", "logarithmic")


def routes(seed):
    """How to rewrite, the solver, and whether the route is exact."""
    pick = random.Random(seed)
    method, solver = pick.choice([("norm", "scip"), ("cuts", "scip"), ("cuts", "highs")])
    adaptive = {"breakpoints": "adaptive", "encoding": pick.choice(ENCODINGS)}
    fixed = {"segments": pick.choice([1, 3, 6]), "side": pick.choice(["under", "over"])}
    return [
        (reformulate, {}, None, True),
        (reformulate, {"method": method}, solver, True),
        (approximate, adaptive, pick.choice([None, "scip", "highs"]), True),
        (approximate, fixed, pick.choice(["scip", "highs"]), False),
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*backend")
@pytest.mark.parametrize("kind", KINDS)
def test_no_answer_contradicts_enumeration(kind):
    counts = Counter()
    for seed in range(SEEDS):
        case = Typed(kind, seed)
        for rewrite, options, solver, is_exact in routes(seed):
            try:
                model = rewrite(case.build(), **options)
            except InputError:
                continue
            found = model.solve(solver=solver, time_limit=5)
            try:
                judge(case, found)
            except AssertionError as fault:
                fault.add_note(f"seed {seed}, {options}, {solver}: {found.to_dict()}\n{case}")
                raise
            counts["exact" if is_exact else "approximate"] += 1
            counts["unproven"] += is_exact and found.status not in ("optimal", "infeasible")
            if not is_exact and case.best is not None:
                counts["solvable"] += 1
                counts["answered"] += found.value is not None or found.bound is not None
    assert counts["answered"] > 0.5 * counts["solvable"], counts
    assert counts["exact"] >= SEEDS and counts["approximate"] >= SEEDS / 3, counts
    assert counts["unproven"] <= 0.05 * counts["exact"], counts
