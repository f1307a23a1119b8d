"""No route may contradict enumeration on problems with every kind of term."""

import random
from collections import Counter

import pytest

import conic
import piecewise
from echelon import InputError
from tests.typed import judge
from tests.typed_terms import FAMILIES, KINDS, USES, TypedTerms, families_of

SEEDS = len(FAMILIES)  # each family leads one problem of each kind
TIME_LIMIT = 5


def routes(seed):
    """A method of `conic.solve` or a way to rewrite, its options, and the solver."""
    pick = random.Random(seed)
    fixed = {"segments": pick.choice([1, 3, 6]), "side": pick.choice(["under", "over"])}
    solvers = [None, "scip", "highs"]
    return [
        ("auto", {}, pick.choice([None, *solvers])),
        (pick.choice(["cuts", "adaptive"]), {}, pick.choice(solvers)),
        ("minlp", {}, None),
        ("reformulate", {}, None),
        ("approximate", fixed, pick.choice(["scip", "highs"])),
    ]


def solved(problem, route, options, solver):
    if route in ("reformulate", "approximate"):
        rewrite = conic.reformulate if route == "reformulate" else piecewise.approximate
        return rewrite(problem, **options).solve(solver=solver, time_limit=TIME_LIMIT)
    return conic.solve(problem, route, solver=solver, time_limit=TIME_LIMIT)


def may_refuse(case, route):
    return route != "auto" and (route != "minlp" or "function" in case.families)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*backend")
@pytest.mark.parametrize("kind", KINDS)
def test_no_answer_contradicts_enumeration(kind):
    counts, judged = Counter(), Counter()
    for seed in range(SEEDS):
        case = TypedTerms(kind, seed)
        for route, options, solver in routes(f"{kind} {seed}"):
            found = None
            try:
                found = solved(case.build(), route, options, solver)
                judge(case, found)
            except Exception as fault:
                if isinstance(fault, InputError) and may_refuse(case, route):
                    continue
                answer = found and found.to_dict()
                fault.add_note(f"seed {seed}, {route}, {options}, {solver}: {answer}\n{case}")
                raise
            counts[route] += 1
            if route != "approximate":
                counts["exact"] += 1
                counts["unproven"] += found.status not in ("optimal", "infeasible")
                judged.update(case.families)
            elif case.best is not None:
                counts["solvable"] += 1
                counts["answered"] += found.value is not None or found.bound is not None
    assert counts["auto"] == SEEDS and counts["minlp"] >= SEEDS / 2, counts
    assert counts["cuts"] + counts["adaptive"] >= SEEDS / 2, counts
    assert counts["reformulate"] >= 1 and counts["approximate"] >= SEEDS / 5, counts
    assert counts["answered"] > 0.5 * counts["solvable"], counts
    assert counts["unproven"] <= 0.1 * counts["exact"], counts
    assert [each for each in (*families_of(kind), *USES) if not judged[each]] == [], judged
