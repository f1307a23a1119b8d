"""A write that fails is an error without a traceback, and leaves what was there."""

import errno
import gc
import os
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.instances.builders import as_folder, depots

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
        gc.collect()  # a stream that was left open fails only now
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.slow
def test_a_full_disk_loses_nothing(echelon):
    as_folder(Path("net"), depots())
    assert echelon("solve", "net", "--out", "best")[0] == 0
    for name in ("a.xlsx", "a.html", "a.lp", "figures/network.svg", "figures/table-costs.csv"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("earlier")
    before = contents()
    for command, failures in {
        "solve net --out best": 1,
        "solve net --out a.xlsx --report a.html --figures figures": 3,
        "export net a.lp": 1,
        "template new.xlsx": 1,
        "generate 5-3-5-10 --out new": 1,
    }.items():
        with files_of_at_most(200):
            code, _, error = echelon(*command.split())
        assert (code, error.count("cannot be written")) == (2, failures), command
    assert contents() == before


@pytest.mark.slow
def test_a_batch_does_not_claim_files_that_it_could_not_write(echelon):
    as_folder(Path("net"), depots())
    Path("what.toml").write_text('[shut]\nclose = "North"\n')
    Path("runs/report.html").mkdir(parents=True)
    code, shown, error = echelon("scenarios", "net", "what.toml", "--workers", 1, "--out", "runs")
    assert code == 2 and "report.html: cannot be written" in error
    assert "shut" in shown and "are in" not in shown


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("command", ["check paper", "solve paper --json", "--help"])
def test_output_that_cannot_be_written(echelon, monkeypatch, command):
    with Path("/dev/full").open("w", encoding="utf-8") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        code, _, error = echelon(*command.split())
    assert code == 2 and error.endswith(f"{os.strerror(errno.ENOSPC)}\n")
