"""What the likelihood around a maximum says of each parameter."""

from dataclasses import dataclass

import numpy as np

from derive._core.types import Flags, Floats
from derive._fitting.climbing import STEP, Local, Surface, climb, derivatives, gradient, holding

RIDGE = 1e-3
"""A pull towards the start, too weak to move a parameter that the data determine."""

# In coordinates, so a standard error of 3 spans a factor of 20 either way.
_HOPELESS, _SUSPECT = 3.0, 0.3
# A parameter is not identified if one 150 times as large, or as small, loses so little height.
_FAR, _LITTLE = 5.0, 3.0
_SINGULAR, _FLAT, _SHARPEST = 1e-8, 1e-4, 1e5
# Twice the height that one more Newton step would gain: a hundredth of a standard error, squared.
_LEVEL = 1e-4


@dataclass(frozen=True, eq=False)
class Peak:
    """``covariance`` is in coordinates, with zeros for a parameter that is not ``measured``."""

    place: Floats
    height: float
    covariance: Floats
    measured: Flags
    unidentified: Flags
    cornered: Flags
    """The likelihood has a corner or an edge there, so its curvature means nothing."""
    converged: bool


def examined(
    exact: Surface,
    fine: Surface,
    place: Floats,
    free: Flags,
    corners: Flags,
    events: int,
    *,
    rested: bool,
) -> Peak:
    """``fine`` is a quicker surface with the same curvature. The place is polished on the way."""
    steps, place = _steps(fine, place, events), place.copy()
    walled, rough = _faults(fine, place, steps, free & ~corners)
    smooth = free & ~corners & ~walled & ~rough
    covariance, loose = _inverted(fine, place, steps, smooth)
    errors = np.sqrt(np.diag(covariance))
    loose |= errors > _HOPELESS
    for index in np.flatnonzero(~loose & (errors > _SUSPECT)).tolist():
        loose[index] = _fits_far_away(fine, place, smooth, index)
    # Where two phases merge, or one has no weight left, the fit ends at a wall.
    loose |= walled
    firm, level = smooth & ~loose, True
    if firm.any():
        place[firm], level = _polished(exact, fine, place, steps, firm)
        covariance = _inverted(fine, place, steps, smooth)[0]
    # A phase that shrinks onto one wait stops only where float64 does.
    converged = rested and level and not np.any(rough | (smooth & (steps <= STEP / _SHARPEST)))
    measured = firm & converged & ~walled.any()
    covariance = covariance * np.outer(measured, measured)
    return Peak(place, exact(place[None])[0], covariance, measured, loose, corners, converged)


def _steps(surface: Surface, place: Floats, events: int) -> Floats:
    """A small share of the distance over which one caller's term bends."""
    steps = np.full(place.size, STEP)
    if not place.size:
        return steps
    bends = np.abs(np.diag(derivatives(surface, place, steps / 10).bend))
    return steps / np.sqrt(np.clip(np.nan_to_num(bends / events, nan=1, posinf=1), 1, _SHARPEST**2))


def _faults(surface: Surface, place: Floats, steps: Floats, asked: Flags) -> tuple[Flags, Flags]:
    """The coordinates in which the surface ends close by, and those in which it is not smooth."""
    if not asked.any():
        return asked, asked
    centre, moves = surface(place[None])[0], np.diag(steps)
    ahead, behind, further, before = np.split(
        surface(place + np.vstack([k * moves for k in (1, -1, 4, -4)])) - centre, 4
    ) if centre > -np.inf else np.full((4, place.size), -np.inf)  # fmt: skip
    near, far = ahead + behind, (further + before) / 16
    walled = ~np.isfinite(near + far)
    with np.errstate(invalid="ignore"):
        rough = np.abs(near - far) > 0.05 * np.abs(far) + 1e-10 * abs(centre) + 1e-8
    return asked & walled, asked & rough & ~walled


def _local(surface: Surface, place: Floats, steps: Floats, free: Flags) -> Local:
    """With Richardson's step, as a flat direction shows only in the last digits."""
    own = holding(surface, place, free)
    near, far = (derivatives(own, place[free], k * steps[free]) for k in (1, 2))
    with np.errstate(invalid="ignore"):
        return Local(near.height, (4 * near.slope - far.slope) / 3, (4 * near.bend - far.bend) / 3)


def _inverted(surface: Surface, place: Floats, steps: Floats, free: Flags) -> tuple[Floats, Flags]:
    """The inverse of the observed information, and the coordinates of its flat directions."""
    covariance, flat = np.zeros((place.size, place.size)), np.zeros(place.size, bool)
    if not free.any():
        return covariance, flat
    information = -_local(surface, place, steps, free).bend
    if not np.isfinite(information).all():
        return covariance, free.copy()
    scales = np.sqrt(np.maximum(np.diag(information), _FLAT))
    sizes, directions = np.linalg.eigh(information / np.outer(scales, scales))
    firm = sizes > _SINGULAR
    flat[free] = np.abs(directions[:, ~firm]).max(axis=1, initial=0) > 0.02
    inverse = (directions[:, firm] / sizes[firm]) @ directions[:, firm].T
    covariance[np.ix_(free, free)] = inverse / np.outer(scales, scales)
    return covariance, flat


def _fits_far_away(surface: Surface, place: Floats, free: Flags, index: int) -> bool:
    """Follow the profile likelihood outwards, on either side, while it stays nearly as high."""
    others, lowest = free & (np.arange(place.size) != index), surface(place[None])[0] - _LITTLE
    for way in (-1, 1):
        here, before = place, place
        for distance in np.linspace(0, _FAR, 6)[1:]:
            starts = np.array([here, 2 * here - before])
            starts[:, index] = place[index] + way * distance
            before, here = here, climb(surface, starts[surface(starts).argmax()], others, RIDGE)
            if surface(here[None])[0] < lowest:
                break
        else:
            return True
    return False


def _polished(
    exact: Surface, fine: Surface, place: Floats, steps: Floats, free: Flags
) -> tuple[Floats, bool]:
    """Newton's last steps, with no ridge; and whether they ended on level ground."""
    own, point = holding(exact, place, free), place[free]
    information = -_local(fine, place, steps, free).bend
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return point, False
    for _ in range(8):
        slope = gradient(own, point, steps[free] / 20)
        move = np.linalg.solve(information, slope)
        if not 0 <= slope @ move < 1e3:
            break
        if slope @ move < _LEVEL:
            return point + move, True
        point = point + move
    return place[free], False


def rises_without_bound(surface: Surface, place: Floats, corners: Flags) -> bool:
    """As it does where an infinite density is moved onto a wait: by the logarithm of the gap."""
    for move in 1e-6 * np.eye(place.size)[corners]:
        top, *near = surface(place + np.outer([0, 1, -1, 2, -2], move))
        first, second = max(near[:2]), max(near[2:])
        if first > -np.inf and top - first > max(0.5, 5 * abs(first - second)):
            return True
    return False
