"""Compile expressions into steps on mpmath numbers, and run them until every bit is right.

Each intermediate value carries a bound on its error. Where cancellation eats into the bits asked
for, the run is repeated with more. No code is generated and no global precision is touched.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from typing import Any, TypeAlias

import sympy
from mpmath import libmp
from sympy import Basic, Expr

from derive._core.errors import InputError, PrecisionError
from derive._core.expressions.implicit import AreaNode, BellNode, RootNode
from derive._core.expressions.trees import Opaque, Steadied, in_order
from derive._core.precise import functions, implicit, masses
from derive._core.precise.contexts import NotReal, Raw, Tracked, context, magnitude, rounded_up
from derive._core.types import Real

Argument: TypeAlias = Raw | Real | Expr | Fraction | float
"""A value for a symbol of a program. An expression must be a constant."""

Operation = Callable[[list[Tracked], int], Tracked]

_GUARD = 40
_MOST_EXTRA_BITS = 6_000
_MOST_BELL_BITS = 300  # extra ones; with more, such an integral takes minutes
_CONSTANTS = {sympy.pi: libmp.mpf_pi, sympy.E: libmp.mpf_e, sympy.EulerGamma: libmp.mpf_euler}
_RELATIONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt,
    ">=": operator.ge, "==": operator.eq, "!=": operator.ne,
}  # fmt: skip


class Unresolved(PrecisionError):
    """A value cancels to below ``2**-3000``, beyond every precision tried. It may be zero."""


class Program:
    """Expressions in ``symbols``, ready to evaluate. ``definitions`` give named pieces."""

    def __init__(
        self,
        expressions: Sequence[Basic],
        symbols: Sequence[sympy.Symbol] = (),
        definitions: Mapping[Basic, Basic] | None = None,
    ) -> None:
        self._symbols, self._definitions = tuple(symbols), definitions or {}
        self._slots: dict[Basic, int] = {symbol: i for i, symbol in enumerate(symbols)}
        self._varies = [True] * len(self._symbols)
        self._fixed: list[tuple[int, Operation, list[int]]] = []
        self._steps: list[tuple[int, Operation, list[int]]] = []
        self._guard, self._patience = _GUARD, math.inf
        self._outputs = [self._compile(sympy.S(expression)) for expression in expressions]
        self._constants: dict[int, list[Tracked]] = {}

    def __call__(
        self,
        arguments: Sequence[Argument],
        bits: int,
        floor: float | None = None,
        most_extra_bits: int = _MOST_EXTRA_BITS,
    ) -> list[Real]:
        """Values correct to ``bits`` bits, or to an absolute ``2**floor`` if that is given."""
        mp = context(bits)
        return [
            mp.make_mpf(value) for value in self.raw(arguments, bits, floor, most_extra_bits)[0]
        ]

    def raw(
        self,
        arguments: Sequence[Argument],
        bits: int,
        floor: float | None = None,
        most_extra_bits: int = _MOST_EXTRA_BITS,
    ) -> tuple[list[Raw], bool]:
        """As a call, in raw numbers; the flag tells whether ``floor`` had to be relied on."""
        working, failures = rounded_up(bits + self._guard), 0
        while True:
            try:
                results = self.run([_tracked(value, working) for value in arguments], working)
            except (libmp.ComplexResult, ZeroDivisionError, NotReal, ValueError) as failure:
                if isinstance(failure, InputError):
                    raise
                # Rounding alone can push an argument out of its domain.
                failures, working = failures + 1, rounded_up(2 * working)
                if failures == 2:
                    raise NotReal(str(failure) or "division by zero") from failure
                continue
            missing, floored = _missing_bits(results, working, bits, floor)
            if missing <= 0:
                return [value for value, _ in results], floored
            if any(not value[1] and value != libmp.fzero for value, _ in results):
                failures += 1
                if failures == 3:
                    if any(value == libmp.fnan for value, _ in results):
                        raise NotReal("the value is undefined")
                    return [value for value, _ in results], floored
            if working > 2 * bits + min(most_extra_bits - min(floor or 0, 0), self._patience):
                is_hasty = self._patience < math.inf
                if all(error < working // 2 for _, error in results) and not is_hasty:
                    raise Unresolved(
                        f"a value cancels to nothing at {working} bits, "
                        "so it is 0 or too small to resolve"
                    )
                raise PrecisionError(
                    f"a formula cancels beyond {working} bits",
                    "write it without the difference of huge terms",
                )
            working = rounded_up(working + min(missing + 16, 2 * working))

    def run(self, arguments: list[Tracked], bits: int) -> list[Tracked]:
        """One pass at a fixed working precision."""
        if bits not in self._constants:
            slots: list[Any] = [None] * len(self._varies)
            for slot, operation, inputs in self._fixed:
                slots[slot] = operation([slots[i] for i in inputs], bits)
            self._constants[bits] = slots
        slots = self._constants[bits].copy()
        slots[: len(arguments)] = arguments
        for slot, operation, inputs in self._steps:
            slots[slot] = operation([slots[i] for i in inputs], bits)
        return [slots[i] for i in self._outputs]

    def _compile(self, node: Basic) -> int:
        if node in self._slots:
            return self._slots[node]
        if node in self._definitions or isinstance(node, Opaque | Steadied):
            self._slots[node] = self._compile(
                self._definitions.get(node, node.args and node.args[0])
            )
            return self._slots[node]
        operation, operands = self._operation(node)
        inputs = [self._compile(operand) for operand in operands]
        slot = self._slots[node] = len(self._varies)
        self._varies.append(any(self._varies[i] for i in inputs))
        (self._steps if self._varies[slot] else self._fixed).append((slot, operation, inputs))
        return slot

    def _operation(self, node: Basic) -> tuple[Operation, Sequence[Basic]]:
        name = type(node).__name__
        if node.is_Number or node in _CONSTANTS:
            return (lambda _, bits: _tracked(node, bits)), ()
        if isinstance(node, sympy.logic.boolalg.BooleanAtom):
            return (lambda _, bits: functions.ONE if node else functions.ZERO), ()
        if node.is_Symbol:
            raise InputError(f"the symbol {node} has no value", "give it one")
        if isinstance(node, sympy.Rel):
            return partial(_compare, _RELATIONS[node.rel_op]), node.args
        if isinstance(node, sympy.Piecewise):
            symbols = in_order(node.free_symbols)
            return _Cases(node, symbols), symbols
        if isinstance(node, AreaNode):
            integral = implicit.Integral(Program, node)
            return integral, integral.operands
        if isinstance(node, RootNode | BellNode):
            symbols = in_order(node.args[0].free_symbols)
            kind = implicit.Inverse if isinstance(node, RootNode) else implicit.Bell
            if kind is implicit.Bell:
                self._guard, self._patience = _GUARD + implicit.BELL_SPARE_BITS, _MOST_BELL_BITS
            return kind(Program, node.args[0], symbols), [*node.args[1:], *symbols]
        if isinstance(node, sympy.LambertW):
            return partial(functions.special_function, name), [
                (*node.args, sympy.S.Zero)[1],
                node.args[0],
            ]
        if isinstance(node, sympy.hyper) and (len(node.ap), len(node.bq)) == (2, 1):
            return partial(functions.special_function, name), [*node.ap, *node.bq, node.argument]
        if name in _OPERATIONS:
            return _OPERATIONS[name], node.args
        if name in functions.SPECIAL and name != "hyper":
            return partial(functions.special_function, name), node.args
        if node is sympy.I or node is sympy.zoo:
            raise NotReal(f"{node} is not a real number")
        raise InputError(f"cannot evaluate {name} numerically", "write it in elementary functions")


def _missing_bits(
    results: list[Tracked], working: int, bits: int, floor: float | None
) -> tuple[float, bool]:
    missing, floored = -math.inf, False
    for value, error in results:
        if error == -math.inf:
            continue
        short = error - working - magnitude(value) + bits if value[1] else math.inf
        if short > bits - 8:
            short = math.inf
        if short > 0 and floor is not None and error < math.inf:
            short, floored = min(short, error - working - floor), True
        missing = max(missing, short)
    return missing, floored


def _tracked(value: Argument, bits: int) -> Tracked:
    if isinstance(value, tuple):
        raw = value
    elif isinstance(value, sympy.Rational | Fraction | int):
        raw = libmp.from_rational(int(value.numerator), int(value.denominator), bits, "n")
    elif isinstance(value, float):
        raw = libmp.from_float(value)
    elif isinstance(value, Basic) and not value.is_Float:
        if value in _CONSTANTS:
            raw = _CONSTANTS[value](bits)
        elif value.is_Number:
            raw = libmp.from_float(float(value))
        else:
            return _constant(value).run([], bits)[0]
    else:
        raw = value._mpf_
    return raw, magnitude(raw) if raw[1] or raw == libmp.fnan else -math.inf


def _compare(relation: Callable[[int, int], bool], sides: list[Tracked], bits: int) -> Tracked:
    """Sides that agree to within their errors count as equal."""
    (left, left_error), (right, right_error) = sides
    if libmp.fnan in (left, right):
        return functions.ZERO
    order = libmp.mpf_cmp(left, right)
    if left[1] and right[1]:
        gap = magnitude(libmp.mpf_sub(left, right, 8))
        order = 0 if gap <= max(left_error, right_error) - bits + 1 else order
    return functions.ONE if relation(order, 0) else functions.ZERO


def _extreme(choose: Callable[..., Tracked], arguments: list[Tracked], bits: int) -> Tracked:
    return choose(arguments, key=lambda argument: context(bits).make_mpf(argument[0]))


def _clipped(arguments: list[Tracked], bits: int) -> Tracked:
    return _extreme(min, [_extreme(max, arguments[:2], bits), arguments[2]], bits)


_OPERATIONS: dict[str, Operation] = {
    "Add": functions.add,
    "Mul": functions.multiply,
    "Pow": functions.power,
    "exp": functions.exp,
    "log": functions.log,
    "GaussMoment": masses.gauss_moment,
    "floor": partial(functions.whole, libmp.round_floor),
    "ceiling": partial(functions.whole, libmp.round_ceiling),
    "Min": partial(_extreme, min),
    "Max": partial(_extreme, max),
    "Clipped": _clipped,
    "And": partial(_extreme, min),
    "Or": partial(_extreme, max),
}


class _Cases:
    """A ``Piecewise``. Only the branch that applies is compiled and evaluated."""

    def __init__(self, node: sympy.Piecewise, symbols: list[sympy.Symbol]) -> None:
        self._node, self._symbols = node, symbols
        self._branches: dict[int, Program] = {}

    @cached_property
    def _conditions(self) -> Program:
        return Program([condition for _, condition in self._node.args], self._symbols)

    def __call__(self, arguments: list[Tracked], bits: int) -> Tracked:
        for index, (holds, _) in enumerate(self._conditions.run(arguments, bits)):
            if holds[1]:
                if index not in self._branches:
                    self._branches[index] = Program([self._node.args[index][0]], self._symbols)
                return self._branches[index].run(arguments, bits)[0]
        return libmp.fnan, math.inf


@lru_cache(maxsize=4096)
def _constant(expression: Expr) -> Program:
    return Program([expression])


def number(expression: Expr | Fraction | float, bits: int = 64, floor: float | None = None) -> Real:
    """The value of a constant. With no ``floor``, one that cancels to nothing is `Unresolved`."""
    return _constant(sympy.S(expression))([], bits, floor)[0]


def number_or_noise(expression: Expr, floor: float) -> tuple[Real, bool]:
    """A few bits of a constant, and whether it cancels below ``2**floor`` before they show."""
    (value,), floored = _constant(expression).raw([], 16, floor)
    return context(16).make_mpf(value), floored


def evalf(expression: Expr, bits: int) -> Expr:
    """What ``evalf`` returns for the toolkit's own functions."""
    try:
        return sympy.Float._new(number(expression, bits + 8)._mpf_, bits)  # noqa: SLF001
    except NotReal:
        return sympy.nan
