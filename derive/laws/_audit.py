"""Hold all that was derived for a law against the law as it was stated, by numbers alone.

The stated formula fixes one of a piece's functions. Quadrature ties the others to that one, and
values ever closer to the piece's ends tie its limits. A law with symbols is tried at samples.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np
from sympy import Expr, S, Symbol, oo

from derive._core.calculus.limits import approaches
from derive._core.calculus.samples import Sample, samples, telling_offsets
from derive._core.errors import PrecisionError
from derive._core.expressions.landmarks import landmarks
from derive._core.expressions.trees import bind_parameters, substitute
from derive._core.floats.functions import CHECKING, FloatFormula, constant, float_integral, lines
from derive._core.floats.quadrature import between
from derive._core.limits import brief
from derive._core.precise.contexts import NotReal
from derive._core.precise.signs import compare, sign
from derive._core.special.functions import Area
from derive._core.types import FloatOrArray, Floats
from derive.laws._piece import Piece, Shape
from derive.symbols import gamma, x

_AGREEMENT, _ROUNDING, _NOTHING = 1e-8, 1e-10, 1e-250
_SAMPLES = 2


class _Mismatch(Exception):
    """Its arguments say what fails, and how."""


class Audit:
    """Each method raises `PrecisionError` if what it is given is not the law's."""

    def __init__(
        self, name: Callable[[], str], shape: Shape, symbols: tuple[Symbol, ...], has_values: bool
    ) -> None:
        self._name, self._shape, self._symbols = name, shape, symbols
        self._has_values = has_values

    def functions(self) -> None:
        """Each piece's survival function, cdf and density, and its values at both ends."""
        stated = self._shape.stated() if self._shape.stated else None
        for trial in self._trials:
            with self._reporting():
                trial.functions(stated)

    def areas(self) -> None:
        """Each piece's area up to x, and the whole area of every bounded one."""
        for trial in self._trials:
            with self._reporting():
                trial.areas()

    def mean(self, mean: Expr) -> Expr:
        for trial in self._trials:
            with self._reporting():
                trial.mean(mean)
        return mean

    def inverse(self, piece: Piece, point: Expr) -> None:
        """``point`` is where the cdf reaches gamma, for a level that the piece covers."""
        for trial in self._trials:
            with self._reporting():
                trial.inverse(piece, point)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except _Mismatch as mismatch:
            what, how = mismatch.args
            raise PrecisionError(
                f"the {what} that was derived for {brief(self._name())} fails its check against "
                f"the law as stated: {how}",
                "state the law in another way",
            ) from None

    @cached_property
    def _trials(self) -> list["_Trial"]:
        if not self._has_values:
            return []
        tried = (_Trial(self._shape, sample) for sample in samples(self._symbols, 60))
        return list(islice((t for t in tried if not self._symbols or t.is_law), _SAMPLES))


class _Trial:
    """The checks at one sample of the parameters."""

    def __init__(self, shape: Shape, sample: Sample) -> None:
        self._shape, self._sample = shape, sample
        self._pieces = [piece for piece in shape.pieces if piece.smooth]

    def _at(self, expr: Expr) -> Expr:
        return bind_parameters(S(expr), self._sample)

    def _probe(self, piece: Piece) -> "_Probe":
        return _probe(*map(self._at, (piece.start, piece.end, piece.survival)))

    @property
    def is_law(self) -> bool:
        conditions = self._shape.conditions
        if any(sign(substitute(c.rhs - c.lhs, self._sample)) != 1 for c in conditions):
            return False
        try:
            with np.errstate(all="ignore"):
                return all(self._probe(piece).falls for piece in self._pieces)
        except (PrecisionError, NotReal):
            return False

    def functions(self, stated: tuple[str, Expr] | None) -> None:
        probes = [self._probe(piece) for piece in self._pieces]
        for piece, probe in zip(self._pieces, probes, strict=True):
            probe.hold(*map(self._at, (piece.cdf, piece.density, piece.first, piece.last)))
        if stated is None or not probes:
            return
        kind, formula = stated
        points = np.concatenate([probe.points for probe in probes])
        given, blur = _values(self._at(formula), points)
        name = "density" if kind == "hazard" else kind
        own = [
            _values(self._at(getattr(piece, name)), probe.points)
            for piece, probe in zip(self._pieces, probes, strict=True)
        ]
        found, own_blur = (np.concatenate(column) for column in zip(*own, strict=True))
        left = np.concatenate([probe.survival for probe in probes])
        if kind == "hazard":
            blur = (blur + given * np.concatenate([p.blur for p in probes]) / left) * left
            given = given * left
        if kind in ("density", "hazard"):
            # Where nobody is left, the formula no longer speaks.
            given = np.where(left > _NOTHING, given, found)
            self._hold_continuous()
        _hold(name, points, found, given, np.nan_to_num(blur) + own_blur)

    def _hold_continuous(self) -> None:
        level = 1.0
        for piece in self._pieces:
            place = constant(self._at(piece.start))
            _hold("survival function", place, constant(self._at(piece.first)), level)
            level = constant(self._at(piece.last))

    def areas(self) -> None:
        for piece in self._pieces:
            whole = None if piece.end is oo else self._at(piece.whole_area)
            self._probe(piece).hold_area(self._at(piece.area), whole)

    def mean(self, mean: Expr) -> None:
        if len(self._pieces) < len(self._shape.pieces):
            return
        # However few they are, callers who never leave make the mean infinite.
        endless = sign(self._at(self._pieces[-1].last)) == 1
        areas = (self._probe(piece).whole_area for piece in self._pieces)
        expected = math.inf if endless else math.fsum(areas)
        # A tail that is too heavy for the quadrature was held as a limit of H, when it was found.
        if not math.isnan(expected):
            _hold("mean", math.inf, constant(self._at(mean)), expected)

    def inverse(self, piece: Piece, point: Expr) -> None:
        low, high = (constant(self._at(1 - end)) for end in (piece.first, piece.last))
        if not high - low > 1e-6:
            return
        levels = low + (high - low) * np.array([0.0137, 0.311, 0.587, 0.973])
        places = FloatFormula(substitute(self._at(point), {gamma: x}), CHECKING)(levels)
        start, cdf = constant(self._at(piece.start)), FloatFormula(self._at(piece.cdf), CHECKING)
        for side, limit in ((-1, np.maximum), (1, np.minimum)):
            near = np.clip(places * (1 + side * _AGREEMENT), start, self._probe(piece).last_point)
            reached = np.where(near == places * (1 + side * _AGREEMENT), cdf(near), levels)
            _hold("quantile", places, limit(reached, levels), np.where(places > 0, levels, np.nan))


class _Probe:
    """A piece's survival function, at points on every scale at which it turns."""

    def __init__(self, start: Expr, end: Expr, survival: Expr) -> None:
        self._ends, self._formula = (start, end), survival
        self._start = constant(start)
        self.last_point = math.inf if end is oo else constant(end)
        offsets = np.array(telling_offsets(survival, start, end))
        if end is not oo:
            offsets = np.append(offsets, (self.last_point - self._start) * np.array([1e-4, 0.9999]))
        points = np.unique(self._start + offsets[offsets > 1e-9 * self._start])
        values, blur = _values(survival, points)
        alive = np.append(True, ~(values[1:] < _NOTHING))[: points.size] | (survival == 0)
        self.points, self.survival, self.blur = points[alive], values[alive], blur[alive]
        self._lines = lines(survival)
        # Each form is held once, though the exact side asks again.
        self.hold, self.hold_area = lru_cache(self._hold), lru_cache(self._hold_area)

    @property
    def falls(self) -> bool:
        levels = np.concatenate([[1], self.survival, [0]])
        return compare(*self._ends) == -1 and bool(np.all(np.diff(levels) <= 1e-12))

    def _hold(self, cdf: Expr, density: Expr, first: Expr, last: Expr) -> None:
        points, survival = self.points, self.survival
        gone, blur = _values(cdf, points)
        _hold("cdf", points, gone, 1 - survival, self.blur + _ROUNDING)
        if self._lines:
            self._hold_within_steps(density)
        else:
            small = gone[1:] < survival[:-1]
            drops = np.where(small, np.diff(gone), -np.diff(survival))
            noise = np.where(small, blur[1:] + blur[:-1], self.blur[1:] + self.blur[:-1])
            _hold("density", points[1:], self._integrals(density, points), drops, noise)
        self._hold_ends(density, first, last)

    def _hold_within_steps(self, density: Expr) -> None:
        """The density leaves out the atoms, so it is integrated only up to the next step."""
        for point, level in zip(self.points, self.survival, strict=True):
            room = min((1 - (a + b * point) % 1) / b for a, b in self._lines)
            pair = np.array([point, point + min(room, self.last_point - point) / 2])
            after, blur = _values(self._formula, pair[1:])
            if room > 1e-6 * point:
                _hold("density", point, self._integrals(density, pair), level - after, 2 * blur)

    def _hold_ends(self, density: Expr, first: Expr, last: Expr) -> None:
        start, end = self._ends
        if not self._formula.has(Area):
            for value, place, side in ((first, start, "+"), (last, end, "-")):
                if value.has(Area) or self._is_beside(value, place, side):
                    continue
                if not approaches(self._formula, value, place, side):
                    raise _Mismatch("survival function", f"it does not tend to {value} at {place}")
        elif not self._lines and self.points.size:
            mass = float_integral(density, start, end, CHECKING)
            near, far = self.points[[0, -1]] - self._start
            try:
                rest = mass.beyond(far)
            except PrecisionError:
                # Waves that die slowly cannot be followed to the end, which then has only a bound.
                rest = np.clip(self.survival[-1] - constant(last), 0, self.survival[-1])
            for value, index, expected in (
                (first, 0, self.survival[0] + mass.up_to(near)),
                (last, -1, self.survival[-1] - rest),
            ):
                if not np.isnan(expected):
                    slack = _AGREEMENT * self.survival[index] + self.blur[index]
                    place = (self._start, self.last_point)[index]
                    _hold("survival function", place, constant(value), expected, slack)

    def _is_beside(self, value: Expr, place: Expr, side: str) -> bool:
        """A quick test of a limit, which most finite ends pass."""
        if place is oo:
            return False
        point = constant(place) * (1 + 1e-14 if side == "+" else 1 - 1e-14) or 1e-200
        level = constant(value)
        return bool(abs(_function(self._formula)(point) - level) < 1e-12 * level)

    def _hold_area(self, area: Expr, whole: Expr | None) -> None:
        found, blur = _values(area, self.points)
        _hold("truncated mean", self.points, found, self._areas[: found.size], blur)
        if whole is not None:
            slack = 1e-14 * self.last_point
            _hold("truncated mean", self.last_point, constant(whole), self.whole_area, slack)

    @cached_property
    def _areas(self) -> Floats:
        """The area up to each point, and to the end if there is one."""
        ends = np.append(self.points, [self.last_point] * (self.last_point < math.inf))
        return np.cumsum(
            self._integrals(self._formula, np.append(self._start or 1e-13 * ends[0], ends))
        )

    @cached_property
    def whole_area(self) -> float:
        """nan if the quadrature cannot tell."""
        if self.last_point < math.inf:
            return float(self._areas[-1])
        try:
            return float_integral(self._formula, *self._ends, CHECKING).total
        except PrecisionError:
            return math.nan

    def _integrals(self, formula: Expr, points: Floats) -> Floats:
        return between(_function(formula), points, landmarks(self._formula, x), self._lines)


_probe = lru_cache(maxsize=4096)(_Probe)


@lru_cache(maxsize=4096)
def _function(formula: Expr) -> FloatFormula:
    return FloatFormula(formula, CHECKING)


def _values(formula: Expr, points: Floats) -> tuple[Floats, Floats]:
    """The values, and how far rounding, of them or of the points, may have moved them."""
    values, nudged = _function(formula)(np.array([points, points * (1 + 1e-13)]))
    return values, np.abs(nudged - values) + _ROUNDING * np.abs(values)


def _hold(
    what: str,
    points: FloatOrArray,
    found: FloatOrArray,
    expected: FloatOrArray,
    slack: FloatOrArray = 0,
) -> None:
    points, found, expected, slack = np.broadcast_arrays(points, found, expected, slack)
    allowed = _AGREEMENT * np.minimum(np.abs(found), np.abs(expected)) + slack + _NOTHING
    wrong = ~((np.abs(found - expected) <= allowed) | (found == expected))
    if wrong.any():
        place, one, other = (array[wrong].flat[0] for array in (points, found, expected))
        raise _Mismatch(what, f"{one:.10g} against {other:.10g} at x = {place:.6g}")
