"""A file is read as it was meant, or refused with its place and cause."""

import gzip
import random
import re
from collections import Counter

import cvxpy as cp
import pytest

import conic
from conic import InputError
from tests.cvxlift.formats.nl.writing import INF, nl_bytes, read_bytes

MODEL = {
    "bounds": [(0.5, 2.5), (-INF, 4.0), (0.0, 1.0)],
    "defined": [(("exp", "v0"), {1: 1.5})],
    "rows": [
        (("sum", ("^", "v1", 3), ("/", "v3", "v0"), ("max", "v0", "v1", -2)), {2: 2.5}, -INF, 9.0),
        (("pl", [1.0, 2.0, 3.0], "v1"), {0: 1.0, 1: -1.0}, 1.0, 1.0),
    ],
    "objectives": [(("*", "v3", ("log", ("+", "v0", 0.25))), {2: 12.5})],
    "nonlinear": (2, 2, 2),
    "discrete": (1, 0, 0, 0, 0),
    "first": [("S", "iis", 0, 1, "priority"), ("", "ii", 2, 7), ("x", "i", 1), ("", "id", 0, 1.0)],
}
TEXT = nl_bytes(**MODEL)


def refusal(folder, content):
    with pytest.raises(InputError) as caught:
        read_bytes(folder, content)
    return str(caught.value).replace(f"{folder}/", "")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("g3 1 1 0", "NAME model", "an .nl file starts with g or b and a number, not 'NAME model'"),
        (" 3 2 1 0 0", " 3 2 1 0 0 4", "logical constraints are not supported"),
        (" 3 2 1 0 0", " 3000000000 2 1 0 0", "too short for a count of 3000000000"),
        (" 3 2 1 0 0", " 3 -2 1 0 0", "a count is negative"),
        (" 3 2 1 0 0", " 3 2", "expected 3 fields, but found '3 2'"),
        (" 2 1\t", " 2 1 1 0 0 0\t", "complementarity constraints are not supported"),
        (" 2 2 2", " 4 2 2", "these counts do not fit 3 variables"),
        (" 1 0 0 0 0", " 1 1 0 0 0", "more integer variables than variables of their kind"),
        ("S0 1 priority", "S0 1 sosno", "special ordered sets (the suffix 'sosno')"),
        ("S0 1 priority", "S4 1 sosref", "special ordered sets (the suffix 'sosref')"),
        ("S0 1 priority", "F0 1 -1 gamma", "the imported function 'gamma' is not supported"),
        ("o44", "o41", "the operator 'sin' is not supported"),
        ("o44", "o35", "the operator 'if-then-else' is not supported"),
        ("o44", "o99", "the operator o99 is unknown"),
        ("o44", "C0", "expected an expression, but found 'C'"),
        ("n0.25", "nnan", "nan is not a finite number"),
        ("n0.25", "n1e999", "inf is not a finite number"),
        ("n0.25", "n0,25", "'0,25' is not a number"),
        ("n0.25", "n0_25", "'0_25' is not a number"),
        ("n0.25", "n\x1b[2J", r"'\x1b[2J' is not a number"),
        ("n0.25", "l" + "9" * 400, "is not a whole number"),
        ("n0.25", "v4", "v4 is neither one of the 3 variables nor defined above"),
        ("n0.25", "v-1", "v-1 is neither"),
        ("V3 1 0", "V2 1 0", "V2 is out of range"),
        ("C1", "C2", "C2 is out of range: the header counts 2 constraints"),
        ("C1", "C0", "the segment C0 comes twice"),
        ("C1", "Q1", "expected a segment, but found 'Q'"),
        ("O0 0", "O0 2", "sense must be 0 or 1"),
        ("1 9.0", "5 1 2", "complementarity constraints are not supported"),
        ("1 9.0", "1 nan", "cannot be a lower and an upper bound"),
        ("1 9.0", "2 inf", "cannot be a lower and an upper bound"),
        ("1 9.0", "1 9.0 3", "expected 1 field, but found '9.0 3'"),
        ("k2", "k7", "k7 does not fit 3 variables"),
        ("J1 2", "J1 2000000000", "can have 0 to 3 entries"),
        ("1 -1.0", "0 -1.0", "the variable v0 comes twice in J1"),
        ("2 12.5", "3 12.5", "the index 3 is outside 0 to 2"),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, cause, tmp_path):
    start = (b"\n" + TEXT).index(b"\n" + old.encode())
    message = refusal(tmp_path, TEXT[:start] + new.encode() + TEXT[start + len(old) :])
    assert message.startswith(f"model.nl, line {len(TEXT[:start].splitlines()) + 1}: ")
    assert cause in message


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        (("/", "v0", ("-", "v0", "v0")), "divided by 0"),
        (("log", -1), "log(-1) has no finite value"),
        (("sqrt", -1), "pow(-1, 0.5) has no finite value"),
        (("exp", 1000), "exp(1000) has no finite value"),
        (("^", -2, "v0"), "a variable power of -2"),
        (("*", 1e200, ("*", 1e200, "v0")), "too large"),
        (("sum",), "cannot have 0 operands"),
        (("pl", [1, 5, 2, 4, 3], "v0"), "out of order"),
    ],
)
def test_an_expression_without_a_value_is_refused(expression, cause, tmp_path):
    assert cause in refusal(tmp_path, nl_bytes([(0.0, 1.0)], [(expression, {})]))


def test_a_fault_in_a_binary_file_is_named_with_its_byte(tmp_path):
    content = nl_bytes([(0.0, 1.0)], [(("sin", "v0"), {})], encoding="<")
    start = content.index(b"o" + bytes([41, 0, 0, 0]))
    expected = f"model.nl, byte {start}: the operator 'sin' is not supported"
    assert refusal(tmp_path, content) == expected


@pytest.mark.parametrize(("kind", "place"), [(1, "byte"), (5, "line 6")])
def test_numbers_of_another_kind_than_announced_are_refused(kind, place, tmp_path):
    content = nl_bytes(**MODEL, encoding=">").replace(b" 0 0 2 1", b" 0 0 %d 1" % kind)
    assert refusal(tmp_path, content).startswith(f"model.nl, {place}")


def test_an_entry_in_the_wrong_column_is_noticed(tmp_path):
    assert "not those that k counts" in refusal(tmp_path, TEXT.replace(b"\n2 2.5", b"\n0 2.5"))


@pytest.mark.parametrize(
    ("nonlinear", "discrete"), [((2, 1, 0), (0, 0, 0, 1, 0)), ((1, 2, 0), (0, 0, 0, 0, 1))]
)
def test_counts_that_hide_which_variable_is_integer_are_refused(nonlinear, discrete, tmp_path):
    objective = (("exp", ("sum", "v0", "v1", "v2")), {})
    content = nl_bytes([(0.0, 5.0)] * 3, [objective], nonlinear=nonlinear, discrete=discrete)
    assert "does not say which are integer" in refusal(tmp_path, content)


def test_what_is_no_model_is_refused(tmp_path, monkeypatch):
    assert refusal(tmp_path, b"") == "model.nl: the file is empty"
    assert "gzip" in refusal(tmp_path, gzip.compress(TEXT))
    assert "carriage returns" in refusal(tmp_path, TEXT.replace(b"\n", b"\r"))
    assert "UTF-16" in refusal(tmp_path, TEXT.decode().encode("utf-16"))
    paths = {tmp_path: "a folder", tmp_path / "no.nl": "No such file", "\0": "null", 3: "path must"}
    for path, cause in paths.items():
        with pytest.raises(InputError, match=cause):
            conic.read(path)
    monkeypatch.setattr("cvxlift.formats.nl.files.MOST_BYTES", 100)
    assert "at most 100 are read" in refusal(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("model.col", "x\ny\n", "model.col: it has 2 names, but the model has 3 variables"),
        ("model.col", "a\nb\nc\nd\ne\n", "model.col: it has 5 names"),
        ("model.col", "x\ny\nx\n", "model.col, line 3: 'x' is also on line 1"),
        ("model.col", "x\n\nz\n", "model.col, line 2: the name is missing"),
        ("model.row", "", "model.row: it has 0 names, but the model has 2 constraints"),
    ],
)
def test_names_that_do_not_fit_are_refused(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    assert refusal(tmp_path, TEXT).startswith(message)


@pytest.mark.parametrize("encoding", ["text", "<"])
def test_a_file_that_is_cut_anywhere_is_refused(encoding, tmp_path):
    content = nl_bytes(**MODEL, encoding=encoding)
    messages = [refusal(tmp_path, content[:length]) for length in range(2, len(content))]
    assert len(messages) > 300
    assert all(re.match(r"model\.nl, (line|byte) \d+: the file ends", text) for text in messages)


WORDS = b"0 1 2 3 5 -1 64 54 2147483647 1e308 -1e308 5e-324 nan inf 0.5 1e30".split()


def mutated(rng, content):
    start = rng.randrange(len(content))
    end = start + rng.choice([1, 1, 2, 4, 9])
    match rng.randrange(6):
        case 0:
            return content[:start] + content[end:]
        case 1:
            return content[:end] + content[start:]
        case 2:
            return content[:start] + rng.randbytes(end - start) + content[end:]
        case 3:
            return content[:start] + bytes([rng.randrange(8)]) + content[start + 1 :]
        case 4:
            lines = content.split(b"\n")
            lines[rng.randrange(len(lines))] = rng.choice(lines)
            return b"\n".join(lines)
    number = rng.choice(list(re.finditer(rb"[\d.]+", content)))
    return content[: number.start()] + rng.choice(WORDS) + content[number.end() :]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["text", "<"])
def test_a_mutated_file_gives_a_problem_or_a_refusal(encoding, tmp_path):
    rng, original, outcomes = (
        random.Random(encoding),
        nl_bytes(**MODEL, encoding=encoding),
        Counter(),
    )
    for _ in range(1000):
        content = original
        for _ in range(rng.choice([1, 1, 2, 3])):
            content = mutated(rng, content)
        try:
            outcomes[type(read_bytes(tmp_path, content))] += 1
        except InputError as error:
            assert "model.nl" in str(error)
            assert str(error).isprintable()
            outcomes[InputError] += 1
    assert outcomes[cp.Problem] > 50
    assert outcomes[InputError] > 500
