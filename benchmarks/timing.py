"""The one way that the benchmarks take a time and print a ratio."""

import time
from collections.abc import Callable
from typing import Any


def best_time(work: Callable[[], Any], repeats: int = 5, calls: int = 1) -> float:
    """Seconds a call, as the least of several runs after a first that warms the caches."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        for _ in range(calls):
            work()
        times.append((time.perf_counter() - start) / calls)
    return min(times[1:])


def report(
    what: str, ratio: float, *, least: float = 0, most: float = float("inf"), detail: str = ""
) -> None:
    target = f">= {least:g}" if least else f"<= {most:g}"
    print(
        f"  {what:<62} {ratio:>9,.2f}  {target:<8} "
        f"{'met' if least <= ratio <= most else 'MISSED':<7}{detail}",
        flush=True,
    )
