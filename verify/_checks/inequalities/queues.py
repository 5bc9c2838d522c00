"""The values of a claim's measures: in float64 at many points, and to any precision at one."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import sympy
from sympy import Expr

from derive._core import (
    NONNEGATIVE,
    POSITIVE,
    Error,
    Floats,
    Indices,
    InputError,
    Integers,
    Real,
    constant,
)
from derive._core.floats import fraction_of
from derive._core.precise import compare
from derive._model import Patience
from verify._checks.inequalities.box import Box
from verify._checks.inequalities.claims import Bindings, Queue, Reading, measure_with
from verify._checks.inequalities.margins import State
from verify._exact.floats.blocks import BLOCK
from verify._exact.floats.law import FloatLaw, float_law
from verify._exact.floats.rows import Row, evaluate
from verify._exact.precise.measures import value_of
from verify._exact.precise.terms import Queue as ExactQueue

# Past these, float64 would hand every queue to mpmath. The search chooses a few itself.
_LARGEST_LOAD, _SMALLEST_SHARE, _NEAR_LIMIT = 1e8, 2e-18, 2e-4
# So close to the limit of stability, a point is one that was aimed at the limit itself.
_AT_LIMIT = 1e-11

Values = tuple[tuple[str, Expr], ...]


class Unstable(InputError):
    """The queue has no steady state."""


@lru_cache(maxsize=512)
def law_with(law: Patience, values: Values) -> Patience:
    return law.subs(dict(values)) if values else law


def _groups(box: Box, bindings: Bindings, points: Floats) -> Iterator[tuple[Values, Indices]]:
    """The points that share their values of the bindings. A point that has none is left out."""
    moving = [formula for _, formula in bindings if formula.free_symbols]
    if not moving:
        yield bindings, np.arange(len(points))
        return
    table = np.stack([box.floats(formula, points) for formula in moving], -1)
    finite = np.flatnonzero(np.isfinite(table).all(axis=1))
    rows, places = np.unique(table[finite], axis=0, return_inverse=True)
    for k, row in enumerate(rows.tolist()):
        exact = {f: sympy.Rational(fraction_of(v)) for f, v in zip(moving, row, strict=True)}
        yield tuple((name, exact.get(f, f)) for name, f in bindings), finite[places.ravel() == k]


def precise_values_so_far() -> int:
    """It counts those that were remembered too, so that a search repeats exactly."""
    return sum(value_of.cache_info()[:2])


def in_floats(box: Box, readings: Sequence[Reading], points: Floats) -> tuple[Floats, Integers]:
    """A row for each reading: its values, and `State.HOLDS` or why there is none."""
    values = np.full((len(readings), len(points)), np.nan)
    states = np.full(values.shape, State.UNDEFINED.value)
    # A call costs as much as a hundred queues, so readings of one measure and law share it.
    alike = defaultdict(list)
    for k, reading in enumerate(readings):
        queue = reading.queue
        alike[reading.text, reading.blanks, queue.law, queue.parameters].append(k)
    for (text, blanks, law, parameters), rows in alike.items():
        queues = np.array(
            [[box.floats(f, points) for f in readings[k].queue.numbers] for k in rows]
        )
        for given, chosen in _groups(box, (*blanks, *parameters), points):
            cells = np.ix_(np.array(rows), chosen)
            numbers = np.concatenate(queues[:, :, chosen], axis=1)
            try:
                row = Row(measure_with(text, dict(given[: len(blanks)])))
                numeric = float_law(law_with(law, given[len(blanks) :]))
            except InputError:
                continue
            except Error:
                states[cells] = State.BEYOND
                continue
            for out, found in zip((values, states), _measured(numeric, row, numbers), strict=True):
                out[cells] = found.reshape(len(rows), -1)
    return values, states


def _measured(law: FloatLaw, row: Row, numbers: Floats) -> tuple[Floats, Integers]:
    arrival, service, servers = numbers[:3]
    with np.errstate(all="ignore"):
        share = servers * service / arrival
        valid = (numbers >= 0).all(axis=0) & (arrival > 0) & (service > 0)
        far = (share < _SMALLEST_SHARE + law.never_leave * (1 + _NEAR_LIMIT)) & (servers > 0)
        far |= (arrival > _LARGEST_LOAD * service) | ~np.isfinite(numbers).all(axis=0)
    unstable = (share <= law.never_leave * (1 + _AT_LIMIT)) & (law.never_leave > 0)
    reasons = [State.UNDEFINED.value, State.UNSTABLE.value, State.BEYOND.value]
    states = np.select([~valid, unstable, far], reasons, State.HOLDS.value)
    values = np.full(len(share), np.nan)
    usual = np.flatnonzero(states == State.HOLDS)
    waiting = [usual[start : start + BLOCK] for start in range(0, usual.size, BLOCK)]
    refusals = 0
    while waiting and refusals < 40:
        chosen = waiting.pop(0)
        try:
            values[chosen] = evaluate(law, [row], *numbers[:, chosen])[0]
            states[chosen[np.isnan(values[chosen])]] = State.UNDEFINED
        except Error:  # one queue can spoil it for all
            refusals += 1
            waiting += np.array_split(chosen, min(chosen.size, 4)) if chosen.size > 1 else []
    states[(states == State.HOLDS) & ~np.isfinite(values)] = State.BEYOND
    return values, states


def levels_of(box: Box, queue: Queue, points: Floats, shares: Floats) -> Floats:
    """The survival function beside its kinks and atoms, at its end, and at the deadline."""
    levels = np.ones(len(points))
    for given, chosen in _groups(box, queue.parameters, points):
        try:
            law = float_law(law_with(queue.law, given))
            before = law.survival_at(law.starts[1:] * (1 - 1e-12))
            known = np.unique([1, *law.first, *before, law.never_leave])
            known = known[known > 0]
            levels[chosen] = known[(shares[chosen] * 1e6).astype(int) % known.size]
            if queue.deadline is not None:
                times = np.nan_to_num(box.floats(queue.deadline, points[chosen]))
                late = law.survival_at(times)
                levels[chosen] = np.where((shares[chosen] < 0.5) & (late > 0), late, levels[chosen])
        except Error:
            continue
    return levels


def precisely(box: Box, reading: Reading, point: Floats, digits: int) -> Real:
    """It raises InputError where the measure has no value."""
    queue = reading.queue
    blanks, parameters = (
        tuple((name, constant(box.exact(formula, point), name)) for name, formula in bindings)
        for bindings in (reading.blanks, queue.parameters)
    )
    names = ("lambda", POSITIVE), ("mu", POSITIVE), ("n", NONNEGATIVE), ("T", NONNEGATIVE)
    arrival, service, servers, *deadline = (
        constant(box.exact(formula, point), *name)
        for formula, name in zip(queue.numbers, names, strict=False)
    )
    law = law_with(queue.law, parameters)
    staying = law.never_leave
    if compare(staying, sympy.S.Zero) == 1 and compare(servers * service, arrival * staying) != 1:
        raise Unstable("the queue is unstable")
    exact = ExactQueue(law, arrival, service, servers, deadline[0] if deadline else None)
    return value_of(exact, measure_with(reading.text, dict(blanks)), digits).value
