"""The convergence rate of an expansion, or of a user's own formula, against the exact measure."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import sympy
from sympy import Expr

from derive import _limits
from derive._engine.weights import WEIGHTS
from derive._errors import AssumptionError, InputError
from derive._kernels.kernel import Formula
from derive._numbers import as_float, constant
from derive._precise.context import bits_for
from derive._regimes.entry import REGIMES, expansion
from derive._series import Series
from derive.laws._spec import patience
from verify._checks import CONFIRMED, NOT_APPLICABLE, Check
from verify._exact import measures_to_at_least
from verify._rates.formulas import UserFormula
from verify._rates.ladder import Climb, Sampler, climb, measured
from verify._rates.settings import PARAMETERS, Setting, given_values, require_known, setting_of
from verify._rates.slopes import Point, Trend, read
from verify._rates.verdict import Claim, as_power, judged

# A float formula is trusted down to this share of its value, and its slope to this tolerance.
_ROUNDING, _ROUGHLY_SETTLED = 1e-13, 5e-3


def rate(
    law: Any,
    regime: str,
    measure: str,
    order: int = 1,
    *,
    at: Mapping[Any, Any] | None = None,
    formula: Any = None,
    remainder: Any = None,
    log_power: Any = 0,
    scaling: str = "standard",
) -> Check:
    """Measure the power of R in ``|exact - formula|``, at real-valued n, and judge the claim.

    The formula is the engine's expansion of that ``order``, or your own ``formula``: text, a sympy
    expression, a `derive.Series`, or a function of ``R`` and the parameters by name. The claim is
    that the error is ``O(R**remainder * log(R)**log_power)``; by default, the engine's remainder.
    ``at`` gives mu, the regime's parameters and any other symbol; what it leaves out is chosen.
    In the QD regime the error is taken relative to the series' exponentially small prefactor.

    >>> check = rate("uniform(0, 6)", "ed", "wait", at={"mu": "1/3", "gamma": "1/10"})
    >>> check.verdict, round(check.observed, 2), round(check.constant, 4)
    ('confirmed', -1.0, -1.5)
    >>> rate("uniform(0, 6)", "ed", "wait", formula="6*gamma", remainder=-1).verdict
    'refuted'
    """
    regime, measure = (
        _limits.one_of(regime, "regime", REGIMES),
        _limits.one_of(measure, "measure", WEIGHTS),
    )
    order = _limits.whole_number(order, "order", _limits.ORDER)
    scaling = _limits.one_of(scaling, "scaling", ("standard", "critical"))
    if isinstance(formula, Series):
        if remainder is None:
            remainder, log_power = formula.remainder, int(formula._logarithmic)
        formula = formula.expr
    own = None if formula is None else UserFormula(formula)
    known = {"mu", *PARAMETERS[regime], *(symbol.name for symbol in patience(law).parameters)}
    law, given = given_values(law, at)
    require_known(
        given, known | (own.names if own else set()) | ({"alpha"} if regime == "ed_qed" else set())
    )
    law._require_numbers()
    title = REGIMES[regime]._title + " critical" * (scaling == "critical")
    name = f"{title} {measure}, {'your formula' if own else f'order {order}'}"
    try:
        setting = setting_of(law, regime, scaling, given)
        claim = _claim(
            setting,
            measure,
            order,
            name,
            engine_needed=own is None or remainder is None or regime == "qd",
        )
    except AssumptionError as refusal:
        return not_applicable(name, refusal)
    if regime == "qd":
        claim = replace(claim, scaled=expansion("qd", law, 1)[measure]._prefactor != 1)
    if remainder is not None:
        claimed = (
            -math.inf
            if remainder in (-math.inf, -sympy.oo, "-oo", "-inf")
            else as_float(constant(remainder, "remainder"))
        )
        claim = replace(
            claim,
            power=claimed,
            log_power=as_float(constant(log_power, "log_power")),
            next_term=lambda: None,
        )
    if own is None:
        series = expansion(regime, law, order, scaling)[measure]
        return judged(
            replace(claim, curve=(f"{title} {measure}", f"order {order}")),
            _climbed(setting, measure, _evaluator(series, setting), claim),
        )
    own.bind(setting.at)
    return _own_verdict(setting, measure, own, replace(claim, next_term=lambda: None))


def not_applicable(name: str, refusal: AssumptionError | str) -> Check:
    """The assumption that fails, without the remedy that follows it in an error message."""
    return Check(name, NOT_APPLICABLE, str(refusal).partition("; use ")[0])


def standard_values(setting: Setting, load: Any) -> dict[str, Any]:
    return {"R": load, **{name: setting.at[name] for name in ("mu", *PARAMETERS[setting.regime])}}


def _evaluator(series: Series, setting: Setting) -> Callable[[Expr, int], Any]:
    return lambda load, digits: series._formula.precisely(
        standard_values(setting, load), bits_for(digits) + 16
    )


def _claim(setting: Setting, measure: str, order: int, name: str, *, engine_needed: bool) -> Claim:
    """What the engine says of the error. A user's claim needs only the spacing of the powers."""

    def series_of(length: int) -> Series:
        return expansion(setting.regime, setting.law, length, setting.scaling)[measure]

    try:
        series = series_of(order)
        series.kernel().checked_point(standard_values(setting, 1), remainder=True)
    except AssumptionError:
        if engine_needed:
            raise
        return Claim(name, math.nan, 0.5, setting.at)
    return claim_of(
        name,
        series,
        lambda: series_of(order + 1),
        standard_values(setting, 1),
        setting.at,
        1 if setting.regime in ("ed", "qd") else 0.5,
    )


def claim_of(
    name: str,
    series: Series,
    longer: Callable[[], Series],
    values: Mapping[str, Any],
    at: Mapping[str, Any],
    widest: float,
) -> Claim:
    """The claim that a series makes, with the next term taken from a ``longer`` one."""
    try:
        following: Series | None = longer()
    except (AssumptionError, InputError):
        following = None
    powers = [
        as_power(p)
        for p in (*series.powers, series.remainder, *([following.remainder] if following else []))
    ]
    gap = min([widest, *(a - b for a, b in pairwise(powers) if a > b)])

    def next_term() -> float | None:
        if following is None or series.remainder not in following.powers:
            return None
        coefficient = following._coefficients[following.powers.index(series.remainder)]
        value = float(Formula(coefficient, following._definitions).precisely(values, 40, -200))
        return None if math.isnan(value) else value if abs(value) > 1e-50 else 0.0

    return Claim(name, as_power(series.remainder), gap, at, int(series._logarithmic), next_term)


def _sampler(setting: Setting, measure: str, formula: Callable[[Expr, int], Any]) -> Sampler:
    series = expansion("qd", setting.law, 1)[measure] if setting.regime == "qd" else None
    prefactor = Formula(series._prefactor, series._definitions) if series else None

    def sample(load: Expr, digits: int) -> tuple[Any, Any] | None:
        if not setting.exists(load):
            return None
        arrival, service, deadline = setting.queue(load)
        exact = getattr(
            measures_to_at_least(
                setting.law, arrival, service, setting.servers(load), deadline, digits
            ),
            measure,
        )
        value = formula(load, digits)
        if prefactor is None:
            return exact, value
        scale = prefactor.precisely(standard_values(setting, load), bits_for(digits) + 16)
        return scale.context.convert(exact) / scale, scale.context.convert(value) / scale

    return sample


def _climbed(
    setting: Setting, measure: str, formula: Callable[[Expr, int], Any], claim: Claim
) -> Climb:
    return climb(_sampler(setting, measure, formula), claim.power, claim.gap)


def _own_verdict(setting: Setting, measure: str, own: UserFormula, claim: Claim) -> Check:
    full = _climbed(setting, measure, own, claim)
    check = judged(claim, full)
    if check.verdict == CONFIRMED or not own.rounded or not _within_rounding(full):
        return check
    sample, points = _sampler(setting, measure, own), []
    for step in range(1, 60):
        point = measured(sample, sympy.Integer(round(10 ** min(1 + step / 4 / claim.gap, 300))), 24)
        if point and point.error and abs(point.error) > 300 * _ROUNDING * point.size:
            points.append(point)
        elif point and len(points) > 1:
            break
    note = (
        "; the formula is computed in floating point, so the ladder ends where rounding would show"
    )
    return judged(
        claim,
        Climb(
            tuple(points),
            read(points[::-1][::2][::-1] if len(points) > 7 else points, _ROUGHLY_SETTLED),
        ),
        note,
    )


def _within_rounding(full: Climb) -> bool:
    """Whether the error at the top is mere rounding, of the formula or of a constant in it."""
    seen: list[Point] = [point for point in full.points if point.error and point.size]
    if len(seen) < 2:
        return False
    before, last = seen[-2:]
    share = abs(last.error) / last.size
    if full.reading.trend is not Trend.POWER:
        return bool(share < _ROUNDING)
    leading = float(last.size.context.log(last.size / before.size)) / (
        last.log_load - before.log_load
    )
    return bool(share * last.load ** (leading - full.reading.power) < _ROUNDING)
