"""What an explanation says, and that it can be typeset."""

import itertools
import json
import re
import shutil
import subprocess
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import conic
import piecewise
from cvxlift.entries import name_entries

D = np.array([9.0, 16.0, 11.0, 4.0])


def sites(count=3, *, in_a_loop=False, name="x"):
    x = cp.Variable((4, count), boolean=True, name=name)
    roots = [cp.sqrt(D @ x[:, j]) for j in range(count)] if in_a_loop else [cp.sqrt(D @ x)]
    freight = cp.sum(cp.multiply(np.arange(x.size).reshape(x.shape) % 5, x))
    return cp.Problem(cp.Minimize(freight + 3 * sum(map(cp.sum, roots))), [cp.sum(x, axis=1) == 1])


def small(cost, rows=lambda z, x: []):
    z, x = cp.Variable(4, boolean=True, name="z"), cp.Variable(2, bounds=[0, 5], name="x")
    return cp.Problem(cp.Minimize(cost(z, x)), rows(z, x))


def exactly(cost, rows=lambda z, x: [], method="auto"):
    return lambda: conic.reformulate(small(cost, rows), method)


def roughly(cost, **options):
    return lambda: piecewise.approximate(small(cost), **options)


def root(z, x):
    return cp.sqrt(x[0])


def switch(z, x):
    return [x[0] <= 5 * z[0]]


# Each rewrite's heading, a model that has it, and one of its equations.
REWRITES = [
    (
        "A second-order cone (exact)",
        exactly(lambda z, x: cp.sqrt(D @ z + 4), method="norm"),
        "t >= ||(2, (sqrt(a[i]) * z[i])_i)||",
    ),
    (
        "A second-order cone (exact)",
        exactly(lambda z, x: cp.sqrt(3 * z[0] + 2 * (1 - z[1])), method="norm"),
        "z2[i] lists the binaries of 3 * z[0] - 2 * z[1] + 2, which is sum_i a[i] * z2[i]. One",
    ),
    (
        "Power cones (exact)",
        exactly(lambda z, x: (D @ z) ** 0.7, method="norm"),
        "a[i]^0.7 * z[i] <= s[i]^0.7 * t^0.3",
    ),
    (
        "Polymatroid cuts (exact)",
        exactly(lambda z, x: cp.log1p(D @ z), method="norm"),
        "t >= sum_m (log(A[m] + 1) - log(A[m - 1] + 1)) * z[pi(m)]",
    ),
    (
        "Polymatroid cuts (exact)",
        exactly(lambda z, x: -cp.exp(D @ z / 9), method="cuts"),
        "t <= 1 + sum_m (exp(A[m]) - exp(A[m - 1])) * z[pi(m)]",
    ),
    (
        "Polymatroid cuts (exact)",
        exactly(lambda z, x: cp.log(D @ z), lambda z, x: [D @ z >= 4], "cuts"),
        "t >= F(0) + sum_m (F(A[m]) - F(A[m - 1])) * z[pi(m)]",
    ),
    (
        "Chords beside the cuts (valid inequalities)",
        exactly(lambda z, x: 9 * cp.sqrt(D @ z) - 2 * D @ z, lambda z, x: [D @ z <= 25]),
        "0 <= d[m + 1] <= e[m] <= d[m] <= 1",
    ),
    (
        "A nested cone (exact)",
        exactly(lambda z, x: cp.sqrt(z[0] * (D[1:] @ z[1:]))),
        "w2 stands for z[0] * t",
    ),
    (
        "The root of a quadratic form as a norm (exact)",
        exactly(lambda z, x: cp.sqrt(4 * x[0] ** 2 + 9 * x[1] ** 2)),
        "t >= ||(a[m] * x[m])_m||",
    ),
    ("A rotated cone (exact)", exactly(lambda z, x: x[0] ** 2 + z[0]), "x[0]^2 <= t"),
    (
        "A rotated cone of the perspective (exact)",
        exactly(lambda z, x: (x[0] - 3) ** 2, switch, "norm"),
        "(x[0] - 3 + 3 * (1 - z[0]))^2 <= (t - 9 * (1 - z[0])) * z[0]",
    ),
    (
        "A power cone (exact)",
        exactly(lambda z, x: x[0] ** 4 + z[0], method="norm"),
        "|x[0]| <= t^0.25",
    ),
    (
        "Tangents (exact)",
        exactly(lambda z, x: -cp.log1p(x[0])),
        "t <= log(p + 1) + f'(p) * (x[0] - p)",
    ),
    (
        "Tangents of the perspective (exact)",
        exactly(lambda z, x: cp.exp(x[0]), switch),
        "t >= z[0] * exp(p) + 1 - z[0] + f'(p) * (x[0] - z[0] * p)",
    ),
    (
        "Secants (exact)",
        exactly(lambda z, x: cp.square(cp.sum(z) - 1.5) + cp.logistic(cp.sum(z)), method="cuts"),
        "f(xi) = log(1 + exp(xi))",
    ),
    (
        "The perspective through copies (valid inequalities)",
        exactly(lambda z, x: z[0] * cp.exp(x[0])),
        "Y >= z[0] * exp(X / z[0])",
    ),
    (
        "Rows (exact)",
        exactly(lambda z, x: piecewise.table(x[0], [0, 2, 5], [0, 2, 8])),
        "s[m] = 1, 2 for m = 0, 1",
    ),
    (
        "Its own segments (exact)",
        exactly(lambda z, x: piecewise.table(x[0], [0, 2, 2, 5], [0, 4, 3, 6])),
        "A segment without width is a jump",
    ),
    (
        "Its own segments (exact)",
        exactly(lambda z, x: cp.minimum(D @ z, 5 + D @ z / 2), method="norm"),
        "g[m] = 0, 10, 40 for m = 0, 1, 2",
    ),
    ("A minimum of two pieces (exact)", exactly(lambda z, x: cp.min(x)), "y = x[0] + t"),
    ("Left to CVXPY (exact)", exactly(lambda z, x: cp.abs(x[0] - 1)), "From abs(x[0] - 1)"),
    (
        "A convex or concave argument (exact)",
        exactly(lambda z, x: cp.exp(cp.norm(x))),
        "t stands for exp(u)",
    ),
    (
        "A binary times an expression (exact)",
        exactly(lambda z, x: z[0] * (2 * x[0] + 4)),
        "4 * (1 - z[0]) <= 2 * x[0] + 4 - w <= 14 * (1 - z[0])",
    ),
    (
        "Products whose binaries exclude each other (exact)",
        exactly(lambda z, x: (D @ z) * x[0], lambda z, x: [cp.sum(z) <= 1]),
        "0 <= x[0] - sum_i w[i] <= 5 * (1 - sum_i z[i])",
    ),
    (
        "A product whose binary fixes the other factor (exact)",
        exactly(lambda z, x: z[0] * cp.exp(x[0]), switch),
        "p = z[0] + t - 1",
    ),
    (
        "A convex quadratic form as a cone (exact)",
        exactly(lambda z, x: x[0] * (x[0] + x[1]) + x[1] * x[1]),
        "stands for the squares in",
    ),
    (
        "A constraint as a rotated cone (exact)",
        exactly(lambda z, x: cp.sum(x), lambda z, x: [x[0] * x[1] >= 4]),
        "4 <= x[0] * x[1]",
    ),
    (
        "A product as a square (exact)",
        exactly(lambda z, x: (2 * x[0] + 3) * x[0]),
        "p = 3 * x[0] + 2 * t",
    ),
    (
        "A product as a difference of squares (exact)",
        roughly(lambda z, x: x[0] * x[1]),
        "p >= 5 * x[0] + 5 * x[1] - 25",
    ),
    (
        "A quotient as a reciprocal (exact)",
        exactly(lambda z, x: x[0] / (6 - x[0])),
        "q = 6 * t - 1",
    ),
    ("A quotient as a rotated cone (exact)", exactly(lambda z, x: D @ z / x[0]), "t^2 <= q * x[0]"),
    (
        "A ratio of sums of binaries (exact)",
        exactly(lambda z, x: -(D**2 @ z) / (1 + D @ z), lambda z, x: [cp.sum(z) <= 2]),
        "R + sum_i a[i] * w[i] = 1",
    ),
    (
        "A denominator that can be 0 (exact)",
        exactly(lambda z, x: (D**2 @ z) / (D @ z)),
        "0 <= sum_i a[i] * z[i] <= 40 * s",
    ),
    ("Chords (relaxation)", roughly(root, breakpoints=[0, 4, 5]), "by at most 0.5."),
    (
        "Chords (relaxation)",
        roughly(root, encoding="logarithmic"),
        "sum_{m in B[n]} theta[m] <= e[n]",
    ),
    ("Chords (relaxation)", roughly(root, encoding="sos2"), "special ordered set"),
    ("Chords (refined relaxation)", roughly(root, breakpoints="adaptive"), "g[m] = 0, 5 for"),
    ("Tangents (restriction)", roughly(root, side="over"), "also satisfies t >= sqrt(x[0])"),
    ("Tangents (relaxation)", roughly(lambda z, x: cp.exp(x[0])), "each segment is a row"),
    (
        "Chords and tangents (relaxation)",
        roughly(lambda z, x: piecewise.function(np.sin, x[0])),
        "f is your own function, whose curvature is known only from samples",
    ),
]


@cache
def explained(build):
    return build().explain()


def words(explanation):
    return " ".join(str(explanation).split())


@pytest.mark.parametrize(("heading", "build", "equation"), REWRITES, ids=[r[0] for r in REWRITES])
def test_each_rewrite_is_stated(heading, build, equation):
    text = words(explanation := explained(build))
    assert f". {heading} " in text
    assert equation in text
    assert not re.search(r"var\d|aux|\0", text + explanation.to_latex())
    assert json.loads(json.dumps(explanation.to_dict(), allow_nan=False)) == explanation.to_dict()


@pytest.mark.parametrize("in_a_loop", [False, True])
def test_like_terms_are_shown_once_however_they_are_typed(in_a_loop):
    explanation = conic.reformulate(sites(60, in_a_loop=in_a_loop), "norm").explain()
    (cone,) = explanation.to_dict()["rewrites"]
    assert cone["equations"] == ["t[j] >= ||(sqrt(a[i]) * x[i, j])_i||"]
    assert cone["index"] == [[j] for j in range(60)]
    assert cone["numbers"] == {"a": {"index": [[0], [1], [2], [3]], "values": D.tolist()}}
    assert len(str(explanation).splitlines()) < 12


def test_a_mean_and_a_variance_stay_apart():
    x = cp.Variable((4, 3), boolean=True, name="x")
    cost = sum(cp.sqrt(D @ x[:, j]) + cp.sqrt(D**2 @ x[:, j]) for j in range(3))
    first, second = conic.reformulate(cp.Problem(cp.Minimize(cost))).explain().to_dict()["rewrites"]
    assert first["numbers"]["a"]["values"] == D.tolist()
    assert second["numbers"]["a2"]["values"] == (D**2).tolist()


@pytest.mark.parametrize("side", ["under", "over"])
@pytest.mark.parametrize("sense", [1, -1])
def test_the_stated_polyline_and_bound_are_the_models(side, sense):
    z, prices = cp.Variable(4, boolean=True, name="z"), np.array([9, 1, 2, 3])
    goal = (cp.Minimize, cp.Maximize)[sense < 0](sense * (5 * cp.sqrt(D @ z) + prices @ z))
    rough = piecewise.approximate(cp.Problem(goal, [cp.sum(z) == 2]), 2, side=side)
    found = rough.explain().to_dict()
    g, v = (found["rewrites"][0]["numbers"][name]["values"] for name in "gv")
    points = np.array([p for p in itertools.product((0, 1), repeat=4) if sum(p) == 2])
    stated, true = (
        sense * (5 * root + points @ prices).min()
        for root in (np.interp(points @ D, g, v), np.sqrt(points @ D))
    )
    assert rough.solve().objective == pytest.approx(stated)
    assert 0 < abs(stated - true) <= found["error_bound"] == rough.error_bound
    assert ("a lower bound" if stated < true else "an upper bound") in found["summary"]
    assert found["effect"] == {"under": "relaxation", "over": "restriction"}[side]


def test_a_polyline_in_a_constraint_has_no_error_bound():
    problem = small(lambda z, x: -x[0], lambda z, x: [cp.sqrt(x[0]) <= 2])
    assert piecewise.approximate(problem).explain().to_dict()["error_bound"] is None


def test_a_linear_problem_has_nothing_to_explain():
    explanation = conic.reformulate(small(lambda z, x: x[0])).explain()
    assert str(explanation) == "The problem has no term that needs a rewrite."
    assert explanation.to_dict()["effect"] == "exact"


def test_unnamed_variables_get_symbols_and_a_key():
    problem = sites(name=None)
    text = words(conic.reformulate(problem, "norm").explain())
    assert (
        f"z is the unnamed binary variable {problem.variables()[0].name()}, of size 4 x 3" in text
    )
    assert "From sqrt([9, 16, 11, 4] @ z)" in text


@pytest.mark.parametrize("name", [lambda j: None, "z{}".format, "z[{}]".format])
def test_a_variable_for_each_site_is_one_family(name):
    cost = sum(cp.sqrt(D @ cp.Variable(4, boolean=True, name=name(j))) for j in range(6))
    explanation = conic.reformulate(cp.Problem(cp.Minimize(cost)), "norm").explain()
    (cone,) = explanation.to_dict()["rewrites"]
    assert cone["equations"] == ["t[j] >= ||(sqrt(a[i]) * z[j, i])_i||"]


def test_a_files_names_are_used():
    x = cp.Variable(4, bounds=[0, 9], name="continuous")
    name_entries(x, ["load[Bonn]", "load[Köln]", "load[Ulm]", "speed"], range(4))
    text = words(conic.reformulate(cp.Problem(cp.Minimize(cp.sum(cp.exp(x))))).explain())
    assert re.search(r"For j = Bonn, Köln, Ulm, t\d?\[j\] stands for exp\(load\[j\]\)", text)
    assert "stands for exp(speed)" in text
    assert "continuous" not in text


def awkward():
    names = [
        "a_b%$\\{ c}",
        "größe",
        "需求",
        "θ",
        "t",
        "j",
        'x^2~#&"`<',
        "w" * 20,
        "w" * 90,
        "d",
        "d",
    ]
    variables = [cp.Variable(2, bounds=[1, 4], name=name) for name in names]
    cost = sum(cp.sum(cp.sqrt(each)) for each in variables) + cp.sum(cp.log(sum(variables)))
    return piecewise.approximate(cp.Problem(cp.Minimize(cost)), encoding="sos2")


def test_names_stay_text_and_no_symbol_takes_one():
    text = words(explanation := explained(awkward))
    assert "For j2 = 0, 1, t2[j2] stands for sqrt(a_b%$\\{ c}[j2])" in text
    assert "x is the variable 需求." in text
    assert "theta[" not in text
    assert r"\mathrm{a\_b\%\$\backslash \{\ c\}}" in explanation._repr_markdown_()


def test_a_notebook_gets_formulas_that_mathjax_knows():
    explanation = conic.reformulate(sites(), "norm").explain()
    (latex,) = explanation.to_dict()["rewrites"][0]["latex"]
    for shown in (explanation._repr_markdown_(), explanation._repr_latex_()):
        (display,) = re.findall(r"\$\$\\begin{aligned}(.*)\\end{aligned}\$\$", shown, re.S)
        assert latex in display
        assert not re.search(r"\\(texttt|item|medskip|begingroup)", shown)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_fits_an_article(tmp_path):
    builds = [awkward, *(build for _, build, _ in REWRITES)]
    body = "\n".join(explained(build).to_latex() for build in builds)
    start = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{start}\n{body}\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert not re.findall(r"Overfull \\hbox.*|Warning.*", done.stdout)
