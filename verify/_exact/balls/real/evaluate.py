"""A sympy formula on balls, or on series."""

from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from operator import add, mul
from types import MappingProxyType

import sympy
from flint import arb, ctx, fmpq
from sympy import Expr, Symbol

from derive._core import brief, revealed
from verify._exact.balls.real import functions
from verify._exact.balls.real.arithmetic import Unproved, Value, head

Step = tuple[Callable[..., Value], tuple[Expr, ...]]
"""A function, and the formulas whose values it takes."""

IMPLICIT: dict[str, Callable[[Expr], Step]] = {}
"""The nodes that hold a function, by the names of their classes."""

_NOWHERE: Mapping[Symbol, Value] = MappingProxyType({})
_CONSTANTS = {
    sympy.pi: arb.pi,
    sympy.E: arb.const_e,
    sympy.EulerGamma: arb.const_euler,
    sympy.Catalan: arb.const_catalan,
}


def value(formula: Expr, at: Mapping[Symbol, Value] = _NOWHERE) -> Value:
    """Holds the formula's value, or its Taylor coefficients, at every point of the balls.

    Raises `Unproved` unless that is finite and, for a series, the formula is analytic there.
    """
    constants, symbols, steps = _program(formula)
    found = [_constant(node, ctx.prec) for node in constants] + [at[s] for s in symbols]
    for node, function, places in steps:
        found.append(_finite(function(*(found[place] for place in places)), node))
    return found[-1]


def plain_form(node: Expr) -> Expr | None:
    """What a node of `derive` stands for, if it only abbreviates other functions."""
    name = type(node).__name__
    if name == "Opaque":
        return node.args[0]
    if name == "NormalExcess":
        return node._eval_expand_func()  # noqa: SLF001
    return node.plain() if name in ("NormalBeyond", "NormalWithin", "Steadied") else None


def _finite(found: Value, node: Expr) -> Value:
    if not head(found).is_finite():
        raise Unproved(f"{brief(node)} is not shown to be finite")
    return found


@lru_cache(maxsize=1 << 14)
def _constant(node: Expr, bits: int) -> arb:
    if node.is_Rational:
        return arb(fmpq(int(node.p), int(node.q)))
    if node in _CONSTANTS:
        return _CONSTANTS[node]()
    function, arguments = _step(node)
    return _finite(function(*(_constant(argument, bits) for argument in arguments)), node)


@lru_cache(maxsize=4096)
def _program(
    formula: Expr,
) -> tuple[list[Expr], list[Symbol], list[tuple[Expr, Callable[..., Value], list[int]]]]:
    """Its constants, its symbols, and then each distinct node once, after its arguments."""
    constants: list[Expr] = []
    symbols: list[Symbol] = []
    steps: dict[Expr, Step] = {}
    seen: set[Expr] = set()

    def visit(node: Expr) -> None:
        if node in seen:
            return
        seen.add(node)
        if node.is_Symbol:
            symbols.append(node)
        elif not node.free_symbols:
            constants.append(node)
        else:
            step = _step(node)
            for argument in step[1]:
                visit(argument)
            steps[node] = step

    visit(formula)
    place = {node: index for index, node in enumerate((*constants, *symbols, *steps))}
    return constants, symbols, [(n, f, [place[a] for a in args]) for n, (f, args) in steps.items()]


def _step(node: Expr) -> Step:
    name, arguments = type(node).__name__, node.args
    if node.is_Add or node.is_Mul:
        operation = add if node.is_Add else mul
        return lambda *terms: reduce(operation, terms), arguments
    if node.is_Pow:
        exponent = revealed(node.exp)
        if exponent.is_Integer:
            return lambda base: functions.whole_power(base, int(exponent)), (node.base,)
        return functions.power, arguments
    if (form := plain_form(node)) is not None:
        return lambda same: same, (form,)
    if name in functions.FUNCTIONS:
        return functions.FUNCTIONS[name], arguments
    if name in IMPLICIT:
        return IMPLICIT[name](node)
    if name == "hyper" and not sympy.Tuple(*node.ap, *node.bq).free_symbols:
        count = len(node.ap)
        return (
            lambda z, *rest: functions.hypergeometric(list(rest[:count]), list(rest[count:]), z),
            (node.argument, *node.ap, *node.bq),
        )
    raise Unproved(f"{brief(node)} has no enclosure")
