"""Tiny seeded problems as users type them, judged by plain NumPy at every point of a grid.

A problem is Python text in which `m` is either CVXPY or NumPy, so a failure prints the model.
"""

import itertools
import math
import random
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

KINDS = ("binary", "integer", "mixed", "wide", "wide mixed", "loose")
NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in ("abs", "max", "min", "maximum", "minimum", "sum")},
    **{name: getattr(np, name) for name in ("cumsum", "hstack", "multiply", "outer", "square")},
    sqrt=lambda x: np.sqrt(np.where(x > -1e-9, np.maximum(x, 0), np.nan)),
    power=lambda x, _: NUMPY.sqrt(x),
    pos=lambda x: np.maximum(x, 0),
    norm=np.linalg.norm,
    inv_pos=lambda x: 1 / x,
    sum_squares=lambda x: np.sum(np.square(x)),
    quad_form=lambda x, matrix: x @ matrix @ x,
    Parameter=lambda _, value: value,
)


def _names(module, **values):
    return {"m": module, "a": lambda v: np.array(v, float), "csr": sparse.csr_array} | values


def judge_history(found, sense):
    """The trace only closes in on the answer, so each step is as valid as that answer is."""
    seconds, incumbents, bounds = zip(*found.trace, strict=True)
    assert (incumbents[-1], bounds[-1]) == (found.value, found.bound)
    assert list(seconds) == sorted(seconds) and seconds[-1] <= found.seconds
    for figures, way in ((incumbents, -sense), (bounds, sense)):
        rising = [-math.inf if figure is None else way * figure for figure in figures]
        assert rising == sorted(rising)
    assert found.root_bound is None or sense * found.root_bound <= sense * found.bound


def judge(case, found):
    judge_history(found, case.sense)
    assert found.status != "unbounded"
    assert found.status != "infeasible" or case.best is None
    if found.value is not None:
        cost = case.cost_at(found.variables, 1e-5)
        assert cost == pytest.approx(case.sense * found.value, rel=1e-6, abs=1e-9 * case.size)
    if case.best is not None:
        slack = 1e-5 * abs(case.best) + 1e-6 * min(case.size, 1) + 1e-14 * case.size
        assert found.bound is None or case.sense * found.bound <= case.best + slack
        assert found.status != "optimal" or case.sense * found.value <= case.best + slack
    if found.status in ("feasible", "no_solution") and found.stopped_by != "time_limit":
        assert found.notes


class Typed:
    """`best` is the least cost on the grid, or None. Without continuous variables it is exact.

    `size` is that of the cost's terms.
    """

    def __init__(self, kind, seed):
        self._random = pick = random.Random(f"{kind} {seed}")
        self._is_wide, self._is_loose = kind.startswith("wide"), kind == "loose"
        self.declared, self.rows, self._values, self.size = {}, [], {}, 0.0
        self.is_discrete = "mixed" not in kind and kind != "loose"
        self._declare_binaries(pick.randint(2, 5 if kind in ("binary", "wide") else 3))
        if kind == "integer":
            self._declare("n", 2, range(pick.choice([2, 3, 5])), "integer=True, ")
        elif not self.is_discrete:
            size, top = pick.randint(1, 2), pick.choice([1, 6, 20])
            top *= 10 ** pick.choice([-3, 0, 3, 5]) if self._is_wide else 1
            self._declare("q", size, np.linspace(0, top, 41 if size == 1 else 9).tolist(), "")
        grids = (itertools.product(v, repeat=size) for size, v in self._values.values())
        self._points = [
            dict(zip(self._values, (np.array(each, float) for each in point), strict=True))
            for point in itertools.product(*grids)
        ]
        self.cost = self._objective()
        self._add_rows(pick.choice(self._points))
        self.sense = pick.choice([1, 1, -1])
        self._enumerate()
        if self.best is not None and (shift := pick.random()) < 0.3:
            forms = f"{self.cost} - {self.best!r}", f"{self.cost} + 1e7", f"1e-5 * ({self.cost})"
            self.cost = forms[int(shift * 10)]
            self._enumerate()

    def __str__(self):
        rows = "".join(f"\n    {left} {sign} {right}" for left, sign, right in self.rows)
        return f"{self.declared}\nminimise {self.cost}{rows}\nbest on the grid: {self.best}"

    def build(self):
        variables = {name: eval(text, _names(cp)) for name, text in self.declared.items()}
        names = self._cvxpy_names(variables)
        rows = [eval(f"{left} {sign} {right}", names) for left, sign, right in self.rows]
        goal = cp.Minimize if self.sense > 0 else cp.Maximize
        return cp.Problem(goal(self.sense * eval(self.cost, names)), rows)

    def cost_at(self, point, tolerance):
        """None where a term is undefined, or a row is broken by over this share of its sides."""
        names = self._numpy_names(point, tolerance)
        for left, sign, right in self._rows:
            left, right = eval(left, names), eval(right, names)
            excess = {"<=": left - right, ">=": right - left, "==": abs(left - right)}[sign]
            if not np.all(excess <= tolerance * (1 + abs(left) + abs(right))):
                return None
        cost = float(eval(self._cost, names))
        return cost if math.isfinite(cost) else None

    def _cvxpy_names(self, variables):
        return _names(cp, **variables)

    def _numpy_names(self, point, tolerance):
        return _names(NUMPY, **point)

    def _compiled(self, text):
        return compile(text, "typed", "eval")

    def _compile(self):
        compiled = self._compiled
        self._cost = compiled(self.cost)
        self._rows = [(compiled(left), sign, compiled(right)) for left, sign, right in self.rows]

    def _enumerate(self):
        self._compile()
        costs = [cost for at in self._points if (cost := self.cost_at(at, 1e-15)) is not None]
        self.best, self.size = min(costs, default=None), max([self.size, *map(abs, costs)])

    def _declare_binaries(self, size):
        kind = self._random.choice(["boolean=True"] * 4 + ["integer=True, bounds=[0, 1]"])
        self.declared["z"] = f"m.Variable({size}, name='z', {kind})"
        self._values["z"] = size, (0, 1)

    def _declare(self, name, size, values, kind):
        """Its upper limit is a bound, a row or a big-M, and may be far looser than the grid."""
        self._values[name], way = (size, values), self._random.randrange(3)
        top = 10 ** self._random.choice([5, 7, 9]) if self._is_loose else values[-1]
        limits = f"bounds=[0, {top}]" if way == 0 else "nonneg=True"
        self.declared[name] = f"m.Variable({size}, name='{name}', {kind}{limits})"
        self.rows += [[], [(name, "<=", str(top))], [(name, "<=", f"{top} * z[:{size}]")]][way]

    def _objective(self):
        terms = [self._term() for _ in range(self._random.randint(1, 3))]
        return " + ".join([*terms, f"-{self._sum('z')}", self._signed()])

    def _add_rows(self, point):
        """Each is near its limit at the point, on one side or the other."""
        pick = self._random
        for _ in range(pick.choice([0, 1, 1, 2])):
            left, sign = pick.choice(
                [
                    (self._signed(), pick.choice(["<=", ">=", "=="])),
                    (f"{self._term()} + {self._signed()}", "<="),
                    (f"{self._root()} + {self._signed()}", pick.choice([">=", "=="])),
                    ("m.sum(z)", ">="),
                ]
            )
            at = float(eval(left, _names(NUMPY, **point)))
            room = 0 if sign == "==" else pick.choice([0, 0.02, 0.4, -0.002, -0.2]) * abs(at)
            self.rows.append((left, sign, repr(at + room if sign == "<=" else at - room)))

    def _weight(self):
        pick = self._random
        if self._is_wide and pick.random() < 0.6:
            return pick.randint(1, 9) * 10.0 ** pick.choice([-3, -2, 2, 4, 6])
        return pick.choice([pick.randint(1, 20), round(pick.uniform(0.1, 9), 2)])

    def _weights(self, *shape):
        values = np.reshape([self._weight() for _ in range(math.prod(shape))], shape).tolist()
        forms = ["a({})"] * 6 + [f"m.Parameter({shape}, value=a({{}}))"]
        return self._random.choice(forms + ["csr(a({}))"] * (len(shape) - 1)).format(values)

    def _vector(self, name=None):
        name = name or self._random.choice(list(self._values))
        return name, self._values[name][0]

    def _bit(self):
        bit = f"z[{self._random.randrange(self._values['z'][0])}]"
        return self._random.choice([bit, bit, f"(1 - {bit})"])

    def _sum(self, name=None):
        """At least 0."""
        name, size = self._vector(name)
        written_out = " + ".join(f"{self._weight()} * {name}[{i}]" for i in range(size))
        forms = (
            f"({self._weights(size)} @ {name})",
            f"({self._weights(size)} @ {name} + {self._weight()})",
            f"m.sum(m.multiply({self._weights(size)}, {name}))",
            f"({written_out})",
        )
        return self._random.choice(forms)

    def _signed(self):
        return f"({self._sum()} - {self._sum('z')})"

    def _form(self):
        name, size = self._vector()
        count = self._random.randint(1, size)
        factor = np.reshape([self._random.randint(-3, 3) for _ in range(count * size)], (-1, size))
        matrix = f"a({(factor.T @ factor).tolist()})"
        return self._random.choice(
            [f"m.quad_form({name}, {matrix})", f"{name} @ {matrix} @ {name}"]
        )

    def _root(self, depth=0):
        vector, weight = self._vector()[0], self._weight()
        arguments = [
            *[self._sum] * 5,
            lambda: f"{self._weights(self._values['z'][0])} @ (1 - z) + {self._sum()}",
            lambda: f"{self._bit()} * {self._sum()} + {self._sum()}",
            lambda: f"{self._sum('z')} * {self._sum()}",
            lambda: f"{self._bit()} * {self._bit()} * {self._sum()}",
            lambda: f"{self._form()} + {self._random.choice([0, weight, self._sum('z')])}",
            lambda: f"m.sum_squares({vector} - {weight})",
            lambda: f"m.abs({self._signed()})",
            lambda: f"m.maximum({self._sum()}, m.max(m.cumsum({vector})))",
            *[lambda: f"{self._sum()} + {weight} * {self._root(depth + 1)}"] * (depth < 2),
        ]
        way = self._random.choice(["m.sqrt({})"] * 3 + ["m.power({}, 0.5)"])
        return way.format(self._random.choice(arguments)())

    def _roots(self):
        name, size = self._vector()
        forms = (
            f"m.sqrt({self._weights(2, size)} @ {name})",
            f"m.sum(m.sqrt(m.outer({name}, {self._weights(2)}) + {self._sum()}), axis=0)",
            f"m.hstack([{self._root(1)}, {self._root(1)}])",
        )
        return self._random.choice(forms)

    def _term(self):
        vector, weight = self._vector()[0], self._weight()
        terms = [
            *[self._root] * 3,
            *[lambda: f"m.sum({self._roots()})"] * 2,
            *[lambda: f"{self._bit()} * {self._root()}"] * 2,
            lambda: f"-{self._root()}",
            lambda: f"a([1, -0.5]) @ {self._roots()}",
            lambda: f"{self._signed()} * {self._bit()}",
            lambda: f"({self._sum('z')} - {weight}) * {self._sum()}",
            lambda: f"m.max({self._roots()})",
            lambda: f"m.norm({self._roots()})",
            lambda: f"m.abs({self._root()} - {weight})",
            lambda: f"m.pos({self._root()} - {self._root(1)})",
            lambda: f"m.square({self._root()} - {weight})",
            lambda: f"m.sum_squares({vector} - {weight})",
            lambda: f"m.inv_pos({self._sum()} + {weight})",
        ]
        return f"{self._weight()} * {self._random.choice(terms)()}"
