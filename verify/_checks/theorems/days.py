"""Theorems 5.1 and 5.2, against the exact optimum of a day of two intervals.

A plan's grades do not depend on the load. So they are read off one plan, and carried to loads at
which only mpmath can tell the plan from the optimum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy
from sympy import Expr, Rational, oo

from derive._asymptotics import convexity, derived, unjudged_plan
from derive._core import AssumptionError, Floats, PrecisionError, Real, as_float, substitute
from derive._core.precise import bits_for, context
from derive._model import ABANDON, ED, QED, WAIT, Patience, Regime, alone, pieces_of, rough_law
from derive.symbols import R, x
from verify._checks.rates.claims import Claim
from verify._checks.rates.ladder import Climb, exponents
from verify._checks.rates.points import smooth_place, two_digits
from verify._checks.rates.scales import first_power, head_start, time_scale
from verify._checks.rates.slopes import Point, Reading, Trend, slope
from verify._checks.rates.verdict import judged
from verify._checks.results import Check, Values, not_applicable
from verify._checks.theorems.day_optimum import FLOAT_SHARES, SHARES, Day, least_cost, searched

# At rung k the error is 10**-k of the plan's own term. The plan is in float64, so rungs end at 10.
_RUNGS, _HIGHER, _LOWER = (6, 7, 8), (9, 10), (5, 4, 3, 2)
_ROUNDING, _STEADY = 1e-10, 5e-3
_PLANNED, _SEARCHED = 4, 6
_ON_EDGE, _APART = 1e-7, 0.03


@dataclass(frozen=True)
class _Rule:
    """The plan of a day, at any load."""

    day: Day
    scaling: Regime

    @cached_property
    def head_start(self) -> int:
        return head_start(self.day.law, self.day.service, self.scaling)

    @cached_property
    def grades(self) -> Floats:
        """Each interval's beta, or minus its gamma."""
        day, load = self.day, sympy.Integer(10) ** _PLANNED
        found = unjudged_plan(
            day.law,
            arrival_rates=FLOAT_SHARES * as_float(load * day.service),
            service_rate=as_float(day.service),
            costs=day.costs,
            regime=self.scaling.name,
            **{day.measure.name: as_float(day.limit(load))},
        )
        grades = self.grades_of(found.fractional, load)
        # Where g(0) = 0 the wait is steep in gamma, and would magnify the rounding of a 0.
        return np.where(np.abs(grades) < 1e-14, 0, grades)

    @property
    def power(self) -> float:
        """Of the load, in the term that a grade multiplies."""
        return float(self.scaling.power)

    def grades_of(self, servers: Floats, load: Expr) -> Floats:
        loads = FLOAT_SHARES * as_float(load)
        return (servers - loads) / loads**self.power

    def servers(self, grades: Floats, load: Expr, digits: int) -> list[Real]:
        loads = [context(bits_for(digits) + 16).mpf(int(share * load)) for share in SHARES]
        return [r + float(grade) * r**self.power for r, grade in zip(loads, grades, strict=True)]

    @cached_property
    def starts(self) -> list[Floats]:
        """The plan's grades, and those of the global optimum if that lies elsewhere."""
        load = sympy.Integer(10) ** min(_SEARCHED + self.head_start, 10)
        best = self.grades_of(searched(self.day, load), load)
        elsewhere = np.abs(best - self.grades).max() > _APART * max(1, np.abs(self.grades).max())
        return [self.grades, best] if elsewhere else [self.grades]

    def clearance(self, grades: Floats) -> Floats:
        return _clearance(self.day.law, -grades) if self.scaling.is_fluid else np.ones(2)

    @cached_property
    def powers(self) -> tuple[float, float]:
        """The powers of the errors in the cost and in the constraint."""
        levels = -self.grades[self.grades > -1]
        if not self.scaling.is_fluid:
            return 0, -0.5
        if _clearance(self.day.law, levels).min() > _ON_EDGE:
            return 0, -1
        # An interval is at a kink, or at the origin, where a wait lasts R**(-1/(k + 1)).
        k = first_power(self.day.law) if levels.min() < _ON_EDGE else sympy.S.One
        if k is None or k is oo:
            raise AssumptionError(
                "the plan has an interval at gamma = 0, where a rate needs G(x) ~ c*x**k"
            )
        return 0.5, -1 / (1 + max(as_float(k), 1))

    def optimality(self, load: Expr) -> Point:
        digits = 16 + math.ceil(math.log10(int(load)))
        servers = self.servers(self.grades, load, digits)
        scale = servers[0].context.mpf(int(load)) ** self.power
        # This many servers change the cost by about as much as the error that is claimed.
        stride = scale ** (0.5 if self.powers[0] == 0 else self.powers[0]) / 4
        least = min(
            least_cost(
                self.day,
                load,
                self.servers(start, load, digits),
                int(self.clearance(start).argmin()),
                stride,
                scale * _ROUNDING / 1e4,
                digits,
            )
            for start in self.starts
        )
        return _point(load, least, self.day.cost(servers), scale)

    def feasibility(self, load: Expr) -> Point:
        """Rounding up can only help, so the worst case is the plan before rounding."""
        servers = self.servers(self.grades, load, 24 + math.ceil(math.log10(int(load))))
        used = sum(self.day.used(load, k, n, 16) for k, n in enumerate(servers))
        return _point(load, used, servers[0].context.one, 1)

    def next_term(self) -> float | None:
        """By the envelope theorem, the cost of each staffed interval's own second term."""
        if self.powers[0] != 0:
            return None
        day, staffed = self.day, (self.grades > -1) | (not self.scaling.is_fluid)
        point = {"R": FLOAT_SHARES[staffed] * 10.0**_PLANNED, "mu": as_float(day.service)}
        grade = {self.scaling.grade.name: self.scaling.direction * self.grades[staffed]}
        first, second = (derived(self.scaling, day.law, k) for k in (1, 2))
        own = first.series(day.measure).kernel(**point, **grade)
        low, high = (
            np.asarray(e.staffing(alone(day.measure)).kernel(**point, alpha=own))
            for e in (first, second)
        )
        term = float(np.array(day.costs)[staffed] @ (high - low))
        return term if abs(term) > _ROUNDING * np.abs(low).max() else None


def _point(load: Expr, exact: Real, rule: Real, scale: Real) -> Point:
    """An error is not seen below the plan's own rounding."""
    error, mp = rule.context.convert(exact) - rule, rule.context
    digits = int(mp.log10(abs(rule) / (_ROUNDING * scale)))
    return Point(
        mp.mpf(int(load)), exact, rule, error if abs(error) > _ROUNDING * scale else None, digits
    )


def _judged(claim: Claim, sample: Callable[[Expr], Point]) -> Check:
    """Three steps at one slope are a power. Anything less is unsettled, and stays so."""
    points: dict[int, Point] = {}

    def add(rung: int) -> None:
        points[rung] = sample(sympy.Integer(10) ** exponents([rung], claim)[0])

    def seen() -> list[Point]:
        return [points[rung] for rung in sorted(points) if points[rung].error]

    def slopes() -> list[float]:
        return [value or 0.0 for value in map(slope, seen()[-4:], seen()[-4:][1:])]

    def settled() -> bool:
        one_sign = len({point.error > 0 for point in seen()[-4:]}) == 1
        return len(slopes()) == 3 and one_sign and bool(np.ptp(slopes()) < _STEADY)

    try:
        for rung in _RUNGS:
            add(rung)
        for rung in _LOWER:
            if len(seen()) < 4 and (seen() or rung > 3):
                add(rung)
        for rung in _HIGHER:
            if not settled() and points[max(points)].error:
                add(rung)
    except PrecisionError as failure:
        return judged(claim, Climb(tuple(seen()), Reading(Trend.UNSETTLED, math.nan), str(failure)))
    if not seen():
        ladder = tuple(points[rung] for rung in sorted(points))
        note = ", which is all that a plan in float64 holds"
        return judged(claim, Climb(ladder, Reading(Trend.FASTER, -math.inf)), note)
    trend = Trend.POWER if settled() else Trend.UNSETTLED
    return judged(claim, Climb(tuple(seen()), Reading(trend, [math.nan, *slopes()][-1])))


def _both_parts(theorem: str, day: Day, scaling: Regime, at: Values, order: int) -> list[Check]:
    names, rule = _names(theorem, scaling), _Rule(day, scaling)
    at = {"mu": day.service, "r": tuple(FLOAT_SHARES.tolist()), "c": day.costs, **at}
    try:
        optimal, feasible = rule.powers
    except AssumptionError as refusal:
        return [not_applicable(name, refusal) for name in names]
    start = rule.head_start
    cost = Claim(names[0], optimal, rule.power - optimal, at, 0, rule.next_term, head_start=start)
    constraint = Claim(names[1], feasible, -feasible, at, head_start=start)
    optimality = [_judged(cost, rule.optimality)] if order else []
    return [*optimality, _judged(constraint, rule.feasibility)]


def _names(theorem: str, scaling: Regime) -> tuple[str, str]:
    return (
        f"Theorem {theorem}a {scaling.title} optimal cost of a day",
        f"Theorem {theorem}b {scaling.title} day plan is feasible",
    )


def _clearance(law: Patience, levels: Floats) -> Floats:
    """How far each gamma is from 0, from 1, and from the level of any kink."""
    return np.abs(levels[:, None] - rough_law(law).levels).min(axis=1)


def theorem_5_1(law: Patience, service_rate: Expr, order: int) -> list[Check]:
    alpha = two_digits(as_float(service_rate) ** 0.5 / 3)
    day = Day(law, service_rate, (1.0, 1.25), ABANDON, alpha / sympy.sqrt(R * service_rate))
    return _both_parts("5.1", day, QED, {"alpha": alpha}, order)


def fluid_target(law: Patience) -> Expr:
    """A mean wait that puts a lone interval at a smooth place of the law."""
    return Rational(f"{as_float(substitute(law.truncated_mean, {x: smooth_place(law)[1]})):.4g}")


def theorem_5_2(law: Patience, service_rate: Expr, order: int) -> list[Check]:
    if flaw := continuity_flaw(law):
        return [not_applicable(name, flaw) for name in _names("5.2", ED)]
    costs, target = _fluid_problem(law)
    return _both_parts("5.2", Day(law, service_rate, costs, WAIT, target), ED, {"T": target}, order)


@lru_cache(maxsize=32)
def _fluid_problem(law: Patience) -> tuple[tuple[float, float], Expr]:
    # Unless the problem is convex, equal costs leave several plans nearly tied, and which of them
    # is best would change along the ladder.
    costs = (1.0 if convexity(law).shape == "convex" else 3.0, 1.0)

    def is_clear(target: Expr) -> bool:
        """A gamma that is near an edge, but not on it, would need far higher loads to show."""
        levels = unjudged_plan(
            law, arrival_rates=FLOAT_SHARES, service_rate=1, costs=costs, wait=target, regime="ed"
        ).parameters["gamma"]
        clearance = _clearance(law, levels)
        return bool(np.all((clearance < _ON_EDGE) | (clearance > 0.04)) and clearance.max() > 0.04)

    targets = [
        fluid_target(law) * Rational(factor) for factor in ("1", "1/2", "3/2", "1/4", "2", "1/8")
    ]
    reachable = (target for target in targets if as_float(target) < as_float(law.mean))
    return costs, next(filter(is_clear, reachable), targets[0])


def continuity_flaw(law: Patience) -> str:
    """How a law falls short of the assumption of Section 5.2, if it does."""
    if law.atoms:
        return f"this needs a continuous G, and the law has an atom at {min(law.atoms)}"
    if time_scale(law) is None:
        return "this needs G strictly increasing from 0, and no caller ever leaves"
    if any(piece.is_flat for piece in pieces_of(law)[:-1]):
        return (
            "this needs G strictly increasing from 0 over its support, "
            "and the law's density vanishes on an interval before its end"
        )
    return ""
