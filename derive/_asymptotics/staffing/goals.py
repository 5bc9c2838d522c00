"""A target in many queues, as a function of n, and where the gauge finds that it comes to hold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from derive._asymptotics.staffing.advice import always_met
from derive._asymptotics.staffing.cases import Cases, weight_name
from derive._asymptotics.staffing.gauge import gauged
from derive._asymptotics.staffing.placed import Queues
from derive._core.errors import PrecisionError
from derive._core.reading.numbers import as_float
from derive._core.solvers.secant import rising_roots
from derive._core.types import Flags, Floats, Indices
from derive._model.inequalities import Inequality
from derive._model.measures import ABANDON, SERVICE_LEVEL, WAIT, Measure
from derive._model.targets import Target
from derive.laws._patience import Patience, pieces_of
from derive.laws._rough import rough_law

Values = Callable[[Sequence[Measure], Queues], Floats]
"""A row for each measure. Further axes may come before the queues'."""

_FAR = 700.0
_FEWEST = 1e-3


class Reading(NamedTuple):
    """The real level at which a target comes to hold, and how far that may be from the truth."""

    level: Floats
    doubt: Floats


@dataclass(frozen=True, eq=False)
class Goal:
    """The servers of ``queues`` are those that the callers who never leave keep busy."""

    law: Patience
    target: Target | Inequality
    queues: Queues
    cases: Cases
    """Empty for a target in text."""

    @classmethod
    def of(cls, law: Patience, target: Target | Inequality, queues: Queues, cases: Cases) -> Goal:
        unstable = queues.load * rough_law(law).never_leave
        return cls(law, target, queues._replace(servers=unstable), cases)

    @property
    def measures(self) -> tuple[Measure, ...]:
        return tuple(self.target.weights) if isinstance(self.target, Target) else self.target.sides

    @cached_property
    def needs_servers(self) -> Flags:
        if isinstance(self.target, Target):
            return ~always_met(self.law, self.target, self.cases)
        return np.ones(self.queues.load.size, bool)

    @cached_property
    def too_few(self) -> Floats:
        """A level that falls short for sure: n servers serve fewer than n/R of the callers."""
        served: Floats | float = 0.0
        per_loss = {ABANDON: 1.0}
        if WAIT in self.measures and _is_exponential(self.law):
            per_loss[WAIT] = as_float(self.law.mean)  # callers leave in proportion to their wait
        if isinstance(self.target, Target) and self.measures == (SERVICE_LEVEL,):
            served = self.cases["alpha"]
        elif isinstance(self.target, Target) and set(self.measures) <= set(per_loss):
            price = sum(self.cases.get(weight_name(m), 1.0) * per_loss[m] for m in self.measures)
            served = 1 - self.cases["alpha"] / price
        return np.maximum(self.queues.servers, served * self.queues.load)

    def gap(self, values: Values, cases: Indices, servers: Floats) -> Floats:
        """The logarithm of the ratio of the sides, which is not negative where the target holds."""
        found = values(self.measures, self.queues.among(cases)._replace(servers=servers))
        if isinstance(self.target, Target):
            prices = (self.cases.get(weight_name(m)) for m in self.measures)
            terms = (v if p is None else v * p[cases] for v, p in zip(found, prices, strict=True))
            measure, limit = sum(terms), self.cases["alpha"][cases]
        else:
            measure, limit = found
        with np.errstate(all="ignore"):
            side = np.sign(limit - measure)
            ratio = np.abs(np.log(np.abs(limit)) - np.log(np.abs(measure)))
            gap = side * np.where(np.sign(limit) == np.sign(measure), np.fmin(ratio, _FAR), _FAR)
        if all(m.quantity.parts for m in self.measures) and isinstance(self.target, Inequality):
            gap = np.where(np.abs(limit) + np.abs(measure) > 1e-280, gap, np.nan)  # underflow
        return int(self.target.sense) * gap

    def crossing(self, values: Values, cases: Indices, start: Floats) -> Floats:
        """Where a formula comes to meet the target, near ``start``; nan if it does not."""

        def gap(some: Indices, servers: Floats) -> Floats:
            return self.gap(values, cases[some], servers)

        least = self._least(cases)
        start = np.where(np.isfinite(start), start, self.queues.load[cases] + 1)
        roots = rising_roots(gap, start, least, 1e-7 + 1e-13 * start)[0]
        return np.where(roots <= least, self.too_few[cases], roots)

    def gauged_gap(self, cases: Indices, servers: Floats) -> Floats:
        """A row for each of the gauge's two rules."""
        try:
            return self.gap(partial(gauged, self.law), cases, servers)
        except PrecisionError:
            return np.full((2, servers.size), np.nan)

    def reading(self, cases: Indices, start: Floats, least: Floats | float = 0.0) -> Reading:
        """The gauge's own crossing, from ``least`` on."""
        doubts = np.full(cases.size, np.nan)

        def gap(some: Indices, servers: Floats) -> Floats:
            fine, rough = self.gauged_gap(cases[some], servers)
            doubts[some] = np.abs(fine - rough) + 1e-14
            return fine

        load, lowest = self.queues.load[cases], self._least(cases)
        sensible = start <= load + 10 * np.sqrt(load) + 10
        start, least = np.where(sensible, start, load + 1), np.maximum(least, lowest)
        roots, slopes = rising_roots(gap, start, least, 1e-2 + 1e-12 * load)
        with np.errstate(all="ignore"):
            doubt = np.where(slopes > 0, doubts / slopes, np.inf) + 1e-4
        return Reading(np.where(roots <= lowest, self.too_few[cases], roots), doubt)

    def _least(self, cases: Indices) -> Floats:
        unstable = self.queues.servers[cases]
        return np.maximum(self.too_few[cases], unstable * (1 + 1e-13) + _FEWEST * (unstable == 0))


def _is_exponential(law: Patience) -> bool:
    pieces = pieces_of(law)
    is_whole = len(pieces) == 1 and not pieces.have_steps and pieces.survival_at_zero == 1
    return bool(is_whole and law.hazard.is_number and law.hazard.is_positive)
