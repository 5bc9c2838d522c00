"""Arithmetic on truncated series in the load R. Each result carries its own remainder."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.terms import Terms, in_powers, raised_product
from derive._core.display import as_text
from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import common_factor, distributed, revealed, size, substitute
from derive._core.formula import Assumption
from derive._core.limits import brief
from derive.laws._generic import OfGeneric

_LONGEST_MULTIPLIED, _LONGEST_PLAIN = 400, 3_000
_SMOOTH = (sympy.exp, sympy.sin, sympy.cos, sympy.atan, sympy.tanh, sympy.erf, sympy.erfc)
_ARGUMENT = sympy.Dummy(real=True)


class NoLeadingTerm(Exception):
    """An operation needs the leading term of a series, all of whose known terms vanish."""

    def __init__(self, series: "Truncated") -> None:
        self.series = series


@dataclass(frozen=True)
class Truncated:
    """``prefactor * (sum(coefficient * R**power) + O(R**remainder))``, largest power first.

    The prefactor is a product of names of exponentially small numbers. It is 0 for a series that
    is known to be just 0.
    """

    terms: tuple[tuple[Expr, Expr], ...]
    remainder: Expr = -oo
    prefactor: Expr = S.One

    @classmethod
    def exactly(cls, terms: Terms) -> "Truncated":
        return cls(tuple((t.load_power, t.coefficient) for t in terms), -oo, S(int(bool(terms))))

    @classmethod
    def of(cls, value: Expr) -> "Truncated":
        terms = in_powers(value)
        if terms is None:
            raise AssumptionError(f"{brief(value)} is not a sum of powers of R", USE_EXACT)
        return cls.exactly(terms)

    @property
    def lead(self) -> Expr:
        """A bound on its power of R."""
        return next((p for p, c in self.terms if c != 0), self.remainder)

    @property
    def says_nothing(self) -> bool:
        """Whether it is a bare remainder, which an exponentially large factor has undone."""
        return not self.terms and self.prefactor.as_numer_denom()[1] != 1

    def first(self, count: int) -> "Truncated":
        """The first ``count`` terms."""
        dropped = [p for p, c in self.terms[count:] if c != 0 or self.remainder != -oo]
        return replace(self, terms=self.terms[:count], remainder=max([self.remainder, *dropped]))


@dataclass(frozen=True)
class Arithmetic:
    """What the operations cannot tell for themselves, they ask."""

    width: int
    """The most terms that are worked out of a series that has no end."""
    vanishes: Callable[[Expr], bool]
    """Whether a coefficient is 0 whatever its symbols."""
    require: Callable[[Expr, bool], None]
    """Is told of a coefficient that must not be 0 or, with True, must be positive."""
    exceeds: Callable[[Expr, Expr], bool | None]
    """Whether one name of a prefactor is far larger than another."""

    def stripped(self, series: Truncated) -> Truncated:
        """Without the leading terms that cancel."""
        terms = series.terms
        while terms and (terms[0][1] == 0 or self.vanishes(terms[0][1])):
            terms = terms[1:]
        return replace(series, terms=terms)

    def add(self, a: Truncated, b: Truncated) -> Truncated:
        if a.prefactor != b.prefactor:
            return a if self._is_larger(a.prefactor, b.prefactor) else b
        return _gathered([*a.terms, *b.terms], max(a.remainder, b.remainder), a.prefactor)

    def _is_larger(self, a: Expr, b: Expr) -> bool:
        if 0 in (a, b):
            return bool(b == 0)
        powers = (a / b).as_powers_dict()
        over, under = (
            [n for n, k in powers.items() if k * side > 0 and n != 1] for side in (1, -1)
        )
        larger = None
        if not over or not under:
            larger = not over
        elif len(powers) == 2 and (first := self.exceeds(over[0], under[0])) is not None:
            surplus = powers[over[0]] + powers[under[0]]
            larger = first if (surplus <= 0 if first else surplus >= 0) else None
        if larger is None:
            raise AssumptionError(
                "it is not known which of two exponentially small terms is the larger",
                "expand each by itself",
            )
        return larger

    def multiply(self, a: Truncated, b: Truncated) -> Truncated:
        if 0 in (a.prefactor, b.prefactor):
            return Truncated.of(S.Zero)
        remainder = max(a.remainder + b.lead, b.remainder + a.lead)
        terms = [(p + q, c * d) for p, c in a.terms for q, d in b.terms if p + q > remainder]
        return _gathered(terms, remainder, a.prefactor * b.prefactor)

    def power(self, base: Truncated, exponent: Expr) -> Truncated:
        if exponent.is_Integer and 0 < exponent <= self.width + 4:
            return reduce(self.multiply, [base] * int(exponent))
        base = self.stripped(base)
        if not base.terms and exponent > 0 and base.remainder == -oo:
            return Truncated((), -oo, base.prefactor**exponent)
        if not base.terms:
            raise NoLeadingTerm(base)
        (lead, first), *rest = base.terms
        self.require(first, not exponent.is_Integer)
        inverse = raised_product(first, S.NegativeOne)
        small = _gathered([(p - lead, c * inverse) for p, c in rest], base.remainder - lead)
        head = ((lead * exponent, raised_product(first, exponent)),)
        binomial = self._composed(lambda j: sympy.ff(exponent, j) / sympy.factorial(j), small)
        return self.multiply(Truncated(head, -oo, base.prefactor**exponent), binomial)

    def _composed(self, taylor: Callable[[int], Expr], small: Truncated) -> Truncated:
        """The sum of ``taylor(j) * small**j``."""
        top = small.terms[0][0] if small.terms else small.remainder
        total = Truncated(((S.Zero, taylor(0)),), max(small.remainder, top * self.width))
        raised, j = Truncated.of(S.One), 1
        while top * j > total.remainder:
            raised = _gathered(self.multiply(raised, small).terms, total.remainder)
            terms = [(p, taylor(j) * c) for p, c in raised.terms]
            total, j = _gathered([*total.terms, *terms], total.remainder), j + 1
        return total

    def function(self, node: Expr, argument: Truncated) -> Truncated:
        """A smooth function of a series that has a limit."""
        argument = self.stripped(argument)
        if argument.prefactor != 1 and argument.prefactor.as_numer_denom()[1] == 1:
            argument = Truncated(())
        if not argument.terms and argument.remainder >= 0:
            raise NoLeadingTerm(argument)
        limit = dict(argument.terms).get(S.Zero, S.Zero)
        smooth = isinstance(node, _SMOOTH) or type(node).__name__.startswith("Normal")
        if isinstance(node, sympy.log) and argument.lead == 0:
            self.require(limit, True)
        elif not smooth or argument.lead > 0 or argument.prefactor != 1:
            raise AssumptionError(
                f"the {type(node).__name__} of this measure is not expanded in powers of R",
                USE_EXACT,
            )
        of_one = node.func(*node.args[:-1], _ARGUMENT)
        small = replace(argument, terms=tuple(term for term in argument.terms if term[0] < 0))
        return self._composed(
            lambda j: (
                substitute(of_one.diff(_ARGUMENT, j), {_ARGUMENT: limit}) / sympy.factorial(j)
            ),
            small,
        )

    def evaluate(self, formula: Expr, values: Mapping[Expr, Callable[[], Truncated]]) -> Truncated:
        """A formula in symbols that stand for series."""
        if formula in values:
            return values[formula]()
        if not formula.has(*values):
            return Truncated.of(formula)
        if formula.is_Add or formula.is_Mul:
            parts = (self.evaluate(argument, values) for argument in formula.args)
            return reduce(self.add if formula.is_Add else self.multiply, parts)
        if formula.is_Pow and revealed(formula.exp).is_Rational:
            return self.power(self.evaluate(formula.base, values), revealed(formula.exp))
        if not formula.is_Function or isinstance(formula, sympy.Piecewise):
            raise AssumptionError("this formula has no series in powers of R", USE_EXACT)
        return self.function(formula, self.evaluate(formula.args[-1], values))


def _gathered(
    terms: Iterable[tuple[Expr, Expr]], remainder: Expr, prefactor: Expr = S.One
) -> Truncated:
    groups: dict[Expr, list[Expr]] = defaultdict(list)
    for p, coefficient in terms:
        if p > remainder:
            groups[p].append(coefficient)
    summed = ((p, _shortest(sympy.Add(*groups[p]))) for p in sorted(groups, reverse=True))
    return Truncated(tuple(summed), remainder, prefactor)


def _shortest(coefficient: Expr) -> Expr:
    """Multiplied out, if that is shorter. Much cancels where it holds no special function."""
    plain = not coefficient.has(sympy.Function)
    longest = _LONGEST_PLAIN if plain else _LONGEST_MULTIPLIED
    if size(coefficient, longest) >= longest:
        return coefficient
    forms = [common_factor(distributed(coefficient)), coefficient]
    powers = [node.exp for node in coefficient.atoms(sympy.Pow) if node.base.is_Add]
    if powers and (plain or size(coefficient, 120) < 120) and all(k in (2, 3, 4) for k in powers):
        forms.append(common_factor(distributed(sympy.expand_multinomial(coefficient))))
    return min(forms, key=size)


def leading_assumption(coefficient: Expr, positive: bool) -> Assumption | None:
    """What `Arithmetic.require` was told, unless it is sure to hold."""
    if coefficient.is_positive or (coefficient.is_negative and not positive):
        return None
    if positive and coefficient.is_negative:
        raise AssumptionError("the measure takes a root or a logarithm of a negative number")
    short = size(coefficient, 20) < 20 and not coefficient.has(sympy.Piecewise)
    subject = as_text(coefficient) if short else "the leading term of a part"
    text = f"{subject} {'> 0' if positive else 'other than 0'}"
    margin = coefficient if positive else sympy.Abs(coefficient, evaluate=False)
    return Assumption(text, None if margin.has(OfGeneric) else margin)
