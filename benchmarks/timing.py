"""The one way that the benchmarks take a time and print a ratio."""

import time
from collections.abc import Callable
from typing import Any


def best_times(*works: Callable[[], Any], rounds: int = 10, calls: int = 1) -> list[float]:
    """Seconds a call for each work: the least of several rounds, after one that warms the caches.

    The works take turns, so that a change in the machine's speed reaches all of them.
    """
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds + 1):
        for taken, work in zip(times, works, strict=True):
            start = time.perf_counter()
            for _ in range(calls):
                work()
            taken.append((time.perf_counter() - start) / calls)
    return [min(taken[1:]) for taken in times]


def report(
    what: str, ratio: float, *, least: float = 0, most: float = float("inf"), detail: str = ""
) -> None:
    target = f">= {least:g}" if least else f"<= {most:g}"
    print(
        f"  {what:<62} {ratio:>9,.2f}  {target:<8} "
        f"{'met' if least <= ratio <= most else 'MISSED':<7}{detail}",
        flush=True,
    )
