"""Balls that contain the exact measures."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import sympy
from flint import arb

from derive._core import (
    AccuracyWarning,
    InputError,
    Number,
    checked_digits,
    keeps_precision,
)
from derive._core.display import Table, Tabular
from derive._model import (
    ALL_MEASURES,
    AllMeasureFields,
    AnyMeasure,
    LawLike,
    Measure,
    Quantile,
    Quantity,
    Weight,
    holds_measures,
    require_known,
    with_source,
)
from verify._exact.balls.law.stated import parts_of
from verify._exact.balls.queue.means import BallQueue, means
from verify._exact.balls.queue.quantiles import quantile_of
from verify._exact.balls.real.arithmetic import (
    INFINITY,
    Unproved,
    precision,
    within,
)
from verify._exact.balls.real.evaluate import value

# Bits beyond those asked for, for a measure whose terms cancel.
_EXTRA_BITS = (0, 64, 256, 768)


@holds_measures(ALL_MEASURES)
@dataclass(frozen=True, repr=False, eq=False)
class Enclosure(Tabular, AllMeasureFields[arb], AnyMeasure[arb]):
    """Balls that are proved to contain the measures of one queue, from `verify.enclose`.

    An index gives any measure by its text, such as ``found["Var[W]"]``. With no servers, an
    attribute that needs a served caller or a server is None.

    Attributes
    ----------
    *measures : flint.arb
        One attribute for each measure; ``help`` lists them.
    digits : int
        The significant digits that were asked for.
    table : Table
        One row for each measure, with its ball as text. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> found = enclose("exponential(mean=1)", arrival_rate=1, service_rate=1, servers=1)
    >>> found["Var[N]"].contains(1), found.tail
    (True, None)
    """

    digits: int

    def __getstate__(self) -> dict[str, object]:
        state = super().__getstate__()
        return {name: _Packed(v) if isinstance(v, arb) else v for name, v in state.items()}

    @property
    def table(self) -> Table:
        """One row for each measure that has a value."""
        balls = ((measure.name, getattr(self, measure.name)) for measure in ALL_MEASURES)
        rows = tuple((name, ball.str(self.digits)) for name, ball in balls if ball is not None)
        return Table(("measure", "ball"), rows)


@dataclass(frozen=True)
class _Packed:
    """flint's balls do not pickle. This one comes back as its ball."""

    ball: arb

    def __reduce__(self) -> tuple[object, ...]:
        if not self.ball.is_finite():
            return arb, ("inf" if self.ball == INFINITY else "[0 +/- inf]",)
        return arb, tuple(tuple(map(int, p.man_exp())) for p in (self.ball.mid(), self.ball.rad()))


@keeps_precision
def enclose(
    law: LawLike,
    *,
    arrival_rate: Number,
    service_rate: Number,
    servers: Number,
    deadline: Number | None = None,
    digits: int = 30,
) -> Enclosure:
    """Balls that provably contain the measures of M/M/n+G. docs/proofs.md has the argument.

    It shares no evaluator with `verify.exact`, so the two check each other.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    arrival_rate : number
        Calls in one unit of time. The law, the rates and the deadline share that unit. Here and
        below, a float means the simplest fraction that it rounds from, and text is a formula.
    service_rate : number
        One over the mean service time.
    servers : number
        The number of servers. It may be fractional or 0.
    deadline : number, optional
        The time that ``tail`` and ``service_level`` refer to.
    digits : int, default 30
        Up to 1000. A ball's radius is then at most ``10**-digits`` of its size.

    Returns
    -------
    Enclosure
        Each measure is a ``flint.arb``. An index gives any other by its text.

    Raises
    ------
    PrecisionError
        If a step is not proved, such as that the law is one, or that the queue is stable.

    Warns
    -----
    AccuracyWarning
        If a ball is wider than the digits ask. It still contains the measure.

    Examples
    --------
    >>> found = enclose("exponential(mean=1)", arrival_rate=1, service_rate=1, servers=1)
    >>> found.delay.str(25, radius=False)
    '0.6321205588285576784044762'
    >>> bool(found["P[Q == 2]"] < 0.0614)
    True
    """
    require_known(arrival_rate, "an enclosure", "use verify.exact")
    queue = BallQueue.read(law, arrival_rate, service_rate, servers, deadline)
    source = _Source(queue, checked_digits(digits))
    listed = [m for m in ALL_MEASURES if deadline is not None or not m.needs_deadline]
    found = dict.fromkeys(ALL_MEASURES) | source.balls(listed)
    result = Enclosure(**{m.name: ball for m, ball in found.items()}, digits=source.digits)
    return with_source(result, source)


@dataclass(frozen=True)
class _Source:
    queue: BallQueue
    digits: int

    def __call__(self, measure: Measure) -> arb:
        if measure.needs_deadline and self.queue.deadline is None:
            raise InputError(f"{measure.name} needs a deadline", "give deadline=")
        (found,) = self.balls([measure.for_servers(self.queue.servers)]).values()
        if found is None:
            raise InputError(
                f"{measure.name} is undefined here, or is conditioned on an impossible event"
            )
        return found

    def balls(self, measures: list[Measure]) -> dict[Measure, arb | None]:
        bits = self.digits * 10 // 3 + 4
        found: dict[Measure, arb | None] = {}
        for extra in _EXTRA_BITS:
            quantities = [measure.quantity for measure in measures]
            found.update(zip(measures, enclosed(self.queue, quantities, bits + extra), strict=True))
            measures = [m for m in measures if self._may_sharpen(found[m], bits - 2)]
            if not measures:
                break
        if names := ", ".join(m.name for m, ball in found.items() if not _is_sharp(ball, bits - 2)):
            warnings.warn(
                f"the ball of {names} holds the true value, but not to {self.digits} digits",
                AccuracyWarning,
                stacklevel=4,
            )
        return found

    def _may_sharpen(self, ball: arb | None, bits: int) -> bool:
        """With no servers, a ball that is not finite stands for a mean that is not found."""
        is_lost = ball is not None and self.queue.servers == 0 and not ball.is_finite()
        return not is_lost and not _is_sharp(ball, bits)


def _is_sharp(ball: arb | None, bits: int) -> bool:
    return ball is None or ball.is_exact() or ball.rel_accuracy_bits() >= bits


def enclosed(queue: BallQueue, quantities: list[Quantity], bits: int) -> list[arb | None]:
    """None for one that is undefined. Cancellation may leave a ball with fewer bits."""
    with precision(queue.bits_for(bits)):
        parts_of(queue.law)
        parts = {part for quantity in quantities for part in quantity.parts.values()}
        weights = sorted((part for part in parts if isinstance(part, Weight)), key=str)
        found: dict[Weight | Quantile, arb] = dict(means(queue, weights, bits + 4).items())
        found |= {p: quantile_of(queue, p, bits) for p in parts if isinstance(p, Quantile)}
        return [
            _evaluated(queue, quantity, {name: found[p] for name, p in quantity.parts.items()})
            for quantity in quantities
        ]


def _evaluated(queue: BallQueue, quantity: Quantity, parts: dict[sympy.Symbol, arb]) -> arb | None:
    formula = queue.at(quantity.expression)
    if formula.has(sympy.zoo, sympy.nan):
        return None
    if formula in parts and not quantity.conditions:
        return parts[formula]
    try:
        chances = [value(queue.at(chance), parts) for chance in quantity.conditions.values()]
        if any(chance.is_zero() for chance in chances):
            return None
        # What is given must be shown to happen, even where the formula no longer divides by it.
        return value(formula, parts) if all(c > 0 for c in chances) else within(INFINITY)
    except Unproved:
        return within(INFINITY)
