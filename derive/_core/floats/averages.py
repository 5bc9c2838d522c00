"""The means of functions under many densities at once, by adaptive quadrature."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from derive._core.floats.densities import LAST_COEFFICIENTS, RULE, Density, nodes
from derive._core.types import Flags, Floats, Indices

Integrand = Callable[[Indices, Floats], Floats]
"""From flat arrays of cases and of points, to a row of values for each function."""

_MOST_ROUNDS, _MOST_PANELS = 60, 3000
# A panel in a tail is left out while its bound is this far below the tolerance.
_SAFETY = 1e-3
_THIN = 1e-4


class _Panels(NamedTuple):
    cases: Indices
    starts: Floats
    ends: Floats
    bounds: Floats

    def among(self, chosen: Flags) -> "_Panels":
        return _Panels(*(column[chosen] for column in self))  # type: ignore[arg-type]


def _joined(*parts: _Panels) -> _Panels:
    return _Panels(*map(np.concatenate, zip(*parts, strict=True)))


def averages(
    densities: Sequence[Density],
    function: Integrand,
    biased: Flags,
    sizes: Floats,
    marks: Floats,
    tolerance: float,
) -> tuple[Floats, Floats]:
    """The means and their absolute errors, with a row for each function and a column for each case.

    A ``biased`` row has the mean ``E[X*f(X)]/E[X]``. ``sizes`` are what a function may reach where
    it has not been seen, and ``marks`` has rows of points at which it may turn. The panels are
    halved until each one's error is within the relative ``tolerance`` of the whole.
    """
    count, rule = len(densities), _Rule(densities, function, biased)
    tails = rule.first_panels(marks)
    open_, tails = tails.among(tails.bounds > 1e-9), tails.among(tails.bounds <= 1e-9)
    # Two more rows hold the mass and the mean.
    sizes = np.vstack([sizes * np.ones((biased.size, count)), np.ones((2, count))])
    sums, wholes, errors = np.zeros((3, *sizes.shape))
    used = np.zeros(count, int)

    def by_case(values: Floats, cases: Indices) -> Floats:
        return np.array([np.bincount(cases, row, count) for row in values])

    with np.errstate(all="ignore"):
        for round_ in range(_MOST_ROUNDS + 1):
            cases = open_.cases
            parts, doubts, largest = rule.applied(open_)
            np.fmax.at(sizes.T, cases, largest.T)
            used += np.bincount(cases, minlength=count)
            # What a panel may yet lose does not count towards the whole.
            sure = np.fmax(np.abs(parts) - doubts, np.minimum(np.abs(parts), doubts) / 1000)
            allowed = tolerance * (wholes + by_case(sure, cases)) + 1e-305
            coarse = np.any(doubts > allowed[:, cases], axis=0)
            coarse &= (used[cases] < _MOST_PANELS) & (round_ < _MOST_ROUNDS)
            doubts += np.where(rule.is_last(open_), np.abs(parts), 0)
            for total, values in ((sums, parts), (wholes, np.abs(parts)), (errors, doubts)):
                total += by_case(values[:, ~coarse], cases[~coarse])
            wakes = np.any(tails.bounds * (sizes / allowed)[:, tails.cases] > _SAFETY, axis=0)
            split = open_.among(coarse)
            middles = (split.starts + split.ends) / 2
            halves = split._replace(ends=middles), split._replace(starts=middles)
            open_, tails = _joined(*halves, tails.among(wakes)), tails.among(~wakes)
            if not open_.cases.size:
                break
        # Dividing by the same rule's mass takes out the rounding of the density's constant.
        weights, unsure = (totals[-2:][biased.astype(int)] for totals in (sums, errors))
        means, unseen = sums[:-2] / weights, rule.unseen(sums[-2]) * sizes[:-2]
        return means, (errors[:-2] + np.abs(means) * unsure) / weights + unseen


class _Rule:
    def __init__(self, densities: Sequence[Density], function: Integrand, biased: Flags) -> None:
        self._function, self._biased = function, np.append(biased, [False, True])
        places: dict[Density, int] = {}
        self._kinds = np.array([places.setdefault(each, len(places)) for each in densities])
        self._densities = list(places)
        columns = [
            (d.median, d.spread, d.edges[-1] if d.is_cut else np.nan, d.negative) for d in places
        ]
        self._medians, self._spreads, self._cuts, self._negative = np.array(columns)[self._kinds].T

    def first_panels(self, marks: Floats) -> _Panels:
        found = []
        for kind, density in enumerate(self._densities):
            cases, own = np.flatnonzero(self._kinds == kind), density.edges
            inside = np.interp(marks[:, cases].T, density.values(own), own)
            edges = np.sort(np.hstack([np.tile(own, (cases.size, 1)), inside]))
            rows, columns = np.nonzero(np.diff(edges) > 0)
            starts = edges[rows, columns]
            bounds = density.bounds[np.searchsorted(own, starts, side="right") - 1]
            found.append(_Panels(cases[rows], starts, edges[rows, columns + 1], bounds))
        return _joined(*found)

    def applied(self, panels: _Panels) -> tuple[Floats, Floats, Floats]:
        """For each function and panel: the integral, its error, and the function's size."""
        cases, starts, ends, _ = panels
        points, widths, kinds = nodes(starts, ends), ends - starts, self._kinds[cases]
        heights, masses = np.empty(points.shape), np.full(cases.size, np.nan)
        places = np.empty(points.shape)
        thin = widths < _THIN * self._spreads[cases]
        for kind in np.unique(kinds).tolist():
            own, density = kinds == kind, self._densities[kind]
            heights[own] = density("pdf", points[own]) * widths[own, None]
            places[own] = density.values(points[own])
            if (own := own & thin).any():
                masses[own] = density.masses(starts[own], ends[own])
        found = self._function(np.repeat(cases, points.shape[1]), places.ravel())
        values = np.vstack([found, np.ones((2, points.size))]).reshape(-1, *points.shape)
        largest, endless = np.abs(values).max(axis=2), np.isposinf(values).any(axis=2)
        values[self._biased] *= places / self._medians[cases, None]
        weighted = values * heights
        parts, doubts = weighted @ RULE, np.abs(weighted @ LAST_COEFFICIENTS).sum(axis=2)
        singular = ~(heights @ RULE < 2)
        parts[:, singular], doubts[:, singular] = 0, np.inf
        # Where the density jumps or is singular, the cdf knows the mass better.
        rough = masses * np.ptp(values, axis=2) + 4e-16 * np.abs(values).max(axis=2)
        parts = np.where(rough < doubts, masses * (values @ RULE), parts)
        doubts = np.where(rough < doubts, rough, doubts)
        return np.where(endless, np.inf, parts), np.where(endless, 0, doubts), largest

    def is_last(self, panels: _Panels) -> Flags:
        """Past such a panel lies as much again, for all that is known."""
        return panels.ends == self._cuts[panels.cases]

    def unseen(self, masses: Floats) -> Floats:
        """The mass that the nodes have missed, if it is more than the rule's own error."""
        missed = np.abs(1 - self._negative - masses)
        return np.where(missed <= 1e-9, 0, missed)
