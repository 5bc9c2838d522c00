"""Read a law that changes with the load, on the scale ``x = y*R**-unit`` at which it matters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.regions import BOTH, LEFT, RIGHT
from derive._asymptotics.engine.terms import (
    ONE,
    UNREAD,
    Term,
    Terms,
    at_distance,
    in_powers,
    minus,
    monomial,
    of_function,
    plus,
    times,
)
from derive._asymptotics.working.case import Case
from derive._asymptotics.working.local import PEAK, derivative_name
from derive._asymptotics.working.sites import Site, Values
from derive._core.closed_forms.inverses import inverse
from derive._core.closed_forms.origin import LOG_X, PowerSeries, SymbolicPower, expand_at_origin
from derive._core.errors import USE_EXACT, AssumptionError, Error
from derive._core.expressions.trees import apply, below, bind, cases, power, substitute, tidy
from derive._core.precise.contexts import NotReal
from derive._core.precise.program import Program
from derive._core.special.functions import Area
from derive.laws._patience import Patience, pieces_of
from derive.symbols import R, x

_Y = sympy.Dummy("y", positive=True)
# A scale is read off the law at these two loads, in bits, and then borne out by its series.
_LOADS, _WIDEST_POWER, _LARGEST_DENOMINATOR = (100, 200), 5, 60


@dataclass(frozen=True)
class _Scaled:
    """One piece, for ``start <= y < end``: G is the sum of ``function * R**-decay``."""

    start: Expr
    end: Expr
    functions: dict[Expr, Expr]
    unread: Expr


class ChangingLaw:
    def __init__(
        self, law: Patience, values: Values, case: Case, width: int, point: Mapping[str, Expr]
    ) -> None:
        self.law, self.pieces = law, pieces_of(law)
        self.pieces.require_order("this expansion")
        self._values, self._case, self._width, self._point = values, case, width, point
        self._sites: dict[tuple[Term, int], Site] = {}
        self._scaled = cache(self._on_scale)
        self._origin: Site | None = None
        self.wall: Expr = oo
        """The y past which so many callers leave that the density falls on a finer scale."""

    def unit_where(self, rising: Expr) -> Expr | None:
        """The s at which a formula in x and R passes 1, with x of order ``R**-s``."""
        symbols = sorted(rising.free_symbols - {x, R}, key=str)
        usual = (sympy.Rational(37 + 11 * i, 100) for i in range(len(symbols)))
        values = {s: self._point.get(s.name, v) for s, v in zip(symbols, usual, strict=True)}
        program = Program([substitute(rising, values)], [x, R])

        def crossing(bits: int) -> float | None:
            def passed(exponent: int) -> bool:
                return bool(program([S(2) ** exponent, S(2) ** bits], 20, -40)[0] > 1)

            low, high = -_WIDEST_POWER * bits, 0
            while not passed(high):
                low, high = high, high + bits // 2
                if high > _WIDEST_POWER * bits:
                    return None
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (low, middle) if passed(middle) else (middle, high)
            if low == -_WIDEST_POWER * bits:
                return None
            share, step = 1.0, 0.5
            while step > 1e-3:
                place = S(2) ** low * sympy.Rational(share + step)
                share += step * (not program([place, S(2) ** bits], 20, -40)[0] > 1)
                step /= 2
            return low + math.log2(share)

        try:
            first, second = map(crossing, _LOADS)
        except (Error, NotReal, OverflowError):
            raise _no_scale() from None
        if first is None or second is None:
            return None
        slope = (first - second) / (_LOADS[1] - _LOADS[0])
        unit = Fraction(slope).limit_denominator(_LARGEST_DENOMINATOR)
        if abs(unit - slope) > 1e-4:
            raise _no_scale()
        return sympy.Rational(unit)

    def _on_scale(self, unit: Expr) -> list[_Scaled]:
        scaled: list[_Scaled] = []
        for piece in self.pieces:
            ends = (
                in_powers(piece.end * power(R, unit))
                if piece.end is not oo
                else monomial(S.One, S.One)
            )
            if not ends or ends[0].load_power < 0 or (ends[0].load_power == 0 and ends[1:]):
                raise _two_scales()
            end = oo if ends[0].load_power > 0 else ends[0].coefficient
            series = _in_small_powers(piece.cdf, unit, self._width)
            read = [(k, substitute(c, {_Y: x})) for k, c in series.terms[: self._width]]
            logarithms = [k for k, c in read if c.has(LOG_X)]
            unread = min([series.order, *(k for k, _ in series.terms[self._width :]), *logarithms])
            functions = {k: c for k, c in read if k < unread}
            scaled.append(_Scaled(scaled[-1].end if scaled else S.Zero, end, functions, unread))
            if end is oo:
                break
        return scaled

    def origin(self, unit: Expr, count: int | None = None) -> Site:
        """The right side of 0, on a scale; with a ``count``, from only so many pieces."""
        pieces, parts = self._scaled(unit)[:count], []
        pieces[-1] = replace(pieces[-1], end=oo)
        for decay in sorted({decay for piece in pieces for decay in piece.functions}):
            branches = ((p.functions.get(decay, S.Zero), below(x, p.end)) for p in pieces)
            parts.append(of_function(-cases(*branches), -decay))
        unread = min(piece.unread for piece in pieces)
        rest = monomial(UNREAD, -unread) if unread is not oo else ()
        return Site((), RIGHT, plus(ONE, *parts, rest), lambda b: (), unit)

    def read_origin_for(self, service: Term, shortfall: Terms) -> Site:
        """The right side of 0, on the scale at which the exponent is of order one."""
        if self._origin is None:
            natural = self.unit_where(R ** (1 + service.load_power) * x * self.law.cdf)
            units = [1 + service.load_power + term.load_power for term in shortfall[:1]]
            if natural is None and not units:
                raise AssumptionError("the waits have no scale: too few callers leave", USE_EXACT)
            unit = max(units if natural is None else [natural, *units])
            pieces, least = self._scaled(unit), 1 + service.load_power - unit
            steep = (i for i, p in enumerate(pieces) if i and any(k < least for k in p.functions))
            if count := next(steep, None):
                self.wall = pieces[count].start
            self._origin = self.origin(unit, count)
        return self._origin

    def peak(self, shortfall: Term, unit: Expr) -> Site:
        """The point at which the leading part of G is the leading part of ``1 - n/R``."""
        level, decay = shortfall.coefficient, -shortfall.load_power
        for piece in self._scaled(unit):
            function = piece.functions.get(decay, S.Zero)
            if any(k < decay for k in piece.functions):
                break
            last = None if piece.end is oo else substitute(function, {x: piece.end})
            passed = -1 if last is None else self._case.sign(level - last, -1)
            if passed > 0:
                continue
            first = substitute(function, {x: piece.start})
            if (
                passed == 0
                or not function.has(x)
                or (first.is_finite and self._case.sign(level - first) < 1)
            ):
                break
            place = self._values.named(PEAK, inverse(function, level, piece.start, piece.end))
            slope = tidy(substitute(function.diff(x), {x: place}))
            self._case.require_nonzero(slope)
            if self._case.sign(slope) != 1:
                break
            known = {(decay, 0): level, (decay, 1): self._values.named(derivative_name(0), slope)}
            site = self._by_taylor(Term(-unit, S.Zero, place), piece, known)
            self._sites[site.place[0], BOTH] = site
            return site
        raise AssumptionError(
            "for a law that changes with R, a peak away from 0 must lie where the density is "
            "positive and smooth",
            USE_EXACT,
        )

    def _by_taylor(self, place: Term, piece: _Scaled, known: dict[tuple[Expr, int], Expr]) -> Site:
        unit, there, count = -place.load_power, {x: place.coefficient}, 2 * self._width
        parts = [ONE, monomial(UNREAD, -piece.unread) if piece.unread is not oo else ()]
        for decay, function in piece.functions.items():
            for k in range(count + 1):
                if function == 0:
                    break
                value = known.get((decay, k)) or tidy(substitute(function, there))
                coefficient = UNREAD if k == count else -value / sympy.factorial(k)
                parts.append(monomial(coefficient, -decay, S(k)))
                function = tidy(function.diff(x))

        def mean(b: int) -> Terms:
            return value_at_place(self.origin(unit).truncated_mean(b), place.coefficient)

        return Site((place,), BOTH, plus(*parts), cache(mean), unit)

    def _approach(self, place: Terms, side: int) -> tuple[Site, Terms]:
        first, unit = place[0], -place[0].load_power
        distance = times(place[1:], monomial(S.One, unit))
        for (known, kind), site in self._sites.items():
            same = kind == BOTH and known.load_power == first.load_power
            if same and self._case.sign(first.coefficient - known.coefficient, -1, side=True) == 0:
                return site, distance
        pieces = self._scaled(unit)
        if len(pieces) > 1 and distance:
            side = self._case.direction(distance)
        if (first, side) not in self._sites:
            piece = next(p for p in pieces if self._is_before(first.coefficient, p.end, side))
            self._sites[first, side] = self._by_taylor(first, piece, {})
        return self._sites[first, side], distance

    def _is_before(self, y: Expr, end: Expr, side: int) -> bool:
        return end is oo or (self._case.sign(y - end, -1, side=True) or side) < 0

    def at(self, place: Terms, side: int) -> Site:
        if not place:
            assert self._origin is not None
            return self._origin
        site, distance = self._approach(place, side)
        return site.moved(distance, side, self._width)

    def may_jump(self, place: Terms) -> bool:
        return self._case.direction(place) == 0 or any(self.pieces.jumps[1:])

    def survival_at(self, place: Terms, *, before: bool = False) -> Terms:
        if not place and before:
            return ONE
        if not place:
            series = _in_small_powers(1 - self.pieces.survival_at_zero, S.Zero, self._width)
            rest = monomial(UNREAD, -series.order) if series.order is not oo else ()
            return minus(ONE, plus(*(monomial(c, -k) for k, c in series.terms), rest))
        if before:
            self._case.direction(place)
        site, distance = self._approach(place, LEFT if before else RIGHT)
        return at_distance(site.survival, distance, self._width)


def value_at_place(terms: Terms, y: Expr) -> Terms:
    """At a y that does not change with R."""
    values = (t.coefficient * substitute(power(x, t.degree) * t.factor, {x: y}) for t in terms)
    return plus(*(monomial(v, t.load_power) for v, t in zip(values, terms, strict=True)))


def _in_small_powers(function: Expr, unit: Expr, count: int) -> PowerSeries:
    """A function at ``x = y*R**-unit``, in powers of 1/R, which x now stands for."""
    scaled = _rescaled(
        function, lambda inner: substitute(inner, {x: _Y * power(x, unit), R: 1 / x}), unit
    )
    try:
        # A part that turns on a finer scale would vanish here, and its area would be missed.
        for node in scaled.atoms(sympy.Function, sympy.Pow):
            if node.is_Pow and node.exp.is_Integer and node.exp > 0:
                continue
            for inner in (a for a in node.args if isinstance(a, Expr) and a.has(_Y) and a.has(x)):
                series = expand_at_origin(inner, 1) if not isinstance(inner, sympy.Lambda) else None
                is_power = node.is_Pow and inner == node.base and series and len(series.terms) == 1
                varying = [k for k, c in series.terms if c.has(_Y)] if series else []
                if varying and varying[0] < 0 and not is_power:
                    raise _two_scales()
        return expand_at_origin(scaled, count)
    except SymbolicPower as found:
        raise AssumptionError(
            f"the powers of R in this law turn on {found.args[0]}", "give it a value"
        ) from None
    except AssumptionError as refusal:
        if refusal.remedy == _ONE_SCALE:
            raise
        raise AssumptionError(
            "on the scale of the waits, the law has no expansion in powers of R that can be read "
            "off its formula",
            USE_EXACT,
        ) from None


def _rescaled(function: Expr, change: Callable[[Expr], Expr], unit: Expr) -> Expr:
    """An integral up to x becomes one up to y, so that R stands in its integrand alone."""
    names, areas = {}, {}
    for node in function.atoms(Area):
        if node.args[1:3] == (0, x) and not node.args[0].has(Area):
            integrand = power(x, unit) * change(apply(node.args[0], x))
            names[node] = sympy.Dummy()
            areas[names[node]] = Area(bind(integrand, _Y), S.Zero, _Y)
    return substitute(change(substitute(function, names)), areas)


_ONE_SCALE = "give verify.rate a formula of your own"


def _two_scales() -> AssumptionError:
    return AssumptionError("the law changes on a finer scale than that of the waits", _ONE_SCALE)


def _no_scale() -> AssumptionError:
    return AssumptionError("with this law, the waits do not scale like a power of R", USE_EXACT)
