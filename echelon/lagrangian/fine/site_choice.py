"""Mend a choice of sites that leaves no way to meet the rules."""

import numpy as np

from echelon.lagrangian.fine.rules import Rules
from echelon.network.domain import Domain
from echelon.network.scaled import MEAN, Network
from echelon_support.arrays import Flags, Floats

LEAST_LOSS = 0.1  # of favour, by any change
MOST_CELLS = 2_000_000  # of rows times exchanges; only the broken rows are followed beyond this


class SiteChoice:
    """The rows as they limit the open sites, with loads and lanes at their best for each row."""

    def __init__(self, network: Network, domain: Domain) -> None:
        adds, most = network.derived(Rules).bounds.by_site(domain)
        plants, ranges = len(domain.sources), domain.echelons
        room = np.zeros((2, adds.shape[1]))  # each echelon must hold all demand
        room[0, :plants], room[1, plants:] = (own.high[MEAN] for own in ranges)
        adds, most = (
            np.vstack([adds, -room]),
            np.append(most, [-network.total[MEAN] * (1 - 1e-9)] * 2),
        )
        size = np.abs(adds).sum(axis=1) / np.maximum((adds != 0).sum(axis=1), 1)
        matters = (np.maximum(adds, 0.0).sum(axis=1) > most) & (size > 0)
        self._adds, self._most = adds[matters] / size[matters, None], most[matters] / size[matters]
        self._allowed = np.concatenate([own.allowed for own in ranges])
        self._required = np.concatenate([own.required for own in ranges])

    def mended(self, chosen: Flags, favour: Floats) -> Flags:
        """Open, close or exchange sites, each time where the rows gain most for the favour lost."""
        chosen = (chosen | self._required) & self._allowed
        adds = np.pad(self._adds, ((0, 0), (0, 1)))  # the last site stands for none
        favour, none = np.append(favour - 0.5, 0.0), len(chosen)
        for _ in range(len(chosen)):
            over = self._adds @ chosen - self._most
            if not (over > 1e-9).any():
                break
            leaving = np.append(np.flatnonzero(chosen & ~self._required), none)
            entering = np.append(np.flatnonzero(self._allowed & ~chosen), none)
            rows = (over > 0) | (len(over) * len(leaving) * len(entering) <= MOST_CELLS)
            after = (over[rows, None] - adds[rows][:, leaving])[:, :, None] + adds[rows][
                :, None, entering
            ]
            gain = np.maximum(over, 0.0).sum() - np.maximum(after, 0.0).sum(axis=0)
            loss = np.maximum(favour[leaving, None] - favour[entering], 0.0) + LEAST_LOSS
            out, into = np.unravel_index((gain / loss).argmax(), gain.shape)
            if gain[out, into] <= 1e-9:
                break
            chosen[[site for site in (leaving[out], entering[into]) if site != none]] ^= True
        return chosen
