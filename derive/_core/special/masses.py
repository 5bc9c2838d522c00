"""The pieces that a universal formula is made of, as sympy functions."""

import sympy
from sympy import Expr, Lambda, S
from sympy.printing.latex import LatexPrinter

from derive._core.expressions.implicit import BellNode
from derive._core.precise.signs import compare
from derive._core.special.evaluated import Special
from derive._core.special.functions import Implicit


class ErlangB(Special):
    """Erlang's loss formula for n servers and the load R. It takes any real n above -1."""

    is_positive = True
    text_name, latex_name = "B", "B"
    meaning = "B(n, R) = R^n*exp(-R)/uppergamma(n + 1, R) is Erlang's loss formula"

    @classmethod
    def eval(cls, n: Expr, load: Expr) -> Expr | None:
        return S.One if n == 0 else None

    def fdiff(self, argindex: int = 2) -> Expr:
        n, load = self.args
        if argindex == 2:
            return self * (n / load - 1 + self)
        variable = sympy.Dummy(real=True)
        whole = self._eval_rewrite_as_uppergamma(variable, load)
        return whole.diff(variable).subs(variable, n)

    def _eval_rewrite_as_uppergamma(self, n: Expr, load: Expr, **hints: object) -> Expr:
        return load**n * sympy.exp(-load) / sympy.uppergamma(n + 1, load)


class GaussMoment(Special):
    """The integral of ``y**k * exp(-p*y - q*y**2/2)`` from 0 to an end, for q >= 0."""

    is_real = True
    text_name, latex_name = "K", "K"
    meaning = "K(k, p, q, L) is the integral of y^k*exp(-p*y - q*y^2/2) from 0 to L"

    @classmethod
    def eval(cls, k: Expr, p: Expr, q: Expr, end: Expr) -> Expr | None:
        if end == 0:
            return S.Zero
        return S.NaN if S.NaN in (p, q, end) else None

    def fdiff(self, argindex: int = 4) -> Expr:
        k, p, q, end = self.args
        if argindex == 4:
            return end**k * sympy.exp(-p * end - q * end**2 / 2)
        return -GaussMoment(k + argindex - 1, p, q, end) / (argindex - 1)

    def _eval_rewrite_as_Integral(self, *arguments: Expr, **hints: object) -> Expr:
        (k, p, q, end), y = arguments, sympy.Dummy("y", real=True)
        return sympy.Integral(y**k * sympy.exp(-p * y - q * y**2 / 2), (y, 0, end))

    def _typeset(self, printer: LatexPrinter) -> str:
        return rf"K_{{{self.args[0]}}}\left({', '.join(map(printer._print, self.args[1:]))}\right)"


class Clipped(Special):
    """``Min(Max(value, low), high)``. sympy's own raise an error where a case has no value."""

    is_real = True
    text_name, latex_name = "clip", r"\operatorname{clip}"
    meaning = "clip(v, a, b) is the point between a and b that is nearest to v"

    @classmethod
    def eval(cls, value: Expr, low: Expr, high: Expr) -> Expr | None:
        if value.has(S.ComplexInfinity) or value is S.NaN:
            return S.NaN
        if not (value.is_number and low.is_number and high.is_number):
            return None
        return low if compare(value, low) == -1 else high if compare(value, high) == 1 else value

    def _value_at(self, index: int, place: Expr) -> Expr:
        raise self._refusal(place)

    def fdiff(self, argindex: int = 1) -> Expr:
        value, low, high = self.args
        under, over = sympy.Heaviside(low - value), sympy.Heaviside(value - high)
        return (1 - under - over, under, over)[argindex - 1]

    def _eval_rewrite_as_Min(self, value: Expr, low: Expr, high: Expr, **hints: object) -> Expr:
        return sympy.Min(sympy.Max(value, low), high)


class BellArea(Implicit, BellNode):
    """``BellArea(f, a, b)``: the integral over a <= 0 <= b of an f that falls away from near 0.

    f is analytic, and its features are no narrower than their distance from 0, or than about 1.
    """

    is_real = True
    text_name = "integral"

    @classmethod
    def eval(cls, function: Lambda, start: Expr, end: Expr) -> Expr | None:
        if start == end or function.expr == 0:
            return S.Zero
        return S.NaN if S.NaN in (start, end) else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        function, start, end = self.args
        total = BellArea(Lambda(function.variables, function.expr.diff(symbol)), start, end)
        for sign, limit in ((1, end), (-1, start)):
            if limit.has(symbol):
                total += sign * function(limit) * limit.diff(symbol)
        return total

    def _eval_rewrite_as_Integral(self, *arguments: Expr, **hints: object) -> Expr:
        function, start, end = arguments
        return sympy.Integral(function.expr, (function.variables[0], start, end))

    def _typeset(self, printer: LatexPrinter) -> str:
        return rf"\left({printer._print(self._eval_rewrite_as_Integral(*self.args))}\right)"
