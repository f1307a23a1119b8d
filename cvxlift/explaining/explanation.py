"""The record that `Reformulation.explain` returns, and its layout as text, LaTeX and Markdown."""

from __future__ import annotations

import copy
import textwrap
from collections.abc import Sequence
from typing import Any

from cvxlift.explaining.formulas import BREAK, Formula, number, width
from cvxlift.explaining.grouping import grouped
from cvxlift.explaining.prose import TIE, Prose, joined, prose
from cvxlift.explaining.sections import Passage, passages
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.rewrites import Effect, Rewrite

TEXT_WIDTH, LATEX_WIDTH = 96, 68  # characters
ONE_SIDE = (
    "Where a variable is held from one side only, no solution gains by moving it off its term."
)


class Explanation:
    """Each rewrite of a reformulation in equations, and why it is exact or a bound.

    It prints as text, and a notebook typesets it.

    Parameters
    ----------
    lifted, rewrites, columns, error_bound
        Internal. Get an explanation from `Reformulation.explain`.
    """

    def __init__(
        self, lifted: Lifted, rewrites: Sequence[Rewrite], columns: int, error_bound: float | None
    ) -> None:
        names, groups = grouped(lifted, rewrites, columns)
        self._passages = passages(lifted, names, groups)
        effects = {each.effect for each in self._passages}
        bounds = (Effect.RELAXATION, Effect.RESTRICTION, Effect.REFINED)
        self._effect = next((each for each in bounds if each in effects), Effect.EXACT)
        self._error_bound = 0.0 if self._effect == Effect.EXACT else error_bound
        verdict = _verdict(self._effect, lifted.sense, self._error_bound)
        sentences = [verdict if groups else "The problem has no term that needs a rewrite."]
        sentences += [ONE_SIDE] * any(each.side for each in rewrites)
        sentences += ["Rows keep each argument within its term's domain."] * bool(lifted.domains)
        self._summary = joined([*sentences, *lifted.notes], " ")
        self._key = list(names.keys.values()) if groups else []

    def __repr__(self) -> str:
        blocks = [_wrapped(self._summary.tied, 0)]
        blocks += ["\n".join(_wrapped(each.tied, 0) for each in self._key)] * bool(self._key)
        for heading, each in self._headed():
            lines = [heading, _wrapped(each.opening.tied, 3)]
            lines += [_wrapped(equation.text, 7, 4) for equation in each.equations]
            lines += [_wrapped(f"- {item.tied}", 3, 2) for item in each.where]
            blocks.append("\n".join(filter(None, [*lines, _wrapped(each.reason.tied, 3)])))
        return "\n\n".join(blocks)

    def to_latex(self) -> str:
        """The explanation as part of a document that loads amsmath.

        Returns
        -------
        str
            It fits the text width of a default article.
        """
        blocks = [self._summary.latex, *_itemised(self._key)]
        for heading, each in self._headed():
            lines = [rf"\medskip\textbf{{{prose(heading).latex}.}}", each.opening.latex]
            lines += _displayed(each.equations, "\\begin{align*}", "\\end{align*}")
            blocks.append(
                "\n".join(filter(None, [*lines, *_itemised(each.where), each.reason.latex]))
            )
        body = "\n\n".join(blocks)
        start = "% Needs amsmath.\n\\begingroup\\raggedright\\frenchspacing\\allowdisplaybreaks"
        return f"{start}\n{body}\n\\par\\endgroup\n"

    def to_dict(self) -> dict[str, Any]:
        """Plain data that JSON can hold, with every number that the text only sums up.

        Returns
        -------
        dict
            The `effect`, `error_bound`, `summary` and `key` of the whole, and its `rewrites`.
        """
        rewrites = [
            {
                "title": each.title,
                "effect": each.effect.value,
                "opening": each.opening.text,
                "index": copy.deepcopy(each.members),
                "equations": [equation.text for equation in each.equations],
                "latex": [equation.whole for equation in each.equations],
                "where": [item.text for item in each.where],
                "reason": each.reason.text,
                "numbers": copy.deepcopy(each.numbers),
            }
            for each in self._passages
        ]
        return {
            "effect": self._effect.value,
            "error_bound": self._error_bound,
            "summary": self._summary.text,
            "key": [each.text for each in self._key],
            "rewrites": rewrites,
        }

    def _repr_markdown_(self) -> str:
        blocks = [self._summary.markdown, _bulleted(self._key)]
        for heading, each in self._headed():
            blocks.append(f"**{heading}.** {each.opening.markdown}")
            blocks += _displayed(each.equations, "$$\\begin{aligned}", "\\end{aligned}$$")
            blocks += [_bulleted(each.where), each.reason.markdown]
        return "\n\n".join(filter(None, blocks))

    def _repr_latex_(self) -> str:
        """MathJax sets no paragraphs, so this has the headings and the equations alone."""
        lines = []
        for heading, each in self._headed():
            lines.append(Formula(heading, rf"\textbf{{{heading}}}"))
            lines += [Formula("", rf"\quad {equation.latex}") for equation in each.equations]
        lines = lines or [Formula("", r"\text{No term needs a rewrite.}")]
        return _displayed(lines, "$$\\begin{aligned}", "\\end{aligned}$$")[0]

    def _headed(self) -> list[tuple[str, Passage]]:
        numbered = enumerate(self._passages, 1)
        return [(f"{at}. {each.title} ({each.effect.value})", each) for at, each in numbered]


def _verdict(effect: Effect, sense: int, error_bound: float | None) -> Prose:
    better, worse = ("a lower", "an upper")[::sense]
    relaxes = f"so its optimum is {better} bound on the true one."
    words = {
        Effect.EXACT: "The model is exact: it has the optimum of the problem.",
        Effect.RELAXATION: f"The model relaxes the problem, {relaxes}",
        Effect.REFINED: f"The model relaxes the problem, {relaxes} "
        "A solve refines it until that bound meets the best true value.",
        Effect.RESTRICTION: "The model restricts the problem, so its solutions are feasible, and "
        f"its optimum is {worse} bound on the true one.",
    }[effect]
    if effect == Effect.EXACT:
        return prose(words)
    if error_bound is None:
        return prose(words, " Not all its terms are plain costs, so it has no error bound.")
    return prose(
        words, " As it stands, it misprices no solution by more than ", number(error_bound), "."
    )


def _wrapped(text: str, indent: int, hanging: int = 0) -> str:
    first, later = " " * indent, " " * (indent + hanging)
    return textwrap.fill(
        text,
        TEXT_WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    ).replace(TIE, " ")


def _displayed(equations: Sequence[Formula], start: str, end: str) -> list[str]:
    rows = []
    for equation in equations:
        first, *rest = equation.latex.split(BREAK)
        rows.append(f"& {first}")
        for piece in rest:
            if width(rows[-1] + piece) > LATEX_WIDTH:
                rows.append(r"& \qquad {}")
            rows[-1] += piece
    return ["\n".join([start, " \\\\\n".join(map(str.rstrip, rows)), end])] * bool(rows)


def _itemised(items: Sequence[Prose]) -> list[str]:
    lines = [
        r"\begin{itemize}\setlength{\itemsep}{0pt}",
        *(rf"\item {each.latex}" for each in items),
    ]
    return ["\n".join([*lines, r"\end{itemize}"])] * bool(items)


def _bulleted(items: Sequence[Prose]) -> str:
    return "\n".join(f"- {each.markdown}" for each in items)
