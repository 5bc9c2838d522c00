"""Write a module that gives the kernels' values with numpy and scipy alone."""

import ast
import inspect
import itertools
import keyword
import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import sympy

from derive._asymptotics.export import exported
from derive._asymptotics.export.contents import Contents
from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.derivation import Derivation
from derive._asymptotics.relative import ZEROS, RelativeSeries
from derive._asymptotics.working.local import law_assumptions
from derive._core.display import Names, as_source, text_page
from derive._core.errors import AssumptionError, InputError
from derive._core.floats import masses, runtime
from derive._core.floats.codegen import Module
from derive._core.formula import Assumption, Formula, kind_of, off_borders
from derive._core.reading.numbers import NONNEGATIVE
from derive._model.measures import Measure, Sense
from derive._model.regimes import Regime
from derive._model.scalings import UNIVERSAL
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
_SPELLED = {
    "<=": "le", ">=": "ge", "!=": "ne", "==": "eq", "**": "pow", "<": "lt", ">": "gt", "=": "eq",
    "≤": "le", "≥": "ge", "|": "given", "/": "over", "*": "times", "^": "pow", "+": "plus",
    "-": "minus",
}  # fmt: skip
_LONGEST_NAME = 60
_USAGE = (
    "Each function takes its arguments by name, and arrays broadcast. It raises ValueError outside "
    "its assumptions, and warns where rounding may leave fewer than 9 digits. "
    "FUNCTIONS[regime, measure] gives a measure's function by its text."
)


def python_module(
    law: Patience, expansions: Sequence[Contents], refusals: dict[str, str], notation: str
) -> str:
    if law.family == "generic":
        raise InputError("a Python module needs a concrete law, not generic()")
    writer = _Writer(law)
    for name, form in closed_forms(law).items():
        below_one = (Assumption("gamma < 1", 1 - gamma),) if name == "quantile" else ()
        words = f"The {name.replace('_', ' ')} of the patience law."
        writer.add(name, Formula(form, {}), law_assumptions(law) + below_one, words, ())
    index = {}
    for found in expansions:
        derivation = found.derivation
        add = partial(_add_series, writer, derivation)
        for measure, series in found.series.items():
            index[found.name, measure.name] = add(f"{found.name}_{_word(measure)}", series)
        for name, series in found.optima().items():
            add(name, series)
        for measure in found.series:
            if measure.sense is Sense.AT_MOST or not found.is_usual:
                with suppress(AssumptionError):
                    rule = derivation.staffing(alone(measure.listed or measure))
                    add(f"{found.name}_servers_for_{_word(measure)}", rule)
    left_out = [f"There are no {name} functions: {reason}." for name, reason in refusals.items()]
    left_out += [
        f"There is no {found.name} function for {name}: {reason}."
        for found in expansions
        for name, reason in found.missing.items()
    ]
    entries = "".join(f"    {key!r}: {name},\n" for key, name in index.items())
    paragraphs = [f"M/M/n+G with patience {law}. Written by mmng.", notation, _USAGE, *left_out]
    body = "\n\n".join([*writer.functions, writer.module.source])
    table = f"FUNCTIONS = {{\n{entries}}}\n"
    parts = [
        _docstring("\n\n".join(textwrap.fill(p, 96) for p in paragraphs), ""),
        _HEADER,
        f"__all__ = {writer.names!r}\n",
    ]
    return "\n".join(parts) + "\n\n" + "\n\n".join([body, *_helpers(body), table])


def _word(measure: Measure) -> str:
    """A measure's text, as part of a function's name."""
    signs = "|".join(map(re.escape, _SPELLED))
    words = (_SPELLED.get(w, w) for w in re.findall(rf"{signs}|[A-Za-z0-9]+", measure.name))
    return "_".join(words)[:_LONGEST_NAME].rstrip("_")


def _add_series(writer: "_Writer", found: Derivation, name: str, series: NamedSeries) -> str:
    usual = (R, mu, *found.servers.free_symbols, *found.formulas.symbols)
    zeros = ZEROS if isinstance(series, RelativeSeries) else ()
    words = _described(found, series)
    return writer.add(name, series.formula, series.assumptions, words, usual, zeros)


def _described(found: Derivation, series: NamedSeries) -> str:
    n, servers = series.names("n"), as_source(found.servers, series.names)
    _, deadline, service = found.formulas.formulas
    place = f"In {found.subject}," if isinstance(found.scaling, Regime) else "Here"
    scaling = f"{place} {n} = {servers} and the deadline is {deadline}."
    if found.scaling == UNIVERSAL:
        scaling = "For any number n of servers, and the deadline T."
    scaling += f" The service rate is {service}." * (service != mu)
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
        zeros: Sequence[str] = (),
    ) -> str:
        """Returns the function's name, which has a number if another took this one."""
        numbered = (f"{name}_{count}" for count in itertools.count(2))
        if name in self.names:
            name = next(each for each in numbered if each not in self.names)
        tests = [
            (a.worded(Names(self._law.parameters)), Formula(a.margin, formula.all_definitions))
            for a in (*assumptions, off_borders(assumptions))
            if a and a.margin is not None and not a.remainder_only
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
        kinds = {s: NONNEGATIVE if s.name in zeros else kind_of(s) for s in symbols}
        given = ", ".join(f"{spelled[s]!r}: ({spelled[s]}, {kinds[s]!r})" for s in symbols)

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
        return name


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
        for module in (exported, runtime, masses)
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
