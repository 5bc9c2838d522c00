"""How often a rounded rule is the exact optimum, and whether it owns up where it is far off."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

import derive
import verify


@dataclass(frozen=True)
class Grid:
    name: str
    laws: list[tuple[str, float]]
    """Each with its service rate."""
    loads: list[float]
    targets: list[dict[str, Any]]
    in_service_times: bool = False
    """Whether the targets' times are in units of each law's mean service time."""

    def problems(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Arrays of cases, one for each law and kind of target."""
        for (law, rate), target in product(self.laws, self.targets):
            unit = 1 / rate if self.in_service_times else 1
            scaled = {
                name: np.array(values) * (unit if name in ("wait", "deadline") else 1)
                for name, values in target.items()
            }
            arrivals = np.array(self.loads)[:, None] * rate
            yield law, {"arrival_rate": arrivals, "service_rate": rate, **scaled}

    @cached_property
    def optima(self) -> Any:
        found = (verify.optimal(law, **problem).servers for law, problem in self.problems())
        return np.concatenate([servers.ravel() for servers in found])


GRID = Grid(
    "main grid",
    [
        ("exponential(mean=1)", 1),
        ("uniform(0, 2)", 1),
        ("hyperexponential(weights=[1/2, 1/2], means=[1/3, 5/3])", 1),
        ("lomax(shape=3, scale=2)", 1),
    ],
    [21, 43, 67, 110, 230, 470, 1030, 2110],
    [
        {"abandon": [0.01, 0.02, 0.05, 0.11]},
        {"wait": [0.01, 0.03, 0.12, 0.2]},
        {"delay": [0.2, 0.5, 0.8]},
        {"tail": [0.1, 0.2] * 3, "deadline": np.repeat([0.03, 0.12, 0.25], 2)},
        {"service_level": [0.8, 0.9] * 3, "deadline": np.repeat([0.03, 0.12, 0.25], 2)},
    ],
)
OFF_GRID = Grid(
    "second grid",
    [
        ("exponential(mean=7)", 0.25),
        ("survival(exp(-x/4 - x^2/20))", 0.25),
        ("hyperexponential(weights=[1/5, 4/5], means=[1, 6])", 0.25),
        ("density(2*exp(-x^2/25)/(5*sqrt(pi)))", 0.25),
    ],
    [27.5, 58.3, 91.7, 163.1, 344.9, 777.7, 1650.3, 5321.9],
    [
        {"abandon": [0.005, 0.03, 0.08, 0.2]},
        {"wait": [0.05, 0.2, 0.5, 1]},
        {"delay": [0.1, 0.35, 0.65]},
        {"tail": [0.05, 0.3] * 3, "deadline": np.repeat([0.15, 0.5, 1.2], 2)},
        {"service_level": [0.7, 0.95] * 3, "deadline": np.repeat([0.15, 0.5, 1.2], 2)},
    ],
)
AWKWARD_GRID = Grid(
    "awkward grid",
    [
        ("hyperexponential(weights=[0.05, 0.95], means=[3, 400])", 1 / 200),
        ("hyperexponential(weights=[0.3, 0.7], means=[0.1, 10])", 1 / 3),
        ("lomax(shape=1.05, scale=2)", 1 / 3),
        ("loglogistic(shape=2, scale=3)", 1 / 3),
        ("weibull(shape=0.6, scale=3)", 1 / 3),
        ("weibull(shape=1.5, scale=3)", 1 / 3),
        ("gamma(shape=1/2, scale=6)", 1 / 3),
        ("gamma(shape=3, scale=1)", 1 / 3),
        ("lognormal(log_mean=1, log_sd=1)", 1 / 3),
        ("balking(1/10, exponential(mean=3))", 1 / 3),
        ("piecewise_hazard(times=[1/4, 1], rates=[1, 1/10, 1/2])", 1 / 3),
        ("shifted(1/2, exponential(mean=2))", 1 / 3),
        ("survival(1)", 1 / 3),
    ],
    [10, 31.6, 100, 316, 1000, 3162, 10_000],
    [
        {"abandon": [0.01, 0.03, 0.08, 0.2]},
        {"wait": [0.01, 0.05, 0.1, 0.5]},
        {"delay": [0.1, 0.5, 0.8]},
        {"tail": [0.05, 0.2] * 3, "deadline": np.repeat([0.03, 0.1, 0.3], 2)},
        {"service_level": [0.8, 0.95] * 3, "deadline": np.repeat([0.03, 0.1, 0.3], 2)},
    ],
    in_service_times=True,
)


@dataclass(frozen=True)
class Score:
    """For each case: the rule less the optimum, nan if it was refused; and whether it warned."""

    misses: Any
    warned: Any
    tolerated: Any

    @property
    def exact(self) -> float:
        return float(np.mean(self.misses == 0))

    @property
    def refusals(self) -> int:
        return int(np.isnan(self.misses).sum())

    @property
    def silent_misses(self) -> int:
        return int(np.sum((np.abs(self.misses) > self.tolerated) & ~self.warned))

    def __str__(self) -> str:
        return (
            f"{self.exact:.1%} exact, off by at most {np.nanmax(np.abs(self.misses)):.0f}, "
            f"{self.warned.mean():.1%} warned, {self.silent_misses} silent misses, "
            f"{self.refusals} refused"
        )


def score(grid: Grid, regime: str, order: int) -> Score:
    found = [_staffed(law, problem, regime, order) for law, problem in grid.problems()]
    servers, warned = np.concatenate(found, axis=1)
    return Score(servers - grid.optima, warned > 0, np.maximum(2, 0.03 * grid.optima))


def _staffed(law: str, problem: dict[str, Any], regime: str, order: int) -> Any:
    """The servers, and whether they were warned of. A call speaks once, so that is found singly."""
    arrays = [array.ravel() for array in np.broadcast_arrays(*problem.values())]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", derive.AccuracyWarning)
        try:
            servers = np.ravel(derive.staff(law, **problem, regime=regime, order=order).servers)
        except derive.AssumptionError:
            servers = np.full(arrays[0].size, np.nan)
    warned = any(warning.category is derive.AccuracyWarning for warning in caught)
    if servers.size == 1 or not (warned or np.isnan(servers).any()):
        return np.array([servers, np.full(servers.size, warned)], float)
    cases = (dict(zip(problem, values, strict=True)) for values in zip(*arrays, strict=True))
    return np.concatenate([_staffed(law, case, regime, order) for case in cases], axis=1)


def main() -> None:
    print("Hit rates of derive.staff")
    rules = [("paper", 1), *product(("auto", "universal"), (1, 2, 3))]
    for grid in (GRID, OFF_GRID, AWKWARD_GRID):
        print(f"  {grid.name}, {grid.optima.size} cases")
        for regime, order in rules:
            print(f"    {regime}, order {order}: {score(grid, regime, order)}", flush=True)


if __name__ == "__main__":
    main()
