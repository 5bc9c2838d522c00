"""One case of one scaling, with the law read to a given number of terms."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.laplace import shares
from derive._asymptotics.engine.moments import Shape
from derive._asymptotics.engine.terms import ONE, Terms, in_powers, monomial, plus, times
from derive._asymptotics.named_series import NamedSeries, written_out
from derive._asymptotics.truncated import (
    Arithmetic,
    NoLeadingTerm,
    Truncated,
    leading_assumption,
)
from derive._asymptotics.vanishing import vanishes
from derive._asymptotics.working.case import Case
from derive._asymptotics.working.changing import ChangingLaw
from derive._asymptotics.working.fixed import FixedLaw
from derive._asymptotics.working.local import PEAK, Local, law_assumptions, value_at
from derive._asymptotics.working.means import Means
from derive._asymptotics.working.peak import Queue, find_masses
from derive._asymptotics.working.segments import Segmenter
from derive._asymptotics.working.sites import Values
from derive._core.display import as_text
from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import Named, size, substitute
from derive._core.formula import Assumption, needed
from derive._core.special.functions import Area
from derive._model.measures import Measure
from derive._model.quantities import Part, Quantity
from derive._model.scalings import Patient, Scaling
from derive._model.weights import SERVERS, Weight, opposite
from derive.laws._patience import Patience
from derive.symbols import R, T, mu

Corrections = tuple[tuple[Expr, Expr], ...]
"""Further terms (power of R, coefficient) of the number of servers."""

AT_PEAK = ", where w is the peak"

# Where terms cancel, so many more are worked out in turn.
_EXTRA_TERMS = (0, 1, 2, 3, 4, 6, 8, 11)
_DEEPEST_CANCELLING = S(3) / 2


@dataclass(frozen=True)
class Asked:
    """What settles the case: values for some parameters, and expressions taken to be positive."""

    point: Mapping[str, Expr]
    forced: tuple[Expr, ...] = ()
    any_piece: bool = False
    """Whether a limit that holds in every piece of the law is enough."""
    keeps_zeros: bool = False
    """Whether a power whose coefficient is 0 for every law still counts as a term."""


class _Expanded(NamedTuple):
    series: Truncated
    required: dict[Expr, bool]
    """The coefficients that must not be 0 and, with True, must be positive."""
    cancelled: bool
    ends_unread: bool


class Attempt:
    """Raises `TooShort` where more terms are needed, and `Pinned` where the case is a point."""

    def __init__(
        self, scaling: Scaling, law: Patience, width: int, asked: Asked, more: Corrections = ()
    ) -> None:
        self._scaling, self._law, self._keeps_zeros = scaling, law, asked.keeps_zeros
        self._values = values = Values(law_assumptions(law))
        self.case = case = Case(values.written, asked.point, asked.forced, asked.any_piece)
        self._reading: FixedLaw | ChangingLaw = (
            ChangingLaw(law, values, case, width, asked.point)
            if R in law.parameters
            else FixedLaw(law, values, case, width)
        )
        servers = self._in_powers(scaling.servers, "the number of servers", fill=False)
        if not servers:
            raise AssumptionError("the queue has no servers", USE_EXACT)
        first = servers[0].coefficient
        point = first.args[0] if isinstance(first, Patient) and servers[0].load_power == 1 else None
        filled = (monomial(self._filled(t.coefficient), t.load_power) for t in servers)
        servers = plus(*filled, *(monomial(c, p) for p, c in more))
        service = self._in_powers(scaling.service_rate, "the service rate")
        queue = Queue(times(servers, monomial(S.One, -S.One)), service, values, case, width)
        if not queue.capacity:
            raise AssumptionError("the queue has no servers", USE_EXACT)
        masses = find_masses(self._reading, queue, point)
        segmenter = Segmenter(self._reading, case, self._cut)
        self.means = Means(self._reading, queue, masses, segmenter, in_powers(scaling.deadline))

    def _in_powers(self, formula: Expr, what: str, *, fill: bool = True) -> Terms:
        changing = R in self._law.parameters and formula.has(Patient)
        terms = in_powers(self._filled(formula) if fill or changing else formula)
        if terms is None:
            self.case.require_values(
                s for p in formula.atoms(sympy.Pow) for s in p.exp.free_symbols
            )
            raise AssumptionError(
                f"{what}, {as_text(formula)}, is not a sum of powers of R with known exponents",
                "verify.rate still judges a formula of your own under it",
            )
        return terms

    def _filled(self, formula: Expr) -> Expr:
        """With the law's survival function."""
        values = {}
        for node in formula.atoms(Patient):
            (time,), law = node.args, self._reading
            located = law.index_at(time) if isinstance(law, FixedLaw) and not time.has(R) else None
            piece = law.pieces[located[0]] if located else None
            survival = (
                (piece.first if located and located[1] else piece.survival)
                if piece
                else self._law.survival
            )
            values[node] = value_at(survival, time)
        return substitute(formula, values)

    def _cut(self, value: Expr) -> Terms:
        servers, deadline, service = self._scaling.formulas
        return self._in_powers(
            substitute(value, {SERVERS: servers, T: deadline, mu: service}), "the time"
        )

    @property
    def is_logarithmic(self) -> bool:
        """Whether a logarithm ended the reading of the law."""
        return self._values.logarithmic

    def definitions(self) -> dict[sympy.Symbol, Expr]:
        """The engine's own names, before the law's values go in."""
        regions = self.means.regions
        drifts = {r.drift: r.drift_value for r in regions if r.drift != r.drift_value}
        falls = {name: value for name, (_, value) in self.means.falls.items()}
        masses = self._named_masses
        others = {name: substitute(value, masses) for name, value in shares(regions)[1].items()}
        return {**drifts, **{name: mass for mass, name in masses.items()}, **others, **falls}

    @cached_property
    def _named_masses(self) -> dict[Expr, Named]:
        """A leading shape's mass takes a name where it is an integral."""
        masses = (Shape.of(region).mass for region in self.means.regions)
        integrals = dict.fromkeys(mass for mass in masses if mass.has(Area))
        return {m: Named(f"I_{i}" if i else "I_w", positive=True) for i, m in enumerate(integrals)}

    def local(self, *used: Expr, limit_only: bool = False) -> Local:
        """The law's values for these expressions, with the definitions that they need."""
        everything = sympy.Tuple(*used, *(choice.positive for choice in self.case.choices))
        own = needed(everything, self.definitions())[1]
        local = self._values.local(everything, *own.values(), limit_only=limit_only)
        return local.extended(own, (*self._values.assumptions, *local.assumptions))

    def series(self, measure: Measure, count: int) -> NamedSeries:
        try:
            result, required, cancelled, unread = self._expanded(measure, count)
        except NoLeadingTerm as failure:
            raise _undefined(measure, failure.series) from None
        small = result.prefactor != 1 and result.prefactor.as_numer_denom()[1] == 1
        if result.prefactor == 0 or (small and not (self.means.peaks_when_idle and result.terms)):
            result = Truncated(())
        drifts = {
            name: v
            for name, v in self.definitions().items()
            if name in (r.drift for r in self.means.regions)
        }
        coefficients = [
            min(c, substitute(c, drifts), key=size) if size(c, 20) < 20 else c
            for _, c in result.terms
        ]
        coefficients = [substitute(c, self._named_masses) for c in coefficients]
        limit_only = not cancelled and (count == 1 or result.remainder == -oo)
        local = self.local(*coefficients, result.prefactor, *required, limit_only=limit_only)
        tests = (leading_assumption(local.filled(c), positive) for c, positive in required.items())
        assumptions = (*local.assumptions, *self.chosen(local), *filter(None, tests))
        return NamedSeries(
            measure.name,
            count,
            tuple(p for p, _ in result.terms),
            result.remainder,
            tuple(local.guarded(local.filled(c)) for c in coefficients),
            local.definitions,
            tuple(dict.fromkeys(assumptions)),
            self._law.parameters,
            result.prefactor,
            logarithmic=self._values.logarithmic and unread,
        )

    def chosen(self, local: Local) -> list[Assumption]:
        """The signs that were assumed."""
        assumptions = []
        for choice in self.case.choices:
            smaller, larger = (as_text(local.filled(side)) for side in choice.sides)
            text = f"{larger} > 0" if smaller == "0" else f"{smaller} < {larger}"
            margin = local.filled(choice.positive)
            text += AT_PEAK if margin.has(PEAK) else ""
            unknown = self._law.family == "generic" and choice.positive.has(Named)
            assumptions.append(Assumption(text, None if unknown else margin, ours=(PEAK.name,)))
        return assumptions

    def _expanded(self, measure: Measure, count: int) -> _Expanded:
        """What is exponentially small is worked out only where it shows, or is divided by."""
        if not self.means.peaks_when_idle:
            with suppress(NoLeadingTerm):
                return self._from_means(measure, count, remote=False)
        return self._from_means(measure, count, remote=True)

    def _from_means(self, measure: Measure, count: int, *, remote: bool) -> _Expanded:
        quantity = measure.quantity
        if len(quantity.weights) < len(quantity.parts):
            raise AssumptionError("a quantile has exact values only", "use verify.exact")
        if remote and not quantity.expression.is_Symbol:
            quantity = self._by_rare_events(quantity)
        required: dict[Expr, bool] = {}
        unread: list[bool] = []

        def require(coefficient: Expr, positive: bool) -> None:
            required[coefficient] = positive or required.get(coefficient, False)
            if self.case.has_point:
                self.case.require_nonzero(self._written(coefficient))

        def mean(weight: Weight, terms: int) -> Truncated:
            series, ends_unread = self.means.mean(weight, terms, remote=remote)
            unread.append(ends_unread)
            return series

        queue, reach = self.means.queue, None
        for extra in _EXTRA_TERMS:
            arithmetic = Arithmetic(
                count + extra, cache(self._vanishes), require, self.means.exceeds
            )
            values = {
                name: cache(partial(mean, part, count + extra))
                for name, part in quantity.parts.items()
                if isinstance(part, Weight)
            }
            values |= {
                SERVERS: lambda: Truncated.exactly(times(queue.capacity, monomial(S.One, S.One))),
                T: lambda: Truncated.exactly(self._cut(T)),
                mu: lambda: Truncated.exactly(queue.service),
            }
            unread.clear()
            try:
                for chance in quantity.conditions.values():
                    if not chance.free_symbols <= quantity.expression.free_symbols:
                        arithmetic.evaluate(1 / chance, values)
                whole = arithmetic.evaluate(quantity.expression, values)
            except NoLeadingTerm as failure:
                if failure.series.remainder == -oo or extra >= _EXTRA_TERMS[4]:
                    raise
                continue
            result = whole if self._keeps_zeros else self._real_terms(arithmetic.stripped(whole))
            reach = whole.remainder if reach is None else reach
            # Terms that vanish may go on for ever.
            far = (result.terms[-1][0] if result.terms else reach) - _DEEPEST_CANCELLING
            found = len(result.terms) >= count or result.remainder < far
            if found or result.remainder == -oo:
                break
        if result.says_nothing:
            raise NoLeadingTerm(result)
        return _Expanded(result.first(count), required, extra > 0, any(unread))

    def _by_rare_events(self, quantity: Quantity) -> Quantity:
        """With an all but certain event as 1 less the opposite one, so that the 1 may cancel."""
        parts, values = dict(quantity.parts), {}
        for name, weight in quantity.parts.items():
            assert isinstance(weight, Weight)
            is_chance = not (weight.time_degree or weight.count_power)
            if is_chance and self.means.find(weight, remote=True).finite == ONE:
                others = {Part(str(cell), real=True): cell for cell in opposite((weight,))}
                values[name], parts = 1 - sympy.Add(*others), parts | others
        if not values:
            return quantity
        expression = sympy.expand_mul(quantity.expression.xreplace(values))
        return replace(quantity, expression=expression, parts=parts)

    def _real_terms(self, series: Truncated) -> Truncated:
        """Without those that vanish for every law."""
        names = self.definitions()
        return replace(series, terms=tuple(t for t in series.terms if not vanishes(t[1], names)))

    def _written(self, coefficient: Expr) -> Expr:
        local = self.local(coefficient)
        return written_out(local.filled(coefficient), local.definitions)

    def _vanishes(self, coefficient: Expr) -> bool:
        """For every law, or for this one."""
        if vanishes(coefficient, self.definitions()):
            return True
        local = self.local(coefficient, limit_only=True)
        return vanishes(local.filled(coefficient), local.definitions)


def _undefined(measure: Measure, divisor: Truncated) -> AssumptionError:
    events = " or ".join(measure.quantity.conditions)
    if divisor.prefactor == 0:
        cause = (
            f"is conditioned on {events}, which is impossible here" if events else "divides by 0"
        )
        return AssumptionError(f"{measure.name} is undefined: it {cause}")
    rare = f"; the event {events} may be impossible, or rarer than any power" if events else ""
    return AssumptionError(
        f"{measure.name} needs the leading term of a part whose terms in R all vanish{rare}",
        USE_EXACT,
    )
