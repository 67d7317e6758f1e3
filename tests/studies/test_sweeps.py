import math
import os
import signal
import threading
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support import assert_honest
from zoo import MODELS

import creditpde as cp
from benchmarks.sweeps import KINDS, firms, shares
from creditpde import formulas
from creditpde.studies.sweeps.job import Job


@pytest.mark.parametrize(("kind", "quantity"), KINDS)
def test_errors_in_lanes_hold(kind, quantity):
    for seed, tol in enumerate((1e-5, 1e-8)):
        true, claimed = shares(kind, quantity, 120, tol, seed)
        assert true.max() <= 1 and claimed.max() <= 1


def test_ordinary_firms_stay_in_the_lanes_and_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(Job, "_alone", None)
    one, many = (cp.sweep(cp.BlackCox, firms(9000), "survival", [1, 5], workers=count) for count in (1, 4))
    assert one.failures == [] and one.value.shape == (9000, 2)
    assert np.array_equal(one.value, many.value) and np.array_equal(one.error, many.error)


def test_a_bad_row_costs_no_other():
    table = pd.DataFrame(
        {"Value": [100, -1, 50, 100, 100], "sigma": [0.25, 0.25, 0.25, math.nan, "x"], "remarks": list("abcde")}
    )
    found = cp.sweep(MODELS["BlackCox"], table, "survival", [0, 5])
    assert [(f.row, f.cause.split()[0]) for f in found.failures] == [(1, "value"), (3, "sigma"), (4, "sigma")]
    assert (
        found.value[[0, 2]].ravel() == pytest.approx([1, 0.6925909808777015, 0, 0], abs=1e-6)
        and np.isnan(found.value[1]).all()
    )


def test_any_model_over_a_product_of_ranges():
    model, ranges = (
        cp.JarrowTurnbull(hazard=0.0, rate=cp.Vasicek(0.04, 1, 0.06, 0.03)),
        {"rate.kappa": [0.1, 1], "hazard": [0, 0.02, 0.1]},
    )
    found = cp.sweep(model, ranges, cp.ZeroBond([1, 5]), product=True, tol=1e-8)
    exact = [
        [
            math.exp(-hazard * t) * formulas.vasicek_bond(rate=cp.Vasicek(0.04, kappa, 0.06, 0.03), maturity=t)
            for t in (1, 5)
        ]
        for kappa in ranges["rate.kappa"]
        for hazard in ranges["hazard"]
    ]
    assert_honest(found, exact, 1e-8)
    firm = MODELS["LelandToft"]
    assert cp.sweep(firm, {"maturity": [5]}, "default_boundary").value[0, 0] == firm.default_boundary().value


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"sigam": [0.2]}, "'sigam' is no parameter"),
        ({"sigma": [0.2], "value": [100]}, "needs rate, barrier"),
        ({"sigma": [0.2, 0.3], "value": [1, 2, 3]}, "lengths"),
        ("sigma,value\n", "no rows"),
    ],
)
def test_a_fault_in_the_whole_table_stops_the_sweep(table, cause):
    with pytest.raises(cp.InputError, match=cause):
        cp.sweep(cp.BlackCox, table, "survival", [5])


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_command(run, tmp_path, suffix):
    (tmp_path / "in.csv").write_text(
        "id;Barrier;sigma;maturity\n=007;60;25%;5Y\nb;60;oops;5\n\nc;60,0;0,25;3M\nd;60;0,25;5;9\n"
    )
    out = tmp_path / f"out.{suffix}"
    line = f"sweep black-cox {tmp_path}/in.csv --value 100 --rate 0.05 --out {out}"
    status, _, err = run(line)
    assert status == 1 and "row 2 (line 3): sigma is 'oops'" in err and "row 4 (line 6)" in err
    found = getattr(pd, f"read_{suffix}")(out)
    assert found["survival"][[0, 2]].tolist() == pytest.approx([0.6925909808777015, 0.9999624701739576], abs=1e-6)
    assert found["id"][0] == "'" * (suffix == "csv") + "=007" and found["failure"].notna().tolist() == [
        False,
        True,
        False,
        True,
    ]
    assert "exists" in run(line)[2] and run(f"{line} --force")[0] == 1 and len(list(tmp_path.iterdir())) == 2


def test_dask_gives_the_same_though_a_worker_is_killed(run, tmp_path):
    model, rows = MODELS["JarrowTurnbull"], {"hazard": np.linspace(0, 0.2, 1500)}
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with LocalCluster(**options, silence_logs=50) as cluster, Client(cluster) as client:
        killed = []

        def kill_a_busy_worker():
            while not killed:
                busy = [
                    w
                    for w in list(cluster.scheduler.workers.values())
                    if w.processing and cluster.scheduler.n_tasks > 8
                ]
                for nanny in (
                    nanny for nanny in cluster.workers.values() if busy and nanny.worker_address == busy[0].address
                ):
                    killed.append(nanny.pid)
                    os.kill(nanny.pid, signal.SIGKILL)
                time.sleep(0.002)

        threading.Thread(target=kill_a_busy_worker, daemon=True).start()
        remote = cp.sweep(model, rows, "survival", [5], client=client)
        assert killed and np.array_equal(remote.value, cp.sweep(model, rows, "survival", [5], workers=1).value)
        line = "sweep black-cox --range sigma=0.1:0.5:200 barrier=30:90:200 --value 100 --rate 0.05 --maturity 5"
        assert run(f"{line} --out {tmp_path}/a.csv --scheduler {cluster.scheduler_address}")[0] == 0
    assert (
        run(f"{line} --out {tmp_path}/b.csv")[0] == 0
        and (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    )


@pytest.mark.parametrize("quantity", ["equity", "debt", "spread", "survival"])
def test_a_row_that_the_lanes_cannot_read_is_a_failure(quantity):
    found = cp.sweep(MODELS["Merton"], "name,value,face\nX,250M,150\nY,,150\nZ,250,nan\nW,250,150\n", quantity, 5)
    assert [failure.row for failure in found.failures] == [0, 1, 2] and np.isfinite(found.value[3])


def test_processes_solve_a_model_of_ones_own_though_one_is_killed(tmp_path):
    """Rows here are slow until another process has died and a third has taken its place."""
    here, marks = os.getpid(), tmp_path

    @dataclass(frozen=True)
    class Own(cp.Model):
        level: float
        shape: object

        def dynamics(self):
            if os.getpid() != here and (self.level * 1000) % 32 == 5:
                first = not any(marks.iterdir())
                (marks / str(os.getpid())).touch()
                if first:
                    os.kill(os.getpid(), signal.SIGKILL)
            time.sleep(0.1 * (os.getpid() == here and len(list(marks.iterdir())) < 2))
            return cp.Dynamics([], hazard=lambda t: self.shape(self.level) * t)

    model, levels = Own(0.0, lambda level: 2 * level), np.arange(640) / 1000
    found = cp.sweep(model, {"level": levels}, "survival", 2, workers=2)
    assert len(list(marks.iterdir())) == 2 and found.failures == []
    assert_honest(found, np.exp(-4 * levels)[:, None], 1e-6)
    assert np.array_equal(found.value, cp.sweep(model, {"level": levels}, "survival", 2, workers=1).value)


def test_a_model_that_cannot_be_sent_is_solved_here():
    lock = threading.Lock()
    model = cp.JarrowTurnbull(hazard=lambda t: 0.1 + lock.locked() * t, rate=0)
    assert_honest(cp.sweep(model, {"rate": np.zeros(400)}, "survival", 2, workers=2), math.exp(-0.2), 1e-6)
