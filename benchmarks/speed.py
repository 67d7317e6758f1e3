"""Whole public calls against their peers: `python -m benchmarks.speed [WORD ...]` runs those that match."""

import sys
from collections.abc import Callable
from dataclasses import dataclass

import creditpde as cp
from benchmarks import peers
from benchmarks.peers import FIRM
from benchmarks.timing import best_times, milliseconds, table
from creditpde import formulas


@dataclass
class Race:
    """Both sides must come within `accuracy` of `truth`. With no truth, the peer is only the unit of time."""

    work: str
    ours: Callable[[], cp.Result]
    rival: str = "B"
    peer: Callable[[], float] = peers.baseline
    truth: float | None = None
    accuracy: float = 0.0

    def row(self) -> list[str]:
        if self.truth is not None:
            for name, value in (("creditpde", self.ours().value), (self.rival, self.peer())):
                if abs(value - self.truth) > self.accuracy:
                    raise SystemExit(f"{self.work}: {name} is off by {abs(value - self.truth):.1e}")
        ours, theirs = best_times([self.ours, self.peer])
        ratio = f"{ours / theirs:.3g} B" if self.truth is None else f"{theirs / ours:.3g}× faster"
        return [self.work, milliseconds(ours), self.rival, milliseconds(theirs), ratio]


def races() -> list[Race]:
    return [
        Race(
            "W1: Black-Cox survival to 1e-8",
            lambda: cp.BlackCox(**FIRM).survival(5, tol=1e-8),
            truth=formulas.black_cox_survival(**FIRM, maturity=5),
            accuracy=1e-8,
        ),
        Race(
            "W2: Black-Cox equity to 1e-8 of value",
            lambda: cp.BlackCox(**FIRM, face=80).equity(5, tol=1e-8),
            "QuantLib",
            peers.quantlib_equity,
            formulas.black_cox_equity(**FIRM, face=80, maturity=5),
            1e-6,
        ),
    ]


def report(words: list[str] | None = None) -> str:
    chosen = [race for race in races() if not words or any(word in race.work for word in words)]
    return table(["Work", "creditpde", "Peer", "Its time", "Ratio"], [race.row() for race in chosen])


if __name__ == "__main__":
    print(report(sys.argv[1:]))
