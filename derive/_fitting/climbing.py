"""Local maxima and derivatives of a function that is evaluated on many rows at once."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from derive._core.types import Flags, Floats

Surface = Callable[[Floats], Floats]
"""The height at each row of coordinates; -inf outside its domain."""

STEP = 2e-3


class Local(NamedTuple):
    height: float
    slope: Floats
    bend: Floats


@lru_cache(maxsize=32)
def _stencil(size: int) -> Floats:
    unit = np.eye(size)
    first, second = np.triu_indices(size, 1)
    half = np.vstack([unit, unit[first] + unit[second]])
    return np.vstack([np.zeros(size), half, -half])


def derivatives(surface: Surface, place: Floats, steps: Floats) -> Local:
    """By central differences, which need no derivative of a special function in its order."""
    size = place.size
    heights = surface(place + _stencil(size) * steps)
    with np.errstate(invalid="ignore"):
        ahead, behind = np.split(heights[1:] - heights[0], 2)
        sums, (first, second) = ahead + behind, np.triu_indices(size, 1)
        bend = np.diag(sums[:size])
        bend[first, second] = bend[second, first] = (sums[size:] - sums[first] - sums[second]) / 2
        return Local(
            heights[0], (ahead - behind)[:size] / (2 * steps), bend / np.outer(steps, steps)
        )


def gradient(surface: Surface, place: Floats, steps: Floats) -> Floats:
    moves = np.diag(steps)
    ahead, behind = np.split(surface(place + np.vstack([moves, -moves])), 2)
    with np.errstate(invalid="ignore"):
        return (ahead - behind) / (2 * steps)


def holding(surface: Surface, place: Floats, free: Flags) -> Surface:
    """The surface in the ``free`` coordinates alone."""

    def height(rows: Floats) -> Floats:
        whole = np.tile(place, (len(rows), 1))
        whole[:, free] = rows
        return surface(whole)

    return height


def climb(surface: Surface, start: Floats, free: Flags, ridge: float = 0.0) -> Floats:
    """By Newton's method in a trust region. A ``ridge`` stops a coordinate from running off."""
    from scipy.optimize import minimize

    if not free.any():
        return start
    origin, own = start[free], holding(surface, start, free)

    def held_back(rows: Floats) -> Floats:
        return own(rows) - ridge / 2 * np.sum((rows - origin) ** 2, axis=1)

    @lru_cache(maxsize=2)
    def local(point: tuple[float, ...]) -> Local:
        for step in (STEP / 10, STEP / 1000):
            found = derivatives(held_back, np.array(point), np.full(origin.size, step))
            if np.all(np.abs(found.bend) < 1e150) or found.height == -np.inf:
                break
        if np.all(np.abs(found.bend) < 1e150):
            return found
        return Local(found.height, 0 * origin, -np.eye(origin.size))  # at a wall, it stops

    last = [local(tuple(origin)).height]
    if last[0] == -np.inf:
        return start

    def stop_when_level(intermediate_result: dict[str, float]) -> None:
        gain, last[0] = -intermediate_result["fun"] - last[0], -intermediate_result["fun"]
        if 0 < gain < 1e-9 + 1e-14 * abs(last[0]):
            raise StopIteration

    place = start.copy()
    with np.errstate(all="ignore"):
        place[free] = minimize(
            lambda point: -local(tuple(point)).height,
            origin,
            jac=lambda point: -local(tuple(point)).slope,
            hess=lambda point: -local(tuple(point)).bend,
            method="trust-exact",
            callback=stop_when_level,
            options={"gtol": 1e-5, "maxiter": 150, "max_trust_radius": 4},
        ).x
    return place


def crawl(surface: Surface, start: Floats, free: Flags, size: float) -> tuple[Floats, bool]:
    """By Nelder and Mead's method, for a surface with corners; and whether it came to rest."""
    from scipy.optimize import minimize

    own, place, count = holding(surface, start, free), start.copy(), int(free.sum())
    for _ in range(6):
        before = surface(place[None])[0]
        options = {
            "initial_simplex": place[free] - size * np.vstack([np.zeros(count), np.eye(count)]),
            "xatol": 1e-10,
            "fatol": 1e-7,
            "maxfev": 300 * count,
        }
        with np.errstate(all="ignore"):
            found = minimize(
                lambda point: -own(point[None])[0],
                place[free],
                method="Nelder-Mead",
                options=options,
            )
        place[free], size = found.x, -size / 2
        if -found.fun - before < 1e-4:
            return place, True
    return place, False
