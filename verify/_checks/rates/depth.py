"""How far below a formula's value one of its parts may lie.

A delay of ``1/(1 + 1e-89)`` agrees with 1 to 88 digits, and is not 1. So agreement counts only once
it goes deeper than the formulas do. Every size here is a ratio, which no unit of time changes.
"""

from collections.abc import Mapping

import sympy
from sympy import Basic, Expr

from derive._core import Error, Formula, Real
from derive._core.precise import context

_BITS, _SOUND_BITS = 128, 96


def depth_of(formula: Formula, values: Mapping[str, Expr]) -> float:
    """The most digits by which a part is outweighed, or that a constant is written with."""
    walk = _Walk(formula.all_definitions, values)
    walk.value(formula.expression)
    return walk.deepest


def significant_digits(whole: int) -> int:
    while whole and whole % 10 == 0:
        whole //= 10
    return int(abs(whole).bit_length() * 0.30103) + 1


class _Walk:
    def __init__(
        self, definitions: Mapping[sympy.Symbol, Expr], values: Mapping[str, Expr]
    ) -> None:
        self._definitions, self._values, self._mp = definitions, values, context(_BITS)
        self._known: dict[Basic, Real] = {}
        self.deepest = 0.0

    def value(self, node: Basic) -> Real:
        """0 stands for a part that has no size of its own: its parts have been counted."""
        if node not in self._known:
            found = self._computed(node)
            sound = hasattr(found, "_mpf_") and self._mp.isfinite(found)
            self._known[node] = found if sound else self._mp.zero
        return self._known[node]

    def _computed(self, node: Basic) -> Real:
        mp = self._mp
        if node in self._definitions:
            return self.value(self._definitions[node])
        if node.is_Symbol:
            return self.value(self._values[node.name])
        if node.is_Rational:
            self.deepest = max(self.deepest, *map(significant_digits, (node.p, node.q)))
            return mp.mpf(node.p) / node.q
        if node.is_Mul:
            return mp.fprod(map(self.value, node.args))
        if node.is_Add:
            return self._sum([term for term in map(self.value, node.args) if term])
        if node.is_Pow:
            base, exponent = map(self.value, node.args)
            return base**exponent if base else mp.zero
        if isinstance(node, sympy.Piecewise):
            numbered = ((k, condition) for k, (_, condition) in enumerate(node.args, start=1))
            branch = int(self._resolved(sympy.Piecewise(*numbered, (0, True), evaluate=False)))
            return self.value(node.args[branch - 1][0]) if branch else mp.zero
        found = self._resolved(node)
        if isinstance(node, sympy.Function) and not node.has(sympy.Lambda):
            self._saturation(node, found)
        return found

    def _sum(self, terms: list[Real]) -> Real:
        total, largest = self._mp.fsum(terms), max(map(abs, terms), default=0)
        if terms:
            self._outweighed(min(map(abs, terms)), largest)
        return total if abs(total) > self._mp.ldexp(largest, -_SOUND_BITS) else self._mp.zero

    def _saturation(self, node: sympy.Function, found: Real) -> None:
        """A function that has all but reached a limit, as erf(30) has, hides the rest."""
        arguments = [self.value(argument) for argument in node.args if isinstance(argument, Expr)]
        try:
            slope = node.fdiff(len(node.args))
        except (sympy.core.function.ArgumentIndexError, TypeError, ValueError):
            return
        if found and arguments and not slope.has(sympy.Derivative):
            self._outweighed(abs(arguments[-1] * self._resolved(slope)), abs(found))

    def _outweighed(self, part: Real, whole: Real) -> None:
        if part and self._mp.isfinite(part):
            self.deepest = max(self.deepest, float(self._mp.log10(whole / part)))

    def _resolved(self, node: Expr) -> Real:
        try:
            return self._mp.convert(Formula(node, self._definitions).resolved(self._values, _BITS))
        except Error:
            return self._mp.zero
