"""What enclosures cost beside `verify.exact`, and how sharp and how dear proved constants are."""

import time
from functools import partial

import numpy as np
import sympy
from sympy import Rational

import verify
from benchmarks.timing import best_times, report
from tests.gallery import BANK, HYPEREXPONENTIAL
from tests.scans import AT, MEASURES, scaled_error

ELEMENTARY = [
    "exponential(mean=3)",
    "uniform(0, 6)",
    HYPEREXPONENTIAL,
    "lomax(shape=3, scale=2)",
    "erlang(shape=2, mean=3)",
    "weibull(shape=2, scale=3)",
    "loglogistic(shape=2, scale=3)",
    BANK,
    "cdf(1 - exp(-x - sin(x)/2))",
    "hazard(1/(1 + x) + x/10)",
]
ROUGH = "weibull(shape=1/2, scale=2)"
SCAN = [
    Rational(f"{load:.3g}") for load in (*np.geomspace(10, 1e5, 60), *np.geomspace(2e5, 1e12, 8))
]


def enclosures() -> None:
    """The worst ratio over loads from 1 to 1e12, staffed in ED, QED and QD."""
    for law in (*ELEMENTARY, ROUGH):
        ratios = []
        for load in (sympy.Integer(10) ** k for k in (0, 2, 4, 6, 9, 12)):
            for servers in (load * 4 / 5, load + sympy.sqrt(load) / 2, load * 6 / 5):
                queue = dict(
                    arrival_rate=load / 3, service_rate="1/3", servers=servers, deadline="1/3"
                )
                works = (partial(call, law, **queue) for call in (verify.enclose, verify.exact))
                balls, exact = best_times(*works, rounds=2)
                ratios.append(balls / exact)
        detail = f"median {np.median(ratios):.1f}"
        report(f"enclose over exact, {law[:40]}", max(ratios), most=10, detail=detail)


def constants() -> None:
    """The measures and the orders take turns."""
    cases = ((law, regime) for law in ELEMENTARY for regime in AT)
    for k, (law, regime) in enumerate(cases):
        measure, order, start = MEASURES[k % 5], k % 4 + 1, time.perf_counter()
        proof = verify.prove(law, regime, measure, order, at=AT[regime], min_load=10)
        middle = time.perf_counter()
        largest = max(scaled_error(law, regime, proof, AT[regime], load) for load in SCAN)
        proving, scanning = middle - start, time.perf_counter() - middle
        report(
            f"C over a scan, {law[:20]}, {regime} {measure} {order}",
            proof.constant / largest,
            most=1.5,
            detail=f"{proving / scanning:.2f} of the scan's time ({proving:.1f} s)",
        )


if __name__ == "__main__":
    enclosures()
    constants()
