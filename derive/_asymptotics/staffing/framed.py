"""The QED rule for a law without 0 < g(0) < oo: each queue gets the scaling that its target needs.

The frames are tried from the most servers down. A queue moves on to the next one if the first-order
rule has put it below the border between the two, so every order of a rule has the same scaling.
"""

from functools import cached_property, lru_cache

import numpy as np
from sympy import S, oo

from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.framed_rule import USE_UNIVERSAL, no_rule, rule_in
from derive._asymptotics.regimes.frames import Frame, frames
from derive._asymptotics.staffing.cases import UNKNOWN_ERROR, Cases, Outcome, among
from derive._core.errors import AssumptionError
from derive._core.formula import Formula
from derive._core.reading.numbers import as_float
from derive._core.solvers.bisection import bisect
from derive._core.types import Floats
from derive._model.measures import ABANDON
from derive._model.targets import Weights, alone
from derive.laws._patience import Patience
from derive.laws._rough import rough_law
from derive.symbols import alpha

_EPSILON = np.finfo(float).eps
# In servers. A rule whose rounding error may be larger has no value.
_LARGEST_ROUNDING = 1e-3


class FramedRule:
    """Its parameter is the beta of ``n = R + beta*sqrt(R)`` at order 1, in every frame."""

    def __init__(self, law: Patience, order: int, weights: Weights) -> None:
        self._law, self._order, self._weights = law, order, weights
        self._compiled: dict[Frame, _InFrame | None] = {}
        if not any(map(self._rule_in, frames(law))):
            raise no_rule(law, weights)

    @property
    def is_strict(self) -> bool:
        return all(measure.on_flow or measure.rises for measure, _ in self._weights)

    def _rule_in(self, frame: Frame) -> "_InFrame | None":
        if frame not in self._compiled:
            series = rule_in(self._law, frame, self._order, self._weights, alpha)
            rises = self._weights[0][0].rises
            self._compiled[frame] = _InFrame(frame, series, rises) if series else None
        return self._compiled[frame]

    def require(self, cases: Cases) -> None:
        for case in np.flatnonzero(np.isnan(self._levels(cases)[1]))[:1]:
            raise AssumptionError(
                f"for {self._law} at the load {cases['R'][case]:.6g}, no series near n = R reaches "
                f"the bound {cases['alpha'][case]:.6g}",
                USE_UNIVERSAL,
            )

    def __call__(self, cases: Cases, *, estimate: bool) -> Outcome:
        first, servers = self._levels(cases)
        blank = np.where(np.isnan(servers), np.nan, 0)
        parameter = (first - cases["R"]) / np.sqrt(cases["R"]) + blank
        return Outcome(servers, parameter, blank + (UNKNOWN_ERROR if estimate else np.nan))

    def _levels(self, cases: Cases) -> Floats:
        """The servers at order 1, and at the rule's order, as two rows."""
        cases = {**cases}
        if "t" in cases:
            cases["T"] = cases["t"] / np.sqrt(cases["R"] * cases["mu"])
        levels = np.full((2, cases["R"].size), np.nan)
        waiting = np.ones(cases["R"].size, bool)
        with np.errstate(all="ignore"):
            for frame in frames(self._law):
                border = np.inf if frame.below is oo else _border(frame).floats_at(cases)[0]
                waiting &= ~(levels[0] >= border)
                if waiting.any() and (rule := self._rule_in(frame)):
                    found = levels.copy()
                    found[:, waiting] = rule.levels(among(cases, waiting))
                    # At low loads each of two frames may put a queue on the other's side.
                    waiting &= ~((found[0] > border) & (levels[0] < border))
                    levels[:, waiting] = found[:, waiting]
        return self._with_losses(cases, levels) if self._weights[0][0].rises else levels

    @cached_property
    def _for_losses(self) -> "FramedRule | None":
        try:
            return FramedRule(self._law, self._order, alone(ABANDON))
        except AssumptionError:
            return None

    def _with_losses(self, cases: Cases, levels: Floats) -> Floats:
        """Whoever leaves is not served in time.

        A service level's first term may count only the late, and they are few if the deadline is
        long. Abandonment then decides, and alone so if nobody would wait until the deadline.
        """
        if self._for_losses is None:
            return levels
        losses = self._for_losses._levels({**cases, "alpha": 1 - cases["alpha"]})  # noqa: SLF001
        patient = rough_law(self._law).survival(cases["T"]) * cases["R"]
        # A deadline far past the peak may put the first rule out of reach.
        alone_decides = (patient == 0) | (np.isnan(levels[0]) & (patient < losses[0]))
        return np.where(alone_decides | (losses[0] > levels[0]), losses, levels)


class _InFrame:
    def __init__(self, frame: Frame, series: NamedSeries, rises: bool) -> None:
        self._frame, self._equation, self._rises = frame, series.shown, rises
        # The root is an argument of the rest, so that it is found once.
        (self._star, optimum), *pieces = series.definitions.items()
        self._optimum = Formula(optimum, {})
        self._pieces = dict(pieces)
        self._total = Formula(series.formula.expression, self._pieces)
        self._tests = [
            Formula(a.margin, self._pieces)
            for a in series.assumptions
            if a.margin is not None and not a.remainder_only
        ]

    def levels(self, cases: Cases) -> Floats:
        frame, load = self._frame, cases["R"]
        if frame.time_power and "T" in cases:
            cases["t"] = cases["T"] * (load * cases["mu"]) ** as_float(frame.time_power)
        star = cases[self._star.name] = self._optimum.floats_at(cases)[0] + np.zeros_like(load)
        if self._equation and (lost := np.isnan(star)).any():
            star[lost] = self._overloaded_root(among(cases, lost))
        servers, rounding = self._total.floats_at(cases)
        valid = np.isfinite(servers) & (_EPSILON * rounding < _LARGEST_ROUNDING + 1e-12 * load)
        for test in self._tests:
            valid &= test.floats_at(cases)[0] > 0
        first = as_float(frame.share) * load + star * load ** as_float(frame.power)
        return np.where(valid, [first, servers], np.nan)

    @cached_property
    def _slack(self) -> Formula:
        equation = self._equation[self._star]
        excess = S(equation.right) - S(equation.left)
        return Formula(excess if self._rises else -excess, self._pieces)

    def _overloaded_root(self, cases: Cases) -> Floats:
        """A search may step past its root to so few servers that the integrals overflow."""

        def slack(star: Floats) -> Floats:
            return self._slack.floats_at({**cases, self._star.name: star})[0]

        none = -as_float(self._frame.share) * cases["R"] ** as_float(1 - self._frame.power)
        star = bisect(lambda star: slack(star) >= 0, none, np.zeros_like(none))[1]
        return np.where(np.abs(slack(star)) <= 1e-8 * cases["alpha"], star, np.nan)


@lru_cache(maxsize=256)
def _border(frame: Frame) -> Formula:
    return Formula(frame.below, {})
