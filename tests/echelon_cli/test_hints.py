"""No note or error names a flag that the running command lacks."""

import ast
import re
from pathlib import Path

import pytest
import typer

from echelon.solving import memory, presolve
from echelon_cli.app import app, flags_in
from echelon_support.hints import CommandFlags, addressed, addressing
from echelon_support.statuses import StopReason

ROOT = Path(__file__).parents[2]
LIBRARIES = ("cvxlift", "piecewise", "conic", "instances", "echelon", "compare")
PARSERS = {name: flags_in(each) for name, each in typer.main.get_command(app).commands.items()}
KNOWN = {flag for flags in PARSERS.values() for flag in flags}


def under(command, text):
    with addressing(CommandFlags(PARSERS[command], KNOWN)):
        return addressed(text)


@pytest.mark.parametrize(
    ("command", "text", "shown"),
    [
        (
            "solve",
            "It ran alone. presolve=False builds it.",
            "It ran alone. --no-presolve builds it.",
        ),
        ("scenarios", "It ran alone. presolve=False builds it.", "It ran alone."),
        ("compare", "Raise --time-limit, or try another --method.", "Raise --time-limit."),
        (
            "compare",
            'Big: use formulation="tight" or method="conic"',
            "Big: use --formulation tight",
        ),
        ("export", 'out of memory; method="decomposition" needs the least', "out of memory"),
        ("study", "No cones. Use method='auto', or give a table", "No cones. Give a table"),
        ("check", "x.csv: 'a --seed' or --b is odd: side='under'.", None),
    ],
)
def test_advice_is_respelled_or_left_out(command, text, shown):
    assert under(command, text) == (shown or text)
    assert addressed(text) == text


def hints():
    """The libraries' texts that name an option, and the advice for each stop."""
    for source in (path for name in LIBRARIES for path in (ROOT / name).rglob("*.py")):
        if re.search(r"""["'].*(--[a-z]|\w=["'TF])""", code := source.read_text(encoding="utf-8")):
            nodes = list(ast.walk(ast.parse(code)))
            docs = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docs)
            yield from (t for t in texts if isinstance(t, str) and re.search(r"--[a-z]|\w=", t))
    yield from (reason.words.next_step("--time-limit", "--method") for reason in StopReason)


@pytest.mark.slow
def test_every_hint_fits_every_parser():
    texts = set(hints())
    assert len(texts) > 10
    for command, flags in PARSERS.items():
        for text in texts:
            shown = under(command, f"It failed: {text}")
            assert set(re.findall(r"(?<!\S)--[a-z][a-z-]*", shown)) <= set(flags), (command, text)


@pytest.mark.slow
def test_the_solvers_name_keywords_and_no_flags():
    """Their notes and errors also reach Python. Only a saved file is described by its command."""
    flagged = {text for text in hints() if "--" in text and " in Python" not in text}
    stops = {reason.words.next_step("--time-limit", "--method") for reason in StopReason}
    assert flagged - stops == {"holds no `values`: give what solve wrote with --json or --out"}


def test_the_commands_address_their_errors_and_notes(echelon, monkeypatch):
    error = echelon("compare", "paper", "--no-presolve", "--time-limit", 1e-9)[1]
    assert "Raise --time-limit.\n" in error and "--method" not in error
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e5)
    flags = ("paper", "--no-presolve", "--formulation", "paper")
    assert "use --method decomposition" in echelon("solve", *flags)[2]
    code, _, error = echelon("compare", *flags)
    assert code == 2 and error.endswith("GB are free\n")


def test_a_note_in_the_terminal_names_the_flag(echelon, monkeypatch):
    monkeypatch.setattr(presolve, "MOST_LANES_TO_REDUCE", 0)
    assert "--no-presolve builds it" in echelon("solve", "paper", "--method", "conic")[1]
