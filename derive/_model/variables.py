"""A caller's random variables, and their events and means in terms of weights."""

from dataclasses import dataclass, replace

import sympy
from sympy import Expr, S

from derive._core import limits
from derive._core.errors import InputError
from derive._core.expressions.trees import Named, substitute
from derive._core.limits import brief
from derive._model.weights import (
    AFTER_ZERO,
    ANY_DEADLINE,
    EVERYBODY,
    SERVERS,
    Cut,
    Event,
    Outcome,
    Range,
    Weight,
    both,
    either,
    opposite,
)
from derive.symbols import T

V, W, Q, N = (Named(name, real=True) for name in "VWQN")
VARIABLES = (V, W, Q, N)

ALWAYS: Event = (EVERYBODY,)
ABANDONS: Event = (Weight(Outcome.ABANDON),)
IS_SERVED: Event = (Weight(Outcome.SERVED),)
_ALL_BUSY: Event = (Weight(offers=Range((AFTER_ZERO,))),)
_Z = sympy.Dummy("Z", real=True)
_KINKS = (sympy.Max, sympy.Min, sympy.Abs)
_MOST_KINKS, _MOST_TERMS = 4, 300

Combination = dict[Weight, Expr]
"""A sum of weights, each with its coefficient."""


def above(gap: Expr, *, strict: bool = True) -> Event:
    """The event ``gap > 0``, or ``gap >= 0``."""
    gap = sympy.expand_mul(gap)
    present = [variable for variable in VARIABLES if gap.has(variable)]
    if not present:
        loose = gap.xreplace({T: ANY_DEADLINE})
        holds = loose.is_positive if strict else loose.is_nonnegative
        if holds is None:
            raise InputError(f"the comparison of {brief(gap)} with 0 has no V, W, Q or N in it")
        return ALWAYS if holds else ()
    linear = gap.is_polynomial(*present) and _degree(gap) == 1
    slopes = [gap.diff(variable) for variable in present] if linear else [S.NaN]
    rising = slopes[0].is_positive
    signed = rising or slopes[0].is_negative
    for zero in (T, SERVERS):
        # Dividing by it would change the event in a queue where it is 0.
        if signed and slopes[0].has(zero) and gap.subs(zero, 0) == 0:
            raise InputError(
                f"both sides of the comparison of {brief(gap)} with 0 hold a factor that may be 0",
                "cancel it",
            )
    if signed and sympy.expand_mul(gap - slopes[0] * (V - W)) == 0:
        return (ABANDONS if strict else ALWAYS) if rising else (() if strict else IS_SERVED)
    if not signed or len(present) > 1:
        raise InputError(
            f"an event cannot compare {brief(gap)} with 0",
            "compare one of V, W, Q and N with a number or with T, or W with V",
        )
    value = sympy.expand_mul(-gap.subs(present[0], 0) / slopes[0])
    if rising:
        return _beyond(present[0], Cut(value, strict))
    return opposite(_beyond(present[0], Cut(value, not strict)))


def _beyond(variable: Expr, cut: Cut) -> Event:
    if variable == N:
        if Cut(cut.value - SERVERS, cut.after) == Cut(S.Zero, False):
            return _ALL_BUSY
        return (Weight(counts=Range((Cut(cut.value - SERVERS, cut.after),))),)
    if variable != Q:
        span = Range((cut,))
        return both(ALWAYS, (Weight(offers=span) if variable == V else Weight(waits=span),))
    if AFTER_ZERO.precedes(cut):
        return (Weight(counts=Range((cut,))),)
    if cut.precedes(Cut(S.Zero, False)):
        return ALWAYS
    raise InputError(f"Q is compared with {brief(cut.value)}, whose sign is not known", "use N")


def equal(gap: Expr) -> Event:
    """The event ``gap == 0``."""
    return both(above(gap, strict=False), above(-gap, strict=False))


def unequal(gap: Expr) -> Event:
    return either(above(-gap), above(gap))


def mean_over(variable: Expr, event: Event) -> Combination:
    """``E[variable; event]``, for a polynomial in the variables and in their max, min and abs."""
    kinks = [node for node in variable.atoms(*_KINKS) if node.has(*VARIABLES)]
    if len(kinks) > _MOST_KINKS:
        raise InputError(f"a mean takes at most {_MOST_KINKS} of max, min and abs")
    parts: list[Combination]
    if kinks:
        node = min(kinks, key=lambda kink: (sympy.count_ops(kink), str(kink)))
        first, *rest = (node.args[0], -node.args[0]) if isinstance(node, sympy.Abs) else node.args
        second = rest[0] if len(rest) == 1 else node.func(*rest, evaluate=False)
        lead = second - first if isinstance(node, sympy.Min) else first - second
        # At a tie both are equal. N is best cut below n, where the free servers end.
        wins = above(lead, strict=not lead.diff(N).is_positive)
        parts = [
            mean_over(substitute(variable, {node: value}), both(event, where))
            for value, where in ((first, wins), (second, opposite(wins)))
        ]
    elif variable.has(Q):
        parts = [
            mean_over(variable.xreplace({Q: value}), both(event, where))
            for value, where in ((N - SERVERS, _ALL_BUSY), (S.Zero, opposite(_ALL_BUSY)))
        ]
    else:
        parts = [{weight: c} for cell in event for weight, c in _monomials(variable, cell)]
    total: Combination = {}
    for weight, coefficient in (item for part in parts for item in part.items()):
        total[weight] = total.get(weight, S.Zero) + coefficient
    return {weight: c for weight, c in total.items() if c != 0}


def without_constant(variable: Expr) -> Expr:
    """A variable with the same variance, whose moments cancel less."""
    if variable.has(*_KINKS):
        return variable
    return variable - variable.xreplace({V: S.Zero, W: S.Zero, Q: S.Zero, N: SERVERS})


def _monomials(variable: Expr, cell: Weight) -> list[tuple[Weight, Expr]]:
    if not variable.is_polynomial(*VARIABLES):
        raise InputError(
            f"cannot take the mean of {brief(variable)}",
            "a mean takes sums, products and whole powers of V, W, Q and N, and max, min and abs",
        )
    degree = _degree(variable)
    if degree > limits.MOMENT:
        raise InputError(f"the moment of order {degree} is beyond the limit of {limits.MOMENT}")
    # The coefficients stay whole, so that their own powers are never multiplied out.
    names: dict[Expr, Expr] = {}
    shielded = _shielded(variable, names).xreplace({N: _Z + SERVERS})
    if sympy.binomial(degree + len(shielded.free_symbols) - 1, degree) > 10 * _MOST_TERMS:
        raise InputError("the mean has too many terms", "simplify it")
    values = {name: value for value, name in names.items()}
    terms = []
    for (a, b, k), coefficient in sympy.Poly(shielded, V, W, _Z).terms():
        if cell.outcome is Outcome.SERVED:  # W = V
            a, b = 0, a + b
        weight = replace(cell, offer_power=a, wait_power=b, count_power=k)
        terms.append((weight, coefficient.xreplace(values)))
    return terms


def _shielded(node: Expr, names: dict[Expr, Expr]) -> Expr:
    if node.is_Rational or node.is_Symbol:
        return node
    if not node.has(*VARIABLES):
        return names.setdefault(node, sympy.Dummy())
    return node.func(*(_shielded(argument, names) for argument in node.args))


def _degree(node: Expr) -> int:
    """A bound on the degree of a polynomial, without multiplying it out."""
    if not node.has(*VARIABLES):
        return 0
    if node.is_Pow:
        return _degree(node.base) * int(node.exp)
    degrees = [_degree(argument) for argument in node.args]
    return 1 if node.is_Symbol else sum(degrees) if node.is_Mul else max(degrees)


@dataclass(frozen=True)
class Quantile:
    """The least y with ``P[variable <= y | given] >= level``."""

    variable: Expr
    """One of `VARIABLES`."""
    level: Expr
    given: Event

    def __str__(self) -> str:
        return f"Quantile[{self.variable}, {self.level}; {', '.join(map(str, self.given))}]"

    @property
    def is_count(self) -> bool:
        return self.variable in (Q, N)

    @property
    def time_degree(self) -> int:
        return int(not self.is_count)

    @property
    def cuts(self) -> tuple[Cut, ...]:
        return tuple(cut for cell in self.given for cut in cell.cuts)

    def sides(self, value: Expr, *, strict: bool = False) -> tuple[Event, Event]:
        """The given callers whose variable is at most the value, or below it; and the others."""
        beyond = above(self.variable - value, strict=not strict)
        return both(self.given, opposite(beyond)), both(self.given, beyond)
