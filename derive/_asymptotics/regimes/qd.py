"""The QD regime: the peak lies among the free servers, and waiting is exponentially rare."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import sympy
from sympy import Expr, S

from derive._asymptotics.engine.regions import BOTH, RIGHT, Region, Term, idle_drops
from derive._asymptotics.engine.weights import Setting
from derive._asymptotics.regimes.expansion import Corrections, Expansion
from derive._asymptotics.regimes.local import (
    SURVIVAL,
    TRUNCATED_MEAN,
    Local,
    at_origin,
    right_of_point,
    taylor_drops,
)
from derive._core.expressions.trees import Named
from derive._core.kernel import Assumption
from derive.symbols import R, T, gamma, mu, x

_IDLE_MEAN = (1 - sympy.exp(-mu * x)) / mu
_LOAD_RATIO = Named("a", positive=True)
_PEAK = -sympy.log(_LOAD_RATIO) / mu
# The density at 0 and at the deadline, relative to its peak.
_FALL_TO_ZERO, _FALL_TO_DEADLINE = Named("E_0", positive=True), Named("E_T", positive=True)


@dataclass(frozen=True, repr=False)
class QD(Expansion):
    """``n = (1 + gamma)*R``."""

    regime: ClassVar[str] = "qd"
    _title: ClassVar[str] = "QD"

    def __post_init__(self) -> None:
        self._local("delay")

    @property
    def servers(self) -> Expr:
        return (1 + gamma) * R

    @property
    def deadline(self) -> Expr:
        return T

    def _local(self, measure: str) -> Local:
        if measure == "tail":
            local = right_of_point(self.law, T, self.order)
            values = {_renamed(name): value for name, value in local.values.items()}
        else:
            local = at_origin(self.law, self.order + 1)
            values = dict(local.values)
        return replace(local, values={**values, _LOAD_RATIO: 1 + gamma})

    def _conditions(self, measure: str) -> tuple[Assumption, ...]:
        smooth = (Assumption("G smooth just to the right of T"),) if measure == "tail" else ()
        return (Assumption("gamma > 0", gamma), *self._local(measure).assumptions, *smooth)

    def _edge(self, measure: str) -> Region:
        """The weight starts at 0 or at T, and the density falls away from there."""
        if measure == "tail":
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
            self._local(measure).drops,
            ((S.One, gamma),),
        )

    def _setting(self, measure: str, corrections: Corrections = ()) -> Setting:
        level = _IDLE_MEAN.diff(x).subs(x, _PEAK)
        drops = idle_drops(level, 2 * self.order - 1)
        peak = Region(
            "around the peak", _PEAK, BOTH, level, _IDLE_MEAN.subs(x, _PEAK), drops, (), False
        )
        remote = () if measure == "service_level" else (self._edge(measure),)
        at_zero = 1 - dict(self._local("delay").drops).get(S.Zero, S.Zero)
        return Setting(
            (peak,), remote, at_zero, (S.Zero, S.Zero), (Term(S.Zero, S.Zero, _renamed(SURVIVAL)),)
        )

    def _prefactor(self, measure: str) -> Expr:
        return {"service_level": S.One, "tail": _FALL_TO_DEADLINE}.get(measure, _FALL_TO_ZERO)

    def _names(self, setting: Setting, local: Local) -> dict[Any, Expr]:
        names = super()._names(setting, local)
        for edge in setting.remote:
            top, low = (
                mu * (r.truncated_mean - _LOAD_RATIO * r.anchor) for r in (*setting.regions, edge)
            )
            fall = sympy.exp(-R * local.filled(sympy.expand_mul(top - low)))
            names[_FALL_TO_ZERO if edge.anchor == 0 else _FALL_TO_DEADLINE] = fall
        return names


def _renamed(name: Any) -> Named:
    """The pieces at the deadline share a page with those at the origin."""
    stem = {SURVIVAL: "Gbar", TRUNCATED_MEAN: "H"}.get(name, name.name)
    return Named(f"{stem}_T", real=True)
