"""Integrate one panel for each walker, and judge whether the result can be trusted."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from derive._core import Flags, Floats
from derive._core.floats import lobatto_nodes
from verify._exact.floats.exponent import TOLERANCE, UNDERFLOW, Exponent
from verify._exact.floats.walkers import Walkers

# Enough to integrate, to rounding, a density that falls by _LARGEST_DROP across one panel.
_NODE_COUNT = 30

# The rule is exact to about twice the degree of the last coefficients, so its error is at most
# about the square of their relative size.
_LARGEST_RESIDUE = 3e-6
# About the steepest exponential that the nodes resolve that well: its residue is 7e-6.
_LARGEST_DROP = 46.0
# The curve's residue counts unsquared, so its limit is about the square of _LARGEST_RESIDUE.
_CURVE_TOLERANCE = 4 * TOLERANCE
# Relative errors, of the law's values and of the places of the nodes, that no shorter step cures.
_VALUE_NOISE, _PLACE_NOISE = 1e-14, 1e-15


def _lobatto_rule(count: int) -> tuple[Floats, Floats, Floats]:
    """On [0, 1]. Both ends are nodes, so a panel sees the values there."""
    nodes = lobatto_nodes(count)
    to_series = np.linalg.inv(legendre.legvander(nodes, count - 1)).astype(np.float64)
    antiderivative = legendre.legint(np.eye(count), lbnd=-1)
    running = legendre.legvander(nodes, count) @ antiderivative @ to_series / 2
    running[0] = 0
    return (nodes + 1) / 2, running, to_series[-2:]


# From the values at the nodes, RUNNING gives the integral from 0 to each node, and
# LAST_COEFFICIENTS the last two terms of their Legendre series: two, as symmetry can cancel one.
NODES, RUNNING, LAST_COEFFICIENTS = _lobatto_rule(_NODE_COUNT)
WEIGHTS = RUNNING[-1]
# One product gives the average, the last two Legendre coefficients and the first moment.
_SUMS = np.vstack([WEIGHTS, LAST_COEFFICIENTS, WEIGHTS * NODES])
_SUMS_WITHOUT_MOMENT = _SUMS[:-1]


@dataclass(slots=True, kw_only=True)
class Panel:
    """A residue is the size of a function's last Legendre coefficients."""

    mass: Floats  # the integral of the density
    weighted: Floats  # of the curve times the density
    waited: Floats  # of H times the density
    height_change: Floats
    mean_change: Floats
    fall: Floats  # how fast the exponent falls at the far end, along the way
    gentle: Flags  # the drop is small enough for the integrals to be at least of the right size
    density_resolved: Flags
    weighted_residue: Floats  # times the step
    curve_residue: Floats  # less what rounding explains
    # Never read. If these large arrays are all freed between panels, malloc gives their pages
    # back to the system, and faulting them in again costs up to 30% more time.
    kept_alive: tuple[Floats, ...]


def integrate(exponent: Exponent, walkers: Walkers) -> Panel:
    """The arrays at the nodes have a row for each node and a column for each walker."""
    way, sign, step, level = walkers.way, exponent.sign, walkers.step, walkers.level
    curve = exponent.curve(walkers.piece, walkers.offset + NODES[:, None] * (way * step))
    running = RUNNING @ (curve - level)
    climb = running * (-way * sign * walkers.arrival * step)
    height_change = climb[-1].copy()
    climb += walkers.height
    density = np.exp(climb, out=climb)
    sums, weighted_sums = _SUMS @ density, _SUMS_WITHOUT_MOMENT @ (density * curve)
    average, moment = sums[0], sums[-1]
    mass = average * step
    # At the node s, H has changed by the integral of survival: way*step*(along*s - sign*bend(s)).
    along, bend = (1 - level, running) if exponent.uses_cdf else (0, RUNNING @ curve)
    bent = WEIGHTS @ (density * bend)
    return Panel(
        mass=mass,
        weighted=weighted_sums[0] * step,
        waited=walkers.mean * mass + way * step * step * (along * moment - sign * bent),
        height_change=height_change,
        mean_change=way * step * (along - sign * bend[-1]),
        fall=way * sign * walkers.arrival * (curve[-1] - level),
        gentle=np.abs(height_change) < _LARGEST_DROP,
        density_resolved=_residue(sums) <= _LARGEST_RESIDUE * average,
        weighted_residue=_residue(weighted_sums) * step,
        curve_residue=_curve_residue(curve, walkers),
        kept_alive=(curve, running, density),
    )


def _residue(sums: Floats) -> Floats:
    return np.abs(sums[1]) + np.abs(sums[2])


def _curve_residue(curve: Floats, walkers: Walkers) -> Floats:
    first, last = curve[0], curve[-1]
    noise = (
        _VALUE_NOISE * np.maximum(first, last)
        + _PLACE_NOISE * np.abs(last - first) * walkers.offset / walkers.step
    )
    return np.abs(LAST_COEFFICIENTS @ curve).sum(axis=0) - noise


def is_accurate(panel: Panel, walkers: Walkers, weighted_so_far: Floats) -> Flags:
    """The weighted integral is held to its whole size, since the curve may vanish in a panel."""
    whole = np.maximum(weighted_so_far + panel.weighted, walkers.foreseen)
    height_holds = walkers.arrival * walkers.step * panel.curve_residue <= TOLERANCE
    integrals_hold = (
        panel.gentle
        & panel.density_resolved
        & (panel.weighted_residue <= _LARGEST_RESIDUE * whole + UNDERFLOW)
        & (panel.curve_residue * panel.mass <= _CURVE_TOLERANCE * whole + UNDERFLOW)
    )
    return height_holds & (integrals_hold | walkers.skipping)
