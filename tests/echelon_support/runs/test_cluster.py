"""A real Dask scheduler and workers, confined to the loopback interface."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from compare import study
from compare.comparing import sweep
from instances import InputError
from tests import pooled
from tests.echelon_support.runs.support import (
    ECHELON,
    FIGURES,
    has_ended,
    started,
    stored,
    tiny,
    wait_for,
    write_cases,
)

pytest.importorskip("distributed")

# Dask finds its own address by aiming a socket at a public one, unless it is given a host.
LOOPBACK_ONLY = """
import sys

def refuse_other_hosts(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto"):
        if isinstance(arguments[1], tuple) and arguments[1][0] != "127.0.0.1":
            raise RuntimeError(f"{event} to {arguments[1]}")

sys.addaudithook(refuse_other_hosts)
"""
ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def launch(tmp_path):
    """Start a process in a folder of its own."""
    (tmp_path / "sitecustomize.py").write_text(LOOPBACK_ONLY)
    paths = os.pathsep.join(filter(None, (str(tmp_path), os.environ.get("PYTHONPATH"))))
    environment = os.environ | {"PYTHONPATH": paths, "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    with ExitStack() as stack:

        def start(folder, *command, **options):
            (tmp_path / folder).mkdir(exist_ok=True)
            process = started(*command, cwd=tmp_path / folder, env=environment, **options)
            return stack.enter_context(process)

        yield start


@pytest.fixture
def scheduler(launch, tmp_path):
    note = tmp_path / "scheduler.json"
    flags = (*ON_LOOPBACK, "--port", 0, "--scheduler-file", note)
    process = launch("scheduler", sys.executable, "-m", "distributed.cli.dask_scheduler", *flags)
    wait_for(lambda: note.exists() and note.read_text().endswith("}"))
    return process, json.loads(note.read_text())["address"]


@pytest.mark.slow
def test_a_worker_killed_mid_study_changes_no_result(launch, scheduler, tmp_path):
    networks = write_cases(tmp_path / "client" / "cases", 6, "5-3-5-10")
    address, out = scheduler[1], tmp_path / "client" / "out"
    worker = (sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads", 1)
    launch("survivor", *worker, *ON_LOOPBACK)
    victim = launch("victim", *worker, *ON_LOOPBACK, "--no-nanny")
    flags = ("--segments", "1,2", "--out", "out", "--scheduler", address, "--json")
    client = launch("client", *ECHELON, "study", "cases", *flags)

    (solver,) = wait_for(lambda: len(stored(out)) >= 2 and victim.children())
    victim.kill()
    assert len(stored(out)) < 18
    counts = json.loads(client.communicate()[0])["counts"]

    assert (client.returncode, counts["finished"], counts["failed"]) == (0, 18, 0)
    expected = pd.concat([sweep(network, segments=[1, 2]).to_frame() for network in networks])
    found = pd.read_csv(out / "accuracy.csv")
    pd.testing.assert_frame_equal(
        found[FIGURES], expected[FIGURES].reset_index(drop=True), check_dtype=False
    )
    assert wait_for(lambda: has_ended(solver))
    assert not [*(tmp_path / "survivor").iterdir(), *(tmp_path / "victim").iterdir()]


OTHER_CVXPY = """
from importlib import metadata

real = metadata.version
metadata.version = lambda name: "99" if name == "cvxpy" else real(name)
"""


@pytest.mark.slow
def test_a_run_is_stored_under_its_workers_versions(launch, scheduler, tmp_path):
    write_cases(tmp_path / "client" / "cases", 1)
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "sitecustomize.py").write_text(LOOPBACK_ONLY + OTHER_CVXPY)
    worker = (sys.executable, "-m", "distributed.cli.dask_worker", scheduler[1], "--nthreads", 1)
    launch("other", "env", f"PYTHONPATH={tmp_path / 'other'}", *worker, *ON_LOOPBACK, "--no-nanny")

    def reused(*flags):
        command = (*ECHELON, "study", "cases", "--segments", 1, "--out", "out", "--json", *flags)
        return json.loads(launch("client", *command).communicate()[0])["counts"]["reused"]

    assert reused("--scheduler", scheduler[1]) == 0
    assert {run["versions"]["cvxpy"] for run in stored(tmp_path / "client/out").values()} == {"99"}
    assert reused("--scheduler", scheduler[1]) == 2
    assert reused("--workers", 1) == 0


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_study_with_a_message(launch, scheduler):
    process, address = scheduler
    command = (*ECHELON, "study", "paper", "--scheduler", address)
    client = launch("client", *command, stderr=subprocess.PIPE)
    assert "waiting for workers" in client.stderr.readline()
    process.kill()
    error = client.communicate()[1]
    assert (client.returncode, "lost the Dask scheduler" in error) == (2, True)
    assert "Traceback" not in error


def test_a_malformed_address_is_bad_input():
    with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
        study(tiny(), scheduler="tcp://127.0.0.1:port")


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"echelon-conic\[cluster\]"):
        study(tiny(), scheduler="tcp://127.0.0.1:1")


# As in a notebook: the curves are in __main__, and in a file that no worker can import.
RESEARCH = """
import json, sys
import cvxpy as cp
from compare import study
from mine import own_curve, pooled

def bent(load):
    return own_curve(load) + 0.0

spare = [cp.Variable() for _ in range(int(sys.argv[1]))]  # shifts the ids and automatic names
problems = [pooled(seed, curve=[None, None, own_curve, bent][seed % 4]) for seed in range(20)]
found = study(
    problems, segments=[1, 2, 3, 4], breakpoints=["paper", "balanced"], **json.loads(sys.argv[2])
)
loaded = sorted({"instances", "echelon"} & set(sys.modules))
print(json.dumps([found.counts(), [run.key for run in found.runs if run.reused], loaded]))
"""


@pytest.mark.slow
def test_a_killed_study_of_problems_resumes_locally_and_on_a_cluster(launch, scheduler, tmp_path):
    worker = (sys.executable, "-m", "distributed.cli.dask_worker", scheduler[1], "--nthreads", 1)
    launch("worker", *worker, *ON_LOOPBACK, "--no-nanny")
    (home := tmp_path / "client").mkdir()
    shutil.copy(pooled.__file__, home / "mine.py")
    tables = []
    for how in ({"out": "local", "workers": 1}, {"out": "dask", "scheduler": scheduler[1]}):
        out = home / how["out"]
        first = launch("client", sys.executable, "-c", RESEARCH, 0, json.dumps(how))
        wait_for(lambda out=out: len(list(out.glob("runs/[!.]*.json"))) >= 40)
        first.kill()
        first.wait()
        done = {name.removesuffix(".json") for name in stored(out)}
        second = launch("client", sys.executable, "-c", RESEARCH, 7, json.dumps(how))
        counts, reused, loaded = json.loads(second.communicate()[0])
        assert len(done) < 180 and set(reused) == done and loaded == []
        assert [counts[key] for key in ("finished", "failed", "optima_proven")] == [180, 0, 20]
        tables.append(pd.read_csv(out / "accuracy.csv").drop(columns="seconds"))
    pd.testing.assert_frame_equal(*tables)
    curves = [np.sqrt, np.sqrt, pooled.own_curve, pooled.own_curve]
    optima = [pooled.least_cost(seed, curve=curves[seed % 4]) for seed in range(20)]
    assert list(tables[0].z1) == pytest.approx(np.repeat(optima, 8), rel=1e-6)
