"""Seeded networks with any mix of the extensions, as tables, and their optimum by brute force.

The costs here are worked out from the drawn numbers, in the words of docs/model.md.
"""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd

from instances import from_frames, to_frames
from tests import networks

SEARCHABLE = ("handling", "service", "sizes", "transit")
COUPLINGS = ("correlation", "variability", "products")
KINDS = ("plants", "warehouses")


class Extended:
    def __init__(self, seed, extensions=None, retailers=4):
        rng = self.rng = np.random.default_rng([seed, 7])
        base = networks.in_odd_units(seed, retailers=retailers, warehouses=3, plants=2)
        self.base = base = networks.with_random_rules(base, seed) if seed % 3 == 0 else base
        every = (*SEARCHABLE, *COUPLINGS)
        self.has = set(extensions or (name for name in every if rng.random() < 0.55))
        self.frames = frames = to_frames(base)
        self.settings = dict(frames.pop("settings").to_numpy())
        for kind in KINDS:
            frames[kind] = self._sites(frames[kind])
        self.transit = np.zeros((2, 3))
        if "transit" in self.has:
            self.transit = rng.choice([0, 1, 4], (2, 3)) * base.warehouses.lead_time.mean()
            frames["lanes"]["lead_time"] = [
                self.transit[int(a[1]) - 1, int(b[1]) - 1] if a[0] == "P" else None
                for a, b in zip(frames["lanes"].origin, frames["lanes"].destination, strict=True)
            ]
        self._demand(retailers)
        self._correlation(retailers)
        self.instance = from_frames(**frames, settings=self.settings)

    def _sites(self, frame):
        rng, total = self.rng, self.base.retailers.demand.sum()
        if "sizes" in self.has:
            small = frame[(rng.random(len(frame)) < 0.6) | (frame.index == 0)].assign(size="small")
            small["capacity"] = np.minimum(small.capacity, total) * rng.uniform(
                0.3, 0.8, len(small)
            )
            small["fixed_cost"] *= rng.uniform(0.2, 0.7, len(small))
            small["holding_cost"] *= rng.uniform(0.7, 1.5, len(small))
            sizes = np.where(frame.index.isin(small.index), "large", "")
            frame = pd.concat([frame.assign(size=sizes), small], ignore_index=True)

        def some(values):
            return np.where(rng.random(len(frame)) < 0.75, values, np.nan)

        if "handling" in self.has:
            usual = self.base.warehouse_lanes.unit_cost.mean()
            frame["handling_cost"] = some(rng.uniform(0, usual, len(frame)))
        if "service" in self.has:
            frame["service_level"] = some(rng.choice([0.5, 0.8, 0.999], len(frame)))
        if "variability" in self.has:
            frame["lead_time_std_dev"] = some(rng.uniform(0, 0.6, len(frame)) * frame.lead_time)
        return frame

    def _demand(self, count):
        rng, retailers = self.rng, self.base.retailers
        self.factors = np.ones((3, 1))
        self.mean, self.variance = retailers.demand[None], retailers.variance[None]
        if "products" not in self.has:
            return
        names = ["tea", "rice", "soap"][: rng.integers(2, 4)]
        volume, *_ = self.factors = rng.choice([0.5, 1, 2], (3, len(names)))
        shares = rng.random((len(names), count)) * (rng.random((len(names), count)) < 0.8)
        shares[0] += 0.01
        shares = np.round(64 * shares / shares.sum(axis=0)) / 64  # so that the totals stay exact
        shares[shares.argmax(axis=0), range(count)] += 1 - shares.sum(axis=0)
        self.mean = shares * retailers.demand / volume[:, None]
        self.variance = shares * retailers.variance * rng.uniform(0.3, 3, shares.shape)
        self.frames["retailers"] = pd.concat(
            self.frames["retailers"].assign(product=name, demand=mean, variance=variance)
            for name, mean, variance in zip(names, self.mean, self.variance, strict=True)
        )
        columns = zip(("volume", "holding_factor", "ordering_factor"), self.factors, strict=True)
        self.frames["products"] = pd.DataFrame({"name": names, **dict(columns)})

    def _correlation(self, count):
        rng, names = self.rng, self.base.retailers.names
        self.rho = np.eye(count)
        if "correlation" not in self.has:
            return
        if rng.random() < 0.4:
            self.settings["correlation"] = rng.choice([0.3, 1, -1 / (count - 1), -0.1])
            self.rho += self.settings["correlation"] * (1 - np.eye(count))
            return
        factors = rng.normal(size=(count, rng.choice([1, 2, 6])))
        factors /= np.linalg.norm(factors, axis=1, keepdims=True)
        self.rho = np.clip(factors @ factors.T, -1, 1)
        pairs = [
            (names[a], names[b], self.rho[a, b]) for a, b in np.transpose(np.triu_indices(count, 1))
        ]
        self.frames["correlations"] = (
            pd.DataFrame(pairs, columns=["retailer", "other", "correlation"])
            if rng.random() < 0.5
            else pd.DataFrame(self.rho, index=names, columns=names)
        )

    def _site_cost(self, rows, members, transit):
        """Of its cheapest size that holds its load."""
        volume, holding, ordering = self.factors
        mean, deviation = self.mean @ members, np.sqrt(self.variance) * members
        variance = np.einsum("pi,ij,pj->p", deviation, self.rho, deviation).clip(0)
        variance[variance < 1e-13 * deviation.sum(axis=1) ** 2] = 0
        load, costs = volume @ mean, [math.inf]
        for row in rows:
            row = {key: value for key, value in row.items() if value == value}
            level = row.get("service_level")
            z = NormalDist().inv_cdf(level) if level else self.base.safety_factor
            h, spread = row["holding_cost"] * holding, row.get("lead_time_std_dev", 0)
            exposed = (row["lead_time"] + transit) * variance + spread**2 * mean**2
            stock = np.sqrt(2 * row["ordering_cost"] * ordering * h * mean) + z * h * exposed**0.5
            if load <= row["capacity"] * (1 + 1e-9):
                costs.append(row["fixed_cost"] + row.get("handling_cost", 0) * load + stock.sum())
        is_open = members.any() or rows[0].get("status") == "open"
        return min(costs) if is_open else 0.0

    def optimum(self):
        """None if there is no design."""
        return min((cost for cost, *_ in self.designs()), default=None)

    def designs(self):
        """All of them as (cost, warehouse_of, plant_of), the cheapest first."""
        base, free = self.base, {"fixed_cost": 0, "holding_cost": 0}
        moving = base.replace(**{kind: getattr(base, kind).replace(**free) for kind in KINDS})
        rows = [
            [
                self.frames[kind][self.frames[kind].name == name].to_dict("records")
                for name in sites.names
            ]
            for kind, sites in zip(KINDS, (base.plants, base.warehouses), strict=True)
        ]
        needy, found = base.retailers.need_service(), []
        for cost, homes, plant_of in networks.cheapest_designs(moving, most=10**6):
            at = np.full((2, len(needy)), -1)
            at[:, needy] = plant_of[homes], homes
            for echelon, site in [(0, 0), (0, 1), (1, 0), (1, 1), (1, 2)]:
                transit = self.transit[plant_of[site], site] if echelon else 0
                cost += self._site_cost(rows[echelon][site], at[echelon] == site, transit)
            found.append((cost, homes, plant_of))
        return sorted(found, key=lambda design: design[0])
