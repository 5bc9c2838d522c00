"""Laws from ``scipy.stats``: frozen distributions, and the newer random variables."""

import math
import re
import warnings
from typing import Any, NamedTuple, SupportsFloat

import numpy as np
import sympy
from sympy import Expr, S, oo

from derive._core.calculus.limits import limit_at
from derive._core.errors import InputError
from derive._core.expressions.trees import below, cases, power, substitute
from derive._core.floats.functions import CHECKING, FloatFormula
from derive._core.floats.functions import constant as float_constant
from derive._core.limits import brief, suggestion
from derive._core.precise.signs import compare, sign
from derive._core.precise.tails import with_small_parts
from derive._core.reading.numbers import constant
from derive.laws._combined import mixture_of, shifted_by
from derive.laws._formulas import survival
from derive.laws._patience import Patience, pieces_of
from derive.laws._scipy_families import FROM_ZERO, STANDARD, y
from derive.symbols import x

# Mass below 0 is cut off: in silence if it is under a rounding error of the parameters.
_UNNOTICEABLE, _NEGLIGIBLE = 1e-12, 1e-6
_NEWER_NAMES = {"StandardNormal": "norm", "Normal": "norm", "Logistic": "logistic"}
_REMEDY = "state the law by survival(...) or density(...)"


class _Variable(NamedTuple):
    """A random variable on the whole line. ``falling`` is as in `STANDARD`."""

    low: Expr
    high: Expr
    falling: Expr

    def at(self, point: Expr) -> Expr:
        side = {-oo: (-x, oo, "-"), oo: (x, oo, "-")}.get(point, (point + x, S.Zero, "+"))
        if point == self.high and point is not oo:
            side = (point - x, S.Zero, "+")
        formula = self.falling
        if point.is_infinite or point == 0:
            far = {y: sympy.sign(point) * S(10) ** 400 if point else side[0].subs(x, S(10) ** -400)}
            formula = substitute(formula, {r: substitute(r, far) for r in formula.atoms(sympy.Rel)})
        plain = None if point.is_infinite else substitute(formula, {y: point})
        if plain is not None and not plain.has(S.NaN, S.ComplexInfinity, oo):
            return with_small_parts(plain)
        found = limit_at(substitute(formula, {y: side[0]}), *side[1:])
        if found is None:
            raise InputError(f"this distribution has no formula at {point}", _REMEDY)
        return found

    def survival(self, point: Expr) -> Expr:
        first, last = self.at(self.low), self.at(self.high)
        inside = (substitute(self.falling, {y: point}) - last) / (first - last)
        before = [] if self.low in (-oo, 0) and point.is_nonnegative else [(S.One, self.low)]
        ends = [*before, (inside, self.high), (S.Zero, oo)]
        return cases(*((value, below(point, end)) for value, end in ends if end is not -oo))

    def stretched(self, scale: Expr, loc: Expr) -> "_Variable":
        moved = substitute(self.falling, {y: (y - loc) / scale})
        low, high = (scale * end + loc for end in (self.low, self.high))
        return _Variable(low, high, moved) if scale > 0 else _Variable(high, low, 1 - moved)


def is_scipy(spec: object) -> bool:
    frozen = hasattr(spec, "dist") and hasattr(spec, "kwds")
    return frozen or (hasattr(spec, "iccdf") and not isinstance(spec, type))


def parameters_of(frozen: Any) -> dict[str, Any]:
    """By name. The scale is left out unless it was given, since a discrete law has none."""
    names = [*_shape_names(frozen.dist), "loc", "scale"]
    return {"loc": 0, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}


def _shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def from_scipy(given: Any) -> Patience:
    """The law of a distribution, checked against the distribution's own values."""
    with np.errstate(all="ignore"):
        ends = np.array(given.support(), float)
    if ends.shape != (2,):
        raise InputError("this scipy distribution has arrays for parameters", "give it one of each")
    if np.isnan(ends).any():
        raise InputError(f"scipy takes the parameters of {_described(given)} to be invalid")
    law = _law(given, S.One, S.Zero)
    quantile, own = (given.ppf, given.sf) if hasattr(given, "ppf") else (given.icdf, given.ccdf)
    # A little past each quantile, so as not to stand on an atom.
    points = 1.0001 * quantile(np.array([0.11, 0.47, 0.83]))
    found = FloatFormula(law.survival, CHECKING)(points)
    if not np.allclose(found, own(points), rtol=1e-7, atol=2 * _NEGLIGIBLE):
        raise InputError(f"{_described(given)} is not the law that its name suggests", _REMEDY)
    return law


def on_the_line(given: Any, point: Expr) -> tuple[Expr, Expr, Expr]:
    """For a variable that may be negative: its ends, and its survival function between them."""
    if type(given).__name__ == "Mixture":
        raise InputError("a mixture of scipy's has no formula here")
    variable = _variable(given)
    first, last = variable.at(variable.low), variable.at(variable.high)
    inside = (substitute(variable.falling, {y: point}) - last) / (first - last)
    return variable.low, variable.high, inside


def _described(given: object) -> str:
    return f"scipy.stats.{given.dist.name}" if hasattr(given, "dist") else brief(given)


def _law(given: Any, scale: Expr, loc: Expr) -> Patience:
    """The law of ``scale*given + loc``."""
    kind = type(given).__name__
    if kind == "Mixture":
        return mixture_of(given.weights, [_law(part, scale, loc) for part in given.components])
    if kind == "ShiftedScaledDistribution":
        own_scale, own_loc = _numbers(given.scale, given.loc)
        return _law(given._dist, scale * own_scale, scale * own_loc + loc)  # noqa: SLF001
    if not hasattr(given, "_dist"):
        name, shapes, own_scale, own_loc = _family(given)
        if name in FROM_ZERO and scale > 0:
            law, start = FROM_ZERO[name](scale * own_scale, *shapes), scale * own_loc + loc
            if sign(start) != -1:
                return law if start == 0 else shifted_by(start, law)
            waiting = pieces_of(law)[0]
            if waiting.survival == 1 and compare(waiting.end, -start) != -1:
                return survival(substitute(law.survival, {x: x - start}))
    return _from_zero_on(_variable(given).stretched(scale, loc))


def _from_zero_on(variable: _Variable) -> Patience:
    if sign(variable.low) == -1:
        lost = 1.0 if sign(variable.high) != 1 else float_constant(1 - variable.survival(S.Zero))
        if lost > _NEGLIGIBLE:
            raise InputError(
                f"patience cannot be negative, but this law starts at {brief(variable.low)} and "
                f"has a mass of {lost:.3g} below 0",
                "cut that off, as scipy.stats.truncate does",
            )
        if lost > _UNNOTICEABLE:
            warnings.warn(
                f"this law has a mass of {lost:.3g} below 0; it is cut off, and the rest rescaled",
                stacklevel=5,
            )
        variable = variable._replace(low=S.Zero)
    return survival(variable.survival(x))


def _variable(given: Any) -> _Variable:
    if not hasattr(given, "_dist"):
        name, shapes, scale, loc = _family(given)
        if name in STANDARD:
            return _Variable(*STANDARD[name](*shapes)).stretched(scale, loc)
        law = FROM_ZERO[name](S.One, *shapes)
        live, *others = pieces_of(law).falling or pieces_of(law)
        whole = _Variable(S.Zero, oo, law.survival)
        low, high, formula = (
            whole if others or live.steps else (live.start, live.end, live.survival)
        )
        return _Variable(low, high, substitute(formula, {x: y})).stretched(scale, loc)
    kind, inner = type(given).__name__, _variable(given._dist)  # noqa: SLF001
    if kind == "ShiftedScaledDistribution":
        return inner.stretched(*_numbers(given.scale, given.loc))
    if kind == "TruncatedDistribution":
        low, high = _numbers(given.lb, given.ub)
        return inner._replace(
            low=low if low is not -oo and (inner.low is -oo or low > inner.low) else inner.low,
            high=high if compare(high, inner.high) == -1 else inner.high,
        )
    if kind == "FoldedDistribution":
        if sign(inner.low) != -1:
            return inner
        high = sympy.Max(-inner.low, inner.high)
        return _Variable(S.Zero, high, inner.survival(y) + 1 - inner.survival(-y))
    # An even power is taken of abs(X), but printed without it.
    pattern = re.sub(r"\(.*\)", "(X)", str(given))
    if pattern == "exp(X)":
        low, high = (sympy.exp(end) for end in inner[:2])
        return _Variable(low, high, substitute(inner.falling, {y: sympy.log(y)}))
    raised = re.fullmatch(r"\(X\)\*\*([0-9.]+)", pattern)
    if raised and sign(inner.low) != -1:
        (p,) = _numbers(float(raised[1]))
        low, high = (oo if end is oo else power(end, p) for end in inner[:2])
        return _Variable(low, high, substitute(inner.falling, {y: power(y, 1 / p)}))
    if pattern == "1/(X)" and sign(inner.low) != -1:
        low, high = (oo if end == 0 else 1 / end for end in (inner.high, inner.low))
        return _Variable(low, high, 1 - substitute(inner.falling, {y: 1 / y}))
    raise InputError(f"the transformation in {_described(given)} is not known here", _REMEDY)


def _family(given: Any) -> tuple[str, list[Expr], Expr, Expr]:
    """scipy's name for a family, its shapes, its scale and its loc."""
    kind = type(given).__name__
    if kind == "Uniform":
        low, high = _numbers(given.a, given.b)
        return "uniform", [], high - low, low
    if kind in _NEWER_NAMES:
        scale, loc = _numbers(getattr(given, "sigma", 1), getattr(given, "mu", 0))
        return _NEWER_NAMES[kind], [], scale, loc
    made = re.search(r"represents `scipy\.stats\.(\w+)`", type(given).__doc__ or "")
    name = given.dist.name if hasattr(given, "dist") else made[1] if made else kind
    known = sorted({*FROM_ZERO, *STANDARD})
    if name not in known:
        raise InputError(
            f"scipy.stats.{name} is not known here{suggestion(name, known)}",
            f"{_REMEDY}. Known: {', '.join(known)}",
        )
    from scipy import stats

    keys = _shape_names(getattr(stats, name))
    if made:
        return name, _numbers(*(getattr(given, key) for key in keys)), S.One, S.Zero
    values = {"scale": 1, **parameters_of(given)}
    *shapes, scale, loc = _numbers(*(values[k] for k in (*keys, "scale", "loc")))
    return name, shapes, scale, loc


def _numbers(*values: SupportsFloat) -> list[Expr]:
    infinities = {math.inf: oo, -math.inf: -oo}
    return [infinities.get(float(v)) or constant(v, "a scipy parameter") for v in values]
