"""Branch where the averaged solution is most fractional, or where a chord errs most."""

import numpy as np

from echelon.lagrangian.fine.ascent import FineAverages
from echelon.lagrangian.fine.node import NodeSites, sites_of
from echelon.network.domain import Domain
from echelon.network.scaled import MEAN, Network
from echelon_support.arrays import Floats

LEAST_FRACTIONALITY = 0.05  # a source that is this far from 0 and 1 is worth a branch
CHORD_ERROR_PART = 0.15  # and so is a range whose chord's error is this part of the gap
URGENT_PART = 0.4  # with this part, a plant's range is split before any warehouse is decided
NARROWEST_RANGE = 1e-3


def branch(
    network: Network, domain: Domain, averages: FineAverages, gap: float
) -> tuple[Domain, ...]:
    """Two domains that together hold every design of `domain`; none if it holds just one.

    Sites come first, plants before warehouses. Then come sources, then ranges whose chord's error
    is a good part of `gap`, and last the retailers. A plant's range with a much larger error comes
    right after the plants, since every choice of warehouses would have to split it again. With
    splits the retailers are left to the caller, so a site or a source must be undecided.
    """
    sites, plants = sites_of(network, domain), len(domain.sources)
    undecided = sites.allowed & ~sites.required
    chord_error = chord_errors(sites, averages)
    if not undecided[:plants].any() and chord_error[:, :plants].max() > URGENT_PART * gap:
        return on_range(domain, chord_error[:, :plants], averages.amount)
    if undecided.any():
        if undecided[:plants].any():
            undecided[plants:] = False
        fractionality = _fractionality(averages.is_open) + 1e-6
        score = np.where(undecided, fractionality * (sites.fixed_cost + 1e-3), -1.0)
        return _on_site(domain, int(score.argmax()))

    can_choose = domain.sources & (domain.sources.sum(axis=0) > 1)
    source_fractionality = np.where(can_choose, _fractionality(averages.source), -1.0)
    if source_fractionality.max() > LEAST_FRACTIONALITY:
        size = sites.high[MEAN, plants:] + 1e-3
        return on_lane(domain, "sources", source_fractionality * size)
    if chord_error.max() > CHORD_ERROR_PART * gap:
        return on_range(domain, chord_error, averages.amount)
    is_free = domain.serves.sum(axis=0) > 1
    if is_free.any() and not network.has_splits:
        score = _fractionality(averages.serve) * (network.amount.sum(axis=0) + 1e-3)
        return on_lane(domain, "serves", np.where(domain.serves & is_free, score, -1.0))
    return on_lane(domain, "sources", source_fractionality) if can_choose.any() else ()


def chord_errors(sites: NodeSites, averages: FineAverages) -> Floats:
    """(2, sites): about the most that splitting each range can gain."""
    error = sites.curves.cost(averages.amount) - averages.cost
    # Averages may mix amounts from outside a range, but a split gains at most the chord's error.
    error = np.minimum(error, sites.curves.over_chord(sites.low, sites.high, averages.amount))
    return np.where(sites.high - sites.low < NARROWEST_RANGE, 0.0, error)


def _fractionality(share: np.ndarray) -> np.ndarray:
    """The distance from 0 or 1, with ties broken towards 1."""
    return np.maximum(np.minimum(share, 1 - share), 0.0) + 1e-3 * share


def _locate(domain: Domain, site: int) -> tuple[int, int]:
    plants = len(domain.sources)
    return (0, site) if site < plants else (1, site - plants)


def _on_site(domain: Domain, site: int) -> tuple[Domain, Domain]:
    (echelon, row), opened, closed = _locate(domain, site), domain.copy(), domain.copy()
    opened.echelons[echelon].required[row] = True
    closed.echelons[echelon].allowed[row] = False
    return opened, closed


def on_lane(domain: Domain, leg: str, score: np.ndarray) -> tuple[Domain, Domain]:
    origin, destination = np.unravel_index(score.argmax(), score.shape)
    used, unused = domain.copy(), domain.copy()
    getattr(used, leg)[:, destination] = np.arange(len(score)) == origin
    getattr(unused, leg)[origin, destination] = False
    return used, unused


def on_range(domain: Domain, score: np.ndarray, amount: np.ndarray) -> tuple[Domain, Domain]:
    term, site = map(int, np.unravel_index(score.argmax(), score.shape))
    (echelon, row), lower, upper = _locate(domain, site), domain.copy(), domain.copy()
    low, high = domain.echelons[echelon].low[term, row], domain.echelons[echelon].high[term, row]
    cut = min(max(amount[term, site], 0.9 * low + 0.1 * high), 0.1 * low + 0.9 * high)
    lower.echelons[echelon].high[term, row] = upper.echelons[echelon].low[term, row] = cut
    return lower, upper
