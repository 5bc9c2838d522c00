"""Prove a claim by cutting its box into cells, on each of which balls show that it holds."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import product
from math import prod

import numpy as np
import sympy
from flint import arb
from sympy import Basic, Expr, Symbol

from derive._core import Error, bind_parameters
from derive._model import Measure
from verify._checks.inequalities.axes import Axis
from verify._checks.inequalities.box import Box
from verify._checks.inequalities.claims import Link, Reading, measure_with
from verify._exact.balls.queue.means import BallQueue
from verify._exact.balls.queue.measures import enclosed
from verify._exact.balls.queue.ranges import Ends, Queues, over
from verify._exact.balls.real.arithmetic import Unproved, between, precision
from verify._exact.balls.real.constants import sign_of
from verify._exact.balls.real.evaluate import value

_CELLS, _PLAIN_CELLS = 600, 8000
_RANGE_BITS, _POINT_BITS = 36, (48, 200)

Side = tuple[Expr, Expr]
"""The least and the greatest value of an axis on a cell."""


class Subdivision:
    def __init__(
        self, box: Box, links: Sequence[Link], readings: Mapping[Reading, Symbol], effort: float
    ) -> None:
        # That a part has a value is a claim whose gap is 1.
        parts = [
            Link("", part, part, sympy.S.One, True) for part in (*readings.values(), *box.partial)
        ]
        self._links: Sequence[Link] = [*links, *parts]
        self._box, self._readings = box, readings
        self._budget = effort * (_CELLS if readings else _PLAIN_CELLS)
        dear = box.columns(formula for reading in readings for formula in reading.dear)
        few = prod(axis.count for axis in box.axes) <= self._budget
        self._listed = [few or k in dear or bool(a.choices) for k, a in enumerate(box.axes)]

    def cells(self) -> int | None:
        """How many it took. None if the proof does not close."""
        listed = (axis.count for axis, one in zip(self._box.axes, self._listed, strict=True) if one)
        if prod(listed) > self._budget:
            return None
        sides = map(_first_sides, self._box.axes, self._listed)
        waiting, tried, closed = deque((cell, self._links) for cell in product(*sides)), 0, 0
        with precision(2 * _POINT_BITS[-1] if all(self._listed) else 96):
            while waiting and tried + len(waiting) <= self._budget:
                (cell, links), tried = waiting.popleft(), tried + 1
                if not (links := self._still_open(cell, links)):
                    closed += 1
                elif all(low == high for low, high in cell):
                    return None
                else:
                    waiting += ((half, links) for half in self._halves(cell))
        return None if waiting else closed

    def _halves(self, cell: tuple[Side, ...]) -> Iterator[tuple[Side, ...]]:
        places = [
            axis.place(np.array(side, dtype=float))
            for axis, side in zip(self._box.axes, cell, strict=True)
        ]
        k = max(range(len(cell)), key=lambda k: (cell[k][0] != cell[k][1], np.ptp(places[k])))
        axis, (low, high) = self._box.axes[k], cell[k]
        middle = sympy.Rational(f"{axis.at(np.array(places[k].mean())):.6g}")
        middle = middle if sign_of((middle - low) * (high - middle)) == 1 else (low + high) / 2
        ends = (sympy.floor(middle), sympy.floor(middle) + 1) if axis.whole else (middle, middle)
        for side in ((low, ends[0]), (ends[1], high)):
            yield (*cell[:k], side, *cell[k + 1 :])

    def _still_open(self, cell: tuple[Side, ...], links: Sequence[Link]) -> Sequence[Link]:
        sides = dict(zip(self._box.symbols, cell, strict=True))
        fixed = {symbol: low for symbol, (low, high) in sides.items() if low == high}
        ends = {symbol: side for symbol, side in sides.items() if symbol not in fixed}
        at = {s: between(value(low), value(high)) for s, (low, high) in sides.items()}
        if (
            self._box.indicator != 1
            and _truth(self._box.indicator.args[0].cond, at, fixed) is False
        ):
            return []
        for bits in (_RANGE_BITS,) if ends else _POINT_BITS:
            for reading, symbol in self._readings.items():
                if any(link.left.has(symbol) or link.right.has(symbol) for link in links):
                    try:
                        at[symbol] = _enclosed(reading, fixed, ends, bits)
                    except Error:
                        return links
            links = [link for link in links if not _is_shown(link, at, fixed)]
        return links


def _first_sides(axis: Axis, is_listed: bool) -> list[Side]:
    if axis.choices:
        return [(axis.exact(choice),) * 2 for choice in axis.choices]
    low, high = axis.exact(axis.low), axis.exact(axis.high)
    return [(low + k,) * 2 for k in range(int(high - low) + 1)] if is_listed else [(low, high)]


def _enclosed(reading: Reading, fixed: Mapping[Symbol, Expr], ends: Ends, bits: int) -> arb:
    queue = reading.queue
    law, blanks = (
        {name: bind_parameters(formula, fixed) for name, formula in bindings}
        for bindings in (queue.parameters, reading.blanks)
    )
    numbers = [bind_parameters(formula, fixed) for formula in queue.numbers]
    arrival, service, servers, deadline = (*numbers, None)[:4]
    own = queue.law.subs(law) if law else queue.law
    measure = measure_with(reading.text, blanks)
    if any(number.free_symbols for number in numbers):
        queues = Queues(own, arrival, service, servers, deadline, ends)
        if deadline is not None and not value(queues.range_of(deadline)[0]) >= 0:
            raise Unproved("a deadline is not shown to be at least 0")
        return over(queues, measure.quantity, bits)
    if any(sign_of(n) not in ((1,) if k < 2 else (0, 1)) for k, n in enumerate(numbers)):
        raise Unproved("there is no such queue")
    return _at_point(BallQueue(own, arrival, service, servers, deadline), measure, bits)


@lru_cache(maxsize=1024)
def _at_point(queue: BallQueue, measure: Measure, bits: int) -> arb:
    (found,) = enclosed(queue, [measure.for_servers(queue.servers).quantity], bits)
    if found is None or not found.is_finite():
        raise Unproved("the measure is not shown to have a value")
    return found


def _sign(formula: Expr, at: Mapping[Symbol, arb], fixed: Mapping[Symbol, Expr]) -> set[int]:
    """Those that it may have on a cell."""
    ball = value(formula, at)
    if ball.contains(0) and formula.free_symbols <= fixed.keys():
        exact = sign_of(bind_parameters(formula, fixed))
        if exact is not None:
            return {exact}
    ruled_out = {-1: ball >= 0, 0: not ball.contains(0), 1: ball <= 0}
    return {sign for sign, is_out in ruled_out.items() if not is_out}


def _is_shown(link: Link, at: Mapping[Symbol, arb], fixed: Mapping[Symbol, Expr]) -> bool:
    with suppress(Unproved):
        # The gap may have lost a term that has no value.
        _ = value(link.left, at), value(link.right, at)
        return _sign(link.gap, at, fixed) <= ({1} if link.strict else {0, 1})
    return False


def _truth(condition: Basic, at: Mapping[Symbol, arb], fixed: Mapping[Symbol, Expr]) -> bool | None:
    """On all of a cell. None if it is not shown to be one or the other."""
    if isinstance(condition, sympy.Rel):
        with suppress(Unproved):
            found = {
                bool(condition.func(s, 0)) for s in _sign(condition.lhs - condition.rhs, at, fixed)
            }
            return found.pop() if len(found) == 1 else None
        return None
    parts = [_truth(part, at, fixed) for part in condition.args]
    cases = product(*((True, False) if part is None else (part,) for part in parts))
    found = {bool(condition.func(*case) if parts else condition) for case in cases}
    return found.pop() if len(found) == 1 else None
