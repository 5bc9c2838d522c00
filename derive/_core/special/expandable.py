"""What ``sympy.limit`` and ``sympy.series`` need of a function of our own.

Left to itself, sympy takes an unknown function for finite and smooth everywhere, at infinity too.
Here a function is expanded only where it says how. Elsewhere the error is ``NotImplementedError``:
after any other, sympy would go on to guess.
"""

from collections.abc import Iterable, Iterator
from itertools import count, islice

import sympy
from sympy import Expr, S, oo

from derive._core.errors import Error
from derive._core.precise.signs import sign

_HIGHEST_LEADING_POWER = 12

PowerSeries = tuple[Iterable[Expr], Expr]
"""The coefficients of the powers 0, 1, ... of a quantity that tends to 0, and that quantity."""


class Expandable(sympy.Function):
    """A function that expands in one of its arguments at a time."""

    def _power_series(self, index: int, place: Expr) -> PowerSeries:
        """The expansion as the argument ``index`` tends to ``place``. This one is Taylor's."""
        if place.is_infinite:
            raise self._refusal(place)
        point = sympy.Dummy(real=True)
        value = self._value_at(index, place)

        def coefficients() -> Iterator[Expr]:
            derivative = self._with(index, point)
            for k in count():
                found = derivative.subs(point, place).xreplace({self._with(index, place): value})
                if not _is_finite(found):
                    raise self._refusal(place)
                found /= sympy.factorial(k)
                yield sympy.expand_mul(found, deep=True) if found.is_number else found
                derivative = derivative.diff(point)

        return coefficients(), self.args[index] - place

    def _value_at(self, index: int, place: Expr) -> Expr:
        """The value at a finite place. Refuses one near which derivatives would mislead."""
        return self._with(index, place)

    def _tractable(self, index: int, place: Expr) -> Expr:
        """An equal expression whose functions all have a `_power_series` there."""
        if place.is_infinite or not _is_finite(self._value_at(index, place)):
            raise self._refusal(place)
        return self

    def _with(self, index: int, argument: Expr) -> Expr:
        return self.func(*self.args[:index], argument, *self.args[index + 1 :])

    def _refusal(self, place: Expr | str) -> NotImplementedError:
        return NotImplementedError(f"no expansion of {self.func.__name__} is known at {place}")

    def _varying(self, x: Expr) -> int:
        first, *others = (i for i, argument in enumerate(self.args) if x in argument.free_symbols)
        if others or isinstance(self.args[first], sympy.Lambda):
            raise NotImplementedError(f"no expansion of {self.func.__name__} in {x} is known")
        return first

    def _place(self, limit: Expr) -> Expr:
        if limit not in (oo, -oo) and not _is_finite(limit):
            raise NotImplementedError(
                f"the argument of {self.func.__name__} tends to {limit}; "
                "give the other symbols values, or signs"
            )
        return limit

    def _near_zero(self, x: Expr, logx: Expr | None, cdir: Expr | int) -> PowerSeries:
        index, distance = self._varying(x), sympy.Dummy(positive=True)
        argument = self.args[index]
        if logx is not None:
            argument = argument.subs(sympy.log(x), logx)
        argument = argument.subs(x, -distance if S(cdir).is_negative else distance)
        return self._power_series(index, self._place(_limit_at_zero(argument, distance)))

    def _eval_is_meromorphic(self, x: Expr, a: Expr) -> bool | None:
        return None if x in self.free_symbols else True

    def _eval_as_leading_term(self, x: Expr, logx: Expr | None, cdir: Expr | int) -> Expr:
        if x not in self.free_symbols:
            return self
        coefficients, small = self._near_zero(x, logx, cdir)
        for k, coefficient in enumerate(islice(coefficients, _HIGHEST_LEADING_POWER)):
            if not vanishes(coefficient):
                return coefficient * (
                    small.as_leading_term(x, logx=logx, cdir=cdir) ** k if k else 1
                )
        raise self._refusal(f"{x} = 0")

    def _eval_nseries(
        self, x: Expr, n: Expr | int, logx: Expr | None, cdir: Expr | int = 0
    ) -> Expr:
        if x not in self.free_symbols:
            return self
        coefficients, small = self._near_zero(x, logx, cdir)
        try:
            rate = small.leadterm(x, logx=logx, cdir=cdir)[1]
        except (ValueError, sympy.PoleError):
            rate = S.Zero
        if not (rate.is_number and rate.is_positive):
            raise self._refusal(f"{x} = 0, in powers of {x}")
        n = max(n, 1)
        step = small.nseries(x, n=sympy.ceiling(n), logx=logx, cdir=cdir)
        terms, power = [], S.One
        for coefficient in islice(coefficients, int(sympy.ceiling(n / rate)) + 1):
            terms += [coefficient * term for term in sympy.Add.make_args(power)]
            product = sympy.Add.make_args(sympy.expand(power * step.removeO()))
            power = sympy.Add(*(t for t in product if t.as_powers_dict().get(x, 0) <= n))
        return sympy.Add(*terms, step.getO() or 0, sympy.Order(x**n, x))

    def _eval_rewrite_as_tractable(
        self, *arguments: Expr, limitvar: sympy.Symbol | None = None, **_: object
    ) -> Expr:
        node = self.func(*arguments)
        if not isinstance(node, Expandable) or limitvar not in node.free_symbols:
            return node
        index = node._varying(limitvar)
        return node._tractable(index, node._place(sympy.limit(node.args[index], limitvar, oo)))


class NearOne(Expandable):
    """``NearOne(tag, y)``: of this function, all that is known is that it tends to 1 as y grows."""

    is_positive = True
    is_number = False

    def _power_series(self, index: int, place: Expr) -> PowerSeries:
        def coefficients() -> Iterator[Expr]:
            yield S.One if place is oo else self._with(index, place)
            raise NotImplementedError("the limit turns on more terms than are known")

        return coefficients(), 1 / self.args[1] if place is oo else self.args[1] - place

    def _tractable(self, index: int, place: Expr) -> Expr:
        return self


def _limit_at_zero(expr: Expr, distance: Expr) -> Expr:
    if not expr.has(sympy.Lambda):
        return sympy.limit(expr, distance, 0)
    # sympy takes no limit of an expression that holds oo, as the range of a root does.
    try:
        coefficient, power = expr.leadterm(distance)
    except (ValueError, sympy.PoleError):
        return S.NaN
    return (
        S.Zero
        if power.is_positive
        else coefficient
        if power == 0 and not coefficient.has(distance)
        else S.NaN
    )


def vanishes(value: Expr) -> bool:
    """Whether a value is 0, though sympy may not see it."""
    try:
        return bool(value.is_zero or (value.is_number and sign(value) == 0))
    except Error as failure:
        raise NotImplementedError(f"cannot tell whether {value} is 0") from failure


def _is_finite(value: Expr) -> bool:
    """A symbol is taken to have an ordinary value, as everywhere in sympy."""
    if isinstance(value, sympy.Limit | sympy.AccumBounds) or value in (oo, -oo, S.NaN, sympy.zoo):
        return False
    if value.is_Pow and value.exp.is_positive is not True and vanishes(value.base):
        return False
    # The infinite end of an integral or of a root's range is no value.
    implicit = any(isinstance(argument, sympy.Lambda) for argument in value.args)
    return implicit or all(map(_is_finite, value.args))
