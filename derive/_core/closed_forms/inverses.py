"""Inverses of increasing functions: in closed form where one is found and checks, else implicit."""

from collections.abc import Iterator
from functools import lru_cache

import sympy
from sympy import Add, Expr, LambertW, Mul, exp, log

from derive._core.calculus.samples import close, evaluator, telling_offsets, varied_samples
from derive._core.expressions.budget import bounded
from derive._core.expressions.trees import bind, bind_parameters, cases, power, revealed, substitute
from derive._core.precise.contexts import BELOW_FLOATS
from derive._core.precise.program import number
from derive._core.precise.signs import compare
from derive._core.special.functions import Area, InverseNormalSurvival, NormalSurvival, Root
from derive.symbols import x

_level = sympy.Dummy("level", positive=True)
_v = sympy.Dummy("v", positive=True)
_INVERSES = {
    exp: log, log: exp, sympy.erf: sympy.erfinv, sympy.atan: sympy.tan, sympy.tan: sympy.atan,
    sympy.tanh: sympy.atanh, sympy.asinh: sympy.sinh, sympy.sinh: sympy.asinh,
    sympy.sin: sympy.asin, sympy.cos: sympy.acos, sympy.asin: sympy.sin,
    NormalSurvival: InverseNormalSurvival,
    sympy.erfc: lambda level: InverseNormalSurvival(level / 2) / sympy.sqrt(2),
}  # fmt: skip


def inverse(function: Expr, level: Expr, start: Expr, end: Expr) -> Expr:
    """The x between ``start`` and ``end`` at which the increasing ``function`` equals ``level``."""
    if isinstance(function, sympy.Piecewise) and not any(c.has(x) for _, c in function.args):
        return cases(*((inverse(f, level, start, end), c) for f, c in function.args))
    if function.has(sympy.floor):
        found = _step_inverse(function, level, start, end)
        return Root(bind(function, x), level, start, end) if found is None else found
    # Constants come off first, so that the many pieces of one law share a single search.
    offset, varying = function.as_independent(x, as_Add=True)
    factor, shape = varying.as_independent(x, as_Add=False)
    found = _closed_inverse(shape, start, end)
    if found is None:
        return Root(bind(function, x), level, start, end)
    return substitute(found, {_level: (level - offset) / factor})


def undone(expression: Expr, unknown: Expr, level: Expr) -> Expr:
    """Solve an equation in which the unknown stands once, inside invertible functions."""
    return next(_solutions(expression.xreplace({unknown: x}), level, 0))


@lru_cache(maxsize=4096)
def _closed_inverse(function: Expr, start: Expr, end: Expr) -> Expr | None:
    if function.has(Area):
        return None
    candidates = bounded(lambda: list(_solutions(function, _level, 0))) or []
    return next((c for c in candidates if _is_inverse(c, function, start, end)), None)


def _is_inverse(candidate: Expr, function: Expr, start: Expr, end: Expr) -> bool:
    forward = evaluator([function], x)
    round_trip = evaluator([substitute(candidate, {_level: function})], x)
    checked = 0
    symbols = (function.free_symbols | start.free_symbols | end.free_symbols) - {x}
    for sample in varied_samples(symbols, 4):
        concrete, low, high = (bind_parameters(part, sample) for part in (function, start, end))
        if compare(low, high) != -1:
            continue
        origin = number(low, 128, BELOW_FLOATS)
        offsets = telling_offsets(concrete, low, high)
        for index, point in enumerate(origin + offset for offset in offsets):
            value = forward(sample, point)
            if value is None or not value[0] or abs(value[0].context.mag(value[0])) > 150:
                continue
            back = round_trip(sample, point)
            if back is not None and not close(back[0], point):
                return False
            # Far out the function can be flat beyond every precision, and then tells nothing.
            checked += back is not None
            if back is None and 1 <= index <= 2:
                return False
    return checked > 1


def _step_inverse(function: Expr, level: Expr, start: Expr, end: Expr) -> Expr | None:
    """For a function of one ``floor`` alone: the start of the first step that reaches a level."""
    step, *others = function.atoms(sympy.floor)
    if others or substitute(function, {step: _v}).has(x):
        return None
    smooth = inverse(substitute(function, {step: step.args[0]}), level, start, end)
    if smooth.has(Root):
        return None
    reached = sympy.ceiling(substitute(step.args[0], {x: smooth}), evaluate=False)
    if reached.is_number:
        reached = sympy.Integer(int(number(reached, 128, BELOW_FLOATS)))
    return (reached - step.args[0].subs(x, 0)) / step.args[0].diff(x)


def _solutions(left: Expr, right: Expr, depth: int) -> Iterator[Expr]:
    """Candidates for x in ``left = right``, by undoing one operation at a time."""
    if left == x:
        yield right
        return
    if depth > 16:
        return
    if left.is_Add or left.is_Mul:
        constant, rest = left.as_independent(x, as_Add=left.is_Add)
        if rest != left:
            yield from _solutions(
                rest, right - constant if left.is_Add else right / constant, depth + 1
            )
            return
        yield from _through_one_kernel(left, right, depth)
        yield from _lambert(left, right, depth)
    elif left.is_Pow and not left.exp.has(x):
        root = power(right, 1 / revealed(left.exp))
        yield from _solutions(left.base, root, depth + 1)
        if left.exp.is_even:
            yield from _solutions(left.base, -root, depth + 1)
        elif left.exp.is_odd and left.exp != -1:
            yield from _solutions(left.base, -power(-right, 1 / left.exp), depth + 1)
    elif left.is_Pow and not left.base.has(x):
        yield from _solutions(left.exp, log(right) / log(left.base), depth + 1)
    elif left.func in _INVERSES:
        yield from _solutions(left.args[0], _INVERSES[left.func](right), depth + 1)


def _through_one_kernel(left: Expr, right: Expr, depth: int) -> Iterator[Expr]:
    """Write the equation as a quadratic in one inner function of x."""
    spread = sympy.expand(left, log=False, multinomial=False)
    inner = {node for node in spread.atoms(exp, log, sympy.Pow) if node.has(x)}
    for kernel in sorted(inner | {x}, key=sympy.default_sort_key):
        in_kernel = spread.subs(kernel, _v)
        if in_kernel.has(x) or not in_kernel.is_rational_function(_v):
            continue
        top, bottom = sympy.fraction(sympy.together(in_kernel))
        coefficients = sympy.Poly(top - _level * bottom, _v).all_coeffs()
        coefficients = [c.xreplace({_level: right}) for c in coefficients]
        roots = []
        if len(coefficients) == 2:
            roots = [-coefficients[1] / coefficients[0]]
        elif len(coefficients) == 3:
            a, b, c = coefficients
            radical = sympy.sqrt(sympy.factor_terms(sympy.expand_mul(b**2 - 4 * a * c)))
            roots = [(-b + radical) / (2 * a), (-b - radical) / (2 * a)]
        for root in roots:
            yield from _solutions(kernel, root, depth + 1)


def _lambert(left: Expr, right: Expr, depth: int) -> Iterator[Expr]:
    """``(a + b*v)**p * exp(c*v)``, ``c*v + p*log(a + b*v)`` and ``c*v + a*exp(b*v)``, v = x**k."""
    kernels = {node for node in left.atoms(sympy.Pow) if node.base == x}
    for kernel in sorted(kernels | {x}, key=sympy.default_sort_key):
        shape = left.subs(kernel, _v)
        if shape.has(x):
            continue
        for root in _lambert_roots(sympy.factor_terms(sympy.expand_mul(shape)), right):
            yield from _solutions(kernel, root, depth + 1)


def _lambert_roots(shape: Expr, right: Expr) -> Iterator[Expr]:
    constant, shape = shape.as_independent(_v, as_Add=False)
    right = right / constant
    offset, shape = shape.as_independent(_v, as_Add=True)
    right = right - offset
    if shape.is_Add:
        shape = sympy.factor_terms(shape)
        constant, shape = shape.as_independent(_v, as_Add=False)
        right = right / constant
    if shape.is_Mul:
        growth = Add(*(part.exp for part in shape.args if isinstance(part, exp)))
        base, p = Mul(*(part for part in shape.args if not isinstance(part, exp))).as_base_exp()
        yield from _power_times_exponential(base, revealed(p), growth, right)
    elif shape.is_Add:
        for node in shape.atoms(log):
            p = shape.coeff(node)
            if p != 0 and not p.has(_v):
                yield from _power_times_exponential(node.args[0], p, shape - p * node, exp(right))
        for node in shape.atoms(exp):
            a, b = shape.coeff(node), node.exp.diff(_v)
            c = sympy.expand((shape - a * node) / _v)
            if a != 0 and c != 0 and not any(value.has(_v) for value in (a, b, c)):
                argument = a * b / c * node.xreplace({_v: right / c})
                yield from (right / c - LambertW(argument, k) / b for k in (0, -1))


def _power_times_exponential(base: Expr, p: Expr, growth: Expr, right: Expr) -> Iterator[Expr]:
    b, c = base.diff(_v), growth.diff(_v)
    if b == 0 or c == 0 or any(value.has(_v) for value in (b, c, p)):
        return
    zero = -base.subs(_v, 0) / b
    argument = c / (p * b) * power(right, 1 / p) * exp(-growth.subs(_v, zero) / p)
    yield from (zero + p / c * LambertW(argument, k) for k in (0, -1))
