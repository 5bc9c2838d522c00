"""The margin that a user's function returns. Its rounding error is unknown, so it is measured."""

import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Rational
from typing import Any

import mpmath
import numpy as np
import sympy
from sympy import Expr

from derive._core import Error, Floats, Formula, InputError, Real, as_float, brief
from derive._core.precise import bits_for, context, number, public
from derive._model import Patience
from verify._checks.inequalities.box import Box, canonical
from verify._checks.inequalities.margins import Scan, Settled, State
from verify._checks.inequalities.queues import law_with
from verify._checks.inequalities.watching import watched
from verify._checks.rates.formulas import ONE_AT_A_TIME

# In roundings. exact_array may be off by a million, and is seldom off by ten thousand.
_NOISE, _REAL = 1e4, 1e6
_STENCIL, _DIFFERENCES, _STEP = 11, 6, 1.2345e-10
_CALLS_A_POINT, _FLOAT_BITS = 100, 53
# Python has no parameter named lambda.
_SPELLINGS = {"lambda_": "lambda", "lam": "lambda"}


class _NoValue(Exception):
    def __init__(self, state: State, note: str) -> None:
        self.state, self.note = state, note


class FunctionMargins:
    def __init__(self, box: Box, function: Callable[..., object], law: Patience | None) -> None:
        name = getattr(function, "__name__", "margin").replace("<lambda>", "margin")
        self.names, self.strict = [f"{name} >= 0"], [False]
        self._box, self._function = box, function
        names, takes_law = _arguments(function, box)
        self._formulas = {key: Formula(box.formula(name), {}) for key, name in names.items()}
        self.formulas = [formula.expression for formula in self._formulas.values()]
        self._whole = {key: box.is_whole(f.expression) for key, f in self._formulas.items()}
        if takes_law and law is None:
            raise InputError("the function takes law", "give one as the first argument")
        self._law = law if takes_law else None
        symbols = self._law.parameters if self._law else ()
        self._parameters = [(symbol.name, box.formula(symbol.name)) for symbol in symbols]
        self.dear: list[int] = []
        self._takes_floats, self.rescues = False, 0
        self.pace = self._pace()

    def _pace(self) -> float:
        calls = []
        for place in (0.41, 0.53, 0.29, 0.67, 0.83):
            axes = enumerate(self._box.axes)
            point = np.array([axis.at(np.array((place + 0.37 * k) % 1)) for k, axis in axes])
            values = self._in_floats(point[None])[0]
            with watched() as watch, suppress(_NoValue):
                self._called(values, point)
            calls.append(watch.calls)
        # The first call fills caches.
        return float(np.clip(_CALLS_A_POINT / np.mean(calls[1:]), 1 / 64, 1))

    def _in_floats(self, points: Floats) -> list[dict[str, Any]]:
        rows: list[dict[str, Any]] = [{} for _ in points]
        for key, formula in self._formulas.items():
            column = self._box.floats(formula.expression, points).tolist()
            for row, value in zip(rows, column, strict=True):
                row[key] = int(value) if self._whole[key] and value.is_integer() else value
        return rows

    def _called(self, values: Mapping[str, Any], point: Floats) -> Real:
        if any(value != value for value in values.values()):
            raise _NoValue(State.UNDEFINED, "a variable has no real value")
        try:
            if self._law is not None:
                exact = tuple((k, self._box.exact(f, point)) for k, f in self._parameters)
                values = {**values, "law": law_with(self._law, exact)}
            with np.errstate(all="ignore"):
                result = self._function(**values)
        except (ValueError, ZeroDivisionError) as failure:
            raise _NoValue(State.UNDEFINED, getattr(failure, "reason", str(failure))) from None
        except (Error, ArithmeticError) as failure:
            raise _NoValue(State.UNKNOWN, str(failure)) from None
        return _as_margin(result)

    def scan(self, points: Floats) -> Scan:
        found = Scan.of(1, len(points), State.UNDEFINED)
        for k, values in enumerate(self._in_floats(points)):
            try:
                value = self._called(values, points[k])
            except _NoValue as failure:
                if failure.state is State.UNKNOWN:
                    found.states[0, k], found.scores[0, k] = State.BEYOND, 0
                continue
            margin = float(value) or (-5e-324 if value < 0 else 0.0)
            found.scores[0, k] = found.margins[0, k] = min(max(margin, -1e308), 1e308)
            found.states[0, k] = State.HOLDS if margin > 0 else State.FAILS
        doubt = _largest_noise(points)
        found.states[(-doubt <= found.margins) & (found.margins <= doubt / 1e4)] = State.TIE
        return found

    def _value(self, point: Floats, shift: list[Expr], bits: int) -> Real:
        """At a point that is moved by exact amounts; with mpmath numbers, if it takes them."""
        exact = self._box.by_name(point)
        exact = {name: exact[name] + step for name, step in zip(exact, shift, strict=True)}
        values = {key: f.precisely(exact, bits + 8) for key, f in self._formulas.items()}

        def called(kind: Callable[[Real], object]) -> Real:
            whole = {k: int(v) for k, v in values.items() if self._whole[k] and v == v}
            return self._called({key: kind(v) for key, v in values.items()} | whole, point)

        # The function knows only mpmath's global context, so that is set for the call.
        with ONE_AT_A_TIME, mpmath.workprec(bits):
            if bits > _FLOAT_BITS and not self._takes_floats:
                try:
                    return called(public)
                except (TypeError, AttributeError):
                    self._takes_floats = True
                except _NoValue:  # which may be its way to refuse mpmath's numbers
                    pass
            return called(float)

    def settle(self, point: Floats, link: int, digits: int) -> Settled:
        bits, doubt = bits_for(3 * digits), float(_largest_noise(point))
        try:
            with watched() as watch:
                value = self._value(point, [sympy.S.Zero] * len(point), bits)
        except _NoValue as failure:
            return Settled(failure.state, note=failure.note)
        value = context(bits).convert(value)
        if value >= 0:
            return Settled(State.HOLDS if value > doubt / 1e4 else State.TIE, value)
        if value == -math.inf:
            return Settled(State.FAILS, value)
        noise = self._roughness(point, bits) or _grain(value, doubt)
        if watch.largest_float:
            # A rounded constant is wrong in the same way at every precision, and at every point.
            harm = 2.0**-_FLOAT_BITS * watch.largest_float * max(1, *abs(point)) ** 2
            in_floats = self._roughness(point, _FLOAT_BITS)
            noise = max(noise, min(harm, in_floats) if in_floats else harm)
        if -value > (_REAL * noise or doubt):
            return Settled(State.FAILS, value)
        if -value <= min(_NOISE * noise, doubt):
            return Settled(State.TIE)
        note = (
            f"the function returns {mpmath.nstr(public(value), 3)}, which may be its own rounding "
            "error; let it compute in mpmath, or write the claim as text"
        )
        return Settled(State.UNKNOWN, value, note=note)

    def _roughness(self, point: Floats, bits: int) -> Real:
        """High differences over tiny steps leave nothing of a smooth function but its rounding."""
        mp, found = context(bits + 64), []
        for side in (1, -1):  # a jump on one side is no noise
            steps = []
            for k, (axis, value) in enumerate(zip(self._box.axes, point.tolist(), strict=True)):
                width = (axis.high - axis.low) * (axis.count == math.inf)
                step = side * _STEP * min(abs(value) or width, 1e6 * width) * math.sqrt(k + 2)
                inside = axis.low <= value + _STENCIL * step <= axis.high
                steps.append(sympy.Rational(step if inside else -step))
            with suppress(_NoValue):
                shifts = ([k * step for step in steps] for k in range(_STENCIL * any(steps)))
                values = np.array([mp.convert(self._value(point, s, bits)) for s in shifts])
                rest = np.diff(values, _DIFFERENCES)
                found.append(max(abs(rest), default=0) / 2 ** (_DIFFERENCES - 1))
        return min((rough for rough in found if mp.isfinite(rough)), default=0)

    def levels(self, points: Floats, shares: Floats) -> Floats:
        return np.ones(len(points))

    def rarest(self, point: Floats) -> float:
        return 0


def _largest_noise(points: Floats) -> Floats:
    """A margin below minus this is never put down to rounding."""
    return 1e-9 * np.abs(points).max(axis=-1).clip(1, 1e6)


def _grain(value: Real, doubt: float) -> Real:
    """What is left when large numbers cancel has few bits, and the last is their rounding."""
    _, _, exponent, width = value._mpf_
    last = value.context.ldexp(1, exponent)
    return last if width < 24 and last < 1e-6 * doubt else 0


def _arguments(function: Callable[..., object], box: Box) -> tuple[dict[str, str], bool]:
    """The variable for each of its parameters, and whether it takes the law."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        parameters = [inspect.Parameter("x", inspect.Parameter.POSITIONAL_ONLY)]
    if any(p.kind in (p.POSITIONAL_ONLY, p.VAR_POSITIONAL) for p in parameters):
        raise InputError("the function must take its arguments by name, as in lambda R, n: ...")
    names: dict[str, str] = {}
    takes_law = False
    for parameter in parameters:
        key = parameter.name
        name = key if key in box else _SPELLINGS.get(key, key)
        if parameter.kind is parameter.VAR_KEYWORD:
            taken = {canonical(name) for name in names.values()}
            names |= {typed: typed for name, typed in box.typed.items() if name not in taken}
        elif key == "law" and key not in box and parameter.default is parameter.empty:
            takes_law = True
        elif canonical(name) in box.typed or parameter.default is parameter.empty:
            names[key] = name
    return names, takes_law


def _as_margin(result: Any) -> Real:
    if isinstance(result, np.ndarray) and result.size == 1:
        result = result.item()
    if isinstance(result, Expr) and result.is_number:
        known = result.is_extended_real
        result = (
            math.nan
            if not known
            else number(result, 400, -4000)
            if result.is_finite
            else as_float(result)
        )
    if isinstance(result, complex | mpmath.mpc):
        raise _NoValue(State.UNDEFINED, "the function returns a complex number")
    if isinstance(result, Rational) and not isinstance(result, bool):
        result = context(400).mpf(int(result.numerator)) / int(result.denominator)
    elif isinstance(result, np.floating):
        result = float(result)
    elif not (isinstance(result, float) or hasattr(result, "_mpf_")):
        raise InputError(
            f"the function must return one real number, not {brief(result)}",
            "return right - left for left <= right, and the min of several such margins",
        )
    if result != result:
        raise _NoValue(State.UNDEFINED, "the function returns nan")
    return result
