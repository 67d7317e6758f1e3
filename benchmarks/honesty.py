"""Does `error` hold? `python -m benchmarks.honesty [FAMILY ...] [--seed N] [--cases N]`."""

import argparse
import time
from dataclasses import dataclass, field

import numpy as np

import creditpde as cp
from benchmarks.cases import FAMILIES
from benchmarks.timing import table


@dataclass
class Tally:
    over_tol: list[str] = field(default_factory=list)
    over_error: list[str] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)
    seconds: list[tuple[float, str]] = field(default_factory=list)


def tally(family: str, cases: int, seed: int) -> Tally:
    rng = np.random.default_rng(seed)
    found = Tally()
    for _ in range(cases):
        case = FAMILIES[family][0](rng)
        began = time.perf_counter()
        try:
            result = case.solve(tol=case.tol)
        except cp.ToleranceError as error:
            found.refused.append(f"{case.label}: {error}")
            result = error.best
        else:
            if result.error > case.tol * case.unit:
                found.over_tol.append(f"{case.label}: reports {result.error:.1e}")
        found.seconds.append((time.perf_counter() - began, case.label))
        if not np.isfinite(result.value):
            continue
        truth = case.truth()
        miss = max(abs(result.value - float(truth)) - case.slack * case.unit - getattr(truth, "error", 0.0), 0.0)
        found.shares.append(miss / result.error if miss else 0.0)
        if miss > result.error:
            found.over_error.append(f"{case.label}: off by {miss:.1e}, reports {result.error:.1e}")
        if miss > max(case.tol * case.unit, result.error):
            found.over_tol.append(f"{case.label}: off by {miss:.1e}")
    return found


def report(families: list[str] | None = None, cases: int | None = None, seed: int = 0, verbose: bool = False) -> str:
    rows = []
    for family in families or FAMILIES:
        count = cases or FAMILIES[family][1]
        found = tally(family, count, seed)
        seconds = [s for s, _ in found.seconds]
        counts = [len(found.over_tol), len(found.over_error), len(found.refused)]
        times = [f"{1e3 * np.quantile(seconds, share):.3g}" for share in (0.5, 0.99)]
        rows.append([family, count, *counts, f"{max(found.shares):.2f}", *times])
        if verbose:
            slowest = [f"{s:.2f} s: {label}" for s, label in sorted(found.seconds[1:])[-3:]]
            print(*found.over_tol[:6], *found.over_error[:6], *found.refused[:6], *slowest, sep="\n")
    header = ["Model", "Cases", "Over `tol`", "Over `error`", "`ToleranceError`", "Largest true error / `error`"]
    return table([*header, "Median ms", "99th percentile ms"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*")
    parser.add_argument("--cases", type=int)
    parser.add_argument("--seed", type=int, default=0)
    print(report(**vars(parser.parse_args()), verbose=True))
