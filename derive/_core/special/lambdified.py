"""The toolkit's own functions, as code made by ``sympy.lambdify`` calls them."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import numpy as np
import scipy.special
import sympy
from numpy.typing import ArrayLike

from derive._core.errors import PrecisionError
from derive._core.floats import masses, runtime
from derive._core.floats.compiler import compiled
from derive._core.precise.contexts import public
from derive._core.precise.masses import bell_integral
from derive._core.precise.program import Program
from derive._core.precise.roots import increasing_root
from derive._core.types import FloatOrArray, Floats, Real

_ARGUMENTS = sympy.symbols("a0:3", real=True)


def call_lambdified(kind: type, arguments: Sequence[Any]) -> Real | FloatOrArray:
    """Answer in mpmath if that is what the lambdified code works in, else in numpy."""
    # An argument such as a plain 0 does not tell; the namespace of the calling code does.
    in_mpmath = "mpf" in sys._getframe(2).f_globals or any(hasattr(a, "_mpf_") for a in arguments)
    name = kind.__name__
    if name in ("Area", "Root"):
        return (_implicit_in_mpmath if in_mpmath else _implicit_in_numpy)(name, *arguments)
    if name == "BellArea":
        return (_bell_in_mpmath if in_mpmath else _bell_in_numpy)(*arguments)
    fixed = [int(arguments[0])] if name in ("NormalExcess", "GaussMoment") else []
    values = arguments[len(fixed) :]
    symbols = _ARGUMENTS[: len(values)]
    expression = kind(*fixed, *symbols)
    if in_mpmath:
        numbers = [mpmath.mpf(value) if not hasattr(value, "_mpf_") else value for value in values]
        return public(Program([expression], symbols)(numbers, mpmath.mp.prec)[0])
    with np.errstate(all="ignore"):
        function = compiled(expression, symbols, track_errors=False)
        return np.asarray(function(*map(_real, values))[0])[()]


def _real(value: ArrayLike) -> Floats:
    """``sympy.plot`` passes complex numbers. These functions have no value off the real line."""
    array = np.asarray(value)
    if array.dtype.kind == "O":
        array = array.astype(complex)
    if array.dtype.kind == "c":
        return np.where(array.imag == 0, array.real, np.nan)
    return array.astype(float)


def _implicit_in_mpmath(name: str, body: Callable[..., Real], *limits: Real | float) -> Real:
    mp = mpmath.mp

    def function(point: Real) -> Real:
        return body(point, mp.gamma)

    with mp.extraprec(32):
        if name == "Root":
            level, start, end = map(mp.mpf, limits)
            return increasing_root(mp, lambda u: function(u) - level, start, end)[0]
        start, end = map(mp.mpf, limits)
        edges = [start, *(start + 4**k for k in range(-2, 5) if start + 4**k < end), end]
        value, error = mp.quad(function, edges, error=True, maxdegree=10)
    if error > abs(value) * mp.eps * 16:
        raise PrecisionError(
            "an integral did not converge under lambdify", "use evalf or Series.evaluate"
        )
    return value


def _implicit_in_numpy(
    name: str, body: Callable[..., ArrayLike], *limits: ArrayLike
) -> FloatOrArray:
    """The function has closed over its parameters, so each call must keep the arrays' shape."""
    *_, start, end = arrays = tuple(map(_real, limits))

    def function(point: Floats) -> Floats:
        return _real(body(point, scipy.special.gamma))

    with np.errstate(all="ignore"):
        if name == "Root":
            low, high = np.array(-700.0), np.array(700.0)
            for _ in range(72):
                middle = (low + high) / 2
                above = ~(function(runtime.unbounded(middle, start, end)) <= arrays[0])
                low, high = np.where(above, low, middle), np.where(above, middle, high)
            return runtime.unbounded(low, start, end)[()]
        steps = np.arange(-320, 321) / 64
        positions, slopes = np.pi * np.sinh(steps), np.pi * np.cosh(steps) / 64
        terms = []
        for position, slope in zip(positions, slopes, strict=True):
            stretch = np.where(
                np.isinf(end), np.exp(position), (end - start) / (2 + 2 * np.cosh(position))
            )
            term = function(runtime.unbounded(position, start, end)) * stretch * slope
            terms.append(np.where(np.isfinite(term) | (abs(position) < 30), term, 0))
        fine, rough = sum(terms), 2 * sum(terms[::2])
    if not np.all(np.abs(fine - rough) <= 1e-9 * np.abs(fine)):
        raise PrecisionError("an integral did not converge under lambdify", "use Series.kernel")
    return np.asarray(fine)[()]


def _bell_in_mpmath(body: Callable[..., Real], start: Real | float, end: Real | float) -> Real:
    mp = mpmath.mp
    bits = mp.prec + 16
    with mp.extraprec(64):
        found = bell_integral(
            lambda u: (body(public(u), mp.gamma), 0), mp.mpf(start), mp.mpf(end), bits, bits + 32
        )
    return public(found[0])


def _bell_in_numpy(
    body: Callable[..., ArrayLike], start: ArrayLike, end: ArrayLike
) -> FloatOrArray:
    """The function has closed over its parameters, so the nodes get axes of their own."""
    with np.errstate(all="ignore"):
        middle = _real(body(np.zeros(()), scipy.special.gamma))
        low, high, _ = np.broadcast_arrays(_real(start), _real(end), middle)
        total = np.zeros(low.shape)
        nodes, weights = runtime.gauss_rule(32)
        edges = np.append(0, 2.0 ** np.arange(16)).reshape(-1, *[1] * low.ndim)
        for side, limit in ((1, high), (-1, -low)):
            cuts = np.minimum(edges, limit)
            widths = np.diff(cuts, axis=0)[:, None]
            points = cuts[:-1, None] + widths * nodes.reshape(-1, *[1] * low.ndim)
            heights = _real(body(side * points, scipy.special.gamma))
            terms = masses.until_underflow((widths * heights).reshape(-1, *low.shape), 0)
            total += np.tensordot(np.tile(weights, len(widths)), terms, 1)
    return total[()]
