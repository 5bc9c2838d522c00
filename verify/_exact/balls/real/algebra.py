"""Show that a formula is exactly 0, which no ball can.

A formula becomes a `Form` in atoms, by true identities alone. Balls serve only to find signs. If
the form is 0, so is the formula; if not, nothing follows.
"""

from collections.abc import Callable, Hashable, Mapping
from fractions import Fraction
from math import floor, prod

import sympy
from flint import arb, fmpq
from sympy import Expr, Symbol

from derive._core import brief, revealed
from verify._exact.balls.real import functions
from verify._exact.balls.real.arithmetic import ONE, ZERO, Unproved
from verify._exact.balls.real.evaluate import value
from verify._exact.balls.real.forms import Form, Monomial
from verify._exact.balls.real.identities import reduced, relation_of

_ONCE = Fraction(1)
_MULTIPLIED_OUT = 8
_MOST_DIVISIONS = 2000


class Algebra:
    """Identities near one point of the symbols. Between analytic functions, they then extend."""

    def __init__(self, at: Mapping[Symbol, arb]) -> None:
        self._at = at
        self._forms: dict[Expr, Form] = {}
        self._atoms: dict[Hashable, int] = {}
        self._values: list[arb] = []
        self._sums: dict[int, Form] = {}
        self._logarithms: dict[int, Form] = {}
        """Of the atoms that are exponentials."""
        self._exponentials: dict[Monomial, Callable[[Fraction], Form]] = {}
        """``exp(c*monomial)``, for those monomials for which it is no new atom."""
        self._calls: dict[Hashable, list[tuple[list[Form], Form]]] = {}
        self._relations: list[Form] = []

    def form(self, node: Expr) -> Form:
        if node not in self._forms:
            self._forms[node] = self._read(node)
        return self._forms[node]

    def is_zero(self, form: Form) -> bool:
        if not form or not self.ball(form).contains(0):
            return not form
        form = self._cleared(form)[0]
        for relation in reversed(self._relations):
            form = _remainder(form, self._cleared(relation)[0])
        return not self._cleared(form)[0]

    def ball(self, form: Form) -> arb:
        terms = (
            prod((self._power_of_atom(*entry) for entry in monomial), start=_ball_of(c))
            for monomial, c in form.terms.items()
        )
        return sum(terms, ZERO)

    def _power_of_atom(self, atom: int, exponent: Fraction) -> arb:
        base = arb(-atom) if atom < 0 else self._values[atom]
        if exponent.denominator == 1:
            return functions.whole_power(base, int(exponent))
        return functions.power(base, _ball_of(exponent))

    def _read(self, node: Expr) -> Form:
        if node.is_Rational:
            return Form.of(Fraction(int(node.p), int(node.q)))
        if node.is_Add:
            return Form.sum(map(self.form, node.args))
        if node.is_Mul:
            return prod(map(self.form, node.args), start=Form.of(1))
        if node.is_Pow:
            return self._raised(node.base, revealed(node.exp))
        if node is sympy.E or isinstance(node, sympy.exp):
            return self._exp(self.form(node.exp) if node.args else Form.of(1))
        if isinstance(node, sympy.log):
            return self._log(node.args[0])
        if not node.args:
            return self._signed_atom(node, value(node, self._at))
        simpler = reduced(node, self._sign)
        return self._call(node) if simpler is None else self.form(simpler)

    def _sign(self, node: Expr) -> int | None:
        ball = value(node, self._at)
        if ball.contains(0):
            return 0 if self.is_zero(self.form(node)) else None
        return 1 if ball > 0 else -1

    def _atom(self, key: Hashable, ball: arb) -> int:
        if key not in self._atoms:
            self._atoms[key] = len(self._values)
            self._values.append(ball)
        return self._atoms[key]

    def _signed_atom(self, key: Hashable, ball: arb) -> Form:
        side = -1 if ball < 0 else 1
        return Form.product([(self._atom(key, side * ball), _ONCE)]) * side

    def _call(self, node: Expr) -> Form:
        """Calls of one function on equal arguments are one atom."""
        is_number = [_is_number(argument) for argument in node.args]
        name = (node.func, *(a for a, plain in zip(node.args, is_number, strict=True) if not plain))
        arguments = [self.form(a) for a, plain in zip(node.args, is_number, strict=True) if plain]
        known = self._calls.setdefault((name, tuple(is_number)), [])
        for others, form in known:
            if all(self.is_zero(a - b) for a, b in zip(arguments, others, strict=True)):
                return form
        form = self._forms[node] = self._signed_atom(node, value(node, self._at))
        known.append((arguments, form))
        if isinstance(node, sympy.LambertW):
            ((monomial, side),) = form.terms.items()
            self._exponentials[monomial] = lambda c: self._size(node.args[0] / node, c * side)
        if (relation := relation_of(node)) is not None:
            self._relations.append(self.form(relation))
        return form

    def _raised(self, base: Expr, exponent: Expr) -> Form:
        if not exponent.is_Rational:
            return self._exp(self.form(exponent) * self._log(base))
        if exponent.is_Integer and 0 <= exponent <= _MULTIPLIED_OUT:
            return self.form(base) ** int(exponent)
        side = self._sign(base)
        if side == 0 and exponent > 0:
            return Form.of(0)
        if not side or (side < 0 and not exponent.is_Integer):
            raise Unproved(f"the sign of {brief(base)} is not known")
        size = self._size(base, Fraction(int(exponent.p), int(exponent.q)))
        return -size if side < 0 and exponent % 2 else size

    def _size(self, node: Expr, exponent: Fraction) -> Form:
        """``abs(node)**exponent``."""
        return Form.product((atom, k * exponent) for atom, k in self._factors(node))

    def _factors(self, node: Expr) -> list[tuple[int, Fraction]]:
        """``abs(node)`` as powers of positive atoms."""
        if node.is_Mul:
            return [entry for factor in node.args for entry in self._factors(factor)]
        if node.is_Pow and (exponent := revealed(node.exp)).is_Rational:
            scale = Fraction(int(exponent.p), int(exponent.q))
            return [(atom, k * scale) for atom, k in self._factors(node.base)]
        form = self.form(node)
        factors: list[tuple[int, Fraction]] = []
        if len(form.terms) > 1:
            form, factors = self._cleared(form)
            common = [(atom, min(form.by_power(atom))) for atom in form.atoms]
            form *= Form.product((atom, -k) for atom, k in common)
            factors += common
        if not form or self.ball(form).contains(0):
            raise Unproved(f"the sign of {brief(node)} is not known")
        monomial, size = max(form.terms.items())
        if len(form.terms) > 1:
            form *= (1 if self.ball(form) > 0 else -1) / abs(size)
            atom = self._atom(frozenset(form.terms.items()), self.ball(form))
            self._sums[atom], monomial = form, ((atom, _ONCE),)
        factors = [entry for entry in (*factors, *monomial, *_primes(abs(size))) if entry[1]]
        if not all(atom < 0 or self._values[atom] > 0 for atom, _ in factors):
            raise Unproved(f"the sign of a factor of {brief(node)} is not known")
        return factors

    def _cleared(self, form: Form) -> tuple[Form, list[tuple[int, Fraction]]]:
        """The form with its sums multiplied out, and the powers of sums that were taken out."""
        taken = []
        for atom in sorted(self._sums, reverse=True):
            if atom in form.atoms:
                least = min(form.by_power(atom))
                taken.append((atom, least))
                form = self._expanded(form * Form.product([(atom, -least)]), atom)
        return form, taken

    def _expanded(self, form: Form, atom: int) -> Form:
        parts = []
        for exponent, rest in form.by_power(atom).items():
            whole = max(floor(exponent), 0)
            parts.append(
                rest * Form.product([(atom, exponent - whole)]) * self._sums[atom] ** whole
            )
        return Form.sum(parts)

    def _exp(self, exponent: Form) -> Form:
        for atom in sorted(self._sums, reverse=True):
            exponent = self._expanded(exponent, atom) if atom in exponent.atoms else exponent
        found = Form.of(1)
        for monomial, c in exponent.terms.items():
            if monomial in self._exponentials:
                found *= self._exponentials[monomial](c)
            else:
                single = Form({monomial: _ONCE})
                atom = self._atom(("exp", monomial), self.ball(single).exp())
                self._logarithms[atom] = single
                found *= Form.product([(atom, c)])
        return found

    def _log(self, node: Expr) -> Form:
        if self._sign(node) != 1:
            raise Unproved(f"{brief(node)} is not shown to be positive")
        return Form.sum(self._log_of_atom(atom) * k for atom, k in self._factors(node))

    def _log_of_atom(self, atom: int) -> Form:
        if atom in self._logarithms:
            return self._logarithms[atom]
        form = self._signed_atom(("log", atom), functions.log(self._power_of_atom(atom, _ONCE)))
        ((monomial, side),) = form.terms.items()
        self._exponentials[monomial] = lambda c: Form.product([(atom, c * side)])
        return form


def _ball_of(number: Fraction) -> arb:
    return ONE * fmpq(number.numerator, number.denominator)


def _is_number(argument: sympy.Basic) -> bool:
    return not isinstance(argument, sympy.Lambda | sympy.Tuple) and not argument.is_infinite


def _primes(number: Fraction) -> list[tuple[int, Fraction]]:
    """A large factor may stay composite, which loses identities but makes none up."""
    found = sympy.factorrat(sympy.Rational(number), limit=10_000)
    return [(-int(prime), Fraction(int(count))) for prime, count in found.items() if prime > 1]


def _remainder(form: Form, zero: Form) -> Form:
    """The form less a multiple of another, by long division in one of its atoms."""
    for atom in sorted((atom for atom in zero.atoms if atom >= 0), reverse=True):
        powers = zero.by_power(atom)
        for end, other in ((max, min), (min, max)):
            if len(powers) > 1 and len(powers[end(powers)].terms) == 1:
                return _divided(form, zero, atom, end, other)
    return form


def _divided(
    form: Form, zero: Form, atom: int, end: Callable[..., Fraction], other: Callable[..., Fraction]
) -> Form:
    powers = zero.by_power(atom)
    ((monomial, c),) = powers[end(powers)].terms.items()
    width = max(powers) - min(powers)
    monic = zero * Form.product((a, -k) for a, k in (*monomial, (atom, end(powers)))) * (1 / c)
    for _ in range(_MOST_DIVISIONS):
        own = form.by_power(atom)
        if not own or abs(end(own) - other(own)) < width:
            break
        form -= own[end(own)] * Form.product([(atom, end(own))]) * monic
    return form
