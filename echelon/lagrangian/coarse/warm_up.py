"""Call each coarse kernel once, which compiles it or loads it from the cache."""

import math

import numpy as np

from echelon.lagrangian.coarse.layout import layout_of, multipliers_for
from echelon.lagrangian.coarse.location import LocationHeuristic
from echelon.lagrangian.coarse.relaxation import solution_for
from echelon.lagrangian.coarse.rounding import Borders, reassign, rounding_state
from echelon.lagrangian.coarse.row_roles import roles_of
from echelon.lagrangian.coarse.scope import scope_of
from echelon.lagrangian.coarse.subgradient import CoarseAscent, CoarseDual, WarmStart
from echelon.lagrangian.coarse.whole_sites import compile_listing
from echelon.lagrangian.fine.ledger import ledger_for
from echelon.network.domain import Domain
from echelon.network.scaled import Network
from echelon_support.budget import Budget


def call_bound(network: Network, domain: Domain) -> None:
    layout = layout_of(network, domain)
    scope = scope_of(domain, layout)
    start = WarmStart(multipliers_for(layout).flat, scope.high)
    CoarseAscent(network, domain, layout, Budget(), 1.0).ascend(scope, start, 1, 0.01, math.inf)


def call_others(network: Network, domain: Domain) -> None:
    """`network` has one site of each kind."""
    layout, random = layout_of(network, domain), np.random.default_rng(0)
    scope = scope_of(domain, layout)
    one, row, pair = np.ones(1), np.zeros(1, np.int64), np.zeros((1, 2), np.int64)
    averages = (np.ones((2, 1)), np.ones(2), np.ones((1, 1)), one, one)
    dual = CoarseDual(1.0, 1.0, multipliers_for(layout), solution_for(layout), *averages)
    LocationHeuristic(
        layout, roles_of(network, domain, layout), scope, dual, np.ones(1, bool), 1.0
    ).run(8, random, Budget())
    borders = Borders(row, pair, pair, one, one, row, one)
    compile_listing()
    sums = np.zeros(len(layout.rows.limits))
    reassign(
        borders,
        rounding_state(row, one, ledger_for(layout.rows, sums), sums, random),
        0,
        1.0,
        1.0,
        1.0,
    )
