"""The steps of a `Program` that have no formula: integrals and inverses."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Protocol

import sympy
from mpmath import libmp

from derive._core.expressions.implicit import AreaNode
from derive._core.expressions.landmarks import landmarks, stairs
from derive._core.expressions.trees import in_order, measured_from, substitute
from derive._core.precise import functions
from derive._core.precise.antiderivative import Antiderivative, Terrain
from derive._core.precise.contexts import NotReal, Raw, Tracked, context, magnitude
from derive._core.precise.masses import bell_integral
from derive._core.precise.roots import increasing_root
from derive._core.types import Real

_FARTHEST_CANCELLING = 2_000
_DEEP_TAIL_BITS = 700
BELL_SPARE_BITS = 64
"""Working bits that a `Bell` leaves to the noise of its parameters. Its cost is in its nodes."""


class Body(Protocol):
    """What these steps need of the program that computes the function inside them."""

    def __call__(self, arguments: Sequence[Raw], bits: int, floor: float) -> list[Real]: ...

    def raw(
        self, arguments: Sequence[Raw], bits: int, floor: float | None, most_extra_bits: int = ...
    ) -> tuple[list[Raw], bool]: ...

    def run(self, arguments: list[Tracked], bits: int) -> list[Tracked]: ...


Compiler = Callable[[Sequence[sympy.Basic], Sequence[sympy.Symbol]], Body]


@lru_cache(maxsize=512)
def _body(compiler: Compiler, function: sympy.Lambda, symbols: tuple[sympy.Symbol, ...]) -> Body:
    return compiler([function.expr], [*function.variables, *symbols])


@lru_cache(maxsize=256)
def _antiderivative(
    compiler: Compiler,
    function: sympy.Lambda,
    symbols: tuple[sympy.Symbol, ...],
    parameters: tuple[Raw, ...],
    length: Raw,
    bits: int,
) -> Antiderivative:
    """The table of a function's integral from 0."""
    body, variable = _body(compiler, function, symbols), function.variables[0]

    def integrand(point: Raw) -> Raw:
        if magnitude(point) > _FARTHEST_CANCELLING:
            return body.raw([point, *parameters], bits + 24, None, 300)[0][0]
        # Far out, even a tiny value adds up over the width of its octave.
        floor = -4 * bits - 2 * max(magnitude(point), 0)
        return body.raw([point, *parameters], bits + 24, floor)[0][0]

    values = tuple(zip(symbols, map(libmp.to_float, parameters), strict=True))
    lines = [
        compiler([step.subs(variable, 0), step.diff(variable)], symbols)(
            parameters, 4 * bits, -9999
        )
        for step in stairs(function.expr, variable)
    ]
    nested = any(variable in area.free_symbols for area in function.expr.atoms(AreaNode))
    heights = _step_heights(compiler, function, symbols, parameters)
    terrain = Terrain(landmarks(function.expr, variable, values), lines, nested, heights)
    return Antiderivative(integrand, length, terrain, bits)


def _step_heights(
    compiler: Compiler,
    function: sympy.Lambda,
    symbols: tuple[sympy.Symbol, ...],
    parameters: tuple[Raw, ...],
) -> Callable[[Raw, int], Raw] | None:
    variable, level = function.variables[0], sympy.Dummy(real=True)
    steps = [node for node in function.expr.atoms(sympy.floor) if variable in node.free_symbols]
    flat = substitute(function.expr, dict.fromkeys(steps, level))
    if len(steps) != 1 or variable in flat.free_symbols:
        return None
    body = compiler([flat], [level, *symbols])
    return lambda point, bits: body.raw([point, *parameters], bits, -4 * bits)[0][0]


class Integral:
    """An `Area`. Each half of a bounded domain is tabulated from its own end."""

    def __init__(self, compiler: Compiler, node: AreaNode) -> None:
        self._compiler = compiler
        function, low, high = node.args[:3]
        start, end = node.domain
        self._sides = [measured_from(function, start)]
        distances = [low - start, high - start]
        if end is not sympy.oo:
            self._sides.append(measured_from(function, end, -1))
            distances += [end - high, end - low, (end - start) / 2]
        self._symbols = tuple(in_order(set().union(*(side.free_symbols for side in self._sides))))
        self._node, self.operands = node, [*distances, *self._symbols]
        self._count = len(distances)

    @cached_property
    def _afresh(self) -> Body:
        """A tail on its own, for where it is lost in the difference of two values of the table."""
        start, low = self._node.domain[0], sympy.Dummy("low", positive=True)
        tail = self._node.func(self._node.args[0], start + low, sympy.oo)
        return self._compiler([tail], [low, *self._symbols])

    def __call__(self, arguments: list[Tracked], bits: int) -> Tracked:
        distances, parameters = arguments[: self._count], arguments[self._count :]
        length = distances[4][0] if len(self._sides) > 1 else libmp.finf
        values = tuple(value for value, _ in parameters)
        lost = max([0, *(e - magnitude(v) for v, e in parameters if v[1])])
        terms = []
        for index, side in enumerate(self._sides):
            near, far = (_within(d, length, bits) for d in distances[2 * index : 2 * index + 2])
            if near[0] == far[0] == length:
                continue
            table = _antiderivative(self._compiler, side, self._symbols, values, length, bits)
            for (point, error), negative in ((near, True), (far, False)):
                value, size = table(point)
                blur = max(lost, error - magnitude(point)) if point[1] else lost
                terms.append((libmp.mpf_neg(value) if negative else value, size + blur + 8))
        value, error = functions.add(terms, bits) if terms else functions.ZERO
        if value in (libmp.finf, libmp.fninf):
            return value, -math.inf
        deep = bits > _DEEP_TAIL_BITS and error - magnitude(value) > bits // 2
        if deep and distances[0][0][1] and distances[1][0] == libmp.finf:
            return self._afresh.run([distances[0], *parameters], bits)[0]
        return value, error


def _within(distance: Tracked, length: Raw, bits: int) -> Tracked:
    """A distance from an end of the domain, as far as that end's table goes."""
    value, error = distance
    if value == libmp.fnan or (value[0] and magnitude(value) > error - bits + 2):
        raise NotReal("an integral reaches outside the range of its function")
    if value[0]:
        return libmp.fzero, error
    return (length, magnitude(length)) if libmp.mpf_ge(value, length) else distance


class Inverse:
    def __init__(
        self, compiler: Compiler, function: sympy.Lambda, symbols: list[sympy.Symbol]
    ) -> None:
        self._body = _body(compiler, function, tuple(symbols))
        self._stepped = bool(stairs(function.expr, function.variables[0]))
        self._solve = lru_cache(maxsize=16)(self._solve_afresh)

    def __call__(self, arguments: list[Tracked], bits: int) -> Tracked:
        return self._solve(tuple(arguments), bits)

    def _solve_afresh(self, arguments: tuple[Tracked, ...], bits: int) -> Tracked:
        level, start, end, *parameters = arguments
        mp = context(bits)

        def height(point: Real) -> Tracked:
            return self._body.run([(point._mpf_, magnitude(point._mpf_)), *parameters], bits)[0]

        def gap(point: Real) -> Real:
            value, error = height(point)
            excess = libmp.mpf_sub(value, level[0], bits)
            # On a step that is at the level, the root is where that step begins.
            level_step = self._stepped and magnitude(excess) <= max(error, level[1]) - bits + 1
            return mp.ldexp(1, -bits) if level_step else mp.make_mpf(excess)

        root, slope = increasing_root(mp, gap, mp.make_mpf(start[0]), mp.make_mpf(end[0]))
        noise = max(height(root)[1], level[1]) - magnitude(slope._mpf_)
        return root._mpf_, max(magnitude(root._mpf_), noise) + 10


class Bell:
    """A `BellArea`. The errors of its parameters are carried through every node."""

    def __init__(
        self, compiler: Compiler, function: sympy.Lambda, symbols: list[sympy.Symbol]
    ) -> None:
        self._body = _body(compiler, function, tuple(symbols))

    def __call__(self, arguments: list[Tracked], bits: int) -> Tracked:
        mp, ends, parameters = context(bits), arguments[:2], arguments[2:]

        def height(point: Real) -> tuple[Real, Real]:
            value, error = self._body.run(
                [(point._mpf_, magnitude(point._mpf_)), *parameters], bits
            )[0]
            return mp.make_mpf(value), _as_number(error - bits, bits)

        low, high = (mp.make_mpf(end) for end, _ in ends)
        aim = max(bits - BELL_SPARE_BITS - 16, bits // 3)
        value, noise = bell_integral(height, low, high, aim, bits)
        for end, error in ends:
            if error > -math.inf:
                noise += abs(height(mp.make_mpf(end))[0]) * _as_number(error - bits, bits)
        return value._mpf_, magnitude(noise._mpf_) + bits


def _as_number(exponent: float, bits: int) -> Real:
    mp = context(bits)
    if isinstance(exponent, float) and not math.isfinite(exponent):
        return mp.zero if exponent < 0 else mp.inf
    return mp.ldexp(1, math.ceil(exponent))
