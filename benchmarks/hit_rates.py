"""How often the rounded rule of each order is the exact optimum."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import derive
import verify


@dataclass(frozen=True)
class Grid:
    laws: list[str]
    loads: list[float]
    service_rate: float
    targets: list[dict[str, Any]]


GRID = Grid(
    [
        "exponential(mean=1)",
        "uniform(0, 2)",
        "hyperexponential(weights=[1/2, 1/2], means=[1/3, 5/3])",
        "lomax(shape=3, scale=2)",
    ],
    [21, 43, 67, 110, 230, 470, 1030, 2110],
    1,
    [
        {"abandon": [0.01, 0.02, 0.05, 0.11]},
        {"wait": [0.01, 0.03, 0.12, 0.2]},
        {"delay": [0.2, 0.5, 0.8]},
        {"tail": [0.1, 0.2] * 3, "deadline": np.repeat([0.03, 0.12, 0.25], 2)},
    ],
)
OFF_GRID = Grid(
    [
        "exponential(mean=7)",
        "survival(exp(-x/4 - x^2/20))",
        "hyperexponential(weights=[1/5, 4/5], means=[1, 6])",
        "density(2*exp(-x^2/25)/(5*sqrt(pi)))",
    ],
    [27.5, 58.3, 91.7, 163.1, 344.9, 777.7, 1650.3, 5321.9],
    0.25,
    [
        {"abandon": [0.005, 0.03, 0.08, 0.2]},
        {"wait": [0.05, 0.2, 0.5, 1]},
        {"delay": [0.1, 0.35, 0.65]},
        {"tail": [0.05, 0.3] * 3, "deadline": np.repeat([0.15, 0.5, 1.2], 2)},
    ],
)


def misses(grid: Grid, order: int) -> Any:
    """The rule less the exact optimum, for each case."""
    queue: dict[str, Any] = {
        "arrival_rate": np.array(grid.loads)[:, None] * grid.service_rate,
        "service_rate": grid.service_rate,
    }
    return np.concatenate(
        [
            (
                derive.staff(law, **queue, **target, order=order).servers
                - verify.optimal(law, **queue, **target).servers
            ).ravel()
            for law in grid.laws
            for target in grid.targets
        ]
    )


def main() -> None:
    print("Hit rates of derive.staff(regime='auto')")
    for name, grid in (("main grid", GRID), ("second grid", OFF_GRID)):
        for order in (1, 2, 3, 4):
            errors = misses(grid, order)
            print(
                f"  {name}, order {order}: {np.mean(errors == 0):.1%} of {errors.size}, "
                f"off by at most {np.abs(errors).max()}"
            )


if __name__ == "__main__":
    main()
