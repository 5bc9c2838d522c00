"""A measure's universal formula: the cells' integrals, summed, beside the exact idle mass."""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from itertools import count, zip_longest

import sympy
from sympy import Expr, S
from sympy.functions.combinatorial.numbers import stirling
from sympy.logic.boolalg import Boolean

from derive._asymptotics.relative import RelativeSeries, uncancelled
from derive._asymptotics.universal.cells import (
    Band,
    all_of,
    bands_between,
    cuts_of,
    only_if,
    precedes,
    takes_idle,
    weight_forms,
)
from derive._asymptotics.universal.chart import ARRIVAL, Chart, is_past_peak
from derive._asymptotics.universal.gaussian import GaussianChart
from derive._asymptotics.universal.power import PowerChart
from derive._asymptotics.universal.stretches import Stretch, stretches_of
from derive._asymptotics.working.local import law_assumptions, value_at
from derive._core.display import as_text
from derive._core.errors import AssumptionError, InputError
from derive._core.expressions.trees import Chosen, Named, Steadied, below, cases, size, substitute
from derive._core.formula import Assumption, needed
from derive._core.special.masses import ErlangB
from derive._core.threads import keeps_precision
from derive._model.measures import Measure
from derive._model.scalings import FREE_SERVERS as n
from derive._model.scalings import UNIVERSAL
from derive._model.weights import BEFORE_ZERO, SERVERS, Cut, Weight
from derive.laws._generic import H
from derive.laws._patience import Patience, pieces_of
from derive.laws._spec import patience
from derive.laws._zeros import may_vanish
from derive.symbols import R, mu, x

_EVERYWHERE = bands_between(())[0]
_Read = Callable[[Stretch], Expr]
_UNDERFLOW_STEP = 25
_CHOSEN = ("w", "s", "f_top")


@lru_cache(maxsize=1024)
@keeps_precision
def universal_series(law: Patience, measure: Measure, order: int) -> RelativeSeries:
    """In R, n, mu and T, and the law's symbols."""
    quantity = measure.quantity
    weights = {name: part for name, part in quantity.parts.items() if isinstance(part, Weight)}
    if len(weights) < len(quantity.parts) or any(w.counts.cuts for w in weights.values()):
        raise AssumptionError(
            "a quantile, or an event in Q or N, has exact values only",
            "use verify.exact or verify.exact_array",
        )
    stretches = checked_stretches(law, order)
    working = Working(stretches, cuts_of(quantity.weights), order)
    means = {name: working.mean(part) for name, part in weights.items()}
    for event, chance in quantity.conditions.items():
        if substitute(chance, means) == 0:
            raise InputError(f"{measure.name} is conditioned on {event}, which cannot happen")
    formula = substitute(substitute(quantity.expression, means), {SERVERS: n})
    if formula.has(S.NaN, S.ComplexInfinity):
        raise InputError(f"{measure.name} is undefined for this law")
    definitions = {k: substitute(v, {SERVERS: n}) for k, v in working.definitions.items()}
    first = next((stretch for stretch in stretches if not stretch.piece.is_flat), stretches[0])
    is_flat_at_first = first.side > 0 and first.start.survival == 1 and not first.start.exponents
    is_mended = is_flat_at_first and quantity.expression.is_polynomial(*weights)
    return RelativeSeries(
        measure.name,
        order,
        (S.Zero,),
        max(stretch.remainder(order) for stretch in stretches),
        (formula,),
        needed(formula, definitions)[1],
        (*assumptions_of(stretches, order), *uncancelled(quantity.expression, means)),
        law.parameters,
        stable=partial(_past_underflow, formula, first, measure) if is_mended else None,
        scaling=UNIVERSAL.formulas,
    )


def _past_underflow(formula: Expr, first: Stretch, measure: Measure) -> Expr:
    """A G that is flatter than any power can underflow wherever the density does not.

    Its local power is then 0/0, but to float64 nobody leaves.
    """
    step = _UNDERFLOW_STEP / (mu * (n - R))
    bound = first.change + step * first.at_distance(first.piece.density)
    terms = (value_at(bound, (j + 1) * step) * sympy.exp(-_UNDERFLOW_STEP * j) for j in range(28))
    is_within = below(first.start.place + 28 * step, first.end.place)
    is_unseen = all_of([is_within, below(sympy.Add(*terms), sympy.exp(-670))])
    patient = universal_series(patience("survival(1)"), measure, 1).expr
    spare = cases((S.NaN, below(n, R, strict=False)), (patient, is_unseen), (S.NaN, True))
    return Steadied(formula, spare, sympy.oo)


def checked_stretches(law: Patience, order: int) -> tuple[Stretch, ...]:
    if n.name in {symbol.name for symbol in law.parameters}:
        raise InputError("in the universal formula n is the servers", "rename the law's parameter")
    return stretches_of(law, order)


def assumptions_of(stretches: tuple[Stretch, ...], order: int) -> Iterator[Assumption]:
    law = stretches[0].law
    yield from law_assumptions(law)
    least = law.never_leave * R
    if least != 0:
        yield Assumption(f"n > {as_text(least)}", n - least)
    if law.family == "generic":
        yield Assumption("G(0) = 0, and G smooth with g > 0 from 0 on")
    elif may_vanish(pieces_of(law).falling):
        yield Assumption("g > 0 inside each piece on which G rises (for the size of the error)")
    if any(stretch.remainder(order) is not -sympy.oo for stretch in stretches):
        servers = "n" if least == 0 else f"n - {as_text(least)}"
        yield Assumption(f"{servers} at least a fixed share of R (for the size of the error)")
    for stretch in stretches:
        if stretch.hidden_zeros:
            place = f"{float(stretch.hidden_zeros[0]):.6g}"
            yield Assumption(f"a peak away from the zeros of g, such as that near {place}")
        elif stretch.remainder(order) == 0:
            place = as_text(stretch.origin.place)
            yield Assumption(f"no known power of R in the error where the peak is near {place}")


class Working:
    """The named pieces of the measures that have the same cuts. Each name has one meaning.

    It is the `Leavers` of its law.
    """

    def __init__(self, stretches: tuple[Stretch, ...], cuts: tuple[Expr, ...], order: int) -> None:
        self._stretches, self._cuts, self._order = stretches, cuts, order
        self.definitions: dict[sympy.Symbol, Expr] = {}
        self._summits = [
            self._name("w", _kind(stretch).summit(stretch), f"_{i + 1}" * (len(stretches) > 1))
            for i, stretch in enumerate(stretches)
        ]

    def _name(self, stem: str, value: Expr, suffix: str = "") -> Expr:
        if size(value, 5) < 4 and (not value.is_Function or isinstance(value, H)):
            return value
        name = (Chosen if stem in _CHOSEN else Named)(stem + suffix, real=True)
        self.definitions.setdefault(name, value)
        return name

    def _chart(self, index: int, band: Band, suffix: str) -> Chart:
        stretch, name = self._stretches[index], partial(self._name, suffix=suffix)
        return _kind(stretch)(stretch, band, self._summits[index], self._order, name)

    @cached_property
    def cells(self) -> list[tuple[Band, Chart]]:
        places = [(i, b) for i in range(len(self._stretches)) for b in bands_between(self._cuts)]
        places = [place for place in places if not self._chart(*place, "").is_void]
        suffixes = (f"_{k}" * (len(places) > 1) for k in count(1))
        return [(band, self._chart(i, band, next(suffixes))) for i, band in places]

    @cached_property
    def _top(self) -> Expr:
        """About the exponent's largest value. Taken out of every mass, it keeps them in range."""
        if len(self.cells) == len(self._stretches):
            charts = [chart for _, chart in self.cells]
        else:
            several = len(self._stretches) > 1
            charts = [
                self._chart(i, _EVERYWHERE, f"_w{i + 1}" if several else "_w")
                for i in range(len(self._stretches))
            ]
        branches = []
        for chart, stretch in zip(charts, self._stretches, strict=True):
            branches.append((chart.exponent, holds_peak := is_past_peak(stretch.end)))
            if holds_peak is sympy.true:
                break
        return self._name("f_top", cases(*branches))

    def _waiting(self, parts: list[Expr]) -> Expr:
        heights = (sympy.exp(chart.exponent - self._top) for _, chart in self.cells)
        return sympy.Add(*(height * part for height, part in zip(heights, parts, strict=True)))

    @cached_property
    def _loss(self) -> Expr:
        """The mass on x < 0 is 1 over the arrival rate times this."""
        return self._name("rho", ErlangB(n - 1, R))

    @cached_property
    def total(self) -> Expr:
        waiting = self._name("J", self._waiting([c.integral(S.One) for _, c in self.cells]))
        return self._name("Z", sympy.exp(-self._top) + ARRIVAL * self._loss * waiting)

    def mean(self, weight: Weight) -> Expr:
        total, parts = self.total, []
        for band, chart in self.cells:
            forms = weight_forms(weight, band, chart, ARRIVAL, self)
            parts.append(sympy.Add(*(only_if(c, S.One) * chart.integral(f) for f, c in forms)))
        idle = only_if(takes_idle(weight), S.One) * self._idle_moment(weight.count_power)
        waiting = sympy.Mul(ARRIVAL, self._loss, self._waiting(parts))
        return sympy.Mul(idle * sympy.exp(-self._top) + waiting, 1 / total)

    def _idle_moment(self, k: int) -> Expr:
        """Of N - n, given a free server. The busy servers are Poisson, cut off below n."""
        gap, loss = sympy.Dummy(), sympy.Dummy()
        falling, sliver = [S.One], R * loss
        for j in range(k):
            falling.append(R * falling[-1] - sliver)
            sliver *= n - 1 - j
        terms = (
            sympy.binomial(k, i) * (-n) ** (k - i) * stirling(i, j) * falling[j]
            for i in range(k + 1)
            for j in range(i + 1)
        )
        centred = sympy.expand(sympy.Add(*terms).subs(n, R + gap))
        return centred.xreplace({gap: self._name("d", n - R), loss: self._loss})

    def left_by(self, cut: Cut, b: int) -> Expr:
        def value(stretch: Stretch) -> Expr:
            return stretch.mean(b) - x**b * stretch.piece.survival if b else stretch.piece.cdf

        def at_start(stretch: Stretch) -> Expr:
            start = stretch.start
            return (stretch.mean_at_start(b) if b else 1) - start.place**b * start.survival

        return self._at_cut(f"L{b}" if b else "G", cut, S.Zero, value, at_start)

    def staying(self, cut: Cut) -> Expr:
        return self._at_cut("S", cut, S.One, lambda s: s.piece.survival, lambda s: s.start.survival)

    def is_none_between(self, lower: Cut, upper: Cut) -> Boolean:
        """Said outright, since a difference that is 0 would be worked out to ever more digits."""
        found = [precedes(upper, lower)]
        for stretch in (s for s in self._stretches if s.piece.is_flat):
            start, end = Cut(stretch.start.place, True), Cut(stretch.end.place, False)
            is_ended = sympy.true if end.value is sympy.oo else precedes(upper, end)
            found.append(all_of([precedes(start, lower), is_ended]))
        kept = [condition for condition in found if condition is not sympy.false]
        if sympy.true in kept or len(kept) < 2:
            return sympy.true if sympy.true in kept else (*kept, sympy.false)[0]
        return sympy.Or(*kept, evaluate=False)

    def _at_cut(self, stem: str, cut: Cut, at_first: Expr, value: _Read, at_start: _Read) -> Expr:
        """On a stretch's start its formula may have no value, or cancel to nothing."""
        place, branches = cut.value, [(at_first, precedes(cut, BEFORE_ZERO))]
        for stretch, after in zip_longest(self._stretches, self._stretches[1:]):
            start, end = stretch.start, stretch.end
            if not stretch.piece.is_flat and (cut.after or start.place != 0):
                branches.append((at_start(stretch), below(place, start.place, strict=False)))
            has_atom = after is not None and after.start.survival != end.survival
            is_within = below(place, end.place, strict=cut.after or not has_atom)
            branches.append((value_at(value(stretch), place), is_within))
        index = self._cuts.index(place) + 1 if place in self._cuts else 0
        return self._name(stem, cases(*branches), f"_cut{index}" + "_left" * (not cut.after))


def _kind(stretch: Stretch) -> type[Chart]:
    return PowerChart if stretch.side else GaussianChart
