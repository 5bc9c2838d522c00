"""Read what is to be proved: the parameters, the formula and the power."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import sympy
from sympy import Expr, Symbol

from derive import symbols
from derive._asymptotics import (
    NamedSeries,
    RelativeSeries,
    Series,
    derived,
    legend,
    named_form,
    written_out,
)
from derive._core import (
    InputError,
    Number,
    Root,
    bind_parameters,
    brief,
    constant,
    kind_of,
    listed,
    suggestion,
)
from derive._core.display import Block, Equation, Text, as_text
from derive._model import Measure, Patience, Peak, Regime
from derive.symbols import R, T, gamma, mu, x
from verify._checks.proofs.boxes import Box
from verify._checks.proofs.claim import Claim
from verify._checks.proofs.result import Wording
from verify._checks.proofs.setting import Setting
from verify._checks.rates.formulas import UserFormula
from verify._checks.rates.settings import ARRIVAL_NAMES, QUEUE_NAMES
from verify._exact.balls.law.stated import is_rescaled
from verify._exact.balls.real.arithmetic import Unproved
from verify._exact.balls.real.constants import order_of

_LOWEST_POWER = -8
_SURVIVAL = sympy.Function("Gbar")
_STANDARD = {name: getattr(symbols, name) for name in symbols.__all__}


def read_ranges(at: Mapping[str, object]) -> dict[Symbol, tuple[Expr, Expr]]:
    """Each parameter's least and greatest value."""
    ranges = {}
    for name, given in at.items():
        if name in ("n", *ARRIVAL_NAMES):
            raise InputError(f"the regime sets {name} at each load", "leave it out, or rename it")
        symbol = _STANDARD.get(name, Symbol(name, real=True))
        ends = given if isinstance(given, tuple | list) else (given, given)
        if len(ends) != 2:
            raise InputError(f"an interval for {name} is a pair (low, high), not {brief(given)}")
        low, high = (constant(end, name, kind_of(symbol)) for end in ends)
        if (side := order_of(low, high)) > 0:
            raise InputError(f"the interval for {name} runs backwards: {brief(given)}")
        if symbol == gamma and order_of(high, sympy.S.One) >= 0:
            raise InputError(f"gamma must be below 1, not {brief(high)}")
        ranges[symbol] = (low, high if side else low)
    return ranges


def read_power(remainder: Number) -> Expr:
    if remainder in (-math.inf, -sympy.oo, "-oo", "-inf"):
        raise InputError("a proved bound has one power of R", "give a finite remainder, such as -3")
    power = constant(remainder, "remainder")
    if not power.is_Rational or not _LOWEST_POWER <= power <= 0:
        raise InputError(f"remainder must be a fraction from {_LOWEST_POWER} to 0, not {power}")
    return power


@dataclass(frozen=True, eq=False)
class Question:
    stated_law: Patience
    regime: Regime
    measure: Measure
    order: int
    ranges: dict[Symbol, tuple[Expr, Expr]]
    given: Number | Series | None
    stated_power: Expr | None
    min_load: Expr

    def __post_init__(self) -> None:
        if R in self.stated_law.parameters or self.stated_law.family == "generic":
            raise InputError("a proof is for one law, which does not change with R")
        own = {s.name for s in self.stated_law.parameters} | self._formula_names
        needed = own | {mu.name, self.regime.grade.name}
        needed |= {self.regime.time.name} if self._has_deadline else set()
        names = {symbol.name for symbol in self.ranges}
        for name in sorted(names - needed - {self.regime.time.name}):
            raise InputError(
                f"this proof has no parameter {name}{suggestion(name, needed)}",
                f"it has {', '.join(sorted(needed))}",
            )
        if missing := sorted(needed - names):
            raise InputError(
                f"a proof needs a value or an interval for {listed(missing)}",
                f'give it in at, as in at={{"{missing[0]}": 0.5}}',
            )

    @property
    def _has_deadline(self) -> bool:
        return self.measure.needs_deadline or self.regime.peak is Peak.DEADLINE

    @cached_property
    def _own(self) -> Expr | None:
        """The user's formula, if it is no series."""
        if self.given is None or isinstance(self.given, Series):
            return None
        found = UserFormula(self.given, {s.name: s for s in self.ranges}).expression
        if found is None:
            raise InputError("a function cannot be proved anything of", "give the formula as text")
        return found

    @cached_property
    def _formula_names(self) -> set[str]:
        formula = named_form(self.given).expr if isinstance(self.given, Series) else self._own
        names = set() if formula is None else {symbol.name for symbol in formula.free_symbols}
        taken = {symbol.name for symbol in self.ranges} - {T.name}
        time = {self.regime.time.name} if T.name in names else set()
        return (names - {R.name} - (QUEUE_NAMES - taken)) | time

    @cached_property
    def _values(self) -> dict[Symbol, Expr]:
        return {symbol: low for symbol, (low, high) in self.ranges.items() if low == high}

    @cached_property
    def box(self) -> Box:
        return Box({s: ends for s, ends in self.ranges.items() if s not in self._values})

    @cached_property
    def law(self) -> Patience:
        law, named = self.stated_law, {symbol.name: v for symbol, v in self._values.items()}
        for parameter in law.parameters:
            if parameter.name not in named:
                raise Unproved(
                    f"the law's parameter {parameter} must have one value, not an interval"
                )
        return law.subs({s: named[s.name] for s in law.parameters}) if law.parameters else law

    @cached_property
    def _point(self) -> dict[str, Expr]:
        return {symbol.name: v for symbol, v in (self._values | self.box.point).items()}

    @cached_property
    def _engine(self) -> NamedSeries:
        return derived(self.regime, self.law, self.order).series_at(self.measure, self._point)

    @cached_property
    def _series(self) -> NamedSeries | None:
        if self._own is not None:
            return None
        given = self.given
        series = named_form(given).case(self._point) if isinstance(given, Series) else self._engine
        if isinstance(series, RelativeSeries):
            raise Unproved(
                "the formula claims a relative error, and a proof bounds an absolute one"
            )
        return series

    @cached_property
    def power(self) -> Expr:
        """Where the error is below every power, one beyond those that the order keeps."""
        if self.stated_power is not None:
            return self.stated_power
        series = (
            self._series if self._series and self._series.remainder is not None else self._engine
        )
        if series.remainder is not None and series.remainder.is_finite:
            return series.remainder
        return -sympy.S(series.order) if self.regime.is_fluid else -sympy.S(series.order + 1) / 2

    @cached_property
    def setting(self) -> Setting:
        return Setting(self.law, self.regime, self.measure, self._values, self.box)

    def _bound(self, stated: Expr) -> Expr:
        """In R, and in the symbols of the box."""
        setting = self.setting
        meanings = {R.name: R, "n": setting.servers, T.name: setting.deadline}
        meanings |= dict.fromkeys(ARRIVAL_NAMES, R * setting.service)
        meanings |= {s.name: setting.at(s) for s in self.ranges}
        return bind_parameters(stated, {s: meanings[s.name] for s in stated.free_symbols})

    @cached_property
    def formula(self) -> Expr:
        found = self.box.decided(self._bound(self._series.expr if self._series else self._own))
        if found.has(sympy.nan, sympy.zoo) or found.is_infinite:
            raise Unproved("the formula has no finite value at these parameters")
        return found

    def claim(self) -> Claim:
        return Claim(self.setting, self.formula, self.power, self.min_load)

    def _shown(self, series: NamedSeries) -> NamedSeries:
        """With the parameters as symbols, and without the branches that they do not reach."""

        def meant(gap: Expr) -> Expr:
            return self._bound(written_out(gap, series.definitions))

        def decided(formula: Expr) -> Expr:
            with suppress(Unproved):
                return self.box.decided(formula, meant)
            return formula

        return replace(
            series,
            name="f",
            remainder=None,
            assumptions=(),
            coefficients=tuple(map(decided, series.coefficients)),
            definitions={name: decided(own) for name, own in series.definitions.items()},
        )

    def _definitions(self) -> list[Block]:
        """Of the formula, and of what it and the servers are written in."""
        if self._series and self.formula != 0:
            blocks = list(self._shown(self._series).document().blocks)
        else:
            blocks = [Equation("f", self.formula if self._own is None else self._own)]
            blocks += legend(blocks)
        sides = sympy.Tuple(*(block.right for block in blocks if isinstance(block, Equation)))
        roots = list(sympy.ordered(sides.atoms(Root)))
        for root in roots:
            which = f" of {as_text(root.args[0].expr)}" * (len(roots) > 1)
            ends = " and ".join(map(as_text, root.args[2:]))
            blocks.append(Text(f"The root{which} is the one between {ends}."))
        if self.regime.peak is Peak.DEADLINE:
            law = Equation(_SURVIVAL(x), self.law.survival)
            blocks += [Text("The survival function of patience is"), law, *legend([law])]
        return blocks

    def wording(self, *, is_read: bool) -> Wording:
        """Unless the claim ``is_read``, there is no formula to show, and no power."""
        deadline, share = self.regime.deadline, self.regime.share_for(_SURVIVAL(T)) * R
        uses_deadline = self._has_deadline or self.regime.time.name in self._formula_names
        # The law is shown with its parameters' values in it.
        spent = {s.name for s in self.stated_law.parameters if is_read} - self._formula_names
        return Wording(
            str(self.law if is_read else self.stated_law),
            is_read and is_rescaled(self.law),
            self.measure.notation.replace("deadline", "T"),
            (share, self.regime.servers(_SURVIVAL(T)) - share),
            deadline if uses_deadline and deadline != T else None,
            {symbol: ends for symbol, ends in self.ranges.items() if symbol.name not in spent},
            self.power if is_read else None,
            self.min_load,
            tuple(self._definitions()) if is_read else (),
        )
