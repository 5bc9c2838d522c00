"""The QD regime: the peak lies among the free servers, and waiting is exponentially rare."""

from dataclasses import dataclass, replace

import sympy
from sympy import Expr, S

from derive._asymptotics.engine.regions import BOTH, RIGHT, Region, Term, idle_drops
from derive._asymptotics.engine.weights import Setting
from derive._asymptotics.regimes.derivation import Corrections, Derivation
from derive._asymptotics.regimes.local import (
    SURVIVAL,
    TRUNCATED_MEAN,
    Local,
    at_origin,
    right_of_point,
    taylor_drops,
)
from derive._core.expressions.trees import Named, substitute
from derive._core.kernel import Assumption
from derive._model.factors import Factor, Span
from derive._model.measures import DELAY, Measure
from derive.laws._patience import pieces_of
from derive.symbols import R, T, gamma, mu, x

_IDLE_MEAN = (1 - sympy.exp(-mu * x)) / mu
_LOAD_RATIO = Named("a", positive=True)
_PEAK = -sympy.log(_LOAD_RATIO) / mu
# The density at 0 and at the deadline, relative to its peak.
_FALL_TO_ZERO, _FALL_TO_DEADLINE = Named("E_0", positive=True), Named("E_T", positive=True)


@dataclass(frozen=True, repr=False)
class QDDerivation(Derivation):
    """``n = (1 + gamma)*R``."""

    def __post_init__(self) -> None:
        self.local(DELAY)

    def local(self, measure: Measure) -> Local:
        if _is_late(measure):
            local = right_of_point(self.law, T, self.order)
            values = {_renamed(name): value for name, value in local.values.items()}
        else:
            local = at_origin(self.law, self.order + 1)
            values = dict(local.values)
            if Factor.SURVIVAL_AT_DEADLINE in measure.weight.factors:
                values[_renamed(SURVIVAL)] = substitute(self.law.survival, {x: T})
        return replace(local, values={**values, _LOAD_RATIO: self.scaling.share})

    def conditions(self, measure: Measure) -> tuple[Assumption, ...]:
        smooth = (Assumption("G smooth just to the right of T"),) if _is_late(measure) else ()
        return (Assumption("gamma > 0", gamma), *self.local(measure).assumptions, *smooth)

    def _edge(self, measure: Measure) -> Region:
        """The weight starts at 0 or at T, and the density falls away from there."""
        if _is_late(measure):
            drops = tuple(
                (k, c.xreplace({s: _renamed(s) for s in c.free_symbols}))
                for k, c in taylor_drops(self.order)
            )
            survival, mean = _renamed(SURVIVAL), _renamed(TRUNCATED_MEAN)
            return Region(
                "past the deadline",
                T,
                RIGHT,
                survival,
                mean,
                drops,
                ((S.One, 1 + gamma - survival),),
            )
        return Region(
            "x > 0, a wait",
            S.Zero,
            RIGHT,
            S.One,
            S.Zero,
            self.local(measure).drops,
            ((S.One, gamma),),
        )

    def setting(self, measure: Measure, corrections: Corrections = ()) -> Setting:
        level = _IDLE_MEAN.diff(x).subs(x, _PEAK)
        drops = idle_drops(level, 2 * self.order - 1)
        peak = Region(
            "around the peak", _PEAK, BOTH, level, _IDLE_MEAN.subs(x, _PEAK), drops, (), False
        )
        remote = () if measure.weight.idle else (self._edge(measure),)
        at_zero = 1 - dict(self.local(DELAY).drops).get(S.Zero, S.Zero)
        if _is_late(measure):  # the names at the origin have no values there
            at_zero = pieces_of(self.law).survival_at_zero
        return Setting(
            (peak,),
            remote,
            at_zero,
            (S.Zero if _is_late(measure) else T, S.Zero),
            (Term(S.Zero, S.Zero, _renamed(SURVIVAL)),),
        )

    def _prefactor(self, measure: Measure) -> Expr:
        if measure.weight.idle:
            return S.One
        return _FALL_TO_DEADLINE if _is_late(measure) else _FALL_TO_ZERO

    def definitions(self, setting: Setting, local: Local) -> dict[sympy.Symbol, Expr]:
        names = super().definitions(setting, local)
        for edge in setting.remote:
            top, low = (
                mu * (r.truncated_mean - _LOAD_RATIO * r.anchor) for r in (*setting.regions, edge)
            )
            fall = sympy.exp(-R * local.filled(sympy.expand_mul(top - low)))
            names[_FALL_TO_ZERO if edge.anchor == 0 else _FALL_TO_DEADLINE] = fall
        return names


def _is_late(measure: Measure) -> bool:
    """Whether the weight starts at the deadline, and not at 0."""
    return measure.weight.span is Span.ABOVE


def _renamed(name: sympy.Symbol) -> Named:
    """The pieces at the deadline share a page with those at the origin."""
    stem = {SURVIVAL: "Gbar", TRUNCATED_MEAN: "H"}.get(name, name.name)
    return Named(f"{stem}_T", real=True)
