"""Expansion of a function at 0+ in arbitrary powers of x, by arithmetic on truncated series."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy import Expr, S, oo

from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import apply, power, revealed
from derive._core.precise.signs import sign
from derive._core.special.functions import Area, NormalSurvival
from derive.symbols import x

LOG_X = sympy.Dummy("log_x", negative=True)
"""Stands for log(x) in a coefficient."""

_NORMAL_LIMITS = {sympy.erfc: (2, 0), sympy.erf: (-1, 1), NormalSurvival: (1, 0)}


class SymbolicPower(Exception):
    """A power of x is a symbol, so the terms cannot be put in order."""


@dataclass(frozen=True)
class PowerSeries:
    """The sum of ``c*x**k`` over ``terms``, with an error of ``x**order`` at most.

    An infinite order means an error below every power.
    """

    terms: tuple[tuple[Expr, Expr], ...]
    order: Expr

    @property
    def lowest(self) -> Expr:
        return self.terms[0][0] if self.terms else self.order


def expand_at_origin(function: Expr, count: int) -> PowerSeries:
    """The first ``count`` terms, or as many as a few widenings of the arithmetic reveal."""
    for width in (count + 2, 2 * count + 6, 4 * count + 16):
        series = _Arithmetic(width).expand(function)
        enough = len(series.terms) > count or series.order >= series.lowest + count + 1
        if series.order is oo or (series.terms and enough):
            break
    if not series.terms and series.order is not oo:
        raise AssumptionError(
            f"the law vanishes at 0 faster than x**{series.order}, but is not seen to be flat "
            "there",
            "state it by its cdf, or use verify.exact",
        )
    return series


class _Arithmetic:
    """Series arithmetic that keeps ``width`` terms."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._done: dict[Expr, PowerSeries] = {}

    def expand(self, node: Expr) -> PowerSeries:
        if node not in self._done:
            self._done[node] = self._expand(node)
        return self._done[node]

    def _expand(self, node: Expr) -> PowerSeries:
        if not node.has(x):
            return self._series([(S.Zero, node)], oo)
        if node == x:
            return self._series([(S.One, S.One)], oo)
        if node.is_Add:
            return self._sum([self.expand(term) for term in node.args])
        if node.is_Mul:
            product = self.expand(node.args[0])
            for factor in node.args[1:]:
                product = self._product(product, self.expand(factor))
            return product
        if node.is_Pow:
            if node.exp.has(x):
                return self._exp(self.expand(node.exp * sympy.log(node.base)))
            return self._power(self.expand(node.base), revealed(node.exp))
        if isinstance(node, sympy.exp):
            return self._exp(self.expand(node.exp))
        if isinstance(node, sympy.log):
            k, c, rest = self._split(self.expand(node.args[0]))
            head = sympy.log(c) + k * LOG_X
            return self._compose(lambda j: S(-1) ** (j + 1) / j if j else head, rest)
        if isinstance(node, Area) and node.args[1:] == (0, x):
            return self._integrated(self.expand(apply(node.args[0], x)))
        if isinstance(node, Area) and not any(end.has(x) for end in node.args[1:]):
            function, *ends = node.args
            series = self.expand(function.expr)
            terms = [(k, Area(sympy.Lambda(function.variables, c), *ends)) for k, c in series.terms]
            return self._series(terms, series.order)
        return self._function(node)

    def _series(self, terms: list[tuple[Expr, Expr]], order: Expr) -> PowerSeries:
        gathered: dict[Expr, list[Expr]] = {}
        for k, c in terms:
            if k.free_symbols:
                raise SymbolicPower(k)
            if k < order:
                gathered.setdefault(k, []).append(c)
        kept: list[tuple[Expr, Expr]] = []
        for k in sorted(gathered):
            c = sympy.expand_mul(sympy.Add(*gathered[k]))
            if c == 0 or (c.is_Add and _vanishes(c)):
                continue
            if len(kept) == self._width:
                return PowerSeries(tuple(kept), k)
            kept.append((k, c))
        return PowerSeries(tuple(kept), order)

    def _sum(self, parts: list[PowerSeries]) -> PowerSeries:
        terms = [term for part in parts for term in part.terms]
        return self._series(terms, min(part.order for part in parts))

    def _product(self, left: PowerSeries, right: PowerSeries, order: Expr = oo) -> PowerSeries:
        order = min(order, left.order + right.lowest, right.order + left.lowest)
        terms = [(j + k, b * c) for j, b in left.terms for k, c in right.terms if j + k < order]
        return self._series(terms, order)

    def _monomial(self, k: Expr, c: Expr) -> PowerSeries:
        return self._series([(k, c)], oo)

    def _split(self, series: PowerSeries) -> tuple[Expr, Expr, PowerSeries]:
        """Write the series as ``c*x**k*(1 + rest)``."""
        if not series.terms or (series.terms[0][1].has(LOG_X) and len(series.terms) > 1):
            raise _unreadable()
        k, c = series.terms[0]
        return k, c, self._series([(j - k, b / c) for j, b in series.terms[1:]], series.order - k)

    def _compose(self, coefficient: Callable[[int], Expr], small: PowerSeries) -> PowerSeries:
        """The sum of ``coefficient(j) * small**j``."""
        if small.lowest <= 0:
            raise _unreadable()
        order = min(small.order, (self._width + 1) * small.lowest)
        parts, raised = [], self._monomial(S.Zero, S.One)
        for j in range(self._width + 1):
            parts.append(self._product(self._monomial(S.Zero, coefficient(j)), raised, order))
            raised = self._product(raised, small, order)
            if not raised.terms:
                break
        return self._sum([*parts, PowerSeries((), min(order, raised.lowest))])

    def _power(self, base: PowerSeries, p: Expr) -> PowerSeries:
        if not base.terms and sign(p) == 1:
            return PowerSeries((), oo if base.order is oo else base.order * p)
        if p.is_Integer and 1 < p <= 4:
            return self._product(base, self._power(base, p - 1) if p > 2 else base)
        k, c, rest = self._split(base)
        head = self._monomial(k * p, power(c, p))
        return self._product(
            head, self._compose(lambda j: sympy.ff(p, j) / sympy.factorial(j), rest)
        )

    def _head(self, series: PowerSeries) -> tuple[Expr, PowerSeries]:
        """The constant term and the terms that vanish at 0."""
        constant = dict(series.terms).get(S.Zero, S.Zero)
        return constant, self._series([(k, c) for k, c in series.terms if k > 0], series.order)

    def _direction(self, series: PowerSeries) -> int | None:
        """1 or -1 if the series tends to that infinity, 0 if it stays finite."""
        if series.lowest > 0:
            return 0
        if not series.terms:
            return None
        k, c = series.terms[0]
        if not c.has(LOG_X):
            return 0 if k == 0 else sign(c)
        if not c.is_polynomial(LOG_X):
            return None
        polynomial = sympy.Poly(c, LOG_X)
        return sign(polynomial.LC() * (-1) ** polynomial.degree())

    def _exp(self, argument: PowerSeries) -> PowerSeries:
        direction = self._direction(argument)
        constant, small = self._head(argument)
        k = constant.diff(LOG_X)
        if argument.lowest < 0 or k.has(LOG_X):
            if direction == -1:
                return PowerSeries((), oo)
            raise _unreadable()
        head = self._monomial(revealed(k), sympy.exp(constant.subs(LOG_X, 0)))
        return self._product(head, self._compose(lambda j: 1 / sympy.factorial(j), small))

    def _integrated(self, series: PowerSeries) -> PowerSeries:
        if series.lowest <= -1:
            raise _unreadable()
        terms = []
        for k, c in series.terms:
            total, divisor = S.Zero, k + 1
            while c != 0:
                if not c.is_polynomial(LOG_X):
                    raise _unreadable()
                total, c, divisor = total + c / divisor, -c.diff(LOG_X), divisor * (k + 1)
            terms.append((k + 1, total))
        return self._series(terms, series.order + 1)

    def _function(self, node: Expr) -> PowerSeries:
        if isinstance(node, sympy.floor | sympy.ceiling):
            raise _unreadable()
        if not node.is_Function or any(part.has(x) for part in node.args[:-1]):
            raise _unreadable()
        argument = self.expand(node.args[-1])
        direction = self._direction(argument)
        if direction in (1, -1) and node.func in _NORMAL_LIMITS:
            return self.expand(S(_NORMAL_LIMITS[node.func][direction > 0]))
        if isinstance(node, sympy.lowergamma | sympy.uppergamma) and argument.lowest != 0:
            return self._incomplete_gamma(node, argument)
        if direction != 0:
            raise _unreadable()
        constant, small = self._head(argument)
        if isinstance(node, sympy.hyper) and constant == 1:  # its branch point
            raise _unreadable()
        derivatives = [node.func(*node.args[:-1], x)]

        def taylor(j: int) -> Expr:
            while len(derivatives) <= j:
                derivatives.append(derivatives[-1].diff(x))
            value = derivatives[j].subs(x, constant)
            value = value.replace(
                sympy.hyper, lambda a, b, z: sympy.hyper(a, b, z) if z != 0 else S.One
            )
            if value.has(S.NaN, S.ComplexInfinity, oo, -oo):
                raise _unreadable()
            return value / sympy.factorial(j)

        return self._compose(taylor, small)

    def _incomplete_gamma(self, node: Expr, argument: PowerSeries) -> PowerSeries:
        a, lower = revealed(node.args[0]), isinstance(node, sympy.lowergamma)
        whole = self.expand(sympy.gamma(node.args[0]))
        if argument.lowest < 0:
            return whole if lower else PowerSeries((), oo)
        series = self._compose(lambda j: S(-1) ** j / (sympy.factorial(j) * (a + j)), argument)
        part = self._product(self._power(argument, a), series)
        return part if lower else self._sum([whole, self._product(self.expand(S(-1)), part)])


def _vanishes(coefficient: Expr) -> bool:
    if coefficient.is_rational_function() and coefficient.free_symbols:
        return bool(sympy.cancel(coefficient) == 0)
    return sign(coefficient) == 0


def _unreadable() -> AssumptionError:
    return AssumptionError(
        "the law has no expansion in powers of x at 0 that can be read off its formula, and the "
        "expansion needs G(x) ~ c*x**k there",
        USE_EXACT,
    )
