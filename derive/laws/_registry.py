"""How a family is registered and built, and the checks that its arguments share."""

from collections import OrderedDict
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TypeVar

import sympy
from sympy import Expr

from derive import symbols
from derive._core import limits
from derive._core.errors import InputError
from derive._core.expressions.trees import below, revealed
from derive._core.limits import brief
from derive._core.precise.signs import compare
from derive._core.reading.numbers import NONNEGATIVE, POSITIVE, exact, signed
from derive._core.threads import keeps_precision
from derive.laws._patience import FAMILIES, Argument, Patience
from derive.laws._piece import Conditions, Shape

Family = TypeVar("Family", bound=Callable[..., Patience])


_KEPT = 512
_built: OrderedDict[tuple[str, tuple[tuple[str, Argument], ...]], Patience] = OrderedDict()


def family(function: Family) -> Family:
    """Make a function that returns a law available in law text, under its own name."""
    FAMILIES[function.__name__] = function
    return function


@keeps_precision
def build(name: str, shape: Callable[[], Shape], /, **arguments: Argument) -> Patience:
    """Return the law. Equal laws are one object, so that what is derived for it is kept."""
    key = (name, tuple(arguments.items()))
    law = _built.get(key)
    if law is None:
        law = _built[key] = Patience(*key, shape())
        if len(_built) > _KEPT:
            _built.popitem(last=False)
    return law


def parameter(value: object, name: str, kind: str = POSITIVE) -> Expr:
    """An exact, possibly symbolic, parameter."""
    result = exact(value, name)
    check_names(result.free_symbols)
    return signed(result, name, kind)


def shape_parameter(value: object) -> Expr:
    """A parameter that becomes an exponent."""
    shape = revealed(parameter(value, "shape"))
    if shape.is_number and not 1 / sympy.S(limits.EXPONENT) <= shape <= limits.SHAPE:
        raise InputError(
            f"shape must be from 1/{limits.EXPONENT} to {limits.SHAPE}, not {brief(shape)}"
        )
    return shape


def check_names(found: Iterable[sympy.Symbol]) -> None:
    """Refuse a parameter that would be mistaken for one of the queue's own symbols.

    A law may change with the load R.
    """
    for symbol in found:
        if symbol.name in symbols.__all__ and symbol != symbols.R:
            raise InputError(
                f"{symbol.name} names a quantity of the queue and cannot be a parameter of a law",
                f"rename it, for example to {symbol.name}1",
            )


def sequence(values: object, name: str) -> tuple[object, ...]:
    """A list argument."""
    if isinstance(values, str | Expr | Patience | set | dict) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list, not {brief(values)}")
    entries = tuple(values)
    if len(entries) > limits.PIECES:
        raise InputError(f"{name} has {len(entries)} entries; the limit is {limits.PIECES}")
    return entries


def parameters(values: object, name: str, kind: str = POSITIVE) -> tuple[Expr, ...]:
    """A list of parameters."""
    return tuple(parameter(value, f"each of {name}", kind) for value in sequence(values, name))


def weights_for(values: object, count: int) -> tuple[tuple[Expr, ...], Conditions]:
    """Weights that sum to 1, and the conditions that symbolic ones must meet."""
    weights = parameters(values, "weights", NONNEGATIVE)
    if len(weights) != count or not count:
        raise InputError(f"there are {len(weights)} weights for {count} laws", "give one for each")
    total = sympy.expand(sympy.Add(*weights))
    if total.free_symbols and sympy.cancel(total) != 1:
        raise InputError(
            f"the weights sum to {total}, not 1", "write the last as 1 minus the others"
        )
    if not total.free_symbols and total != 1:
        # Weights computed in floating point miss 1 by a rounding error.
        if abs(total - 1) > 1e-14:
            raise InputError(f"the weights sum to {float(total):.15g}, not 1", "rescale them")
        weights = tuple(weight / total for weight in weights)
    return weights, tuple(
        below(sympy.S.Zero, w, strict=False) for w in weights if compare(w, sympy.S.Zero) is None
    )


def increasing(values: tuple[Expr, ...], name: str) -> Conditions:
    """Refuse values out of order, and return the conditions that symbolic ones must meet."""
    conditions = []
    for earlier, later in pairwise(values):
        order = compare(later, earlier)
        if order in (0, -1):
            raise InputError(f"{name} must increase, but {brief(later)} follows {brief(earlier)}")
        if order is None:
            conditions.append(below(earlier, later))
    return tuple(conditions)


def one_given(name: str, **options: object) -> str:
    """The name of the one alternative argument that was given."""
    given = [key for key, value in options.items() if value is not None]
    if len(given) != 1:
        raise InputError(
            f"{name} takes exactly one of {' and '.join(f'{key}=' for key in options)}"
        )
    return given[0]
