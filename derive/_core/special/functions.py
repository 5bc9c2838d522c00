"""The named pieces of the formulas: functions of the standard normal law, and implicit functions.

All of them differentiate, typeset, evaluate to any precision and survive ``sympy.lambdify``.
Under ``sympy.limit`` and ``sympy.series`` they are right, or refuse.
``expr.rewrite(sympy.erfc)`` writes the normal functions in sympy's own.
"""

from collections.abc import Iterator
from itertools import count

import sympy
from sympy import Expr, Lambda, S, oo, pi, sqrt
from sympy.printing.latex import LatexPrinter
from sympy.printing.printer import Printer

from derive._core.calculus.limits import limit_at, settled
from derive._core.expressions.implicit import AreaNode, RootNode
from derive._core.expressions.trees import Steadied, apply, substitute
from derive._core.floats.functions import rough_area
from derive._core.precise.signs import compare
from derive._core.special.evaluated import Special
from derive._core.special.expandable import NearOne, PowerSeries, vanishes
from derive.symbols import x

_QUANTILE = sympy.Dummy("quantile")
_KINKED = (sympy.Piecewise, sympy.Abs, sympy.Min, sympy.Max, sympy.floor, sympy.ceiling)


class _OfNormal(Special):
    is_real = True

    def __new__(cls, *arguments: Expr | float, **options: bool) -> Expr:
        if any(argument is S.NaN for argument in arguments):
            return S.NaN
        return super().__new__(cls, *arguments, **options)


class NormalDensity(_OfNormal):
    """The standard normal density."""

    is_positive = True
    text_name, latex_name = "phi", r"\phi"
    meaning = "phi is the density"

    @classmethod
    def eval(cls, z: Expr) -> Expr | None:
        return 1 / sqrt(2 * pi) if z is S.Zero else S.Zero if z in (oo, -oo) else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return -self.args[0] * self

    def _tractable(self, index: int, place: Expr) -> Expr:
        return self._eval_rewrite_as_erfc(*self.args) if place.is_infinite else self

    def _eval_rewrite_as_erfc(self, z: Expr, **hints: object) -> Expr:
        return sympy.exp(-(z**2) / 2) / sqrt(2 * pi)


class NormalSurvival(_OfNormal):
    """``P{Z > z}`` for a standard normal Z."""

    is_positive = True
    text_name, latex_name = "Phibar", r"\bar{\Phi}"
    meaning = "Phibar(z) = P{Z > z}"

    @classmethod
    def eval(cls, z: Expr) -> Expr | None:
        if isinstance(z, InverseNormalSurvival):
            return z.args[0]
        if isinstance(-z, InverseNormalSurvival):
            return 1 - (-z).args[0]
        return {S.Zero: S.Half, S.Infinity: S.Zero, S.NegativeInfinity: S.One}.get(z)

    def fdiff(self, argindex: int = 1) -> Expr:
        return -NormalDensity(self.args[0])

    def _tractable(self, index: int, place: Expr) -> Expr:
        if not place.is_infinite:
            return self
        z = self.args[0] if place is oo else -self.args[0]
        tail = NormalDensity(z)._tractable(0, oo) / NormalHazard(z)
        return tail if place is oo else 1 - tail

    def _eval_rewrite_as_erfc(self, z: Expr, **hints: object) -> Expr:
        return sympy.erfc(z / sqrt(2)) / 2


class InverseNormalSurvival(_OfNormal):
    """The z with ``P{Z > z} = p``."""

    text_name, latex_name = "Phibar_inv", r"\bar{\Phi}^{-1}"
    meaning = "Phibar_inv is the inverse of P{Z > z}"

    @classmethod
    def eval(cls, p: Expr) -> Expr | None:
        if p.is_Number and not 0 <= p <= 1:
            return S.NaN
        return {S.Half: S.Zero, S.Zero: S.Infinity, S.One: S.NegativeInfinity}.get(p)

    def fdiff(self, argindex: int = 1) -> Expr:
        return -1 / NormalDensity(self)

    def _tractable(self, index: int, place: Expr) -> Expr:
        if not vanishes(place) and not vanishes(1 - place):
            return super()._tractable(index, place)
        side, p = (1, self.args[0]) if vanishes(place) else (-1, 1 - self.args[0])
        # From p = phi(z)/h(z), by putting z**2 = 2*depth into its own logarithm twice.
        depth = -sympy.log(p)
        second = sympy.log(4 * pi * depth)
        third = (second - 2) / (2 * depth) * NearOne(_QUANTILE, depth)
        return side * sqrt(2 * depth - second + third)

    def _eval_rewrite_as_erfc(self, p: Expr, **hints: object) -> Expr:
        return sqrt(2) * sympy.erfinv(1 - 2 * p)


class _Unbounded(Exception):
    """The hazard rate grows like its argument, so it is not a plain power series."""


class NormalHazard(_OfNormal):
    """The hazard rate of the standard normal law."""

    is_positive = True
    text_name, latex_name = "h", r"h_{\phi}"
    meaning = "h is the hazard rate"

    @classmethod
    def eval(cls, z: Expr) -> Expr | None:
        return sqrt(2 / pi) if z is S.Zero else {oo: oo, -oo: S.Zero}.get(z)

    def fdiff(self, argindex: int = 1) -> Expr:
        return self * (self - self.args[0])

    def _power_series(self, index: int, place: Expr) -> PowerSeries:
        if place is not oo:
            return super()._power_series(index, place)
        raise _Unbounded

    def _eval_as_leading_term(self, x: Expr, logx: Expr | None, cdir: Expr | int) -> Expr:
        try:
            return super()._eval_as_leading_term(x, logx, cdir)
        except _Unbounded:
            return self.args[0].as_leading_term(x, logx=logx, cdir=cdir)

    def _eval_nseries(
        self, x: Expr, n: Expr | int, logx: Expr | None, cdir: Expr | int = 0
    ) -> Expr:
        try:
            return super()._eval_nseries(x, n, logx, cdir)
        except _Unbounded:
            return (self.args[0] + NormalExcess(1, self.args[0]))._eval_nseries(x, n, logx, cdir)

    def _tractable(self, index: int, place: Expr) -> Expr:
        if place is not -oo:
            return self
        density, survival = NormalDensity(*self.args), NormalSurvival(*self.args)
        return density._tractable(0, place) / survival._tractable(0, place)

    def _eval_rewrite_as_erfc(self, z: Expr, **hints: object) -> Expr:
        return (NormalDensity(z) / NormalSurvival(z)).rewrite(sympy.erfc)


class NormalExcess(_OfNormal):
    """``E[(Z - z)**k | Z > z]``: the k-th moment of ``exp(-z*u - u**2/2)`` on u > 0."""

    is_positive = True
    text_name, latex_name = "m", "m"
    meaning = "m(k, z) = E[(Z - z)^k | Z > z]"

    @classmethod
    def eval(cls, k: Expr, z: Expr) -> Expr | None:
        if k == 0:
            return S.One
        if z is S.Zero:
            return sqrt(2**k / pi) * sympy.gamma((k + 1) / 2)
        return {oo: S.Zero, -oo: oo}.get(z)

    @property
    def hazard(self) -> Expr:
        """The hazard rate at the same point, from which the moments follow."""
        return NormalHazard(self.args[1])

    def _power_series(self, index: int, place: Expr) -> PowerSeries:
        if place is not oo:
            return super()._power_series(index, place)
        k, z = self.args

        def moment(order: Expr, power: int) -> Expr:
            """Watson's lemma: the term in ``z**(-power - 1)`` of the integral of u**order."""
            j = S(power - order) / 2
            if not (j.is_Integer and j >= 0):
                return S.Zero
            return sympy.factorial(power) / sympy.factorial(j) / (-2) ** j

        def quotient() -> Iterator[Expr]:
            found: list[Expr] = []
            for n in count():
                found.append(moment(k, n) - sum(c * moment(0, n - i) for i, c in enumerate(found)))
                yield found[-1]

        return quotient(), 1 / z

    def _tractable(self, index: int, place: Expr) -> Expr:
        return self._eval_expand_func().xreplace({self.hazard: self.hazard._tractable(0, place)})

    def fdiff(self, argindex: int = 2) -> Expr:
        k, z = self.args
        return self * (NormalHazard(z) - z) - NormalExcess(k + 1, z)

    def _eval_expand_func(self, **hints: object) -> Expr:
        k, z = self.args
        moments = [S.One, NormalHazard(z) - z]
        for j in range(1, int(k)):
            moments.append(sympy.expand_mul(j * moments[j - 1] - z * moments[j], deep=False))
        return moments[int(k)]

    def _eval_rewrite_as_erfc(self, k: Expr, z: Expr, **hints: object) -> Expr:
        return self._eval_expand_func().rewrite(sympy.erfc)

    def _typeset(self, printer: LatexPrinter) -> str:
        return rf"m_{{{self.args[0]}}}\left({printer._print(self.args[1])}\right)"


class NormalBeyond(_OfNormal):
    """``P{Z > z + c | Z > z}``. Kernels need it whole: both its parts can underflow."""

    is_positive = True
    text_name, latex_name = "W", "W"
    meaning = "W(z, c) = P{Z > z + c | Z > z}"

    def plain(self) -> Expr:
        z, cut = self.args
        return NormalSurvival(z + cut) / NormalSurvival(z)


class NormalWithin(_OfNormal):
    """``P{Z <= z + c | Z > z}``. Kernels need it whole: one minus `NormalBeyond` cancels."""

    is_nonnegative = True
    text_name, latex_name = "V", "V"
    meaning = "V(z, c) = P{Z <= z + c | Z > z}"

    def plain(self) -> Expr:
        z, cut = self.args
        return 1 - NormalSurvival(z + cut) / NormalSurvival(z)


class Implicit(Special):
    """Its first argument is a ``Lambda``, which sympy's code printers do not know."""

    def _pythoncode(self, printer: Printer) -> str:
        function, *others = self.args[: 3 if isinstance(self, Area) else None]
        # The name must hide no parameter, and no variable of a function around this one.
        variable = sympy.Symbol(f"_bound_{len(function.expr.atoms(Lambda))}", positive=True)
        body = printer._print(function.expr.xreplace({function.variables[0]: variable}))
        # lambdify lets the symbol gamma hide the gamma function, so that is handed in.
        handed = "_" if "gamma" in map(str, function.free_symbols) else "gamma"
        return (
            f"{type(self).__name__}(lambda {variable}, {handed}: {body}, "
            f"{', '.join(map(printer._print, others))})"
        )

    _numpycode = _mpmathcode = _pythoncode

    def _value_at(self, index: int, place: Expr) -> Expr:
        if self.args[0].has(*_KINKED) or index > (2 if isinstance(self, Area) else 1):
            raise self._refusal(place)
        return self._with(index, place)


class hyper(sympy.hyper):
    """Where we use it, it is a real number. sympy's own leaves every comparison undecided."""

    is_extended_real = True

    @property
    def is_number(self) -> bool:
        return not self.free_symbols


# sympy asks for so few bits to learn a sign, and float64 has them far sooner than mpmath.
_ROUGH_BITS = 36


class Area(Implicit, AreaNode):
    """``Area(f, a, b)``: the integral from a to b of a function that has no known antiderivative.

    Two more arguments, if given, are the ends of a range that holds a and b. f may be singular at
    them, or else at a. It must be of one sign near an infinite end.
    """

    is_extended_real = True
    text_name = "integral"

    @classmethod
    def eval(cls, function: Lambda, start: Expr, end: Expr, *ends: Expr) -> Expr | None:
        if S.NaN in (start, end) or S.ComplexInfinity in (start, end):
            return S.NaN
        if ends == (start, S.Infinity):
            return cls(function, start, end)
        return S.Zero if start == end or function.expr == 0 else None

    def _eval_subs(self, old: Expr, new: Expr) -> Expr | None:
        """An integral that its values make infinite says so, since ``evalf`` mishandles that."""
        if self.args[2] is oo and self.free_symbols == {old} and S(new).is_number:
            concrete = self.func(*(argument._subs(old, new) for argument in self.args))
            if old in self.args[0].free_symbols and (value := settled(concrete)) is not None:
                return value
        return super()._eval_subs(old, new)

    def _eval_evalf(self, prec: int) -> Expr | None:
        rough = rough_area(self) if prec <= _ROUGH_BITS and self.is_number else None
        return super()._eval_evalf(prec) if rough is None else sympy.Float(rough, precision=prec)

    def _eval_derivative(self, symbol: Expr) -> Expr:
        function, start, end = self.args[:3]
        total = Area(Lambda(function.variables, function.expr.diff(symbol)), *self.args[1:])
        for sign, limit in ((1, end), (-1, start)):
            if limit.has(symbol):
                total += sign * apply(function, limit) * limit.diff(symbol)
        return total

    def _eval_rewrite_as_Integral(self, *arguments: Expr, **hints: object) -> Expr:
        function, start, end = arguments[:3]
        return sympy.Integral(function.expr, (function.variables[0], start, end))

    def _typeset(self, printer: LatexPrinter) -> str:
        return rf"\left({printer._print(self._eval_rewrite_as_Integral(*self.args))}\right)"


class Root(Implicit, RootNode):
    """``Root(f, y, a, b)``: the u between a and b at which the increasing f takes the value y."""

    is_real = True
    text_name = "root"

    @classmethod
    def eval(cls, function: Lambda, level: Expr, start: Expr, end: Expr) -> Expr | None:
        return S.NaN if level is S.NaN else None

    def _value_at(self, index: int, place: Expr) -> Expr:
        """At the level of an end of the range, the root is that end, which may be infinite."""
        root, function = super()._value_at(index, place), self.args[0]
        for end, inward in ((self.args[2], 1), (self.args[3], -1)):
            if end.is_infinite:
                level = limit_at(apply(function, -inward * x), oo, "-")
            else:
                level = limit_at(apply(function, end + inward * x), S.Zero, "+")
            if level is None:
                raise self._refusal(place)
            side = inward if level.is_infinite else compare(place, level)
            if side == -inward or (side == 0 and end.is_infinite):
                raise self._refusal(place)
            root = end if side == 0 else root
        return root

    def _eval_derivative(self, symbol: Expr) -> Expr:
        function, level = self.args[:2]
        (variable,) = function.variables
        drift = apply(Lambda(variable, function.expr.diff(symbol)), self)
        slope = apply(Lambda(variable, function.expr.diff(variable)), self)
        return (level.diff(symbol) - drift) / slope

    def _typeset(self, printer: LatexPrinter) -> str:
        function, level = self.args[:2]
        variable, body = printer._print(function.variables[0]), printer._print(function.expr)
        return rf"\operatorname{{root}}_{{{variable}}}\left[{body} = {printer._print(level)}\right]"


def plain(expr: Expr) -> Expr:
    """Write the forms that exist for numerical stability as the literature writes them."""
    forms = {node: node.plain() for node in expr.atoms(NormalBeyond, NormalWithin, Steadied)}
    for node in expr.atoms(NormalExcess):
        if node.args[0] == 1:
            forms[node] = NormalHazard(node.args[1]) - node.args[1]
    return substitute(expr, forms) if forms else expr
