"""From anything that states a law to a ``Patience``."""

from __future__ import annotations

import ast
import inspect
import re
from functools import lru_cache
from typing import Any, Protocol, TypeAlias

from sympy import Expr

from derive._core import limits
from derive._core.errors import InputError, PrecisionError
from derive._core.limits import brief, suggestion
from derive._core.reading.parser import Reader, syntax_tree
from derive._core.threads import keeps_precision
from derive.laws._estimates import from_estimate, is_estimate
from derive.laws._generic import generic
from derive.laws._patience import FAMILIES, Patience
from derive.laws._scipy import from_scipy, is_scipy
from derive.laws._sympy_stats import from_sympy
from derive.symbols import x


class ScipyLaw(Protocol):
    """A frozen distribution of ``scipy.stats``, or one of its newer random variables."""

    def support(self) -> tuple[object, object]: ...


class HoldsLaw:
    """A result that may stand wherever its ``law`` may."""

    law: Patience


class Curve(Protocol):
    """What ``scipy.stats.ecdf`` returns."""

    sf: Any


class Model(Protocol):
    """A fitted model of lifelines."""

    timeline: Any


LawLike: TypeAlias = str | Patience | HoldsLaw | ScipyLaw | Curve | Model | Expr
"""What states a law: text, a `Patience`, a fit, a distribution or an estimate of one."""

_ALIASES = {"exp": "exponential", "expon": "exponential", "sf": "survival", "pdf": "density"}
_EXAMPLE = "for example exponential(mean=3) or survival(exp(-x^2))"


@keeps_precision
def patience(spec: LawLike) -> Patience:
    """Return the law that ``spec`` states.

    Parameters
    ----------
    spec : str, Patience, Fit or distribution
        Text that calls a function of `derive.laws`, a ``sympy.stats`` variable, a ``scipy.stats``
        distribution or ``ecdf``, or a fitted univariate model of lifelines. Text is parsed, never
        executed, and a name in it is a positive parameter.

    Returns
    -------
    Patience

    Raises
    ------
    InputError
        If it cannot be read, or is no law of a time that is zero or positive.

    Examples
    --------
    >>> patience("Weibull(shape=2, scale=3)").truncated_mean
    3*sqrt(pi)*erf(x/3)/2
    """
    if isinstance(spec, Patience):
        return spec
    if isinstance(spec, str):
        return _from_text(re.sub(r"(?i)^(\s*erlang)[ -]([abc])\b", r"\1_\2", spec))
    if isinstance(spec, HoldsLaw):
        return spec.law
    if is_estimate(spec):
        return from_estimate(spec)
    if is_scipy(spec):
        return from_scipy(spec)
    if isinstance(spec, Expr) and any(hasattr(symbol, "pspace") for symbol in spec.free_symbols):
        return from_sympy(spec)
    if isinstance(spec, Expr):
        raise InputError(
            f"say what {brief(spec)} is: wrap it in derive.laws.survival, cdf, density or hazard"
        )
    if hasattr(spec, "freeze") and hasattr(spec, "name"):
        raise InputError(f"give scipy.stats.{spec.name} its parameters, as in expon(scale=3)")
    raise InputError(f"{brief(spec)} is not a patience law", f"write {_EXAMPLE}")


def law_or_generic(spec: LawLike | None) -> Patience:
    return generic() if spec is None else patience(spec)


def concrete_law(spec: LawLike) -> Patience:
    """As `patience`, for work that needs numbers."""
    law = patience(spec)
    if law.family == "generic":
        raise InputError("numeric work needs a concrete law, not generic()")
    if law.parameters:
        names = ", ".join(symbol.name for symbol in law.parameters)
        raise InputError(
            f"numeric work needs a value for the symbol {names} in {law}",
            f"write a number, or use law.subs({law.parameters[0]}=...)",
        )
    return law


@lru_cache(maxsize=256)
def _from_text(text: str) -> Patience:
    try:
        return _law(syntax_tree(text), 0)
    except PrecisionError as failure:
        raise InputError(
            f"cannot check the law {brief(text)}: {failure.reason}", failure.remedy
        ) from None


def _law(node: ast.expr, depth: int) -> Patience:
    if depth > limits.NESTING:
        raise InputError(f"the law is nested more than {limits.NESTING} deep", "simplify it")
    if isinstance(node, ast.Name):
        node = ast.Call(node, [], [])
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name):
        raise InputError(f"a law is the call of a family, {_EXAMPLE}")
    name = family_name(node.func.id)
    signature = inspect.signature(FAMILIES[name])
    keywords = {(keyword.arg or "**").lower(): keyword.value for keyword in node.keywords}
    try:
        if len(keywords) < len(node.keywords):
            raise TypeError("an argument is given twice")
        bound = signature.bind(*node.args, **keywords)
    except TypeError as failure:
        usage = ", ".join(f"{key}=" for key in signature.parameters)
        remedy = f"name its arguments from {name}({usage})" if usage else "it takes none"
        raise InputError(f"{name}: {failure}", remedy) from None
    return FAMILIES[name](
        **{key: _argument(key, value, depth + 1) for key, value in bound.arguments.items()}
    )


def family_name(typed: str) -> str:
    spellings = {name.replace("_", ""): name for name in FAMILIES} | _ALIASES
    name = spellings.get(typed.lower().replace("_", ""))
    if name is None:
        raise InputError(
            f"unknown family {brief(typed)}{suggestion(typed, FAMILIES)}",
            f"the families are {', '.join(sorted(FAMILIES))}",
        )
    return name


def _argument(key: str, node: ast.expr, depth: int) -> Patience | list[Patience] | Expr:
    if key == "law":
        return _law(node, depth)
    if key == "laws" and isinstance(node, ast.List | ast.Tuple):
        return [_law(element, depth) for element in node.elts]
    return Reader({"x": x}).read(node, depth)
