"""Tiny seeded problems with every kind of term: functions, curves, divisions and products.

In their text, `p` is `piecewise` or its twin in NumPy. There a term is NaN wherever it is undefined
or infinite, which makes the point infeasible. Every problem is bounded: a pole that a continuous
variable can approach only ever raises the cost.
"""

import ast
import functools
import itertools
from types import SimpleNamespace

import numpy as np

from tests import typed
from tests.typed import NUMPY, Typed

UNLIMITED = "unlimited mixed"  # only the objective bounds the continuous variables
KINDS = (*typed.KINDS, UNLIMITED)

# Each family is written by the method of its name.
FUNCTIONS = (
    "concave_power",
    "convex_power",
    "negative_power",
    "logarithm",
    "exponential",
    "entropy",
    "logistic",
    "square",
    "kink",
    "price_breaks",
    "function",
    "table",
    "reciprocal",
    "saturation",
)
COMPOUNDS = ("extreme", "negative_denominator", "switched", "product", "ratios")
POLES = ("pole", "order_cost", "queue", "square_over")
FAMILIES = FUNCTIONS + COMPOUNDS + POLES
USES = ("negative", "elementwise", "nested", "times a binary", "inequality", "equality")

ROUNDING = 1e-9
FAR = 1e9


def families_of(kind):
    absent = {"product"} if "mixed" not in kind and kind != "loose" else set()
    absent |= {"switched"} if kind == UNLIMITED else set()
    return tuple(family for family in FAMILIES if family not in absent)


def _finite(function):
    def guarded(*arguments):
        with np.errstate(all="ignore"):
            value = function(*(np.asarray(each, float) for each in arguments))
        return np.where(np.isfinite(value), value, np.nan)

    return guarded


@_finite
def _divide(top, bottom):
    return np.where((np.abs(top) <= 1e-14) & (bottom == 0), 0.0, top / bottom)


@functools.cache
def twins(slack):
    """The names of a problem's text in NumPy. An argument may leave its domain by `slack`."""

    def nonneg(x):
        return np.where(x >= -slack, np.maximum(x, 0), np.nan)

    @_finite
    def power(base, exponent):
        is_whole_line = exponent.ndim == 0 and exponent in (2, 4, 8)
        value = (base if is_whole_line else nonneg(base)) ** exponent
        return np.where(np.isnan(base + exponent), np.nan, value)

    @_finite
    def table(x, points, values):
        span = points[-1] - points[0]
        found = np.interp(x, points, values)
        for at in np.flatnonzero(np.diff(points) == 0):
            is_at_jump = np.abs(x - points[at]) <= ROUNDING * span
            found = np.where(is_at_jump, min(values[at], values[at + 1]), found)
        room = slack * max(span, 1)
        return np.where((x >= points[0] - room) & (x <= points[-1] + room), found, np.nan)

    atoms = {
        "power": power,
        "sqrt": lambda x: power(x, 0.5),
        "inv_pos": lambda x: power(x, -1),
        "log": _finite(np.log),
        "log1p": _finite(np.log1p),
        "exp": _finite(np.exp),
        "entr": _finite(lambda x: -nonneg(x) * np.log(np.where(x > 0, x, 1))),
        "logistic": _finite(lambda x: np.logaddexp(0, x)),
        "neg": lambda x: np.maximum(-x, 0),
        "maximum": lambda *each: functools.reduce(np.maximum, each),
        "minimum": lambda *each: functools.reduce(np.minimum, each),
    }
    curves = SimpleNamespace(
        table=table, function=lambda f, x, curvature=None: _finite(f)(nonneg(x))
    )
    return {
        "m": SimpleNamespace(**vars(NUMPY) | atoms),
        "p": curves,
        "np": np,
        "power": power,
        "divide": _divide,
        "divide_pos": lambda top, bottom: _divide(top, nonneg(bottom)),
    }


class Guarded(ast.NodeTransformer):
    """Gives Python's operators the terms' domains. `a * inv_pos(b)` is a division too."""

    def visit_Lambda(self, node):
        return node

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if isinstance(node.op, ast.Div | ast.Pow):
            name = "divide" if isinstance(node.op, ast.Div) else "power"
            return self._call(name, node.left, node.right)
        if isinstance(node.op, ast.Mult) and self._calls(node.right, "inv_pos"):
            return self._call("divide_pos", node.left, *node.right.args)
        return node

    def visit_Call(self, node):
        self.generic_visit(node)
        if self._calls(node, "multiply") and self._calls(node.args[1], "inv_pos"):
            return self._call("divide_pos", node.args[0], *node.args[1].args)
        return node

    def _calls(self, node, atom):
        return isinstance(node, ast.Call) and getattr(node.func, "attr", None) == atom

    def _call(self, name, *arguments):
        return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _round(value):
    return float(f"{value:.2g}")


class TypedTerms(Typed):
    """`families` holds those of `FAMILIES` and `USES` that the problem has.

    The family of the first term goes round with the seed, so that few seeds meet them all.
    """

    def __init__(self, kind, seed):
        self._is_unlimited, self._choices = kind == UNLIMITED, families_of(kind)
        self._first = self._choices[seed % len(self._choices)]
        self.families = set()
        super().__init__(kind, seed)

    def _cvxpy_names(self, variables):
        import piecewise

        return super()._cvxpy_names(variables) | {"p": piecewise, "np": np}

    def _numpy_names(self, point, tolerance):
        return super()._numpy_names(point, tolerance) | twins(max(tolerance, ROUNDING))

    def _compiled(self, text):
        tree = Guarded().visit(ast.parse(text, mode="eval"))
        return compile(ast.fix_missing_locations(tree), "typed", "eval")

    def _declare(self, name, size, values, kind):
        if name == "q" and size == 1 and self._random.random() < 0.5:
            values = values[::5]
            self._declare("r", 1, values, kind)
        if self._is_unlimited:
            self._values[name] = size, values
            self.declared[name] = f"m.Variable({size}, name='{name}', nonneg=True)"
        else:
            super()._declare(name, size, values, kind)

    # The objective and the rows

    def _objective(self):
        pick = self._random
        others = pick.choices(self._choices, k=pick.choice([0, 0, 1, 1, 2]))
        terms = [self._term(family) for family in (self._first, *others)]
        terms += [f"-{self._sum('z')}", self._signed()]
        if self._is_unlimited:
            terms += [f"{pick.randint(1, 9)} * m.sum({name})" for name in self._continuous]
        elif not self._is_loose and pick.random() < 0.4:  # or most optima would lie at 0
            terms.append(f"-{self._sum()}")
        return " + ".join(terms)

    def _add_rows(self, point):
        """Each is near its limit at a point that is feasible so far."""
        pick = self._random
        self._compile()
        shuffled = pick.sample(self._points, len(self._points))
        point = next((at for at in shuffled if self.cost_at(at, 1e-15) is not None), point)
        for _ in range(pick.choice([0, 1, 1, 2])):
            left, sign = self._attempt(self._row, lambda row: self._is_defined(row[0], point))
            at = self._at(left, [point])[0]
            room = 0 if sign == "==" else pick.choice([0, 0.02, 0.4, -0.002, -0.2]) * abs(at)
            limit = (at + room if sign == "<=" else at - room).tolist()
            self.rows.append((left, sign, f"a({limit})" if at.ndim else repr(limit)))

    def _row(self):
        pick = self._random
        sign, way = pick.choice(["<=", ">=", "=="]), pick.random()
        if way < 0.25:
            return pick.choice([(self._signed(), sign), (self._sum(), ">="), ("m.sum(z)", ">=")])
        family = pick.choice(self._choices)
        sign = "<=" if family in POLES else sign
        self.families.add("equality" if sign == "==" else "inequality")
        if family in FUNCTIONS and way < 0.45:
            self.families |= {family, "elementwise"}
            return self._attempt(lambda: self._write(family, self._loads()), self._is_tame), sign
        return self._term(family) + pick.choice(["", f" + {self._signed()}"]), sign

    def _term(self, family):
        return self._attempt(lambda: self._weighted(family), self._is_tame)

    def _weighted(self, family):
        pick = self._random
        self.families.add(family)
        if family in POLES:
            return f"{self._weight()} * ({self._write(family)})"
        text = self._applied(family) if family in FUNCTIONS else self._write(family)
        # Where a ratio is infinite, its product with 0 would have no agreed value.
        if family != "ratios" and pick.random() < 0.2:
            self.families.add("times a binary")
            text = pick.choice(["{0} * ({1})", "({1}) * {0}"]).format(self._bit(), text)
        sign = pick.choice(["", "", "-"])
        self.families |= {"negative"} if sign else set()
        return f"{sign}{self._weight()} * ({text})"

    def _applied(self, family):
        way = self._random.random()
        if way < 0.3:
            self.families.add("elementwise")
            total = self._random.choice(["m.sum({})"] * 4 + ["a([1, -0.5]) @ ({})", "m.max({})"])
            return total.format(self._write(family, self._loads()))
        if way < 0.5:
            self.families.add("nested")
            return self._write(family, self._inner())
        return self._write(family, self._load())

    def _write(self, family, *argument):
        return getattr(self, f"_{family}")(*argument)

    def _attempt(self, write, is_good):
        """What a rejected attempt added is taken back."""
        rows, families = self.rows, self.families
        for _ in range(200):
            self.rows, self.families = list(rows), set(families)
            if is_good(written := write()):
                return written
        raise AssertionError(f"no attempt was good, such as {written}")

    # What is known of a text from its values

    @functools.cached_property
    def _continuous(self):
        return [name for name in self._values if name in ("q", "r")]

    @functools.cached_property
    def _sample(self):
        """With the least and the greatest point."""
        some = self._random.sample(self._points, min(len(self._points), 24))
        return [self._points[0], *some, self._points[-1]]

    @functools.cached_property
    def _far_points(self):
        entries = [(name, i) for name in self._continuous for i in range(self._values[name][0])]
        points = []
        for point, count in itertools.product(self._sample, (1, 2)):
            for moved in itertools.combinations(entries, count):
                points.append({name: values.copy() for name, values in point.items()})
                for name, entry in moved:
                    points[-1][name][entry] = FAR
        return points

    def _at(self, text, points):
        code = self._compiled(text)
        return np.array([eval(code, self._numpy_names(at, 0)) for at in points], float)

    def _is_defined(self, text, point):
        return np.isfinite(self._at(text, [point])).all()

    def _is_tame(self, text):
        """Defined somewhere, of a size that a model may have, and not falling fast far out."""
        sizes = np.abs(self._at(text, self._sample)).reshape(len(self._sample), -1).max(axis=1)
        if np.isnan(sizes).all() or np.nanmax(sizes) > (1e13 if self._is_wide else 1e6):
            return False
        if not (self._is_loose or self._is_unlimited):
            return True
        steepest = 1e4 if self._is_loose else 0.01
        return not (self._at(text, self._far_points) < -steepest * FAR).any()

    def _top(self, x):
        return float(np.nanmax(self._at(x, self._sample))) or 1.0

    def _level(self, x):
        """A number within the range of x, and sometimes one that it takes."""
        taken = float(self._random.choice(self._at(x, self._sample).ravel().tolist()))
        if taken > 0 and self._random.random() < 0.3:
            return float(f"{taken:.15g}")
        return _round(self._top(x) * self._random.uniform(0.1, 0.9))

    def _scaled(self, x, top):
        unit = _round(self._top(x) / top)
        return self._random.choice([f"({x} / {unit})", f"({_round(1 / unit)} * {x})"])

    def _is_far(self, x):
        """Whether x can lie far beyond its values on the grid."""
        names = {node.id for node in ast.walk(ast.parse(x)) if isinstance(node, ast.Name)}
        return (self._is_loose or self._is_unlimited) and not names.isdisjoint(self._continuous)

    # Arguments, which are at least 0

    def _entry(self, name=None):
        name, size = self._vector(name)
        return f"{name}[{self._random.randrange(size)}]"

    def _amount(self):
        """The name of a vector that is not binary, if there is one."""
        return self._random.choice([name for name in self._values if name != "z"] or ["z"])

    def _load(self):
        forms = [self._sum] * 4 + [
            lambda: self._entry(self._amount()),
            lambda: f"m.sum({self._vector()[0]})",
            lambda: f"({self._sum()} + {self._sum()})",
            lambda: f"({self._weights(self._values['z'][0])} @ (1 - z))",
        ]
        return self._random.choice(forms)()

    def _loads(self):
        """Two of them."""
        name, size = self._vector()
        forms = [
            f"({self._weights(2, size)} @ {name})",
            f"m.hstack([{self._sum()}, {self._sum()}])",
        ]
        if size > 1:
            pair = name if size == 2 else f"{name}[:2]"
            forms += [pair, f"m.multiply({self._weights(2)}, {pair})"]
        return self._random.choice(forms)

    def _inner(self):
        x = self._load()
        level = self._level(x)
        inner = self._random.choice(
            [
                f"m.sqrt({x})",
                f"{x} ** 0.7",
                f"m.log1p({x})",
                f"m.square({x} - {level})",
                f"m.abs({x} - {level})",
                f"m.pos({x} - {level})",
                f"m.minimum({x}, {level})",
                f"m.exp(-{x} / {level})",
                f"{x} / ({level} + {x})",
                f"{self._bit()} * {x}",
            ]
        )
        return self._random.choice([f"({inner})", f"({inner} + {self._sum()})"])

    def _positive(self, x):
        return f"({x} + {self._random.choice([1, self._weight(), self._level(x)])})"

    def _shifted(self, x):
        """Of either sign."""
        level = self._level(x)
        return self._random.choice([f"({x} - {level})", f"({level} - {x})"])

    def _mostly(self, x):
        """Sometimes shifted, so that the term's domain cuts points off."""
        return self._shifted(x) if self._random.random() < 0.15 else x

    # Functions of one argument

    def _raised(self, x, exponent):
        return self._random.choice([f"{x} ** {exponent}", f"m.power({x}, {exponent})"])

    def _over(self, top, bottom):
        """`bottom` is at least 0."""
        if self._at(top, self._sample[:1]).ndim > 1:
            by_inverse = f"m.multiply({top}, m.inv_pos({bottom}))"
        else:
            by_inverse = f"{top} * m.inv_pos({bottom})"
        return self._random.choice([f"{top} / {bottom}", f"{top} / {bottom}", by_inverse])

    def _concave_power(self, x):
        return self._raised(self._mostly(x), self._random.choice([0.7, 0.7, 0.25, 0.5, 0.6, 0.9]))

    def _convex_power(self, x):
        exponent = self._random.choice([1.5, 1.5, 2, 3, 3, 4, 8])
        if exponent > 3 or self._random.random() < 0.5:
            x = self._scaled(x, 2 if exponent == 8 else 5)
        is_signed = exponent in (2, 4, 8) and self._random.random() < 0.6
        return self._raised(self._shifted(x) if is_signed else self._mostly(x), exponent)

    def _negative_power(self, x):
        return self._raised(self._positive(x), self._random.choice([-1, -1, -0.5, -0.5, -2]))

    def _logarithm(self, x):
        return self._random.choice([f"m.log({self._positive(x)})", f"m.log1p({x})"])

    def _exponential(self, x):
        pick = self._random
        sign = "-" if self._is_far(x) else pick.choice(["", "", "-"])
        x = sign + self._scaled(x, pick.choice([1, 3, 20] if self._is_wide else [1, 2, 4]))
        return pick.choice([f"m.exp({x})", f"m.exp({x} - 1)", f"2 ** {x}", f"m.power(1.5, {x})"])

    def _entropy(self, x):
        # Scaled down, it would overtake a linear cost only beyond `FAR`.
        if not self._is_unlimited and self._random.random() < 0.5:
            x = self._scaled(x, 1)
        return f"m.entr({self._mostly(x)})"

    def _logistic(self, x):
        return f"m.logistic({self._shifted(self._scaled(x, self._random.choice([2, 8])))})"

    def _square(self, x):
        x = self._random.choice([x, self._shifted(x), self._shifted(x)])
        forms = [f"m.square({x})", f"{x} ** 2", f"m.multiply({x}, {x})"]
        if self._at(x, self._sample[:1]).ndim == 1:
            vector = self._vector()[0]
            forms.append(f"m.sum_squares({self._shifted(self._random.choice([x, vector]))})")
        return self._random.choice(forms)

    def _kink(self, x):
        atom = self._random.choice(["abs", "abs", "pos", "pos", "neg"])
        other = self._random.choice([self._level(x), self._sum("z")])
        return f"m.{atom}({x} - {other})"

    def _price_breaks(self, x):
        first, second = sorted([self._level(x), self._level(x)])
        forms = (
            f"m.minimum({x}, {first})",
            f"m.maximum({x}, {first})",
            f"m.minimum(3 * {x}, 2 * {x} + {first})",
            f"m.minimum(3 * {x}, 2 * {x} + {first}, {x} + {first + second:.12g})",
            f"m.maximum({x}, 2 * {x} - {first}, 4 * {x} - {first + 2 * second:.12g})",
            f"m.minimum(m.maximum({x}, {first}), {second})",
            f"2 * {x} - m.pos({x} - {first})",
        )
        return self._random.choice(forms)

    def _function(self, x):
        pick = self._random
        if self._is_unlimited and self._is_far(x):
            is_vector = self._at(x, self._sample[:1]).ndim > 1
            x = f"({self._weights(*[2] * is_vector, self._values['z'][0])} @ z)"
        level = self._level(x)
        curves = [
            ("np.log1p", "concave"),
            ("np.sqrt", "concave"),
            (f"lambda t: np.tanh(t / {level})", "concave"),
            (f"lambda t: 1 - np.exp(-t / {level})", "concave"),
            (f"lambda t: np.minimum(t, {level})", "concave"),
            ("np.square", "convex"),
            (f"lambda t: np.hypot(t - {level}, {level})", "convex"),
            (f"lambda t: 1 / (1 + t / {level})", "convex"),
            *[(f"lambda t: t**2 / ({level}**2 + t**2)", None)] * 2,
            *[(f"lambda t: np.sin(t / {level})", None)] * 2 * (not self._is_far(x)),
        ]
        function, curvature = pick.choice(curves)
        stated = pick.choice([curvature, curvature, curvature, None])
        return f"p.function({function}, {x}, curvature={stated!r})"

    def _table(self, x):
        pick = self._random
        end = _round(self._top(x) * pick.choice([1.1, 1.1, 2, 0.8]))
        levels = sorted({0.0, end, *(min(self._level(x), end) for _ in range(pick.randint(1, 3)))})
        if len(levels) > 2 and pick.random() < 0.15:
            del levels[0]
        jumps = [level for level in levels[:-1] if pick.random() < 0.3]
        points = sorted(levels + jumps)
        values = [pick.randint(-5, 20) for _ in points]
        if pick.random() < 0.5:
            values.sort()
        form = pick.choice(["p.table({}, {}, {})", "p.table({}, a({}), a({}))"])
        return form.format(x, points, values)

    def _reciprocal(self, x):
        bottom = self._positive(x)
        return self._random.choice(
            [f"m.inv_pos({bottom})", self._over(str(self._weight()), bottom)]
        )

    def _saturation(self, x):
        return self._over(x, f"({self._random.choice([1, self._level(x)])} + {x})")

    # Terms of several arguments

    def _extreme(self):
        atom, name = self._random.choice(["min", "max"]), self._vector()[0]
        forms = (
            lambda: f"m.{atom}imum({self._load()}, {self._load()})",
            lambda: f"m.{atom}imum({self._load()}, {self._signed()}, {self._weight()})",
            lambda: f"m.{atom}imum({self._inner()}, {self._load()})",
            lambda: f"m.sum(m.{atom}imum({self._loads()}, {self._loads()}))",
            lambda: f"m.{atom}({self._loads()})",
            lambda: f"m.{atom}(m.multiply({self._weights(self._values[name][0])}, {name}))",
        )
        return self._random.choice(forms)()

    def _negative_denominator(self):
        top = self._random.choice([self._weight(), self._bit(), self._sum("z")])
        x, weight = self._load(), self._weight()
        return f"{top} / " + self._random.choice([f"(-{weight} - {x})", f"-({x} + {weight})"])

    def _switched(self):
        """A convex term of an amount that is 0 unless its binary is 1."""
        pick, name = self._random, self._amount()
        size, values = self._values[name]
        if name == "z":
            x, switch = "z[0]", "z[1]"
        elif pick.random() < 0.5:
            x, switch = name, f"z[:{size}]"
        else:
            x, switch = self._entry(name), self._bit()
        top = values[-1]
        most = 1 if name == "z" else pick.choice([top, top, 0.75 * top, 10 * top])
        self.rows.append(
            pick.choice([(x, "<=", f"{most} * {switch}"), (f"{most} * {switch} - {x}", ">=", "0")])
        )
        if pick.random() < 0.4:
            self.rows.append((x, ">=", f"{pick.choice([0.25, 0.5, -0.5]) * top} * {switch}"))
        forms = (
            f"m.sum(m.square({x}))",
            f"m.sum_squares({x})",
            f"m.sum_squares({x} - {0.6 * top:g})",
            f"m.sum({self._raised(x, pick.choice([1.5, 2, 3]))})",
            f"m.sum(m.exp({self._scaled(x, 2)}))",
            f"m.sum(-m.log1p({x}))",
            f"m.sum(m.inv_pos(1 + {x}))",
        )
        gain = pick.choice(["", f" - {self._weight()} * m.sum({x})"])
        return f"{pick.choice(forms)}{gain} + {self._weight()} * m.sum({switch})"

    def _product(self):
        first, last = self._continuous[0], self._continuous[-1]
        left, right = f"{first}[0]", f"{last}[-1]"
        forms = (
            f"{left} * {right}",
            f"{left} * {self._shifted(right)}",
            f"{self._sum(first)} * {self._sum(last)}",
            f"{first} @ {last}[::-1]",
            f"m.sum(m.multiply({first}, {self._shifted(last + '[::-1]')}))",
            f"{left} * m.sqrt({right})",
            f"{left} / {self._positive(right)}",
        )
        return self._random.choice(forms)

    def _ratios(self):
        """Shares of binaries. Without a constant, the denominator can be 0."""
        pick, size = self._random, self._values["z"][0]
        constant = pick.choice(["1 + ", f"{self._weight()} + ", ""])
        if pick.random() < 0.4:
            tops, bottoms = self._weights(2, size), self._weights(2, size)
            return f"m.sum({self._over(f'({tops} @ z)', f'({constant}{bottoms} @ z)')})"
        ratios = []
        for _ in range(pick.randint(1, 3)):
            top = pick.choice([f"({self._weights(size)} @ z)"] * 3 + [self._sum("z"), self._bit()])
            ratios.append(self._over(top, f"({constant}{self._weights(size)} @ z)"))
        return " + ".join(ratios)

    # Terms that rise to a pole

    def _pole(self):
        x = self._random.choice([self._load, self._loads])()
        if self._random.random() < 0.3:
            x = f"({_round(1.13 * self._level(x))} - {x})"
            forms = [f"-m.log({x})", f"m.inv_pos({x})"]
        else:
            forms = [f"-m.log({x})", f"m.inv_pos({x})", f"{self._weight()} / {x}"]
            forms += [self._raised(x, -1), self._raised(x, -0.5)]
        return f"m.sum({self._random.choice(forms)})"

    def _order_cost(self):
        pick, name = self._random, self._amount()
        size = self._values[name][0]
        if name != "z" and pick.random() < 0.3:
            top = f"m.multiply({self._weights(size)}, z[:{size}])"
            return f"m.sum({self._over(top, name)}) + {self._sum(name)}"
        top = pick.choice([self._bit(), self._sum("z"), f"({self._weight()} * {self._bit()})"])
        bottom = self._entry(name)
        lot = pick.choice([bottom, bottom, self._positive(bottom)])
        return f"{self._over(top, lot)} + {self._weight()} * {bottom}"

    def _queue(self):
        pick = self._random
        load = pick.choice([self._load, self._load, self._loads])()
        capacity = _round(self._top(load) * pick.choice([0.6, 0.9, 1.2, 2]))
        text = self._over(load, f"({capacity} - {load})")
        if "inv_pos" not in text or pick.random() < 0.5:  # beyond its capacity, `/` is defined
            self.rows.append((load, "<=", f"{pick.choice([1, 0.95]) * capacity:.12g}"))
        return f"m.sum({text})"

    def _square_over(self):
        pick = self._random
        x, bottom = self._load(), self._entry(self._amount())
        top = pick.choice(["m.square({})", "{} ** 2"]).format(pick.choice([x, self._shifted(x)]))
        return self._over(top, pick.choice([bottom, bottom, self._positive(bottom)]))
