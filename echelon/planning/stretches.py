"""Along a row of variants, where the best design changes by more than ties and gaps explain."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from echelon.planning.answers import Answer, distinct, usable_cost
from echelon_support.statuses import Status


class Handover(NamedTuple):
    """`new` is beaten at position `after`, and `old` at the later position `by`."""

    after: int
    by: int
    old: Answer
    new: Answer


@dataclass(frozen=True)
class Stretches:
    """For each variant, its best known answer and the design that holds there.

    `undecided` says that no design found holds across some step, but that the solves there are
    unproven, so that a better one might.
    """

    answers: tuple[Answer, ...]
    holders: tuple[Answer | None, ...]
    handovers: tuple[Handover, ...]
    undecided: bool = False


def stretches_of(answers: Sequence[Answer], base: Answer | None = None) -> Stretches:
    """Price every design found in every variant, and let each hold for as long as it can.

    A design is beaten where it breaks a rule, or costs more than the best by more than the gaps
    of that solve and of its own. So tied designs never displace each other. A handover needs a
    proven solve on each side. `base` is preferred among equals, and is not altered.
    Designs that differ only in their shares count as one, which holds wherever any of them does.
    """
    designs = distinct([base, *answers] if base else answers)
    best, costs = list(answers), np.full((len(answers), len(designs)), math.inf)
    for at, answer in enumerate(answers):
        for which, design in enumerate(designs):
            priced = design.priced_in(answer.instance)
            costs[at, which] = usable_cost(priced)
            best[at] = answer if answer is base else best[at].offered(priced)
    holders: list[Answer | None] = [None] * len(answers)
    if not (solved := [at for at, answer in enumerate(best) if answer.best]):
        return Stretches(tuple(best), tuple(holders), ())
    excess = costs - np.array([answer.cost or 0.0 for answer in best])[:, None]
    holds = excess <= np.add.outer([a.doubt for a in best], [d.doubt for d in designs])
    alike: dict[object, list[int]] = {}
    for which, design in enumerate(designs):
        alike.setdefault(design.layout, []).append(which)
    layouts = list(alike.values())
    holds = np.column_stack([holds[:, members].any(axis=1) for members in layouts])
    firsts = [designs[members[0]] for members in layouts]
    runs = _fewest_runs(holds, solved)
    proven = {at for at in solved if best[at].status == Status.OPTIMAL}
    for run, which in runs:
        is_known = firsts[which] is base or not runs[1:] or not proven.isdisjoint(run)
        for at in run:
            holders[at] = firsts[which] if is_known else None
            if best[at] is not base:
                cheapest = min(layouts[which], key=costs[at].__getitem__)
                priced = designs[cheapest].priced_in(best[at].instance)
                best[at] = best[at].offered(priced, wins_ties=True)
    handovers = []
    for (before, old), (later, new) in itertools.pairwise(runs):
        after = [at for at in before if at in proven and not holds[at, new]]
        by = [at for at in later if at in proven and not holds[at, old]]
        if after and by:
            handovers.append(Handover(after[-1], by[0], firsts[old], firsts[new]))
    undecided = len(handovers) < len(runs) - 1
    return Stretches(tuple(best), tuple(holders), tuple(handovers), undecided)


def _fewest_runs(holds: np.ndarray, solved: Sequence[int]) -> list[tuple[list[int], int]]:
    """Consecutive positions over which one design holds, each with the first such design."""
    runs = [[solved[0]]]
    for at in solved[1:]:
        if not holds[[*runs[-1], at]].all(axis=0).any():
            runs.append([])
        runs[-1].append(at)
    return [(run, int(holds[run].all(axis=0).argmax())) for run in runs]
