"""The exact plan of a made-up week of 845 intervals, and of ten such weeks."""

from functools import partial
from typing import Any

import numpy as np

import paper_checks
import verify
from benchmarks.timing import best_times, report


def week(count: int) -> Any:
    """The example day's shape in five-minute steps, with noise that makes every interval differ."""
    hourly = list(paper_checks.example_day().values())
    day = np.interp(np.linspace(7, 21, 169), np.arange(24), hourly)
    return np.resize(day, count) * np.random.default_rng(0).uniform(0.85, 1.15, count)


def main() -> None:
    print("Exact plans")
    for target in ({"abandon": 0.01}, {"wait": 1}, {"delay": 0.3}):
        solve = partial(verify.optimal_plan, "uniform(0, 6)", service_rate=1 / 4, **target)
        plans = [partial(solve, arrival_rates=week(count)) for count in (845, 8450)]
        times, gaps = best_times(*plans, rounds=2), [plan().gap for plan in plans]
        report(
            f"8,450 intervals over 845, {next(iter(target))} target",
            times[1] / times[0],
            most=12,
            detail=f"{times[0]:.1f} s for 845; largest gap {max(gaps):.0e}",
        )


if __name__ == "__main__":
    main()
