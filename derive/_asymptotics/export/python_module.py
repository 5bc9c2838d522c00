"""Write a module that gives the kernels' values with numpy and scipy alone."""

import ast
import inspect
import keyword
import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress

import sympy

from derive._asymptotics.export import exported
from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.derivation import Derivation
from derive._asymptotics.working.local import law_assumptions
from derive._core.display import Names, as_source, text_page
from derive._core.errors import AssumptionError, InputError
from derive._core.floats import runtime
from derive._core.floats.codegen import Module
from derive._core.formula import Assumption, Formula, kind_of
from derive._model.measures import MEASURES, Sense
from derive._model.targets import alone
from derive.laws._patience import Patience, closed_forms
from derive.symbols import R, gamma, mu

_HEADER = """import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
FloatOrArray = float | Floats
Generated = Callable[..., tuple[FloatOrArray, FloatOrArray]]
"""
_USAGE = (
    "Each function takes its arguments by name, and arrays broadcast. It raises ValueError outside "
    "its assumptions, and warns where rounding may leave fewer than 9 digits."
)


def python_module(
    law: Patience, expansions: Sequence[Derivation], refusals: dict[str, str], notation: str
) -> str:
    if law.family == "generic":
        raise InputError("a Python module needs a concrete law, not generic()")
    writer = _Writer(law)
    for name, form in closed_forms(law).items():
        below_one = (Assumption("gamma < 1", 1 - gamma),) if name == "quantile" else ()
        words = f"The {name.replace('_', ' ')} of the patience law."
        writer.add(name, Formula(form, {}), law_assumptions(law) + below_one, words, ())
    for found in expansions:
        usual = (R, mu, *(found.servers.free_symbols | found.scaling.deadline.free_symbols))
        regime = found.scaling.name
        named = {f"{regime}_{s.name}": s for s in found.every_series()} | found.optima()
        for target in (measure for measure in MEASURES if measure.sense is Sense.AT_MOST):
            with suppress(AssumptionError):
                named[f"{regime}_servers_for_{target.name}"] = found.staffing(alone(target))
        for name, series in named.items():
            writer.add(name, series.formula, series.assumptions, _described(found, series), usual)
    left_out = [f"There are no {name} functions: {reason}." for name, reason in refusals.items()]
    paragraphs = [f"M/M/n+G with patience {law}. Written by mmng.", notation, _USAGE, *left_out]
    body = "\n\n".join([*writer.functions, writer.module.source])
    parts = [
        _docstring("\n\n".join(textwrap.fill(p, 96) for p in paragraphs), ""),
        _HEADER,
        f"__all__ = {writer.names!r}\n",
    ]
    return "\n".join(parts) + "\n\n" + "\n\n".join([body, *_helpers(body)])


def _described(found: Derivation, series: NamedSeries) -> str:
    n, servers = series.names("n"), as_source(found.servers, series.names)
    title, deadline = found.scaling.title, found.scaling.deadline
    scaling = f"In the {title} regime, {n} = {servers} and the deadline is {deadline}."
    if series.name == "n_star":
        scaling += f" This is the real {n} at which the measure equals alpha."
    formula = text_page(series.document())
    return f"{scaling}\n\n{formula if len(formula) < 4000 else f'Order {series.order}.'}"


class _Writer:
    def __init__(self, law: Patience) -> None:
        self._law, self.module = law, Module()
        self.functions: list[str] = []
        self.names: list[str] = []

    def add(
        self,
        name: str,
        formula: Formula,
        assumptions: Sequence[Assumption],
        words: str,
        usual: Sequence[sympy.Symbol],
    ) -> None:
        tests = [
            (a.worded(Names(self._law.parameters)), Formula(a.margin, formula.all_definitions))
            for a in assumptions
            if a.margin is not None and not a.remainder_only
        ]
        spare = {
            *usual,
            *self._law.parameters,
            *(s for _, test in tests for s in test.symbols),
        } - set(formula.symbols)
        symbols = [*formula.symbols, *sorted(spare, key=str)]
        spelled = {symbol: _identifier(symbol) for symbol in symbols}
        signature = (
            ", ".join(["*", *(spelled[s] + "=None" * (s in spare) for s in symbols)])
            if symbols
            else ""
        )
        given = ", ".join(f"{spelled[s]!r}: ({spelled[s]}, {kind_of(s)!r})" for s in symbols)

        def call(part: Formula) -> str:
            generated = self.module.add(part.float_form[0], part.symbols, part.float_form[1])
            return f"{generated}, {[spelled[s] for s in part.symbols]!r}"

        checks = ", ".join(f"({text!r}, {call(test)})" for text, test in tests)
        self.names.append(name)
        self.functions.append(
            f"def {name}({signature}):\n{_docstring(words, '    ')}"
            f"    return _evaluate(\n        {{{given}}},\n        {call(formula)},\n        "
            f"[{checks}],\n    )\n"
        )


def _identifier(symbol: sympy.Symbol) -> str:
    name = symbol.name + "_" * keyword.iskeyword(symbol.name)
    if not name.isidentifier() or name.startswith("_"):
        raise InputError(f"the parameter {symbol.name!r} cannot be a Python argument", "rename it")
    return name


def _docstring(words: str, indent: str) -> str:
    safe = words.replace("\\", "\\\\").replace('"', '\\"')
    return textwrap.indent(f'"""{safe}\n"""\n', indent)


def _helpers(body: str) -> list[str]:
    """The source of the run-time functions that the body uses, directly or through each other."""
    sources = {
        node.name: inspect.getsource(getattr(module, node.name))
        for module in (exported, runtime)
        for node in ast.parse(inspect.getsource(module)).body
        if isinstance(node, ast.FunctionDef)
    }
    used: set[str] = set()
    waiting = [body]
    while waiting:
        for name in set(re.findall(r"(\w+)\(", waiting.pop())) & sources.keys() - used:
            used.add(name)
            waiting.append(sources[name])
    return [source for name, source in sources.items() if name in used]
