"""What the rule for the cheapest staffing costs, and the time of optima under an uncertain rate."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import derive
import verify
from benchmarks.hit_rates import GRID
from benchmarks.timing import best_times

ABANDON_COSTS = np.array([0, 0.3, 0.9, 1, 1.5, 5, 50])[:, None]
WAIT_COSTS = np.array([0, 0.2, 0.5, 0.8, 1, 1.1, 1.3, 1.5, 1.8, 2.2, 4, 30])


def excesses(law: str, loads: list[float], order: int) -> tuple[Any, Any, Any]:
    """Each rule's cost over the least, less 1; its miss in servers; and the formula used."""
    queue: dict[str, Any] = {"arrival_rate": np.array(loads)[:, None, None], "service_rate": 1}
    prices: dict[str, Any] = {"abandon_cost": ABANDON_COSTS, "wait_cost": WAIT_COSTS}
    rule = derive.cheapest(law, **queue, server_cost=1, **prices, order=order)
    best = verify.cheapest(law, **queue, server_cost=1, **prices)
    found = verify.exact_array(law, **queue, servers=rule.servers)
    call = ABANDON_COSTS * found.abandon + WAIT_COSTS * found.wait
    paid = rule.servers + queue["arrival_rate"] * call
    return (
        (paid - best.cost) / np.maximum(best.cost, 1e-300),
        rule.servers - best.servers,
        rule.regime,
    )


def main() -> None:
    print("The cheapest staffing, on the main grid's laws")
    loads = [100, *(load for load in GRID.loads if load > 100)]
    for order in (1, 2):
        found = zip(*(excesses(law, loads, order) for law, _ in GRID.laws), strict=True)
        excess, misses, regimes = map(np.array, found)
        print(
            f"  order {order}, {excess.size} cases: at most {excess.max():.3%} dearer, "
            f"{np.mean(misses == 0):.1%} exact, {np.mean(regimes == 'universal'):.1%} universal"
        )
    print("Optima under a gamma law with 10% error, against the forecast itself")
    asked: dict[Any, dict[str, Any]] = {
        verify.optimal: {"abandon": 0.02},
        verify.cheapest: {"server_cost": 1, "abandon_cost": 3, "wait_cost": 1},
    }
    for find, keywords in asked.items():
        for load in (100, 1000, 10_000):
            call = partial(find, GRID.laws[-1][0], service_rate=1, **keywords)
            rates = load, stats.gamma(100, scale=load / 100)
            known, mixed = best_times(*(partial(call, arrival_rate=r) for r in rates), rounds=5)
            print(
                f"  {find.__name__}, R = {load}: {mixed / known:.1f} times as long ({mixed:.2f} s)"
            )


if __name__ == "__main__":
    main()
