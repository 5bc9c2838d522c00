"""The cheapest plan for a day that has targets on general measures."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import sympy

from derive._core import (
    Flags,
    Floats,
    Indices,
    InputError,
    Integers,
    PrecisionError,
    Real,
    constant,
)
from derive._core.precise import bits_for, context, number
from derive._core.solvers import Highs, Solution, solve_signed
from derive._model import (
    Day,
    Inequality,
    Mean,
    Patience,
    Pooled,
    Programme,
    Target,
    common_step,
    exact_mean,
    mean_of,
)
from derive.symbols import R, T, mu
from verify._exact.floats.law import FloatLaw
from verify._exact.floats.measures import exact_rows
from verify._exact.floats.rows import Row
from verify._exact.mixed.float_means import float_means
from verify._exact.mixed.values import ExactQueue, any_value
from verify._optima.day_ties import MOST_EXACT, DayTarget, Given

# Past the last of these times sqrt(R) above the load, the share of callers who wait underflows.
_SPARES = (4, 8, 16, 32)
_DIGITS, _MOST_TIES = (25, 80), 20


def interval_means(
    law: FloatLaw, day: Day, means: Sequence[Mean], intervals: Indices, servers: Floats
) -> Floats:
    rows = [Row(mean_of(mean.weight)) for mean in means if mean.weight]
    rates = day.rates[intervals], day.service[intervals]
    if day.laws is None:
        return exact_rows(law, rows, *rates, servers, day.deadline)
    times = None if day.deadline is None else np.full(servers.size, day.deadline)
    return float_means(law, rows, [mean.is_by_calls for mean in means], *rates, servers, times)[0]


def cheapest_plan(
    law: FloatLaw, whole: Day, given: Given, targets: list[Pooled], lowest: Integers
) -> tuple[Integers, Solution, list[Integers]]:
    """The servers of the intervals with calls, and the plans that were too close to call."""
    day, highs = whole.with_calls(), Highs()
    exact = [
        DayTarget(law.law, whole.busy, given, each.target)
        if isinstance(each.target, Target)
        else _PooledTarget(law.law, whole.busy, given, each)
        for each in targets
    ]
    step = common_step(day.costs)
    at_least = [t.least_cost(day.costs, step) if isinstance(t, DayTarget) else 0 for t in exact]
    for spare in _SPARES:
        top = np.maximum(day.well_above(spare), lowest)
        programme = Programme(day, targets, lowest, top, partial(interval_means, law, day))
        (options, errors), servers = programme.options(), programme.levels[1]
        further = len(errors) - len(exact)
        referees = [partial(_met, target, servers, top) for target in exact]
        solution = solve_signed(
            options,
            errors,
            highs,
            [*referees, *[lambda choice: True] * further],
            at_least + [0] * further,
        )
        if solution is None:
            names = " together with ".join(each.target.name for each in targets)
            raise InputError(f"no plan meets {names} over the day", "relax a target")
        chosen, none = servers[solution.choice], np.zeros(top.size, bool)
        outcomes = zip(exact, *programme.excess(chosen), strict=True)
        if np.all(chosen <= top) or all(
            excess < -error or (excess <= error and error > 0 and target.met_by(chosen, none))
            for target, excess, error in outcomes
        ):
            programme.require_defined(chosen)
            undecided = (plan for target in exact for plan in target.undecided)
            # One that is in doubt for one target may well miss another.
            return (
                chosen,
                solution,
                [n for n in undecided if not np.greater(*programme.excess(n)).any()],
            )
    raise PrecisionError(
        "the search cannot tell whether any plan meets the targets: it would take so many servers "
        "that next to nobody waits",
        "relax a target",
    )


class _PooledTarget:
    """As `DayTarget`, for any measure."""

    def __init__(self, law: Patience, busy: Flags, given: Given, pooled: Pooled) -> None:
        assert isinstance(pooled.target, Inequality)
        self._law, self._excess, self._strict = law, pooled.excess, pooled.target.strict
        self._given, self._busy = given, busy
        self._deadline = None if given.deadline is None else constant(given.deadline, "deadline")
        self._known: dict[bytes, bool] = {}
        self.undecided: list[Integers] = []

    def met_by(self, servers: Integers, unlimited: Flags) -> bool:
        if unlimited.any():
            return True
        if servers.tobytes() not in self._known:
            is_affordable = len(self._known) < min(_MOST_TIES, MOST_EXACT // servers.size)
            decided = (
                self._decided(servers.tolist()) if is_affordable or not servers.any() else None
            )
            self._known[servers.tobytes()] = bool(decided)
            self.undecided += [servers] * (decided is None)
        return self._known[servers.tobytes()]

    def _decided(self, servers: list[int]) -> bool | None:
        stated, service = self._given.exact_rates(self._busy)
        arrival = [exact_mean(rate) for rate in stated]
        loads = [rate / own for rate, own in zip(arrival, service, strict=True)]
        form = self._excess.at(
            {R: sum(loads) / len(loads), mu: sum(arrival) / sum(loads), T: self._deadline or 0}
        )
        for digits in _DIGITS if self._given.are_exact else ():
            bits = bits_for(digits) + 32
            terms = [number(form.offset, bits)]
            for mean, coefficient in form.terms.items():
                sizes = [mean.basis.of(*pair) for pair in zip(arrival, loads, strict=True)]
                scale = number(coefficient / sympy.Add(*sizes), bits)
                for size, *rates, n in zip(sizes, stated, service, servers, strict=True):
                    queue = (rates[0], rates[1], sympy.Integer(n), self._deadline)
                    value = self._value(mean, queue, digits)
                    terms.append(scale * number(size, bits) * value)
            mp = context(bits)
            total, size = mp.fsum(terms), mp.fsum(terms, absolute=True)
            if abs(total) > size * mp.mpf(10) ** (1 - digits):
                return bool(total < 0)
            # A tie in a day with no servers is no accident. A divisor of 0 has a row of its own.
            if not size or not any(servers):
                return not (self._strict and size)
        return None

    def _value(self, mean: Mean, queue: ExactQueue, digits: int) -> Real:
        if mean.weight is None:
            return int(queue[2])
        measure = mean_of(mean.weight)
        return any_value(self._law, queue, measure, digits, by_calls=mean.is_by_calls).value


def _met(
    target: DayTarget | _PooledTarget, servers: Integers, top: Integers, choice: Indices
) -> bool:
    return target.met_by(servers[choice], servers[choice] > top)
