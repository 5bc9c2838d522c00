"""Read formulas from text by walking a syntax tree. Nothing in the text is ever executed."""

import ast
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import TypeAlias

import sympy
from sympy import Expr
from sympy.logic.boolalg import Boolean

from derive._core import limits
from derive._core.errors import Error, InputError
from derive._core.expressions.trees import as_shape, below, cases, power
from derive._core.limits import brief, suggestion
from derive._core.precise.contexts import NotReal
from derive._core.precise.program import number
from derive._core.reading.spelling import spelled_out
from derive._core.special import functions as special
from derive._core.threads import without_warnings

Parsed: TypeAlias = Expr | Boolean | tuple["Parsed", ...]
"""What a piece of text stands for: a formula, a condition, or a list of such."""

_MOST_BITS = int(limits.NUMBER_DIGITS * 3.33)
_CONSTANTS = {
    "pi": sympy.pi, "E": sympy.E, "e": sympy.E, "oo": sympy.oo, "inf": sympy.oo,
    "Infinity": sympy.oo, "true": sympy.true, "otherwise": sympy.true,
}  # fmt: skip
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "^": "**", "²": "**2", "π": "pi"}
)
_NOT_FINITE = (sympy.nan, sympy.zoo)


def _exp(argument: Expr) -> Expr:
    for term in sympy.Add.make_args(argument):
        if term.has(sympy.log):  # sympy turns exp(c*log(b)) into b**c
            _check_exponent(term.as_coeff_Mul()[0])
            coefficient, rest = term.as_coeff_Mul()
            if isinstance(rest, sympy.log):
                return _power(rest.args[0], coefficient) * _exp(argument - term)
    return sympy.exp(argument)


def _power(base: Expr, exponent: Expr) -> Expr:
    if base is sympy.E or isinstance(base, sympy.exp):
        return _exp(sympy.log(base) * exponent if base is sympy.E else base.exp * exponent)
    constant = exponent.as_coeff_Add()[0]
    widest = max((_bits(value) for value in base.atoms(sympy.Rational)), default=1)
    if widest > 1 and abs(constant) * (widest - 1) > _MOST_BITS:
        raise _too_large()
    _check_exponent(constant)
    result = power(base, exponent)
    for node in result.atoms(sympy.Pow):
        _check_exponent(node.exp.as_coeff_Add()[0])
    return result


def _check_exponent(exponent: Expr) -> None:
    if not abs(exponent) <= limits.EXPONENT:
        raise InputError(f"the exponent {brief(exponent)} is beyond the limit of {limits.EXPONENT}")


def _shape(value: Expr) -> Expr:
    _check_exponent(value.as_coeff_Add()[0])
    return as_shape(value)


def _gamma(value: Expr) -> Expr:
    _check_exponent(value.as_coeff_Add()[0])
    return sympy.gamma(value)


def _piecewise(*branches: Parsed) -> Expr:
    if not branches or any(not isinstance(b, tuple) or len(b) != 2 for b in branches):
        raise InputError("Piecewise takes pairs, as in Piecewise((1 - x/6, x < 6), (0, True))")
    if len(branches) > limits.PIECES:
        raise InputError(f"Piecewise has {len(branches)} pieces; the limit is {limits.PIECES}")
    return cases(*((as_expression(value), _condition(condition)) for value, condition in branches))


def _unevaluated(function: Callable[..., Expr]) -> Callable[..., Expr]:
    return lambda first, *rest: function(first, *rest, evaluate=False) if rest else first


_PLAIN_FUNCTIONS = (
    "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "atanh",
    "erf", "erfc", "Ei", "Abs", "floor", "ceiling",
)  # fmt: skip
FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{name.lower(): getattr(sympy, name) for name in _PLAIN_FUNCTIONS},
    "exp": _exp,
    "log": lambda value, base=sympy.E: sympy.log(value) / sympy.log(base),
    "ln": lambda value: sympy.log(value),
    "sqrt": lambda value: _power(value, sympy.S.Half),
    "arctan": sympy.atan,
    "ceil": sympy.ceiling,
    "gamma": _gamma,
    "factorial": lambda value: _gamma(value + 1),
    "lowergamma": lambda shape, value: sympy.lowergamma(_shape(shape), value),
    "uppergamma": lambda shape, value: sympy.uppergamma(_shape(shape), value),
    "lambertw": lambda value: sympy.LambertW(value),
    "min": _unevaluated(sympy.Min),
    "max": _unevaluated(sympy.Max),
    "heaviside": lambda value: cases(
        (sympy.S.Zero, below(value, sympy.S.Zero)), (sympy.S.One, True)
    ),
    "rational": lambda top, bottom: top / bottom,
    "phibar": special.NormalSurvival,
    "phibar_inv": special.InverseNormalSurvival,
    "h": special.NormalHazard,
    "m": lambda k, z: special.NormalExcess(limits.whole_number(k, "the k of m(k, z)", 60), z),
}
# As sympy prints them, so that a formula can be pasted back.
FUNCTIONS |= {
    "normaldensity": special.NormalDensity,
    "normalsurvival": FUNCTIONS["phibar"],
    "inversenormalsurvival": FUNCTIONS["phibar_inv"],
    "normalhazard": FUNCTIONS["h"],
    "normalexcess": FUNCTIONS["m"],
}
# The two differ only in case, which is otherwise ignored.
_CASE_SENSITIVE = {"phi": special.NormalDensity, "Phi": lambda z: special.NormalSurvival(-z)}


def syntax_tree(text: str, words: tuple[str, ...] = ()) -> ast.expr:
    """Parse text as people type it: ``^`` for powers, and ``2x`` for ``2*x``.

    ``words`` are further keywords of Python that it may hold.
    """
    if len(text) > limits.TEXT_LENGTH:
        raise InputError(f"the text has {len(text)} characters; the limit is {limits.TEXT_LENGTH}")
    source = " ".join(text.translate(_TYPOGRAPHY).split())
    if not source:
        raise InputError("the text is empty")
    try:
        with without_warnings():
            return ast.parse(spelled_out(source, words), mode="eval").body
    except (SyntaxError, UnicodeError, SystemError) as failure:
        reason = getattr(failure, "msg", "check the brackets and quotes")
        raise InputError(f"cannot read {brief(text)}: {reason}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"{brief(text)} is nested too deeply", "simplify it") from None


class Reader:
    """Turns a syntax tree into sympy. ``names`` are known symbols; any other is a positive one."""

    def __init__(self, names: Mapping[str, Expr] | None = None) -> None:
        self._names = {**_CONSTANTS, **(names or {})}

    def read(self, node: ast.expr, depth: int = 0) -> Parsed:
        if depth > limits.NESTING:
            raise InputError(f"the text is nested more than {limits.NESTING} deep", "simplify it")
        value = self._read(node, depth + 1)
        if isinstance(value, Expr):
            _check_size(value)
        return value

    def _read(self, node: ast.expr, depth: int) -> Parsed:
        if isinstance(node, ast.Constant) and isinstance(node.value, bool):
            return sympy.true if node.value else sympy.false
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return _decimal(node.value)
        if isinstance(node, ast.Name):
            return self._name(node.id)
        if isinstance(node, ast.List | ast.Tuple):
            return tuple(self.read(element, depth) for element in node.elts)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
            operand = as_expression(self.read(node.operand, depth))
            return -operand if isinstance(node.op, ast.USub) else operand
        if isinstance(node, ast.BinOp):
            return self._operator(node, depth)
        if isinstance(node, ast.Compare):
            return self._comparison(node, depth)
        if isinstance(node, ast.BoolOp):
            join = sympy.And if isinstance(node.op, ast.And) else sympy.Or
            return join(*(_condition(self.read(value, depth)) for value in node.values))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            return self.call(node.func.id, node, depth)
        if isinstance(node, ast.Call):
            raise InputError("only a named function can be called", "write * for a product")
        raise InputError(f"{type(node).__name__.lower()} syntax is not allowed in a formula")

    def _name(self, name: str) -> Expr | Boolean:
        if name in self._names:
            return self._names[name]
        if name.lower() == "nan":
            raise InputError("nan is not a valid number")
        if name.startswith("_"):
            raise InputError(f"the name {brief(name)} is not allowed", "start a name with a letter")
        return sympy.Symbol(name, positive=True)

    def _operator(self, node: ast.BinOp, depth: int) -> Expr | Boolean:
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            join = sympy.And if isinstance(node.op, ast.BitAnd) else sympy.Or
            return join(*(_condition(self.read(side, depth)) for side in (node.left, node.right)))
        if isinstance(node.op, ast.Pow):
            return _power(
                *(as_expression(self.read(side, depth)) for side in (node.left, node.right))
            )
        family = (
            (ast.Add, ast.Sub) if isinstance(node.op, ast.Add | ast.Sub) else (ast.Mult, ast.Div)
        )
        if not isinstance(node.op, family):
            raise InputError(
                "the only operators are + - * / and ^", "write 2% as 0.02 in a formula"
            )
        # A long sum is a deep tree, but it is not nesting.
        operands: list[Expr] = []
        rest: ast.expr = node
        while isinstance(rest, ast.BinOp) and isinstance(rest.op, family):
            operand = as_expression(self.read(rest.right, depth))
            inverse = {ast.Sub: lambda v: -v, ast.Div: lambda v: 1 / v}.get(type(rest.op))
            operands.append(inverse(operand) if inverse else operand)
            rest = rest.left
        operands.append(as_expression(self.read(rest, depth)))
        return (sympy.Add if family[0] is ast.Add else sympy.Mul)(*operands)

    def _comparison(self, node: ast.Compare, depth: int) -> Boolean:
        sides = [as_expression(self.read(side, depth)) for side in (node.left, *node.comparators)]
        conditions = []
        for left, relation, right in zip(sides, node.ops, sides[1:], strict=False):
            if not isinstance(relation, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
                raise InputError("conditions compare with <, <=, > or >=")
            pair = (left, right) if isinstance(relation, ast.Lt | ast.LtE) else (right, left)
            conditions.append(below(*pair, strict=isinstance(relation, ast.Lt | ast.Gt)))
        return sympy.And(*conditions)

    def call(self, name: str, node: ast.Call, depth: int) -> Expr:
        """Apply a mathematical function."""
        function = _CASE_SENSITIVE.get(name) or FUNCTIONS.get(name.lower())
        if function is None and name.lower() != "piecewise":
            raise InputError(
                f"unknown function {brief(name)}{suggestion(name, [*FUNCTIONS, 'piecewise'])}",
                "write * for a product",
            )
        if node.keywords:
            raise InputError(f"{name} takes no named arguments")
        arguments = [self.read(argument, depth) for argument in node.args]
        try:
            return function(*map(as_expression, arguments)) if function else _piecewise(*arguments)
        except Error:
            raise
        except (TypeError, ValueError):
            raise InputError(
                f"{name} cannot take the arguments {brief(tuple(arguments))}"
            ) from None


def read_formula(text: str, names: Mapping[str, Expr] | None = None) -> Expr:
    """Read one expression."""
    return as_expression(Reader(names).read(syntax_tree(text)))


def _decimal(word: str) -> Expr:
    digits, _, exponent = word.lower().partition("e")
    if len(digits) > limits.NUMBER_DIGITS or len(exponent) > 5:
        raise _too_large()
    return sympy.Rational(Fraction(word))


def as_expression(value: Parsed) -> Expr:
    if not isinstance(value, Expr):
        raise InputError(f"expected a number or a formula, not {brief(value)}")
    return value


def _condition(value: Parsed) -> Boolean:
    if isinstance(value, Expr) or not isinstance(value, Boolean):
        raise InputError(f"expected a condition such as x < 2, not {brief(value)}")
    return value


def _bits(value: sympy.Rational) -> int:
    return max(int(value.p).bit_length(), int(value.q).bit_length())


def _check_size(value: Expr) -> None:
    if value.is_Symbol:
        return
    if value.has(*_NOT_FINITE):
        raise InputError(
            "the formula is undefined: it divides by zero or takes a function at a pole"
        )
    if any(_bits(fraction) > _MOST_BITS for fraction in value.atoms(sympy.Rational)):
        raise _too_large()
    if value.has(sympy.I, sympy.AccumBounds):
        raise InputError(f"{brief(value)} is not a real number")
    # A normal tail is cheap however small, and a narrow bump is rescaled by one.
    is_tail = isinstance(value, special.NormalSurvival)
    if value.is_number and not value.is_Number:
        try:
            constant = number(value, 16, -_MOST_BITS)
        except NotReal:
            raise InputError(f"{brief(value)} is not a real number") from None
        if constant and not is_tail and abs(constant.context.mag(constant)) > 8 * _MOST_BITS:
            raise _too_large()


def _too_large() -> InputError:
    return InputError(
        f"a number is too large or too small: the limit is {limits.NUMBER_DIGITS} digits"
    )
