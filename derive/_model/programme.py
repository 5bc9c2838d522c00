"""A day with targets on any measures, as a choice of one number of servers for each interval."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from derive._core.errors import InputError, PrecisionError
from derive._core.solvers.choices import Options
from derive._core.types import Floats, Indices, Integers
from derive._model.day import Day, common_step, ranges
from derive._model.pooling import Linear, Mean, Pooled

Means = Callable[[Sequence[Mean], Indices, Floats], Floats]
"""A row for each mean, in the given intervals with the given numbers of servers."""

_MOST_OPTIONS = 3_000_000
_ERROR = 1e-8


@dataclass(frozen=True)
class Programme:
    """The means are found from ``lowest`` to ``top``, which lies well above the load.

    Past it each moves steadily to its limit of 0 or 1. An option there has the better of the two
    ends, so that no plan with more servers can do better than it says.
    """

    day: Day
    targets: Sequence[Pooled]
    lowest: Integers
    top: Integers
    means: Means

    @cached_property
    def _needed(self) -> list[Mean]:
        return list(dict.fromkeys(mean for target in self.targets for mean in target.means))

    @cached_property
    def _table(self) -> tuple[Integers, Floats]:
        """Where each interval's values start, and the values. Equal intervals share theirs."""
        _require_few(self.lowest, self.top)
        first, kind = self.day.distinct(self.lowest)
        kinds, counts = ranges(self.lowest[first], self.top[first])
        values = self.means(self._needed, first[kinds], counts.astype(float))
        return np.searchsorted(kinds, kind), values

    @cached_property
    def levels(self) -> tuple[Indices, Integers]:
        """Whose each option is, and its number of servers."""
        owners, servers = ranges(self.lowest, self.top + 1)
        spare = 0.0
        for target, row in zip(self.targets, self._rows(owners, servers)[0], strict=False):
            if (gain := -target.excess.for_a_server(self.day)) > 0:
                # With this many more in any one interval, the target holds whatever the others do.
                starts = np.searchsorted(owners, np.arange(self.top.size))
                worst = np.maximum.reduceat(np.where(np.isfinite(row), row, -np.inf), starts).sum()
                spare = max(spare, worst / gain + np.max(self.top + 1 - self.lowest))
        _require_few(self.lowest, self.top + spare)
        return ranges(self.lowest, self.top + 1 + int(np.ceil(spare)))

    def options(self) -> tuple[Options, Floats]:
        """With the errors of their loads. The targets' rows come first, in their order."""
        owners, servers = self.levels
        loads, errors, defined = self._rows(owners, servers)
        starts = np.searchsorted(owners, np.arange(self.top.size))
        # A measure is defined for the day if one interval gives its divisor anything.
        risky = defined[~np.logical_and.reduceat(defined, starts, axis=1).any(axis=1)]
        further = 0.5 / self.top.size - np.unique(risky, axis=0)
        costs, step = self.day.costs[owners] * servers, common_step(self.day.costs)
        options = Options(owners, costs, np.vstack([loads, further]), step)
        return options, np.vstack([errors, 0 * further])

    def excess(self, servers: Integers) -> tuple[Floats, Floats]:
        """By how much a plan misses each target, and the error of that."""
        terms = self._of_plan([target.excess for target in self.targets], servers)
        return np.array([t.sum() for t in terms]), np.array([_error(t).sum() for t in terms])

    def require_defined(self, servers: Integers) -> None:
        for each in self.targets:
            if any(terms.sum() < 1e-280 for terms in self._of_plan(each.divisors, servers)):
                raise PrecisionError(
                    f"the search cannot tell which plan meets {each.target.name}: what it is "
                    "conditioned on, or divided by, is 0 or too small for float64",
                    "check that the event can happen, or relax the target",
                )

    def _of_plan(self, forms: Sequence[Linear], servers: Integers) -> list[Floats]:
        if not forms:
            return []
        owners, counts = np.arange(servers.size), servers.astype(float)
        values = dict(zip(self._needed, self.means(self._needed, owners, counts), strict=True))
        return [form.addends(self.day, owners, counts, values) for form in forms]

    def _rows(self, owners: Indices, servers: Integers) -> tuple[Floats, Floats, Floats]:
        (starts, table), top = self._table, self.top[owners]
        found = table[:, starts[owners] + np.minimum(servers, top) - self.lowest[owners]]
        values: Mapping[Mean, Floats] = dict(zip(self._needed, found, strict=True))
        limits = {
            mean: np.where(servers > top, 0 if w.time_degree + w.count_power else np.round(v), v)
            for mean, v in values.items()
            if (w := mean.weight)
        }
        loads, errors, defined, counts = [], [], [], servers.astype(float)
        with np.errstate(all="ignore"):
            for target in self.targets:
                ends = (
                    target.excess.addends(self.day, owners, counts, each)
                    for each in (values, limits)
                )
                terms = np.minimum(*ends)
                loads.append(terms.sum(axis=0))
                errors.append(np.nan_to_num(_error(terms), posinf=0))
                # With servers, a divisor of 0 may be an underflow: see `require_defined`.
                defined += [
                    (servers > 0) | (form.addends(self.day, owners, counts, values).sum(axis=0) > 0)
                    for form in target.divisors
                ]
        return np.array(loads), np.array(errors), np.array(defined, bool).reshape(-1, owners.size)


def _error(terms: Floats) -> Floats:
    """The offset and the term in n are only rounded."""
    return _ERROR * np.abs(terms[1:-1]).sum(axis=0) + 1e-14 * np.abs(terms[[0, -1]]).sum(axis=0)


def _require_few(lowest: Integers, highest: ArrayLike) -> None:
    levels = float(np.sum(np.add(highest, 1.0) - lowest))
    if levels > _MOST_OPTIONS:
        raise InputError(
            f"the plan would weigh {levels:,.0f} staffing levels, above the limit of "
            f"{_MOST_OPTIONS:,} for targets on general measures",
            "raise min_servers, plan fewer intervals together, or staff each interval by itself",
        )
