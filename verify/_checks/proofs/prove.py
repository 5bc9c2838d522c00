"""A bound on the error of an expansion, or of a user's own formula, at every load."""

from __future__ import annotations

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import sympy
from flint import arb
from sympy import Expr

from derive._asymptotics import Series
from derive._core import (
    POSITIVE,
    AssumptionError,
    InputError,
    Number,
    PrecisionError,
    brief,
    checked_order,
    constant,
    keeps_precision,
)
from derive._core.display import as_text, figure, power_of_load
from derive._model import (
    MEASURES,
    STAFFING_REGIMES,
    LawLike,
    MeasureName,
    RegimeName,
    measure_named,
    patience,
    regime_named,
)
from derive.symbols import R
from verify._checks.proofs.claim import Claim, Difference
from verify._checks.proofs.cover import Cover
from verify._checks.proofs.far import side_remainder
from verify._checks.proofs.question import Question, read_power, read_ranges
from verify._checks.proofs.result import Proof, bound_text
from verify._checks.rates.points import named_values
from verify._exact.balls.law.stretches import ball_law
from verify._exact.balls.real.arithmetic import (
    NOT_PROVED,
    PROVED,
    REFUTED,
    Unproved,
    precision,
    two_to,
)
from verify._exact.balls.real.constants import sign_of
from verify._exact.balls.real.evaluate import value

_DIGITS = 4


@keeps_precision
def prove(
    law: LawLike,
    regime: RegimeName,
    measure: MeasureName,
    order: int = 1,
    *,
    at: Mapping[str, Any] | Mapping[sympy.Symbol, Any] | None = None,
    min_load: Number = 10,
    formula: Number | Series | None = None,
    remainder: Number | None = None,
) -> Proof:
    """Prove that ``|exact - formula| <= C * R**p`` for every real ``R >= min_load``, and find C.

    The law must be smooth on each side of the peak of the offered wait, with no atom there.
    docs/proofs.md has the argument, and says what is trusted.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it. Each symbol needs one value in ``at``.
    regime : {"qed", "ed", "ed_qed"}
        How the servers n, a real number, grow with the load R.
    measure : {"delay", "abandon", "wait", "tail", "service_level"}
        The measure that the formula approximates.
    order : int, default 1
        The order of the engine's expansion.
    at : mapping
        mu and the regime's parameters. Each is a number, or a pair ``(low, high)``: the bound is
        then uniform on that closed interval. A float means the simplest fraction that it rounds
        from, and text is a formula.
    min_load : number, default 10
        The least load. The queue must have servers there, and be stable.
    formula : str, sympy.Expr or Series, optional
        Your own formula, in place of the engine's. It may use ``n``, ``lambda`` and ``T``. Its
        constants are taken as exact.
    remainder : number, optional
        The power p, from -8 to 0. By default it is that of the engine's expansion. Where that
        error is below every power, p is ``-order`` in ED and ``-(order + 1)/2`` in ED+QED.

    Returns
    -------
    Proof
        Its verdict is "proved", "refuted" or "not proved".

    Examples
    --------
    >>> law, at = "uniform(0, 6)", {"mu": "1/3", "gamma": "1/5"}
    >>> proof = prove(law, "ed", "wait", at=at, min_load=100)
    >>> proof.verdict, round(proof.constant, 1), proof.power
    ('proved', 1.5, -1.0)
    >>> prove(law, "ed", "wait", at=at, formula="6*gamma").reason
    'exact - formula has the term -0.12, above R^(-1)'
    """
    named, asked = regime_named(regime), measure_named(measure)
    if named not in STAFFING_REGIMES:
        raise InputError(f"a proof is for qed, ed or ed_qed, not {named.name}", "use verify.rate")
    if asked.listed not in MEASURES:
        names = ", ".join(each.name for each in MEASURES)
        raise InputError(f"a proof is for {names}; not for {asked.name}", "use verify.rate")
    question = Question(
        patience(law),
        named,
        asked.listed,
        checked_order(order),
        read_ranges(named_values(at)),
        formula,
        None if remainder is None else read_power(remainder),
        constant(min_load, "min_load", POSITIVE),
    )
    claim = None
    try:
        _ = question.setting.sides
        claim = question.claim()
        return _judged(question, claim)
    except (AssumptionError, PrecisionError) as failure:
        return _outcome(question, claim, NOT_PROVED, failure.reason)


def _judged(question: Question, claim: Claim) -> Proof:
    _require_series(claim)
    if (difference := claim.difference()) is not None:
        return _refuted(question, claim, difference)
    claim.require_equal_terms(claim.power)
    _require_queues(claim)
    if not all(map(claim.setting.box.is_analytic, claim.series.terms)):
        raise Unproved(
            "the formula is not shown to be analytic in its parameters, on their intervals"
        )
    cover = Cover(claim)
    found = _decimal(cover.constant(), ROUND_CEILING)
    reason = (
        f"|exact - formula| <= {bound_text(found, claim.power)} "
        f"for every real R >= {as_text(question.min_load)}"
    )
    attained = _decimal(cover.attained, ROUND_FLOOR)
    if attained > found:
        raise Unproved("its bounds from above and below disagree, which is a fault of mmng")
    return _outcome(question, claim, PROVED, reason, constant=found, attained=attained)


def _require_series(claim: Claim) -> None:
    """That the measure and the formula have expansions, at each point where terms are compared."""
    with precision(claim.bits):
        for box in claim.setting.box.samples():
            for bell in claim.bells:
                side_remainder(bell, box, two_to(-60), claim.order + 2)
            try:
                claim.series.rest(box, sympy.Integer(2) ** 120, claim.power)
            except Unproved as failure:
                cause = f"the formula has no power series in 1/sqrt(R) at R = oo: {failure.reason}"
                raise Unproved(cause) from None


def _require_queues(claim: Claim) -> None:
    """For a clear reason. Every cell of the proof checks it again."""
    with precision(claim.bits):
        for box in claim.setting.box.samples():
            share = value(claim.setting.servers / R, box.balls() | {R: value(claim.min_load)})
            if not ball_law(claim.setting.law).falls_below(share):
                raise Unproved(
                    f"at R = {brief(claim.min_load)} the queue is not shown to have enough servers "
                    "to be stable, so min_load must be higher"
                )


def _refuted(question: Question, claim: Claim, difference: Difference) -> Proof:
    term = sympy.Float(difference.coefficient.mid().str(15, radius=False), 15) * difference.shape
    shape = "" if difference.shape == 1 else f"*{power_of_load(difference.power)}"
    shape += f"*{as_text(sympy.log(R) ** difference.logarithms)}" if difference.logarithms else ""
    size = difference.coefficient.mid().str(6, radius=False)
    size = figure(float(size)) if float(size) else size
    where = ", ".join(f"{s} = {as_text(ends[0])}" for s, ends in difference.where.sides.items())
    reason = (
        f"exact - formula has the term {size}{shape}, above {power_of_load(claim.power)}"
        f"{where and f', at {where}'}"
    )
    try:
        claim.require_equal_terms(difference.power, difference.logarithms)
    except Unproved:
        reason += ", unless it has a higher one that is too small to see"
    return _outcome(question, claim, REFUTED, reason, term=term)


def _outcome(
    question: Question,
    claim: Claim | None,
    verdict: str,
    reason: str,
    *,
    constant: float | None = None,
    attained: float | None = None,
    term: Expr | None = None,
) -> Proof:
    power = claim.power if claim else question.stated_power
    return Proof(
        verdict,
        reason,
        question.measure.name,
        constant,
        attained,
        math.nan if power is None else _at_least(power),
        _at_least(question.min_load),
        claim.formula if claim else None,
        term,
        question.wording(is_read=claim is not None),
    )


def _at_least(number: Expr) -> float:
    found = float(number)
    while sign_of(sympy.Rational(found) - number) not in (0, 1):
        found = math.nextafter(found, math.inf)
    return found


def _decimal(ball: arb, rounding: str) -> float:
    """A few digits. Both they and their float lie on the safe side."""
    side = 1 if rounding == ROUND_CEILING else -1
    with precision(128):
        ball *= 1 + side * two_to(-48)
        mantissa, exponent = (ball.upper() if side > 0 else ball.lower()).man_exp()
    exponent = int(exponent)
    if side < 0 and exponent < -2000:
        return 0.0
    above, below = int(mantissa) << max(exponent, 0), 1 << max(-exponent, 0)
    found = float(Context(_DIGITS, rounding).divide(above, below))
    if side > 0 and not 1e-300 < found < math.inf:
        raise Unproved("the constant lies beyond the range of floats")
    return found if found > 1e-300 else 0.0
