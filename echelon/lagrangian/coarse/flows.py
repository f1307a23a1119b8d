"""The cheapest split of retailers among given sites, repaired after each change of sites.

This is a minimum-cost flow, in which demand moves up a tree: warehouse, plant, root. A spare
warehouse at a high cost takes what does not fit. The method is successive shortest paths between
sites, with a potential at each site that keeps the reduced costs from being negative. A site pays
for each unit that it lacks of its floor.
"""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon_support.arrays import Flags, Floats, Indices

CLOSED = -1
TINY = 1e-9


class Tree(NamedTuple):
    """What a change of sites alters. Vertices: warehouses, the spare one, plants, the root."""

    parent: Indices
    arc_cost: Floats  # per unit, up to the parent
    through: Floats
    potential: Floats
    excess: Floats
    cost: Floats  # one number: of the lanes and arcs


class Flows(NamedTuple):
    """Retailer i's lanes are `i * width` and up; its last one leads to the spare warehouse."""

    demand: Floats
    ratio: Floats
    width: int
    target: Indices  # by lane: its warehouse
    unit_cost: Floats
    amount: Floats
    home: Indices  # by retailer: a lane that carries some of it
    start: Indices  # warehouse k's lanes are `lanes[start[k]:start[k + 1]]`, those in use first
    lanes: Indices
    place: Indices  # by lane: where it stands in `lanes`
    in_use: Indices
    capacity: Floats  # by vertex
    floor: Floats
    lack_cost: float
    tree: Tree
    detour: Floats  # (warehouses, warehouses): the least cost of moving a unit across
    detour_lanes: Indices  # (warehouses, warehouses, 2): from which lane to which
    is_stale: Flags  # by row of `detour`
    log_lanes: Indices  # its length, then the lanes changed since it was cleared
    log_amounts: Floats  # by lane: the amount before that, or -1
    vertices: Indices  # the open ones
    distance: Floats
    previous: Indices
    gains: Floats


def flows_for(
    demand: Floats,
    ratio: Floats,
    target: Indices,
    unit_cost: Floats,
    capacity: Floats,
    arc_cost: Floats,
    floor: Floats,
    lack_cost: float,
) -> Flows:
    """All demand at the spare warehouse, with no other one open.

    `target` and `unit_cost` are (retailers, width). The other arrays are by vertex.
    """
    (retailers, width), spare, root = target.shape, target[0, -1], len(capacity) - 1
    amount = np.zeros(target.shape)
    amount[:, -1] = demand
    lanes = np.lexsort((amount.ravel() == 0, target.ravel()))
    parent, through = np.full(root + 1, CLOSED), np.zeros(root + 1)
    parent[spare:], through[spare] = root, demand.sum()
    # The plants pass up their floors at once, and so start with a shortage.
    through[spare + 1 :], excess = floor[spare + 1 :], np.zeros(root + 1)
    excess[spare + 1 :] = -floor[spare + 1 :]
    excess[root] = floor[spare + 1 :].sum()
    cost = np.array([unit_cost[:, -1] @ demand + arc_cost @ through])
    return Flows(
        demand=demand,
        ratio=ratio,
        width=width,
        target=target.ravel(),
        unit_cost=unit_cost.ravel(),
        amount=amount.ravel(),
        home=np.arange(1, retailers + 1) * width - 1,
        start=np.searchsorted(target.ravel()[lanes], np.arange(spare + 2)),
        lanes=lanes,
        place=np.argsort(lanes),
        in_use=np.append(np.zeros(spare, np.int64), retailers),
        capacity=capacity,
        floor=floor,
        lack_cost=lack_cost,
        tree=Tree(parent, arc_cost.copy(), through, arc_cost.copy(), excess, cost),
        detour=np.empty((spare + 1, spare + 1)),
        detour_lanes=np.empty((spare + 1, spare + 1, 2), np.int64),
        is_stale=np.ones(spare + 1, bool),
        log_lanes=np.zeros(target.size + 1, np.int64),
        log_amounts=np.full(target.size, -1.0),
        vertices=np.empty(root + 1, np.int64),
        distance=np.empty(root + 1),
        previous=np.empty(root + 1, np.int64),
        gains=np.empty(retailers),
    )


@subroutine
def carry(flows: Flows, lane: int, amount: float) -> None:
    """Set a lane's amount."""
    before, warehouse, tree = flows.amount[lane], flows.target[lane], flows.tree
    if flows.log_amounts[lane] < 0:
        flows.log_lanes[0] += 1
        flows.log_lanes[flows.log_lanes[0]], flows.log_amounts[lane] = lane, before
    flows.amount[lane] = amount
    tree.excess[warehouse] += amount - before
    tree.cost[0] += (amount - before) * flows.unit_cost[lane]
    if (amount > 0) != (before > 0):
        edge = flows.start[warehouse] + flows.in_use[warehouse] - (before > 0)
        other, place = flows.lanes[edge], flows.place[lane]
        flows.lanes[edge], flows.lanes[place] = lane, other
        flows.place[other], flows.place[lane] = place, edge
        flows.in_use[warehouse] += 1 if amount > 0 else -1
        flows.is_stale[warehouse] = True
    retailer = lane // flows.width
    if amount > 0:
        flows.home[retailer] = lane
    elif flows.home[retailer] == lane:
        for other in range(retailer * flows.width, (retailer + 1) * flows.width):
            if flows.amount[other] > 0:
                flows.home[retailer] = other


@subroutine
def clear_log(flows: Flows, undo: bool) -> None:
    for entry in range(1, flows.log_lanes[0] + 1):
        lane = flows.log_lanes[entry]
        if undo:
            carry(flows, lane, flows.log_amounts[lane])
        flows.log_amounts[lane] = -1.0
    flows.log_lanes[0] = 0


@subroutine
def _pass_up(flows: Flows, vertex: int, amount: float) -> None:
    tree = flows.tree
    if flows.floor[vertex]:
        lack = flows.floor[vertex] - tree.through[vertex]
        tree.cost[0] += flows.lack_cost * (max(lack - amount, 0.0) - max(lack, 0.0))
    tree.through[vertex] += amount
    tree.excess[vertex] -= amount
    tree.excess[tree.parent[vertex]] += amount
    tree.cost[0] += amount * tree.arc_cost[vertex]


@subroutine
def attach(flows: Flows, warehouse: int, parent: int, arc_cost: float) -> None:
    """Open, close or re-source a warehouse. The flow stays optimal for the potentials."""
    tree = flows.tree
    if tree.parent[warehouse] == CLOSED:
        _attract(flows, warehouse, arc_cost + tree.potential[parent])
        tree.cost[0] += flows.lack_cost * flows.floor[warehouse]
    else:
        _pass_up(flows, warehouse, -tree.through[warehouse])
    tree.parent[warehouse], tree.arc_cost[warehouse] = parent, arc_cost
    gain = tree.potential[warehouse] - (arc_cost + tree.potential[parent])  # of a unit passed up
    if parent == CLOSED:
        tree.cost[0] -= flows.lack_cost * flows.floor[warehouse]
    elif gain > -flows.lack_cost:
        _pass_up(flows, warehouse, (flows.capacity if gain > 0 else flows.floor)[warehouse])
    while parent == CLOSED and flows.in_use[warehouse]:
        lane = flows.lanes[flows.start[warehouse]]
        first, best, least = lane - lane % flows.width, lane, np.inf
        for other in range(first, first + flows.width):
            cost = flows.unit_cost[other] + tree.potential[flows.target[other]]
            if tree.parent[flows.target[other]] != CLOSED and cost < least:
                best, least = other, cost
        carry(flows, best, flows.amount[best] + flows.amount[lane])
        carry(flows, lane, 0.0)


@subroutine
def _attract(flows: Flows, warehouse: int, least_potential: float) -> None:
    """Set a new warehouse's potential so that about a full load prefers it, and move that load."""
    first, last = flows.start[warehouse], flows.start[warehouse + 1]
    potential = flows.tree.potential
    low = high = least_potential
    for place in range(first, last):
        lane = flows.lanes[place]
        home = flows.home[lane // flows.width]
        gain = flows.unit_cost[home] + potential[flows.target[home]] - flows.unit_cost[lane]
        flows.gains[lane // flows.width], high = gain, max(high, gain)
    for turn in range(9):
        trial, load = (low + high) / 2 if turn else low, 0.0
        for place in range(first, last):
            retailer = flows.lanes[place] // flows.width
            load += flows.demand[retailer] * (flows.gains[retailer] > trial)
        low, high = (trial, high) if load > flows.capacity[warehouse] else (low, trial)
        if low == high:
            break
    potential[warehouse] = high
    for place in range(first, last):
        lane = flows.lanes[place]  # `carry` swaps it with one that has been seen
        retailer = lane // flows.width
        if flows.gains[retailer] > high:
            carry(flows, lane, flows.demand[retailer])
            for other in range(retailer * flows.width, (retailer + 1) * flows.width):
                if other != lane and flows.amount[other] > 0:
                    carry(flows, other, 0.0)


@subroutine
def _refresh_detours(flows: Flows, warehouse: int) -> None:
    detour, start = flows.detour[warehouse], flows.start[warehouse]
    for other in range(len(detour)):
        detour[other] = np.inf
    for place in range(start, start + flows.in_use[warehouse]):
        lane = flows.lanes[place]
        first, here = np.uint64(lane - lane % flows.width), flows.unit_cost[lane]
        for other in range(first, first + np.uint64(flows.width)):
            target, cost = np.uint64(flows.target[other]), flows.unit_cost[other] - here
            if cost < detour[target]:
                detour[target] = cost
                flows.detour_lanes[warehouse, target, 0] = lane
                flows.detour_lanes[warehouse, target, 1] = other
    flows.is_stale[warehouse] = False


@subroutine
def _nearest_shortage(flows: Flows, count: int) -> int:
    """Dijkstra's method from all vertices in excess. Updates the potentials; returns the end."""
    tree, vertices, distance = flows.tree, flows.vertices, flows.distance
    warehouses = len(flows.detour)
    for turn in range(count):
        vertex = vertices[turn]
        distance[vertex], flows.previous[vertex] = 0.0 if tree.excess[vertex] > TINY else np.inf, -1
    for settled in range(count):
        nearest, reached = settled, np.inf
        for turn in range(settled, count):
            if distance[np.uint64(vertices[turn])] < reached:
                nearest, reached = turn, distance[np.uint64(vertices[turn])]
        if reached == np.inf:
            break
        vertex = vertices[nearest]
        vertices[nearest], vertices[settled] = vertices[settled], vertex
        if tree.excess[vertex] < -TINY:
            for turn in range(settled):
                tree.potential[vertices[turn]] += reached - distance[vertices[turn]]
            return vertex
        if vertex < warehouses and flows.is_stale[vertex]:
            _refresh_detours(flows, vertex)
        has_room = tree.through[vertex] < flows.capacity[vertex] - TINY
        lacks = tree.through[vertex] < flows.floor[vertex] - TINY
        up = tree.arc_cost[vertex] - (flows.lack_cost if lacks else 0.0)
        reached -= tree.potential[vertex]
        for turn in range(settled + 1, count):
            other, cost = np.uint64(vertices[turn]), np.inf
            if vertex < warehouses and vertices[turn] < warehouses:
                cost = flows.detour[vertex, other]
            elif tree.parent[vertex] == vertices[turn] and has_room:
                cost = up
            elif tree.parent[other] == vertex and tree.through[other] > TINY:
                cost = -tree.arc_cost[other]
                if tree.through[other] < flows.floor[other] + TINY:
                    cost += flows.lack_cost
            cost += reached + tree.potential[other]
            if cost < distance[other]:
                distance[other], flows.previous[other] = cost, vertex
    return -1


@subroutine
def _passes_through(flows: Flows, warehouse: int, lane: int) -> bool:
    """Whether the path also arrives by `lane`, whose amount then limits nothing."""
    before = flows.previous[warehouse]
    return 0 <= before < len(flows.detour) and flows.detour_lanes[before, warehouse, 1] == lane


@subroutine
def _augment(flows: Flows, end: int) -> None:
    """Walk the shortest path twice: first to find its bottleneck, then to send that much."""
    tree, warehouses, amount = flows.tree, len(flows.detour), -flows.tree.excess[end]
    for stage in range(2):
        head, is_passing = end, False
        while flows.previous[head] >= 0:
            tail = flows.previous[head]
            if tail < warehouses and head < warehouses:
                lane, other = flows.detour_lanes[tail, head, 0], flows.detour_lanes[tail, head, 1]
                if stage:
                    if not is_passing:
                        carry(flows, other, flows.amount[other] + amount)
                    is_passing = _passes_through(flows, tail, lane)
                    if not is_passing:
                        carry(flows, lane, flows.amount[lane] - amount)
                elif not _passes_through(flows, tail, lane):
                    amount = min(amount, flows.amount[lane])
            elif stage:
                is_up = tree.parent[tail] == head
                _pass_up(flows, tail if is_up else head, amount if is_up else -amount)
            elif tree.parent[tail] == head:
                lack = flows.floor[tail] - tree.through[tail]
                amount = min(
                    amount, lack if lack > TINY else flows.capacity[tail] - tree.through[tail]
                )
            else:
                spare = tree.through[head] - flows.floor[head]
                amount = min(amount, tree.through[head] if spare < TINY else spare)
            head = tail
        if not stage:
            amount = min(amount, tree.excess[head])


@subroutine
def repair(flows: Flows, limit: float) -> tuple[float, int]:
    """The least cost, or a lower bound on it once that passes `limit`; and the paths it took."""
    tree, count = flows.tree, 0
    for vertex in range(len(tree.parent)):
        if tree.parent[vertex] != CLOSED:
            flows.vertices[count], count = vertex, count + 1
    for paths in range(20 * len(flows.demand) + 100):
        bound = tree.cost[0]
        for turn in range(count):
            bound += tree.potential[flows.vertices[turn]] * tree.excess[flows.vertices[turn]]
        end = -1 if bound > limit else _nearest_shortage(flows, count)
        if end < 0:
            return bound, paths
        _augment(flows, end)
    return np.inf, 20 * len(flows.demand)
