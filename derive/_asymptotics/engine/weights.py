"""The measures. Each is the mean of a weight, given here as a series around a region's anchor."""

from collections.abc import Callable
from dataclasses import dataclass

from sympy import Expr, S

from derive._asymptotics.engine.moments import Span
from derive._asymptotics.engine.regions import Region, Term


@dataclass(frozen=True)
class Setting:
    """A regime, as the engine sees it."""

    regions: tuple[Region, ...]
    """Where the mass lies."""
    remote: tuple[Region, ...]
    """Where only a weight lies, exponentially far below the peak."""
    survival_at_zero: Expr
    deadline: tuple[Expr, Expr]
    """(c, p): the deadline lies ``c * R**-p`` to the right of the anchor."""
    survival_at_deadline: tuple[Term, ...]


Weight = tuple[list[Term], Span]
_NOTHING: Weight = ([], Span.ALL)


def _constant(value: Expr) -> Term:
    return Term(S.Zero, S.Zero, S(value))


def _drop(region: Region, sign: int) -> list[Term]:
    return [Term(S.Zero, k, sign * c) for k, c in region.drops]


def _delay(setting: Setting, region: Region) -> Weight:
    return ([_constant(setting.survival_at_zero)], Span.ALL) if region.waiting else _NOTHING


def _abandon(setting: Setting, region: Region) -> Weight:
    return (
        ([_constant(1 - region.survival), *_drop(region, 1)], Span.ALL)
        if region.waiting
        else _NOTHING
    )


def _wait(setting: Setting, region: Region) -> Weight:
    survival = [_constant(region.survival), *_drop(region, -1)]
    integral = [Term(S.Zero, k + 1, c / (k + 1)) for _, k, c in survival]
    return ([_constant(region.truncated_mean), *integral], Span.ALL) if region.waiting else _NOTHING


def _tail(setting: Setting, region: Region) -> Weight:
    return (list(setting.survival_at_deadline), Span.ABOVE) if region.waiting else _NOTHING


def _service_level(setting: Setting, region: Region) -> Weight:
    if not region.waiting:
        return [_constant(S.One)], Span.ALL
    return [_constant(region.survival), *_drop(region, -1)], Span.BELOW


WEIGHTS: dict[str, Callable[[Setting, Region], Weight]] = {
    "delay": _delay,
    "abandon": _abandon,
    "wait": _wait,
    "tail": _tail,
    "service_level": _service_level,
}
