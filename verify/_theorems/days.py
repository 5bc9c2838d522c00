"""Theorems 5.1 and 5.2, against the exact optimum of a day of two intervals.

The optimum is found apart from `derive.plan`: by a search over how the two intervals share the
constraint. It is in float64, so these ladders end at R = 1e7.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from sympy import Expr, Rational

from derive._display import power_of_load
from derive._errors import AssumptionError
from derive._numbers import Floats, as_float
from derive._plans.convexity import convexity
from derive._plans.plan import Plan, plan
from derive._precise.context import context
from derive._regimes.entry import derived
from derive._staffing.reach import breaks
from derive._symbolic.trees import substitute
from derive.laws._patience import Patience
from derive.symbols import x
from verify._arrays import exact_array
from verify._checks import CONFIRMED, Check
from verify._float_law import float_law
from verify._optimal import fractional_optimum
from verify._rates.ladder import Climb
from verify._rates.rate import not_applicable
from verify._rates.settings import smooth_place, two_digits
from verify._rates.slopes import Point, Reading, Trend, read, slope
from verify._rates.verdict import Claim, judged

SHARES = np.array([0.3, 0.7])
_LOADS = 10.0 ** np.arange(2, 8)
_SETTLED, _DIGITS, _ON_EDGE = 2e-2, 10, 1e-7


def least_cost(
    law: Patience, arrival: Floats, service: float, costs: Floats, measure: str, bound: float
) -> float:
    """The exact optimum over real-valued staffing, found globally by zooming in on each dip."""
    numeric, shares = float_law(law), arrival / arrival.sum()
    ceiling = 1.0 if measure == "abandon" else numeric.mean
    # An interval is never charged more than it can use: the ends of the range leave one empty.
    low, high = max(0, 1 - shares[1] * ceiling / bound), min(1, shares[0] * ceiling / bound)

    def total(positions: Floats) -> Floats:
        # Dense towards both ends of the range, which the first and last positions all but reach.
        split = low + (high - low) * np.clip(
            (1 + 2e-5) / (1 + np.exp(-positions)) - 1e-5, 1e-6 * (low == 0), 1 - 1e-6 * (high == 1)
        )
        bounds = np.array([split, 1 - split]).reshape(2, -1) * bound / shares[:, None]
        return (
            costs @ fractional_optimum(numeric, arrival[:, None], service, measure, bounds)
        ).reshape(positions.shape)

    grid = np.linspace(-12, 12, 97)
    values = total(grid)
    dips = np.flatnonzero(
        (values <= np.append(np.inf, values[:-1])) & (values <= np.append(values[1:], np.inf))
    )
    centres, width = grid[dips[np.argsort(values[dips])[:2]]], grid[1] - grid[0]
    for _ in range(5):
        trials = centres[:, None] + np.linspace(-width, width, 21)
        values = total(trials)
        centres, width = trials[np.arange(centres.size), values.argmin(axis=1)], width / 10
    return float(values.min())


def _float_check(claim: Claim, rows: list[tuple[float, float, float]], paper_power: float) -> Check:
    """Where the slope has not settled in float64, the paper's weaker claim can still be judged."""
    mp = context(64)
    points = tuple(
        Point(
            mp.mpf(load),
            mp.mpf(exact),
            mp.mpf(rule),
            mp.mpf(exact - rule) if abs(exact - rule) > 10.0**-_DIGITS * abs(exact) else None,
            _DIGITS,
        )
        for load, exact, rule in rows
    )
    reading = read(points, _SETTLED)
    slopes = [value for value in map(slope, points[-4:], points[-3:]) if value is not None]
    check = judged(
        claim,
        Climb(
            points,
            reading
            if reading.trend is not Trend.LOGARITHM
            else Reading(Trend.UNSETTLED, slopes[-1]),
        ),
    )
    if reading.trend in (Trend.POWER, Trend.FASTER):
        return check
    if not points[-1].error or _envelope_slope(points) < paper_power - 0.1:
        stated = "o(1)" if paper_power == 0 else f"o({power_of_load(Rational(paper_power))})"
        return replace(
            check,
            verdict=CONFIRMED,
            reason=f"the error is {stated} as the theorem states, "
            "though its own power has not settled by R = 1e7",
        )
    return check


def _envelope_slope(points: tuple[Point, ...]) -> float:
    """The slope between the larger errors of the last two pairs of loads: a sign may change."""
    earlier, later = (
        max(float(abs(point.error or 0)) for point in pair) for pair in (points[-4:-2], points[-2:])
    )
    return float(np.log(later / earlier) / np.log(_LOADS[-1] / _LOADS[-3])) if earlier else np.inf


def _both_parts(
    theorem: str,
    law: Patience,
    service: Expr,
    regime: str,
    costs: Floats,
    measure: str,
    bound: Any,
    at: dict[str, Any],
) -> list[Check]:
    """``bound`` is a function of the whole arrival rate."""
    title, rate = regime.upper(), as_float(service)
    names = (
        f"Theorem {theorem}a {title} optimal cost of a day",
        f"Theorem {theorem}b {title} day plan is feasible",
    )
    at = {"mu": service, "r": tuple(SHARES.tolist()), "c": tuple(costs.tolist()), **at}
    optimal_rows, feasible_rows = [], []
    for load in _LOADS:
        arrival, limit = SHARES * load * rate, bound(load * rate)
        try:
            rule = plan(
                law,
                arrival_rates=arrival,
                service_rate=rate,
                costs=costs,
                regime=regime,
                **{measure: limit},
            )
        except AssumptionError as refusal:
            return [not_applicable(name, refusal) for name in names]
        optimal_rows.append(
            (
                load,
                least_cost(law, arrival, rate, costs, measure, limit),
                float(costs @ rule.fractional),
            )
        )
        both = getattr(
            exact_array(
                law,
                arrival_rate=arrival,
                service_rate=rate,
                servers=[rule.fractional, rule.servers],
            ),
            measure,
        )
        # Rounding up can only help, so the worse of the two is the smooth, unrounded plan.
        feasible_rows.append((load, float((both @ SHARES).max() / limit), 1.0))
    gap, optimal_power, feasible_power = _powers(law, rule)
    claim = Claim(
        names[0],
        optimal_power,
        gap,
        at,
        next_term=lambda: (
            _next_term(law, rule, arrival, rate, costs, measure) if optimal_power == 0 else None
        ),
    )
    return [
        _float_check(claim, optimal_rows, 0.5 if regime == "qed" else 1),
        _float_check(Claim(names[1], feasible_power, gap, at), feasible_rows, 0),
    ]


def _clearance(law: Patience, levels: Floats) -> Floats:
    """How far each gamma is from 0, from 1, and from the level of any kink."""
    return np.abs(levels[:, None] - breaks(law).levels).min(axis=1)


def _powers(law: Patience, rule: Plan) -> tuple[float, float, float]:
    """The spacing of the powers, and the powers of the errors in the cost and in the constraint."""
    if rule.regime == "qed":
        return 0.5, 0, -0.5
    levels = rule.parameters["gamma"]
    if _clearance(law, levels).min() > _ON_EDGE:
        return 1, 0, -1
    # An interval at gamma = 0 is at the origin, where a wait lasts R**(-1/(k + 1)); or at a kink.
    first_power = as_float(derived("qed", law, 1)._first_power) if levels.min() < _ON_EDGE else 1
    return (
        0.5,
        0.5,
        -1 / (1 + first_power) if 1 < first_power < np.inf else -0.5 if first_power < np.inf else 0,
    )


def _next_term(
    law: Patience, rule: Plan, arrival: Floats, service: float, costs: Floats, measure: str
) -> float:
    """By the envelope theorem, the cost of each interval's own second term."""
    point = {"R": arrival / service, "mu": service}
    own = derived(rule.regime, law, 1)[measure].kernel()(**point, **rule.parameters)
    first, second = (
        derived(rule.regime, law, k).staffing(measure).kernel()(**point, alpha=own) for k in (1, 2)
    )
    return float(costs @ (second - first))


def theorem_5_1(law: Patience, service_rate: Expr, order: int) -> list[Check]:
    alpha = two_digits(as_float(service_rate) ** 0.5 / 3)
    return _both_parts(
        "5.1",
        law,
        service_rate,
        "qed",
        np.array([1, 1.25]),
        "abandon",
        lambda calls: float(alpha) / calls**0.5,
        {"alpha": alpha},
    )


def fluid_target(law: Patience) -> Expr:
    """A mean wait that puts a lone interval at a smooth place of the law."""
    return Rational(f"{as_float(substitute(law.truncated_mean, {x: smooth_place(law)[1]})):.4g}")


def theorem_5_2(law: Patience, service_rate: Expr, order: int) -> list[Check]:
    flaw = continuity_flaw(law)
    if flaw:
        return [
            not_applicable(f"Theorem 5.2{part}", flaw)
            for part in ("a ED optimal cost of a day", "b ED day plan is feasible")
        ]
    # Unless the problem is convex, equal costs leave several plans nearly tied, and which of them
    # is best would change along the ladder.
    costs = np.array([1 if convexity(law).shape == "convex" else 3, 1.0])

    def is_clear(target: Expr) -> bool:
        """A gamma that is near an edge, but not on it, would need loads beyond float64 to show."""
        levels = plan(
            law, arrival_rates=SHARES, service_rate=1, costs=costs, wait=target, regime="ed"
        ).parameters["gamma"]
        clearance = _clearance(law, levels)
        return bool(np.all((clearance < _ON_EDGE) | (clearance > 0.04)))

    targets = [
        fluid_target(law) * Rational(factor) for factor in ("1", "1/2", "3/2", "1/4", "2", "1/8")
    ]
    target = next(
        filter(is_clear, (t for t in targets if as_float(t) < as_float(law.mean))), targets[0]
    )
    return _both_parts(
        "5.2", law, service_rate, "ed", costs, "wait", lambda _: float(target), {"T": target}
    )


def continuity_flaw(law: Patience) -> str:
    """How a law falls short of the assumption of Section 5.2, if it does."""
    if law.atoms:
        return f"this needs a continuous G, and the law has an atom at {min(law.atoms)}"
    if any(piece.is_flat for piece in law._pieces[:-1]):
        return (
            "this needs G strictly increasing from 0 over its support, "
            "and the law's density vanishes on an interval before its end"
        )
    return ""
