"""Look for a term that a formula lacks, and that is too small for the ladder of loads to show.

The engine's series stands in for the exact measure, at loads so high that any term has come out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import sympy
from sympy import Expr

from derive._asymptotics import NamedSeries
from derive._core import Formula, PrecisionError, Real, bounded, substitute
from derive._core.precise import number
from derive.symbols import R
from verify._checks.rates.claims import Claim, as_power
from verify._checks.rates.creep import creep
from verify._checks.rates.ladder import DEEPEST, Sampler, measured, too_deep
from verify._checks.rates.slopes import Point, share_of_leading, slope
from verify._checks.rates.verdict import tolerance_of

_RUNGS = (20, 24, 28, 32)
_MOST_DIGITS = 5_000
# A claim of no power at all is held to this many steps below the value.
_STEPS_TO_NOTHING = 6


@dataclass(frozen=True)
class Hidden:
    """The formula falls short of the series by a term of this power, last seen at ``point``."""

    power: float
    point: Point
    share: Real
    """The term's coefficient over that of the value's leading term."""
    log_power: float = 0


@dataclass(frozen=True)
class Comparison:
    """``sample`` gives the series and the formula, whose parts lie within ``depth`` digits."""

    series: NamedSeries
    sample: Sampler
    depth: float
    expression: Expr | None


def hidden_term(claim: Claim, comparisons: Iterator[Comparison]) -> Hidden | None:
    """The series grow in order."""
    for comparison in comparisons:
        power = max(claim.power, as_power(comparison.series.remainder))
        if found := _slower_than(power, claim, comparison):
            return found
        if power == claim.power:
            break
    return None


def surplus(claim: Claim, comparison: Comparison) -> Hidden | None:
    """A power above the claimed one by which formula and series differ, however steep it is."""
    return _term(_by_algebra(claim, comparison, min(comparison.depth, DEEPEST)), claim.power, claim)


def size_at(term: Hidden, load: Real) -> Real:
    logarithms = (float(load.context.log(load)) / term.point.log_load) ** term.log_power
    return term.point.error * (load / term.point.load) ** term.power * logarithms


def would_show(term: Hidden, top: Point) -> bool:
    """Whether the ladder, had this term been there, would have seen it."""
    there = abs(size_at(term, top.load))
    sight = top.error or top.size * top.load.context.mpf(10) ** (8 - top.digits)
    return bool(there > 100 * abs(sight))


def _slower_than(power: float, claim: Claim, comparison: Comparison) -> Hidden | None:
    series, depth = comparison.series, comparison.depth
    lead = as_power(series.powers[0]) if series.powers else 0
    fall = max(lead - power if power > -math.inf else _STEPS_TO_NOTHING * claim.gap, claim.gap)
    if fall * (depth + _RUNGS[-1]) / claim.gap > _MOST_DIGITS:
        found = _term(_by_algebra(claim, comparison), power, claim)
        if found is None:
            raise too_deep(depth)
        return found
    foot, step = math.ceil((depth + _RUNGS[0]) / claim.gap), math.ceil(4 / claim.gap)
    exponents = [foot + k * step for k in range(len(_RUNGS))]
    digits, points = math.ceil(fall * exponents[-1] + depth) + 32, []
    for exponent in exponents:
        point = measured(comparison.sample, sympy.Integer(10**exponent), digits, 2 * _MOST_DIGITS)
        if point is None or not point.error:
            return surplus(claim, comparison) if power == -math.inf else None
        points.append(point)
    found = _term(points, power, claim)
    if found or power != claim.power or power == -math.inf:
        return found
    own_logarithm = series.logarithmic and as_power(series.remainder) == power
    slow = creep(points, power, max(claim.log_power, 1) if own_logarithm else claim.log_power)
    if slow is None:
        return None
    share = share_of_leading(points[-2], slow.point, slow.power)
    return Hidden(slow.power, slow.point, share, slow.log_power)


def _by_algebra(claim: Claim, comparison: Comparison, depth: float = 0) -> list[Point]:
    """Over one denominator the large parts cancel exactly, as in ``1 - 1/(1 + tiny)``."""
    if comparison.expression is None or claim.scaled:
        return []
    difference = comparison.series.expr - comparison.expression
    values = {s: claim.at[s.name] for s in difference.free_symbols - {R}}
    difference = substitute(difference, values)
    parts = bounded(lambda: sympy.fraction(sympy.together(difference.rewrite(sympy.erfc))))
    above = parts and bounded(lambda: sympy.expand_mul(parts[0]))
    if not parts or not above:
        return []
    formula, points = Formula(above / parts[1], {}), []
    for rung in _RUNGS[1:]:
        load = sympy.Integer(10) ** math.ceil((depth + rung) / claim.gap)
        try:
            error = formula.resolved({"R": load}, 64)
        except PrecisionError:
            return []
        sides = comparison.sample(load, 16) or (0, 0)
        points.append(Point(number(load), sides[0], sides[1], error, 16))
    return points


def _term(points: list[Point], power: float, claim: Claim) -> Hidden | None:
    """The difference, if it keeps to one power, and that is above ``power``."""
    if not points:
        return None
    before, last = (slope(a, b) for a, b in pairwise(points[-3:]))
    if before is None or last is None or not abs(last - before) < 0.1:
        return None
    if min(before, last) <= power + tolerance_of(claim):
        return None
    return Hidden(last, points[-1], share_of_leading(points[-2], points[-1], last))
