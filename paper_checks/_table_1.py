"""Table 1's advice, tested on a grid with the three laws of Section 6.

A cell's advice holds if each regime that it names misses the exact optimum, on average, by under
two servers. One that it names alone must also be within a server of the best regime.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import derive
import verify
from paper_checks._findings import Finding, holds
from paper_checks._typed import LAWS

_LOADS = {"small": [20, 40, 60, 90], "large": [200, 600, 1200, 3000]}
_MEAN_PATIENCE = 3
_SHARES = {"tight": np.array([0.01, 0.03, 0.06]), "loose": np.array([0.1, 0.2, 0.3])}
_ADVICE = {
    ("large", "abandon", "loose"): ("ed", "qed"),
    ("large", "wait", "loose"): ("ed",),
    ("large", "tail", "loose"): ("ed_qed",),
}


def _target(measure: str, shares: Any) -> dict[str, Any]:
    if measure == "tail":
        return {"tail": [0.05, 0.2, 0.5] * 3, "deadline": np.repeat(shares * _MEAN_PATIENCE, 3)}
    return {measure: shares * (_MEAN_PATIENCE if measure == "wait" else 1)}


def _misses(law: str, loads: list[int], measure: str, shares: Any) -> dict[str, float]:
    """Each regime's mean distance from the exact optimum, in servers."""
    problem = {
        "arrival_rate": np.array(loads)[:, None] / 3,
        "service_rate": 1 / 3,
        **_target(measure, shares),
    }
    best = verify.optimal(law, **problem).servers
    regimes = ("qed", "ed_qed" if measure == "tail" else "ed")
    return {
        regime: float(np.abs(derive.staff(law, **problem, regime=regime).servers - best).mean())
        for regime in regimes
    }


def advice() -> Iterator[Finding]:
    for size, loads in _LOADS.items():
        for measure in ("abandon", "wait", "tail"):
            for tightness, shares in _SHARES.items():
                by_law = {name: _misses(law, loads, measure, shares) for name, law in LAWS.items()}
                advised = _ADVICE.get((size, measure, tightness), ("qed",))
                mean = {
                    regime: np.mean([misses[regime] for misses in by_law.values()])
                    for regime in by_law["uniform"]
                }
                exceptions = [
                    f"for {name} patience alone it does not hold ({_listed(misses)})."
                    for name, misses in by_law.items()
                    if len(advised) == 1 and misses[advised[0]] >= min(misses.values()) + 1
                ]
                good = max(mean.values()) < 2 if len(advised) > 1 else _serves(advised[0], mean)
                yield holds(
                    f"Table 1 {size} R, {tightness} {measure}",
                    ", ".join(advised),
                    _listed(mean),
                    good,
                    note=" ".join(exceptions),
                )
                if advised == ("ed",):
                    misses = by_law["exponential"]
                    yield holds(
                        "Table 1 the same, exponential",
                        "qed too",
                        _listed(misses),
                        _serves("qed", misses),
                    )


def _serves(regime: str, misses: dict[str, Any]) -> bool:
    return bool(misses[regime] < min(2, min(misses.values()) + 1))


def _listed(misses: dict[str, Any]) -> str:
    return "off by " + ", ".join(f"{regime} {value:.1f}" for regime, value in misses.items())
