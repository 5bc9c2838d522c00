"""Building and rewriting expressions without sympy's expensive corners."""

from collections.abc import Callable, Mapping

import sympy
from sympy import Basic, Expr
from sympy.logic.boolalg import Boolean

# sympy takes the q-th root of an integer by raising its primes to powers near q.
_LARGEST_PLAIN_DENOMINATOR = 24
# It also works out a whole power of a fraction, to every digit.
_LARGEST_PLAIN_EXPONENT = 1_000


class Named(sympy.Symbol):
    """A symbol that stands for a piece of a formula. It never equals a user's symbol."""


class Chosen(Named):
    """A piece that is a free choice, such as a unit or a point to expand about.

    A value next to it serves as well, so in float64 its rounding counts as no error.
    """


class Steadied(sympy.Function):
    """The first of two equal forms, and a count of roundings.

    A kernel takes the second form where the first has a larger error than that, or no value.
    """

    is_real = True

    def plain(self) -> Expr:
        return self.args[0]


class Bound(sympy.Symbol):
    """The variable of an implicit integral or inverse."""


class Opaque(sympy.UnevaluatedExpr):
    """An exact fraction that stays whole as an exponent.

    ``12**Rational(123456789, 10**9)`` never returns, and fitted shapes are such fractions.
    """

    is_commutative = True
    is_real = True
    is_number = True
    is_zero = False

    def _eval_is_extended_positive(self) -> bool:
        return bool(self.args[0] > 0)

    def _eval_is_extended_negative(self) -> bool:
        return bool(self.args[0] < 0)

    def _eval_evalf(self, prec: int) -> Expr:
        return self.args[0]._eval_evalf(prec)

    def __int__(self) -> int:
        """For a whole value, sympy's own would try at length to prove it whole."""
        return int(self.args[0])

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sympy.S.Zero

    def doit(self, **hints: object) -> Expr:
        return self


def revealed(expr: Expr) -> Expr:
    """Replace opaque fractions by plain ones. Meant for exponents, not for whole powers."""
    return expr.xreplace({fraction: fraction.args[0] for fraction in expr.atoms(Opaque)})


def as_exponent(value: Expr) -> Expr:
    """Return ``value`` in a form that is safe to raise numbers to."""
    value = revealed(sympy.S(value))
    hidden = {
        fraction: sympy.sign(fraction) * Opaque(abs(fraction))
        for fraction in value.atoms(sympy.Rational)
        if fraction.q > _LARGEST_PLAIN_DENOMINATOR or abs(fraction) > _LARGEST_PLAIN_EXPONENT
    }
    return value.xreplace(hidden) if value.is_number else value


def as_shape(value: Expr) -> Expr:
    """A shape for an incomplete gamma function, which sympy would write out as a long sum."""
    value = revealed(sympy.S(value))
    return Opaque(value) if value.is_Rational and value > 6 else as_exponent(value)


def power(base: Expr, exponent: Expr) -> Expr:
    """``base**exponent``, at a bounded cost for any fraction."""
    return sympy.Pow(base, as_exponent(exponent))


def cases(*branches: tuple[Expr, Boolean | bool]) -> Expr:
    """A ``Piecewise`` as given: sympy's own tidying is quadratic in the number of branches."""
    kept = []
    for value, condition in branches:
        if condition is True or condition is sympy.true:
            kept.append((value, True))
            break
        if condition is not False and condition is not sympy.false:
            kept.append((value, condition))
    if not kept:
        return sympy.nan
    return kept[0][0] if kept[0][1] is True else sympy.Piecewise(*kept, evaluate=False)


def below(left: Expr, right: Expr, *, strict: bool = True) -> Boolean:
    """The condition ``left < right``, left undecided unless it is trivial."""
    if right is sympy.oo or left is -sympy.oo:
        return sympy.true
    relation = sympy.Lt if strict else sympy.Le
    return relation(left, right, evaluate=not (left.free_symbols or right.free_symbols))


def substitute(expr: Basic, values: Mapping[Basic, Basic]) -> Basic:
    """Like ``xreplace``, but shared subtrees are rebuilt once and bound variables are left."""
    done: dict[Basic, Basic] = dict(values)

    def visit(node: Basic) -> Basic:
        if node in done:
            return done[node]
        if isinstance(node, sympy.Lambda):
            outer = {old: new for old, new in values.items() if old not in node.variables}
            result = sympy.Lambda(node.variables, substitute(node.expr, outer))
        elif isinstance(node, sympy.Derivative | sympy.Subs):
            result = node.subs(
                {old: new for old, new in values.items() if old in node.free_symbols}
            )
        elif isinstance(node, sympy.Piecewise):
            result = _substitute_cases(node, visit)
        elif isinstance(node, sympy.Rel):
            result = _related(node.func, visit(node.lhs), visit(node.rhs))
        else:
            arguments = [visit(argument) for argument in node.args]
            changed = any(new is not old for new, old in zip(arguments, node.args, strict=True))
            # sympy would spend seconds asking for the sign of a long sum.
            lazy = (
                {"evaluate": False}
                if changed and isinstance(node, sympy.log) and size(arguments[0], 120) >= 120
                else {}
            )
            result = node.func(*arguments, **lazy) if changed else node
        done[node] = result
        return result

    return visit(expr)


def _related(relation: type[sympy.Rel], left: Expr, right: Expr) -> Boolean:
    """A condition is false where a side has no value; sympy would raise an error there."""
    if not (left.has(sympy.nan) or right.has(sympy.nan)):
        return relation(left, right, evaluate=not (left.free_symbols or right.free_symbols))
    gap, holds = sympy.piecewise_fold(left - right), sympy.false
    for value, condition in reversed(gap.args if isinstance(gap, sympy.Piecewise) else ()):
        here = _related(relation, value, sympy.S.Zero)
        holds = (condition & here) | (~condition & holds)
    return holds


def bind_parameters(expr: Expr, bindings: Mapping[sympy.Symbol, Expr]) -> Expr:
    """Substitute values, keeping awkward fractions whole where they become exponents."""
    if not bindings:
        return expr
    powers = {
        node: power(bind_parameters(node.base, bindings), substitute(node.exp, bindings))
        for node in expr.atoms(sympy.Pow)
        if node.exp.has(*bindings)
    }
    return substitute(expr, {**bindings, **powers})


def with_logarithms_shielded(search: Callable[[Expr], Expr], expr: Expr) -> Expr:
    """Run one of sympy's searches, which would turn ``1.23457*log(3)`` into a root of 3."""
    names: dict[Expr, Expr] = {}
    shielded = {}
    for node in expr.atoms(sympy.log):
        scale, rest = node.args[0].as_coeff_Mul()
        if scale > 0 and scale != 1:
            shielded[node] = sympy.log(names.setdefault(scale, sympy.Dummy(positive=True)) * rest)
    found = search(substitute(expr, shielded))
    return bind_parameters(found, {name: scale for scale, name in names.items()})


def _substitute_cases(node: sympy.Piecewise, visit: Callable[[Basic], Basic]) -> Expr:
    branches = []
    for value, condition in node.args:
        condition = visit(condition)
        if condition is not sympy.false:
            branches.append((visit(value), condition))
        if condition is sympy.true:
            break
    return cases(*branches)


def bind(body: Expr, variable: sympy.Symbol) -> sympy.Lambda:
    """Turn ``body`` into a function of ``variable``, under a name that it does not use."""
    taken = {symbol.name for symbol in body.atoms(sympy.Symbol)}
    names = ["u", "v", "s", "y", *(f"u{index}" for index in range(len(taken) + 1))]
    sign = {"positive": True} if variable.is_nonnegative else {"real": True}
    bound = Bound(next(name for name in names if name not in taken), **sign)
    return sympy.Lambda(bound, substitute(body, {variable: bound}))


def apply(function: sympy.Lambda, argument: Expr) -> Expr:
    """Call a function made by `bind`."""
    return substitute(function.expr, {function.variables[0]: argument})


def measured_from(function: sympy.Lambda, origin: Expr, direction: int = 1) -> sympy.Lambda:
    """The same function, of the distance from ``origin``. That keeps the digits of a short one."""
    if origin == 0 and direction == 1:
        return function
    distance = sympy.Dummy(positive=True)
    return bind(apply(function, origin + direction * distance), distance)


def slope(expr: Expr, variable: sympy.Symbol) -> Expr:
    """The derivative, taken between the jumps of any ``floor``."""
    steps = {node: sympy.Dummy(real=True) for node in expr.atoms(sympy.floor)}
    if not steps:
        return expr.diff(variable)
    return substitute(substitute(expr, steps).diff(variable), {v: k for k, v in steps.items()})


def in_order(symbols: set[sympy.Symbol]) -> list[sympy.Symbol]:
    """Symbols in an order that does not turn on their hashes."""
    return sorted(symbols, key=sympy.default_sort_key)


def size(expr: Basic, most: int = 10_000) -> int:
    """Count the nodes of the tree, stopping at ``most``."""
    count, waiting = 0, [expr]
    while waiting and count < most:
        count += 1
        waiting.extend(waiting.pop().args)
    return count


def distributed(expr: Expr) -> Expr:
    """Multiply out sums, but leave alone what stands inside a power or a function."""
    if expr.is_Add:
        return sympy.Add(*map(distributed, expr.args))
    if not expr.is_Mul:
        return expr
    terms = [sympy.S.One]
    for factor in expr.args:
        terms = [term * part for term in terms for part in sympy.Add.make_args(distributed(factor))]
    return sympy.Add(*terms)


def tidy(expr: Expr) -> Expr:
    """The shortest of a few cheap rewritings."""
    if size(expr, 600) >= 600 or expr.has(sympy.Piecewise):
        return expr
    flat = distributed(expr)
    return min((expr, flat, common_factor(flat)), key=size)


def common_factor(expr: Expr) -> Expr:
    """Take out of a sum the factors that all its terms share."""
    if not expr.is_Add:
        return expr
    first, *others = (dict(map(_base_and_power, sympy.Mul.make_args(term))) for term in expr.args)
    shared = sympy.S.One
    for base in first:
        if not base.is_Number and all(base in term for term in others):
            shared *= base ** min((term[base] for term in (first, *others)), key=abs)
    content, rest = sympy.Add(*(term / shared for term in expr.args)).primitive()
    if all(term.could_extract_minus_sign() for term in sympy.Add.make_args(rest)):
        content, rest = -content, -rest
    return sympy.Mul(content, shared, rest) if shared != 1 else expr


def _base_and_power(factor: Expr) -> tuple[Expr, Expr]:
    splits = factor.is_Pow and factor.exp.is_Rational and not factor.base.is_Number
    return (factor.base, factor.exp) if splits else (factor, sympy.S.One)
