"""Single expressions and numbers as text or LaTeX."""

import math
import re
from collections.abc import Callable

import mpmath
import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from derive._core.display.names import LATEX_NAMES, Names, escaped, latex_name
from derive._core.expressions.trees import Opaque
from derive._core.special.expandable import Expandable
from derive._core.special.functions import Area, Root, Special
from derive._core.special.masses import BellArea

_NO_NAMES = Names()

_WORD_SIGNS = {
    "Phibar": r"\bar{\Phi}", "Phibar_inv": r"\bar{\Phi}^{-1}", "h": r"h_{\phi}", "oo": r"\infty",
    "<=": r"\le", ">=": r"\ge", "~": r"\sim",
}  # fmt: skip
# Only what stands free: in gamma(shape=2) or mu*x, the text is what a user would type.
_WORDS = re.compile(
    r"((?<![\w*/=])(?:Phibar_inv|Phibar|Gbar|Ginv|f_0|oo|h(?= is the hazard)|[A-Za-z0-9_]+_q"
    r"|(?:alpha|beta|gamma|delta|mu|phi)(?![(*/^]))(?!\w)|(?<= )(?:<=|>=|~)(?= ))"
)


def _decimal(fraction: sympy.Rational) -> str | None:
    """A fraction that was typed as a decimal, as that decimal."""
    places = next((k for k in range(1, 18) if 10**k % fraction.q == 0), None)
    if places is None or fraction.q <= 20 or fraction.q % 5:
        return None
    digits = str(abs(fraction.p) * 10**places // fraction.q).rjust(places + 1, "0")
    return f"{'-' * (fraction.p < 0)}{digits[:-places]}.{digits[-places:]}"


class _Naming:
    def __init__(self, names: Names) -> None:
        super().__init__()
        self.names = names


class _SourcePrinter(_Naming, StrPrinter):
    def _print_Symbol(self, expr: Symbol) -> str:
        return self.names.of(expr)


def function_name(function: type[sympy.Function], names: Names) -> str:
    """The short name of one of our functions, or its full one if a symbol has the short one."""
    if issubclass(function, Special):
        short = function.text_name
        return short if names(short) == short else function.__name__
    ours = issubclass(function, AppliedUndef | Expandable)
    return names(function.__name__) if ours else function.__name__


class _TextPrinter(_SourcePrinter):
    def _print_Function(self, expr: sympy.Function) -> str:
        if isinstance(expr, Area | BellArea):
            function, start, end = expr.args[:3]
            limits = self.stringify([function.variables[0], start, end], ", ")
            return f"integral({self._print(function.expr)}, ({limits}))"
        if isinstance(expr, Root):
            function, level = expr.args[:2]
            equation = f"{self._print(function.expr)} = {self._print(level)}"
            return f"root({equation}, {self._print(function.variables[0])})"
        return f"{function_name(expr.func, self.names)}({self.stringify(expr.args, ', ')})"

    def _print_Opaque(self, expr: Opaque) -> str:
        return _decimal(expr.args[0]) or str(expr.args[0])

    def _print_Dummy(self, expr: sympy.Dummy) -> str:
        return str(expr.name)

    def _print_Derivative(self, expr: sympy.Derivative) -> str:
        return _primed(self, expr, expr.variables[0], "{}^({})({})") or super()._print_Derivative(
            expr
        )

    def _print_Subs(self, expr: sympy.Subs) -> str:
        return _primed(self, expr.expr, expr.point[0], "{}^({})({})") or super()._print_Subs(expr)


class _LatexPrinter(_Naming, LatexPrinter):
    def _print_Symbol(self, expr: Symbol, style: str = "plain") -> str:
        return latex_name(self.names.of(expr))

    def _print(self, expr: object, **options: object) -> str:
        if isinstance(expr, Special) and expr.meaning:
            name = function_name(expr.func, self.names)
            if name != expr.text_name:
                text = (
                    rf"\operatorname{{{name}}}\left({', '.join(map(self._print, expr.args))}\right)"
                )
                return f"{{{text}}}^{{{options['exp']}}}" if options.get("exp") else text
        return super()._print(expr, **options)

    def _print_Function(self, expr: sympy.Function, exp: str | None = None) -> str:
        if not isinstance(expr, AppliedUndef | Expandable):
            return super()._print_Function(expr, exp)
        name = latex_name(function_name(expr.func, self.names))
        if exp is not None:
            name = f"{{{name}}}^{{{exp}}}" if "^" in name else f"{name}^{{{exp}}}"
        return rf"{name}{{\left({', '.join(map(self._print, expr.args))} \right)}}"

    def _print_Opaque(self, expr: Opaque) -> str:
        return _decimal(expr.args[0]) or self._print(expr.args[0])

    def _print_Derivative(self, expr: sympy.Derivative) -> str:
        form = r"{}^{{({})}}({})"
        return _primed(self, expr, expr.variables[0], form) or super()._print_Derivative(expr)

    def _print_Subs(self, expr: sympy.Subs) -> str:
        return _primed(self, expr.expr, expr.point[0], r"{}^{{({})}}({})") or super()._print_Subs(
            expr
        )


def _primed(
    printer: _TextPrinter | _LatexPrinter, derivative: Expr, point: Expr, high: str
) -> str | None:
    if not isinstance(derivative, sympy.Derivative) or len(derivative.expr.args) != 1:
        return None
    name, count, at = (
        printer.names(derivative.expr.func.__name__),
        derivative.derivative_count,
        printer._print(point),
    )
    return f"{name}{chr(39) * count}({at})" if count <= 3 else high.format(name, count, at)


def as_source(expr: sympy.Basic, names: Names) -> str:
    """As sympy's ``str`` writes it."""
    return str(_SourcePrinter(names).doprint(expr))


def as_text(expr: object, names: Names = _NO_NAMES) -> str:
    """One line, with ``^`` for powers."""
    if isinstance(expr, str):
        return names(expr)
    if isinstance(expr, sympy.Rational) and _decimal(expr):
        return str(_decimal(expr))
    return str(_TextPrinter(names).doprint(expr)).replace("**", "^")


def as_latex(expr: sympy.Basic | str, names: Names = _NO_NAMES) -> str:
    """LaTeX for an expression, or upright text for a label."""
    if not isinstance(expr, str):
        return str(_LatexPrinter(names).doprint(expr))
    if len(expr) == 1 or expr in LATEX_NAMES:
        return latex_name(names(expr))
    marks = " ".join(names(expr).removeprefix(expr).split("_")).strip()
    return rf"\text{{{escaped(expr.replace('_', ' '))}}}" + f"_{{{marks}}}" * bool(marks)


def typeset(prose: str, plain: Callable[[str], str]) -> str:
    """Prose in which the names of symbols look as they do in the formulas around it."""
    parts = _WORDS.split(prose)
    parts[::2] = map(plain, parts[::2])
    parts[1::2] = (f"${_WORD_SIGNS.get(word) or as_latex(Symbol(word))}$" for word in parts[1::2])
    return "".join(parts)


def figure(value: object, digits: int = 6) -> str:
    """A table cell."""
    if value is None:
        return "-"
    if isinstance(value, sympy.Basic):
        return as_text(value)
    if hasattr(value, "_mpf_"):
        return str(mpmath.libmp.to_str(value._mpf_, digits))
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value + 0.0:.{digits}g}"
    return str(value)


def power_of_load(exponent: Expr) -> str:
    """``R^(-1/2)`` and the like."""
    exponent = sympy.S(exponent)
    plain = exponent.is_Integer and exponent >= 0
    return {0: "1", 1: "R"}.get(exponent) or (
        f"R^{exponent}" if plain else f"R^({as_text(exponent)})"
    )
