"""The staffing rules of the ED regime (Theorem 4.2)."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.named_series import NamedSeries, written_out
from derive._asymptotics.regimes.derivation import Derivation, Rule
from derive._asymptotics.regimes.reversion import revert
from derive._asymptotics.working.attempt import Asked
from derive._asymptotics.working.cases import attempted
from derive._asymptotics.working.local import (
    PEAK,
    SURVIVAL,
    TRUNCATED_MEAN,
    Local,
    at_point,
    deeply_tidied,
    law_assumptions,
)
from derive._core.closed_forms.inverses import inverse
from derive._core.display import Block, Equation, Text, as_text
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.expressions.trees import Named, below, cases, size, substitute
from derive._core.formula import Assumption
from derive._core.precise.signs import compare
from derive._model.measures import WAIT
from derive._model.targets import Weights
from derive.laws._generic import Hinv, generic
from derive.laws._patience import pieces_of
from derive.symbols import T, gamma, x

_REST = sympy.Dummy("rest", positive=True)
GAMMA_STAR = Named("gamma_star", positive=True)


@dataclass(frozen=True, repr=False)
class EDDerivation(Derivation):
    """``n = (1 - gamma)*R``."""

    @cached_property
    def _first_order(self) -> "EDDerivation":
        return replace(self, order=1)

    def gamma_star(self, weights: Weights, bound: Expr) -> Expr:
        """The gamma that solves (4.20)."""
        rule = self._first_order.rule(weights, bound)
        for assumption in rule.assumptions:
            margin = (
                S.One
                if assumption.margin is None
                else written_out(assumption.margin, rule.definitions)
            )
            if (
                not assumption.remainder_only
                and not margin.free_symbols
                and compare(margin, S.Zero) != 1
            ):
                raise AssumptionError(f"Theorem 4.2 needs {assumption.text}", USE_OPTIMAL)
        return written_out(rule.optimum, rule.definitions)

    def _derive_rule(self, weights: Weights, bound: Expr) -> Rule:
        given = dict(weights)
        timely = all(measure.rises and measure.at_deadline for measure in given)
        if not (timely or all(measure.on_flow for measure in given)):
            raise AssumptionError(
                "the ED rule (Theorem 4.2) takes abandonment and mean wait, and is too crude for a "
                "delay or tail target",
                "use regime qed or ed_qed, or verify.optimal",
            )
        pieces_of(self.law).require_order("the ED rule")
        reversion = revert(
            partial(attempted, self.formulas, generic(), self.order, Asked({}, (T - PEAK,))),
            weights,
            self.order,
            S.One,
            multiply_out=True,
        )
        local = Local({})
        if WAIT in given:
            peak, optimum, conditions = self._solved(reversion.leading, bound)
            smooth = at_point(self.law, PEAK, max(2 * self.order - 1, 1))
            local = smooth if self.order > 1 else local
            conditions += tuple(
                replace(a, remainder_only=self.order == 1) for a in smooth.assumptions[-1:]
            )
        else:
            optimum = sympy.solve(reversion.leading.subs(SURVIVAL, 1 - gamma) - bound, gamma)[0]
            peak, top = substitute(self.law.quantile, {gamma: optimum}), 1 - self.law.never_leave
            conditions = (
                Assumption(
                    f"{as_text(optimum)} < {as_text(top)}",
                    None if self.law.family == "generic" else top - optimum,
                ),
            )
            if timely:
                late = substitute(self.law.cdf, {x: T}) - optimum
                conditions += (
                    Assumption(
                        "a deadline T past the peak",
                        None if self.law.family == "generic" else late,
                    ),
                )
        return Rule(
            GAMMA_STAR,
            optimum,
            (S.One, *reversion.powers),
            (
                1 - GAMMA_STAR,
                *(local.guarded(local.filled(c)) for c in reversion.corrections.values()),
            ),
            -oo if all(self.series(m).remainder == -oo for m in given) else reversion.remainder,
            {PEAK: peak, GAMMA_STAR: optimum, **local.definitions},
            law_assumptions(self.law) + conditions,
        )

    def _solved(self, cost: Expr, bound: Expr) -> tuple[Expr, Expr, tuple[Assumption, ...]]:
        """The peak and the gamma at which the fluid cost meets the bound."""
        law = self.law

        def cost_at(survival: Expr, mean: Expr) -> Expr:
            return substitute(cost, {SURVIVAL: survival, TRUNCATED_MEAN: mean})

        ceiling = cost_at(law.never_leave, law.mean)
        if law.family == "generic":
            only = cost_at(law.survival, law.truncated_mean)
            peak = (
                inverse(only, bound, S.Zero, oo)
                if cost.has(SURVIVAL)
                else Hinv(bound / cost.diff(TRUNCATED_MEAN))
            )
            return (
                peak,
                substitute(law.cdf, {x: peak}),
                (Assumption(f"{as_text(bound)} < {as_text(ceiling)}"),),
            )
        peaks, levels, margins = [], [], []
        for piece, jump, before, mean in zip(
            pieces_of(law),
            pieces_of(law).jumps,
            pieces_of(law).areas_before,
            pieces_of(law).truncated_means,
            strict=True,
        ):
            if jump != 0 and cost.has(SURVIVAL):
                reached = below(bound, cost_at(piece.first, before), strict=False)
                peaks.append((piece.start, reached))
                levels.append(((bound - cost_at(S.One, before)) / -cost.diff(SURVIVAL), reached))
                margins.append((S.One, reached))
            if piece.survival == 0:
                break
            last = (
                piece.end is oo
                or pieces_of(law)[pieces_of(law).index(piece) + 1].first == 0 == piece.last
            )
            reached = sympy.true
            if not last:  # While nobody has left, gamma is 0 at the piece's end too.
                cost_at_end = cost_at(piece.last, before + piece.whole_area)
                reached = below(bound, cost_at_end, strict=piece.last != 1)
            # With many pieces H has a long constant part, which would slow the search.
            long = size(before, 60) >= 60
            rest = {_REST: bound - cost.diff(TRUNCATED_MEAN) * before} if long else {}
            own, goal = (
                (cost_at(piece.survival, piece.area), _REST)
                if long
                else (cost_at(piece.survival, mean), bound)
            )
            peak = S.NaN if piece.is_flat else inverse(own, goal, piece.start, piece.end)
            peaks.append((substitute(peak, rest), reached))
            level = S.NaN if piece.is_flat else deeply_tidied(substitute(piece.cdf, {x: peak}))
            levels.append((substitute(level, rest), reached))
            margins.append((S(int(not piece.is_flat)), reached))
        conditions: tuple[Assumption, ...] = (
            Assumption(
                "G strictly increasing where the fluid cost meets the bound",
                cases(*margins, (S.Zero, True)),
            ),
        )
        if ceiling is not oo:
            within = (
                cases((S.One, below(bound, ceiling)), (S.Zero, True))
                if not ceiling.has(sympy.Piecewise)
                else sympy.Min(ceiling - bound, 1, evaluate=False)
            )
            conditions = (
                Assumption(f"a bound below {_shown(ceiling)}, the cost with no servers", within),
                *conditions,
            )
        return cases(*peaks, (S.NaN, True)), cases(*levels, (S.NaN, True)), conditions

    def optima(self) -> dict[str, NamedSeries]:
        try:
            return {"gamma_star": self._first_order.optimum(WAIT)}
        except AssumptionError:
            return {}

    def _summary(self) -> list[Block]:
        optima = [Equation(name, star.expr) for name, star in self.optima().items()]
        return [Text("For a mean wait of at most alpha (4.20):"), *optima] if optima else []


def _shown(ceiling: Expr) -> str:
    text = as_text(ceiling) if sympy.count_ops(ceiling) < 20 else ""
    return text or "C_ab + C_w*mean"
