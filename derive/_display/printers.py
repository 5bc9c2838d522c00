"""Single expressions and numbers as text or LaTeX."""

import math
import re
from collections.abc import Callable
from typing import Any

import mpmath
import sympy
from sympy import Expr, Symbol
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from derive._symbolic.special import Area, NormalExcess, Root, Special
from derive._symbolic.trees import Opaque

_LATEX_NAMES = {
    "Gbar": r"\bar{G}", "Ginv": r"G^{-1}", "Hinv": r"H^{-1}", "taubar": r"\bar{\tau}",
    "beta_hat": r"\hat{\beta}", "beta_star": r"\beta^{*}", "delta_star": r"\delta^{*}",
    "gamma_star": r"\gamma^{*}", "Gbar_0": r"\bar{G}_{0}", "Gbar_T": r"\bar{G}_{T}",
    "n_star": "n^{*}", "ell": r"\ell",
}  # fmt: skip

_WORD_SIGNS = {
    "Phibar": r"\bar{\Phi}", "Phibar_inv": r"\bar{\Phi}^{-1}", "h": r"h_{\phi}", "oo": r"\infty",
    "<=": r"\le", ">=": r"\ge", "~": r"\sim",
}  # fmt: skip
# Only what stands free: in gamma(shape=2) or mu*x, the text is what a user would type.
_WORDS = re.compile(
    r"((?<![\w*/=])(?:Phibar_inv|Phibar|Gbar|Ginv|f_0|oo|h(?= is the hazard)"
    r"|(?:alpha|beta|gamma|delta|mu|phi)(?![(*/^]))(?!\w)|(?<= )(?:<=|>=|~)(?= ))"
)


def _decimal(fraction: sympy.Rational) -> str | None:
    """A fraction that was typed as a decimal, as that decimal."""
    places = next((k for k in range(1, 18) if 10**k % fraction.q == 0), None)
    if places is None or fraction.q <= 20 or fraction.q % 5:
        return None
    digits = str(abs(fraction.p) * 10**places // fraction.q).rjust(places + 1, "0")
    return f"{'-' * (fraction.p < 0)}{digits[:-places]}.{digits[-places:]}"


class _TextPrinter(StrPrinter):
    def _print_Function(self, expr: Any) -> str:
        if isinstance(expr, Area):
            function, start, end = expr.args[:3]
            limits = self.stringify([function.variables[0], start, end], ", ")
            return f"integral({self._print(function.expr)}, ({limits}))"
        if isinstance(expr, Root):
            function, level = expr.args[:2]
            equation = f"{self._print(function.expr)} = {self._print(level)}"
            return f"root({equation}, {self._print(function.variables[0])})"
        name = expr.text_name if isinstance(expr, Special | NormalExcess) else expr.func.__name__
        return f"{name}({self.stringify(expr.args, ', ')})"

    def _print_Opaque(self, expr: Opaque) -> str:
        return _decimal(expr.args[0]) or str(expr.args[0])

    def _print_Dummy(self, expr: Any) -> str:
        return str(expr.name)

    def _print_Derivative(self, expr: Any) -> str:
        return _primed(self, expr, expr.variables[0], "{}^({})({})") or super()._print_Derivative(
            expr
        )

    def _print_Subs(self, expr: Any) -> str:
        return _primed(self, expr.expr, expr.point[0], "{}^({})({})") or super()._print_Subs(expr)


class _LatexPrinter(LatexPrinter):
    def _print_Symbol(self, expr: Any, style: str = "plain") -> str:
        return _LATEX_NAMES.get(expr.name) or super()._print_Symbol(expr, style)

    def _hprint_Function(self, func: str) -> str:
        return _LATEX_NAMES.get(func) or super()._hprint_Function(func)

    def _print_Opaque(self, expr: Opaque) -> str:
        return _decimal(expr.args[0]) or self._print(expr.args[0])

    def _print_Derivative(self, expr: Any) -> str:
        form = r"{}^{{({})}}({})"
        return _primed(self, expr, expr.variables[0], form) or super()._print_Derivative(expr)

    def _print_Subs(self, expr: Any) -> str:
        return _primed(self, expr.expr, expr.point[0], r"{}^{{({})}}({})") or super()._print_Subs(
            expr
        )


def _primed(printer: Any, derivative: Any, point: Expr, high: str) -> str | None:
    if not isinstance(derivative, sympy.Derivative) or len(derivative.expr.args) != 1:
        return None
    name, count, at = (
        derivative.expr.func.__name__,
        derivative.derivative_count,
        printer._print(point),
    )
    return f"{name}{chr(39) * count}({at})" if count <= 3 else high.format(name, count, at)


def as_text(expr: Any) -> str:
    """One line, with ``^`` for powers."""
    if isinstance(expr, str):
        return expr
    if isinstance(expr, sympy.Rational) and _decimal(expr):
        return str(_decimal(expr))
    return str(_TextPrinter().doprint(expr)).replace("**", "^")


def as_latex(expr: Any) -> str:
    """LaTeX for an expression, or upright text for a label."""
    if isinstance(expr, str):
        return rf"\text{{{escaped(expr)}}}" if not re.fullmatch(r"\w+", expr) else _label(expr)
    return str(_LatexPrinter().doprint(expr))


def _label(name: str) -> str:
    if len(name) == 1:
        return name
    return _LATEX_NAMES.get(name) or rf"\text{{{name.replace('_', ' ')}}}"


def typeset(prose: str, plain: Callable[[str], str]) -> str:
    """Prose in which the names of symbols look as they do in the formulas around it."""
    parts = _WORDS.split(prose)
    parts[::2] = map(plain, parts[::2])
    parts[1::2] = (f"${_WORD_SIGNS.get(word) or as_latex(Symbol(word))}$" for word in parts[1::2])
    return "".join(parts)


def escaped(text: str) -> str:
    """Prose for a LaTeX file. Characters that plain LaTeX lacks are spelled by their code."""
    special = {
        "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}",
        "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
    }  # fmt: skip
    return "".join(
        special.get(c) or ("\\" + c if c in "&%$#_{}" else c if c.isascii() else f"U+{ord(c):04X}")
        for c in text
    )


def figure(value: Any, digits: int = 6) -> str:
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


def power_of_load(exponent: Any) -> str:
    """``R^(-1/2)`` and the like."""
    exponent = sympy.S(exponent)
    plain = exponent.is_Integer and exponent >= 0
    return {0: "1", 1: "R"}.get(exponent) or (
        f"R^{exponent}" if plain else f"R^({as_text(exponent)})"
    )
