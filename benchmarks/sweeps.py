"""Sweeps: their cost, their scaling, their error estimates, and whether their kernels vectorise."""

import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import creditpde as cp
from benchmarks.timing import best_times, table
from creditpde import formulas

_EXACT = {
    cp.Merton: lambda quantity: getattr(formulas, f"merton_{quantity}"),
    cp.BlackCox: lambda quantity: getattr(formulas, f"black_cox_{quantity}"),
    cp.MadanUnal: lambda quantity: getattr(formulas, f"madan_unal_{quantity}"),
}
KINDS = [
    (cp.Merton, "survival"),
    (cp.Merton, "spread"),
    (cp.Merton, "equity"),
    (cp.BlackCox, "survival"),
    (cp.BlackCox, "debt"),
    (cp.BlackCox, "equity"),
    (cp.MadanUnal, "survival"),
]


def firms(count: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    ranges = {"value": (90, 200), "barrier": (30, 85), "sigma": (0.1, 0.5), "rate": (0, 0.08), "payout": (0, 0.04)}
    return {name: rng.uniform(*ends, count) for name, ends in ranges.items()}


def shares(kind: type, quantity: str, count: int, tol: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """True error over `error`, and `error` over the tolerance, on the ranges of the single calls' benchmark."""
    rng = np.random.default_rng(seed)

    def spread(low: float, high: float) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    ratio, rows = 1 + spread(0.001, 99), {"sigma": spread(0.02, 1.5), "maturity": spread(1 / 365, 50)}
    if kind is cp.MadanUnal:
        rows |= {"equity": ratio ** rng.choice([-1, 1], count), "delta": np.ones(count), "c": spread(1e-4, 0.3)}
    else:
        rows |= {"value": 100 * ratio, "rate": rng.uniform(-0.02, 0.2, count), "payout": rng.uniform(0, 0.1, count)}
        rows |= {"face": 100 * spread(0.7, 3)} if kind is cp.Merton or quantity != "survival" or seed % 2 else {}
        rows |= (
            {"barrier": np.full(count, 100.0), "barrier_growth": rng.uniform(0, 0.05, count)}
            if kind is cp.BlackCox
            else {}
        )
    found = cp.sweep(kind, rows, quantity, tol=tol, workers=1)
    exact = np.array(
        [_EXACT[kind](quantity)(**{name: column[i] for name, column in rows.items()}) for i in range(count)]
    )
    unit = rows["value"] if quantity in ("debt", "equity") else 1.0
    slack = (
        unit * (1e-12 if kind is cp.MadanUnal else 3e-15) / np.minimum(rows["maturity"], 1) ** (quantity == "spread")
    )
    miss, error = np.maximum(np.abs(found.value[:, 0] - exact) - slack, 0), found.error[:, 0]
    return miss / np.maximum(error, 1e-300), error / (tol * unit)


def honesty() -> str:
    rows = []
    for kind, quantity in KINDS:
        found = [shares(kind, quantity, 1000, tol, seed) for seed, tol in enumerate((1e-4, 1e-6, 1e-6, 1e-9))]
        true, claimed = map(np.concatenate, zip(*found, strict=True))
        rows.append(
            [
                f"{kind.__name__} {quantity}",
                true.size,
                np.sum(~(claimed <= 1)),
                np.sum(true > 1),
                f"{np.nanmax(true):.2f}",
            ]
        )
    return table(["Sweep", "Rows", "Over `tol` or failed", "Over `error`", "Largest true error / `error`"], rows)


def speed() -> str:
    rows = firms(100_000)
    some = [{name: float(column[i]) for name, column in rows.items()} for i in range(1000)]
    calls = [partial(cp.sweep, cp.BlackCox, rows, "survival", [5], workers=count) for count in (1, 2)]
    single, one, two = best_times([lambda: [cp.BlackCox(**firm).survival(5) for firm in some], *calls], 3)
    cells = [
        ["Single calls", f"{1e3 * single:.0f}", ""],
        ["100,000 rows, one thread", f"{10 * one:.1f}", f"{100 * single / one:.1f}× cheaper"],
        ["100,000 rows, two threads", f"{10 * two:.1f}", f"{one / two:.2f}× faster than one"],
    ]
    bonds = cp.LongstaffSchwartz(value=1.5, barrier=1, sigma=0.2, rate=cp.Vasicek(0.04, 1, 0.06, 0.03), rho=-0.25)
    table_of = {"value": np.linspace(1.2, 3, 2000), "sigma": np.tile(np.linspace(0.15, 0.35, 20), 100)}
    one, two = best_times([partial(cp.sweep, bonds, table_of, cp.ZeroBond(5), workers=count) for count in (1, 2)])
    cells += [
        ["2,000 Longstaff-Schwartz bonds, one worker", f"{500 * one:,.0f}", ""],
        ["The same, two workers", f"{500 * two:,.0f}", f"{one / two:.2f}× faster than one"],
    ]
    for count in (250_000, 1_000_000):
        seconds, megabytes = _from_file(count)
        cells.append(
            [f"The command, {count:,} rows of CSV", f"{1e6 * seconds / count:.1f}", f"{megabytes:.0f} MB at most"]
        )
    return table(["Black-Cox survival, or as stated, to 1e-6", "µs a row", ""], cells)


def _from_file(count: int) -> tuple[float, float]:
    code = (
        "import atexit, re, sys; from creditpde.cli import main\n"
        "atexit.register(lambda: print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]))\n"
        "main(sys.argv[1:])"
    )
    with tempfile.TemporaryDirectory() as folder:
        rows, path = firms(count), Path(folder, "firms.csv")
        np.savetxt(path, np.array(list(rows.values())).T, "%.6g", ",", header=",".join(rows), comments="")
        began = time.perf_counter()
        line = ["sweep", "black-cox", path, "--maturity", "5", "--out", Path(folder, "out.csv")]
        done = subprocess.run([sys.executable, "-c", code, *line], capture_output=True, text=True, check=True)
        return time.perf_counter() - began, int(done.stdout) / 1024


def vectorisation() -> str:
    """Cached kernels keep no assembly, so these are compiled afresh."""
    import numba

    from creditpde.solvers.kernels import line_solves, simd

    cp.sweep(cp.BlackCox, firms(4), "survival", [5])
    firm = cp.LongstaffSchwartz(value=1.5, barrier=1, sigma=0.2, rate=cp.Vasicek(0.04, 1, 0.06, 0.03), rho=-0.25)
    firm.survival(1, method=cp.Method(scheme="hundsdorfer-verwer", nodes=(40, 20), steps=4))
    rows = []
    for module in (simd, line_solves):
        for name, kernel in vars(module).items():
            if getattr(kernel, "__module__", "") != module.__name__ or not hasattr(kernel, "dispatcher"):
                continue
            cached = kernel.dispatcher() if kernel.dispatcher().signatures else kernel.callee()
            if cached.signatures and name != "read_lanes":
                fresh = numba.njit(fastmath=kernel._fastmath, error_model="numpy")(cached.py_func)
                fresh.compile(cached.signatures[0])
                packed = re.findall(
                    r"\bv(?:fn?m(?:add|sub)\d+|mul|add|sub|div)pd\b.*%([yz])mm", fresh.inspect_asm(cached.signatures[0])
                )
                rows.append(
                    [
                        f"`{module.__name__.rpartition('.')[2]}.{name}`",
                        len(packed),
                        512 if "z" in packed else 256 if packed else "",
                    ]
                )
    return table(["Kernel", "Packed arithmetic instructions", "Bits"], rows)
