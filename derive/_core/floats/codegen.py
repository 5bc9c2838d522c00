"""Write numpy source for an expression, together with a running bound on its rounding error.

Each generated function returns ``(value, error)``, the error being absolute and in units of the
machine epsilon. A product or a sum of like signs is accurate by itself and costs no bookkeeping.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import sympy
from sympy import Basic, Expr

from derive._core.errors import InputError
from derive._core.expressions.implicit import AreaNode, BellNode, RootNode
from derive._core.expressions.trees import Bound, Chosen, Steadied
from derive._core.floats.literals import cuts_in, literal
from derive._core.floats.rewriting import Signs, stable
from derive._core.precise.contexts import BELOW_FLOATS, NotReal
from derive._core.precise.program import number

# Functions that pass on a small relative error of their arguments nearly unchanged.
_WELL_CONDITIONED = {
    "exp": "np.exp({})", "Expm1": "np.expm1({})", "Abs": "np.abs({})", "atan": "np.arctan({})",
    "tanh": "np.tanh({})", "sinh": "np.sinh({})", "cosh": "np.cosh({})", "asinh": "np.arcsinh({})",
    "erf": "special.erf({})", "erfc": "special.erfc({})", "erfi": "special.erfi({})",
    "gamma": "special.gamma({})", "lowergamma": "lower_gamma({}, {})",
    "uppergamma": "upper_gamma({}, {})", "expint": "{1} ** ({0} - 1) * upper_gamma(1 - {0}, {1})",
    "NormalDensity": "normal_density({})", "NormalSurvival": "special.ndtr(-{})",
    "NormalHazard": "normal_hazard({})", "NormalBeyond": "normal_beyond({}, {})",
    "NormalWithin": "normal_within({}, {})", "LowerShare": "special.gammainc({}, {})",
    "UpperShare": "special.gammaincc({}, {})", "ErlangB": "erlang_b({}, {})",
}  # fmt: skip
_ILL_CONDITIONED = {
    "log": "np.log({})", "Log1p": "np.log1p({})", "sin": "np.sin({})", "cos": "np.cos({})",
    "tan": "np.tan({})", "asin": "np.arcsin({})", "acos": "np.arccos({})",
    "atanh": "np.arctanh({})",
    "erfinv": "special.erfinv({})", "erfcinv": "special.erfcinv({})", "Ei": "special.expi({})",
    "loggamma": "special.gammaln({})",
    "Si": "special.sici({})[0]", "InverseNormalSurvival": "normal_quantile({})",
    "hyper": "special.hyp2f1({}, {}, {}, {})",
}  # fmt: skip
_NUDGE = 2.0**-30
_TERMS_A_LINE = 8


class Value(NamedTuple):
    """The source of a value, and of its error if that can exceed a few roundings."""

    code: str
    error: str | None = None


class Module:
    """A growing list of generated functions."""

    def __init__(self, *, track_errors: bool = True, track_underflow: bool = False) -> None:
        self.track_errors, self.track_underflow = track_errors, track_underflow
        self.functions: list[str] = []

    def add(
        self,
        expression: Expr,
        symbols: Sequence[sympy.Symbol],
        definitions: Mapping[Basic, Basic] | None = None,
        inexact: Sequence[sympy.Symbol] = (),
    ) -> str:
        """Add a function of ``symbols``, then of the errors of the ``inexact``; return its name."""
        known = {
            s: Value(f"a{i}", f"d{i}" if s in inexact else None) for i, s in enumerate(symbols)
        }
        arguments = [v.code for v in known.values()] + [v.error for v in known.values() if v.error]
        body = _Body(self, known, definitions or {}, expression)
        result = body.value(expression)
        name = f"_formula_{len(self.functions)}"
        lines = [*body.lines, f"return {result.code}, {result.error or '0.0'}"]
        self.functions.append(
            f"def {name}({', '.join(arguments)}):\n    " + "\n    ".join(lines) + "\n"
        )
        return name

    @property
    def source(self) -> str:
        return "\n\n".join(self.functions)


class _Body:
    """The statements of one function. Equal subtrees are computed once."""

    def __init__(
        self,
        module: Module,
        known: dict[Basic, Value],
        definitions: Mapping[Basic, Basic],
        root: Expr,
    ) -> None:
        self._module, self._known, self._definitions = module, known, definitions
        self._signs = Signs(definitions)
        self._constant: dict[Basic, bool] = {}
        self._highest: dict[tuple[Basic, ...], int] = {}
        self._tables: dict[tuple[Basic, ...], str] = {}
        self.lines: list[str] = []
        self._note_moments([root, *definitions.values()])

    def _note_moments(self, waiting: list[Basic]) -> None:
        seen = set()
        while waiting:
            node = waiting.pop()
            if _is_moment(node):
                k, *others = node.args
                self._highest[(*others,)] = max(self._highest.get((*others,), 0), int(k))
            if node not in seen and not isinstance(node, sympy.Piecewise | sympy.Lambda):
                seen.add(node)
                waiting.extend(node.args)

    def value(self, node: Basic) -> Value:
        if node not in self._known:
            self._known[node] = self._compute(node)
        return self._known[node]

    def _let(self, code: str) -> str:
        self.lines.append(f"v{len(self.lines)} = {code}")
        return f"v{len(self.lines) - 1}"

    def _with_error(self, code: str, terms: list[str]) -> Value:
        return Value(code, self._total(terms) if terms and self._module.track_errors else None)

    def _total(self, terms: list[str]) -> str:
        while len(terms) > _TERMS_A_LINE:
            terms = [
                self._let(" + ".join(terms[i : i + _TERMS_A_LINE]))
                for i in range(0, len(terms), _TERMS_A_LINE)
            ]
        return self._let(" + ".join(terms))

    def _is_constant(self, node: Basic) -> bool:
        if node not in self._constant:
            self._constant[node] = (
                not node.free_symbols
                if node.is_Atom or isinstance(node, sympy.Lambda)
                else all(map(self._is_constant, node.args))
            )
        return self._constant[node]

    def _compute(self, node: Basic) -> Value:
        if node in self._definitions:
            value = self.value(self._definitions[node])
            return Value(value.code) if isinstance(node, Chosen) else value
        if isinstance(node, Steadied):
            return self._steadied(*node.args)
        if isinstance(node, sympy.logic.boolalg.BooleanAtom):
            return Value(str(bool(node)))
        if isinstance(node, sympy.Rel):
            return Value(
                self._let(f" {node.rel_op} ".join(self.value(side).code for side in node.args))
            )
        if isinstance(node, sympy.And | sympy.Or):
            joint = " & " if isinstance(node, sympy.And) else " | "
            return Value(self._let(joint.join(self.value(part).code for part in node.args)))
        if self._is_constant(node):
            return self._number(node)
        if node.is_Symbol:
            raise InputError(f"the symbol {node} has no value", "give it one")
        if isinstance(node, sympy.Piecewise):
            return self._cases(node)
        if isinstance(node, AreaNode | RootNode):
            return self._implicit(node)
        if isinstance(node, BellNode):
            return self._bell(node)
        node = stable(node)
        if node.is_Add:
            return self._sum(node)
        if node.is_Mul:
            return self._product(node)
        if node.is_Pow:
            return self._power(node)
        return self._moment(node) if _is_moment(node) else self._function(node)

    def _number(self, constant: Expr) -> Value:
        code = literal(constant)
        if code == "np.nan" and self._module.track_underflow:
            with suppress(NotReal):
                if abs(value := float(number(constant, 64, BELOW_FLOATS))) < 1:
                    return self._with_error(f"({value!r})", ["2.3e-308"])
        return Value(code)

    def _sum(self, node: Expr) -> Value:
        terms = [self.value(term) for term in node.args]
        errors = [term.error for term in terms if term.error]
        if self._signs(node) is None:
            errors += [f"abs({term.code})" for term in terms]
        return self._with_error(self._total([term.code for term in terms]), errors)

    def _product(self, node: Expr) -> Value:
        constant = sympy.Mul(*(factor for factor in node.args if self._is_constant(factor)))
        factors = [factor for factor in node.args if not self._is_constant(factor)]
        # Constants and parameters go first: as scalars, they cost no pass over an array.
        factors.sort(key=lambda factor: not factor.as_base_exp()[0].is_Symbol)
        values = [self.value(factor) for factor in ([constant] if constant != 1 else []) + factors]
        errors = [
            f"{value.error} * abs({' * '.join(v.code for v in values[:i] + values[i + 1 :])})"
            for i, value in enumerate(values)
            if value.error
        ]
        return self._with_error(self._let(" * ".join(value.code for value in values)), errors)

    def _power(self, node: Expr) -> Value:
        base, exponent = self.value(node.base), self.value(node.exp)
        short = {
            -1: "1.0 / {0}",
            2: "{0} * {0}",
            sympy.S.Half: "np.sqrt({0})",
            -sympy.S.Half: "1.0 / np.sqrt({0})",
        }
        code = self._let(short.get(node.exp, "np.power({0}, {1})").format(base.code, exponent.code))
        errors = []
        if base.error and node.exp == -1:  # the square would overflow first
            errors.append(f"{base.error} * abs({code}) * abs({code})")
        elif base.error:
            errors.append(
                f"{base.error} * abs({exponent.code} * np.power({base.code}, "
                f"{exponent.code} - 1.0))"
            )
        if exponent.error:
            errors.append(f"{exponent.error} * abs({code} * np.log({base.code}))")
        return self._with_error(code, errors + self._underflow(code))

    def _underflow(self, code: str) -> list[str]:
        """A large factor can bring back into range what an underflow has lost."""
        return [f"2.3e-308 * (abs({code}) < 2.3e-308)"] if self._module.track_underflow else []

    def _moment(self, node: Expr) -> Value:
        k, argument = int(node.args[0]), node.args[1:]
        if len(argument) > 1:
            return self._gauss_moment(k, argument)
        z = self.value(argument[0])
        if self._highest.get(argument, k) == 1:
            code = self._let(f"normal_mean_excess({z.code}, {self.value(node.hazard).code})")
        else:
            if argument not in self._tables:
                self._tables[argument] = self._let(
                    f"normal_excess({z.code}, {self._highest.get(argument, k)})"
                )
            code = self._let(f"{self._tables[argument]}[{k}]")
        return self._with_error(
            code, [f"{z.error} * {code} * {k} / (1.0 + abs({z.code}))"] if z.error else []
        )

    def _gauss_moment(self, k: int, arguments: tuple[Basic, ...]) -> Value:
        p, q, end = values = [self.value(argument) for argument in arguments]
        codes = ", ".join(value.code for value in values)
        # Under an integral sign the end is finite, and bounds the slope in p at no cost.
        is_inner = arguments[2].has(Bound) and not q.error
        if arguments not in self._tables:
            spare = 2 if q.error else bool(p.error) and not is_inner
            highest = self._highest.get(arguments, k) + spare
            self._tables[arguments] = self._let(f"gauss_moments({codes}, {highest})")
        table = self._tables[arguments]
        in_p = f"{end.code} * {table}[{k}]" if is_inner else f"{table}[{k + 1}]"
        slopes = (in_p, f"{table}[{k + 2}]", f"gauss_edge({k}, {codes})")
        errors = [
            f"{v.error} * abs({s})" for v, s in zip((p, q, end), slopes, strict=True) if v.error
        ]
        return self._with_error(self._let(f"{table}[{k}]"), errors)

    def _bell(self, node: Expr) -> Value:
        function, *limits = node.args
        symbols = sorted(function.free_symbols, key=str)
        values = [self.value(symbol) for symbol in symbols]
        inexact = [symbol for symbol, value in zip(symbols, values, strict=True) if value.error]
        name = self._module.add(function.expr, [*function.variables, *symbols], inexact=inexact)
        rest = "".join(f", {code}" for code in [v.code for v in values])
        rest += "".join(f", {v.error}" for v in values if v.error)
        ends = [self.value(limit) for limit in limits]
        found = self._let(f"bell_area({name}, {ends[0].code}, {ends[1].code}{rest})")
        edges = (
            f"np.nan_to_num({v.error} * abs({name}({v.code}{rest})[0]))" for v in ends if v.error
        )
        return self._with_error(self._let(f"{found}[0]"), [f"{found}[1]", *edges])

    def _function(self, node: Expr) -> Value:
        name, operands = type(node).__name__, node.args
        template = _WELL_CONDITIONED.get(name) or _ILL_CONDITIONED.get(name)
        if isinstance(node, sympy.LambertW):
            template, operands = f"lambert_w({{}}, {int((*node.args, 0)[1])})", node.args[:1]
        elif isinstance(node, sympy.hyper):
            operands = (*node.ap, *node.bq, node.argument)
        elif isinstance(node, sympy.Min | sympy.Max):
            values = [self.value(operand) for operand in operands]
            listed = ", ".join(value.code for value in values)
            code = self._let(f"np.{name.lower()}(np.broadcast_arrays({listed}), axis=0)")
            return self._with_error(code, [value.error for value in values if value.error])
        elif name == "Clipped":
            values = [self.value(operand) for operand in operands]
            code = self._let(f"np.clip({', '.join(value.code for value in values)})")
            taken = (f"np.where({code} == {v.code}, {v.error}, 0.0)" for v in values if v.error)
            return self._with_error(code, list(taken))
        elif isinstance(node, sympy.floor | sympy.ceiling):
            return self._whole(node)
        if template is None:
            raise InputError(
                f"cannot make a kernel of {node}", "give a concrete law, not generic()"
            )
        values = [self.value(operand) for operand in operands]
        codes = [value.code for value in values]
        code = self._let(template.format(*codes))
        harmless = name in _WELL_CONDITIONED or (name == "Log1p" and self._signs(operands[0]) == 1)
        errors = self._underflow(code) + ([f"1000.0 * abs({code})"] if name == "hyper" else [])
        for i, value in enumerate(values):
            spread = [] if harmless or i < len(values) - 1 else [f"abs({value.code})"]
            spread += [value.error] if value.error else []
            if spread:
                nudged = [
                    *codes[:i],
                    f"({value.code} + {_NUDGE!r} * ({' + '.join(spread)}))",
                    *codes[i + 1 :],
                ]
                errors.append(f"abs({template.format(*nudged)} - {code}) * {1 / _NUDGE!r}")
        return self._with_error(code, errors)

    def _whole(self, node: Expr) -> Value:
        """Within rounding of a step, either side may be the right one."""
        argument, rounding = self.value(node.args[0]), type(node).__name__.removesuffix("ing")
        code = self._let(f"np.{rounding}({argument.code})")
        blur = f"4e-16 * (abs({argument.code}) + {argument.error or 0})"
        near = f"abs({argument.code} - np.rint({argument.code})) < {blur}"
        return self._with_error(code, [f"1e16 * ({near})"])

    def _steadied(self, usual: Expr, spare: Expr, roundings: Expr) -> Value:
        value = self.value(usual)
        value = Value(value.code, value.error or "0.0")
        is_rough = f"{value.error} > {literal(roundings)} * abs({value.code})"
        lost = self._let(f"~np.isfinite({value.code}) | ({is_rough})")
        other = self._chosen([lost], [spare])
        return Value(
            *(self._let(f"np.where({lost}, {a}, {b})") for a, b in zip(other, value, strict=True))
        )

    def _cases(self, node: sympy.Piecewise) -> Value:
        conditions = [self.value(condition).code for _, condition in node.args]
        return self._chosen(conditions, [value for value, _ in node.args])

    def _chosen(self, conditions: list[str], forms: list[Expr]) -> Value:
        symbols = sorted(set().union(*(form.free_symbols for form in forms)), key=str)
        values = [self.value(symbol) for symbol in symbols]
        inexact = [symbol for symbol, value in zip(symbols, values, strict=True) if value.error]
        functions = {v: self._module.add(v, symbols, inexact=inexact) for v in dict.fromkeys(forms)}
        arguments = [v.code for v in values] + [v.error for v in values if v.error]
        branches = ", ".join(functions[form] for form in forms)
        pair = self._let(
            f"choose({', '.join([f'[{chr(44).join(conditions)}]', f'[{branches}]', *arguments])})"
        )
        return self._with_error(self._let(f"{pair}[0]"), [f"{pair}[1]"])

    def _implicit(self, node: Expr) -> Value:
        function = node.args[0]
        symbols = sorted(function.free_symbols, key=str)
        name = self._module.add(function.expr, [*function.variables, *symbols])
        limits = node.args[1:3] if isinstance(node, AreaNode) else node.args[1:]
        values = [self.value(operand) for operand in (*limits, *symbols)]
        arguments = ", ".join([name, *(value.code for value in values)])
        if isinstance(node, AreaNode):
            cuts = "" if symbols else cuts_in(node)
            code = self._let(f"area_through({cuts}, {arguments})" if cuts else f"area({arguments})")
            rest = "".join(f", {value.code}" for value in values[2:])
            errors = [f"{v.error} * abs({name}({v.code}{rest})[0])" for v in values[:2] if v.error]
            errors += [
                f"{v.error} * abs({code}) / (abs({v.code}) + 1e-300)" for v in values[2:] if v.error
            ]
            return self._with_error(code, [*errors, f"50.0 * abs({code})"])
        found = self._let(f"root({arguments})")
        errors = [f"{values[0].error} / abs({found}[1])"] if values[0].error else []
        return self._with_error(self._let(f"{found}[0]"), [*errors, f"{found}[2]"])


def _is_moment(node: Basic) -> bool:
    return type(node).__name__ in ("NormalExcess", "GaussMoment")
