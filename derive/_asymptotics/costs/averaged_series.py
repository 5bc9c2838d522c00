"""The leading terms under the arrival rate lambda + sigma*lambda**c*Z.

Given Z, the load is R + s*Z*R**c, with s = sigma*mu**(c - 1). With n = R + beta*R**p, where p is
the larger of c and 1/2, that queue lies in a regime whose series the engine has. Its grade is a
function of Z, and the mean over Z is taken of the first term.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.costs.derivation import USE_CHEAPEST, is_global, least_cost
from derive._asymptotics.costs.fluid import Site
from derive._asymptotics.costs.noise import FiniteNoise, Noise
from derive._asymptotics.named_series import NamedSeries, written_out
from derive._asymptotics.plans.convexity import convexity
from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.regimes.general_rule import staffing_series
from derive._asymptotics.working.local import law_assumptions
from derive._asymptotics.working.powers import at_origin
from derive._core.display import as_text
from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import Named, bind, power, revealed, substitute
from derive._core.formula import Assumption
from derive._core.special.functions import Root
from derive._model.measures import ABANDON, DELAY, WAIT, Measure
from derive._model.prices import Prices
from derive._model.regimes import ED, QED
from derive._model.trends import FALLS, RISES
from derive.laws._generic import g, generic
from derive.laws._patience import Patience, pieces_of
from derive.symbols import R, beta, gamma, mu, x

SIGMA = sympy.Symbol("sigma", positive=True)
_STAR = Named("beta_star", real=True)


@dataclass(frozen=True)
class Averaged:
    law: Patience
    exponent: Expr
    noise: Noise

    @property
    def stride(self) -> Expr:
        """The power of R that beta multiplies."""
        return max(self.exponent, S.Half)

    @property
    def servers(self) -> Expr:
        return R + beta * power(R, self.stride)

    @property
    def _scale(self) -> Expr:
        return SIGMA * power(mu, self.exponent - 1)

    @property
    def _is_finite(self) -> bool:
        return isinstance(self.noise, FiniteNoise)

    def __post_init__(self) -> None:
        derived(QED, self.law, 1).require_regular()
        bounded = isinstance(self.noise, FiniteNoise) or self.noise.high is not oo
        if self.law.never_leave != 0 and (self.exponent >= S.Half or not bounded):
            raise AssumptionError(
                f"under {self.law} some callers never leave, so the rules need an exponent below "
                "1/2 and a noise with an upper end",
                USE_EXACT,
            )
        if derived(QED, self.law, 1).series(WAIT).logarithmic:
            raise AssumptionError(f"near 0, the cdf of {self.law} has a logarithm", USE_EXACT)

    @cached_property
    def _assumptions(self) -> tuple[Assumption, ...]:
        own = law_assumptions(self.law)
        if self.exponent < 1:
            return own
        negative = 1 - self.noise.beyond(lambda _: S.One, -1 / SIGMA)
        return *own, Assumption(
            "no more than a mass of 1e-12 below a rate of 0", S(10) ** -12 - negative
        )

    def _barely_overloaded(self, measure: Measure, derivative: int) -> Expr:
        """A derivative in gamma, at 0, of the measure's first term in ED."""
        fluid, powers = derived(ED, generic(), 1).series(measure), at_origin(self.law, 2)
        term = written_out(fluid.coefficients[0], fluid.definitions).diff(gamma, derivative)
        return term.subs(gamma, 0).subs(g(0), substitute(powers.drops[0][1], powers.values))

    @cached_property
    def _bend(self) -> Expr:
        """The power of the shortfall by which the wait's slope departs from that at 0."""
        later = at_origin(self.law, 2).drops[1:]
        return min([S.One, *(revealed(k) - 1 for k, _ in later)])

    @cached_property
    def _is_linear(self) -> bool:
        """Whether that slope holds however overloaded the queue is."""
        return len(pieces_of(self.law)) == 1 and not self.law.hazard.has(x)

    def _series(self, name: str, top: Expr, term: Expr, remainder: Expr) -> NamedSeries:
        parameters = (*self.law.parameters, SIGMA)
        scaling = (self.servers, self.exponent, sympy.Symbol(str(self.noise)))
        return NamedSeries(
            name, 1, (top,), remainder, (term,), {}, self._assumptions, parameters, scaling=scaling
        )

    def series(self, measure: Measure) -> NamedSeries:
        c = self.exponent
        if c > S.Half:
            return self._fluid(measure)
        known = derived(QED, self.law, 1).series(measure)
        top, term = known.powers[0], written_out(known.coefficients[0], known.definitions)
        if c == S.Half:
            term = self.noise.mean(lambda z: substitute(term, {beta: beta - self._scale * z}))
        # Below 1/2 the grade moves by Z*R**(c - 1/2). Z has the mean 0, so its square counts.
        remainder = known.remainder if c == S.Half else max(S(known.remainder), top + 2 * c - 1)
        found = self._series(measure.name, top, term, remainder)
        return replace(found, assumptions=(*known.assumptions, *found.assumptions))

    def _fluid(self, measure: Measure) -> NamedSeries:
        """Where the load exceeds n, the queue is in ED; elsewhere next to nobody waits.

        Within sqrt(R) of n neither holds. That range has a chance of the order R**(1/2 - c), unless
        Z has an atom there.
        """
        c, scale, noise = self.exponent, self._scale, self.noise
        edge, start = S.Zero if self._is_finite else S.Half - c, beta / scale
        if measure is DELAY:
            callers = noise.beyond(lambda z: 1 + scale * z if c == 1 else S.One, start)
            term = self._barely_overloaded(measure, 0) * callers
            return self._series(measure.name, S.Zero, term, max(edge, c - 1 if c < 1 else edge))
        if measure not in (ABANDON, WAIT):
            raise AssumptionError(
                f"for an exponent above 1/2, the rules are for delay, abandon and wait, and not "
                f"{measure.name}",
                USE_EXACT,
            )
        linear = self._barely_overloaded(measure, 1) * scale * noise.excess(start)
        rest = edge - S.Half
        if measure is ABANDON:
            return self._series(measure.name, c - 1, linear, rest)
        if c < 1 or self._is_linear:
            rest = rest if self._is_linear else max(rest, (1 + self._bend) * (c - 1))
            return self._series(measure.name, c - 1, linear, rest)
        if len(pieces_of(self.law).falling) > 1 or any(pieces_of(self.law).jumps):
            raise AssumptionError(
                f"for the exponent 1, the wait needs a law of one smooth piece, unlike {self.law}",
                USE_EXACT,
            )
        fluid = derived(ED, self.law, 1).series(WAIT)
        wait = written_out(fluid.coefficients[0], fluid.definitions)

        def of_callers(z: Expr) -> Expr:
            return (1 + scale * z) * substitute(wait, {gamma: (scale * z - beta) / (1 + scale * z)})

        return self._series(measure.name, S.Zero, noise.beyond(of_callers, start), rest)

    def staffing(self, measure: Measure, bound: Expr) -> NamedSeries:
        series, c = self.series(measure), self.exponent
        if measure is DELAY and S.Half < c < 1:
            return self._fractile(self.noise, bound, max(S.Half, 2 * c - 1))
        if measure is DELAY and c == 1 and isinstance(self.noise, FiniteNoise):
            # Callers meet each scenario in proportion to its rate.
            met = FiniteNoise(tuple((z, p * (1 + SIGMA * z)) for z, p in self.noise.values))
            return self._fractile(met, bound, S.Half)
        if c == 1:
            series = replace(
                series, assumptions=(*series.assumptions, Assumption("beta > -1", 1 + beta))
            )
        return staffing_series(series, beta, self.servers, bound, RISES if measure.rises else FALLS)

    def cheapest(self, prices: Prices) -> NamedSeries:
        c, weights = self.exponent, prices.weights
        known = least_cost(self.law, Site(QED.name), 1, prices)
        assert known.root is not None
        known_error = S(known.servers.remainder)
        if c < S.Half:
            own = (*known.servers.parameters, SIGMA)
            return replace(
                known.servers, remainder=max(known_error, 2 * c - S.Half), parameters=own
            )
        rate = mu * sympy.Add(*(p * self._barely_overloaded(m, 1) for m, p in weights.items()))
        in_qed = (
            Assumption(
                f"{as_text(prices.server_cost)} < {as_text(rate)}",
                None if self.law.family == "generic" else rate - prices.server_cost,
            ),
            *is_global(self.law, prices, Site(QED.name), prices.server_cost),
        )
        rough = S.Half if self._is_finite else 1 - c
        if c > S.Half and (self._is_linear or WAIT not in weights):
            return self._fractile(self.noise, prices.server_cost / rate, rough, in_qed[0])
        if S.Half < c < 1:
            rough = max(rough, c + self._bend * (c - 1))
            return self._fractile(self.noise, prices.server_cost / rate, rough, *in_qed)
        if c == S.Half:
            slope = written_out(
                known.servers.shown[known.root].right,
                {k: v for k, v in known.servers.definitions.items() if k != known.root},
            )
            slope = self.noise.mean(
                lambda z: substitute(slope, {known.root: beta - self._scale * z})
            )
            return self._rule(Root(bind(slope, beta), S.Zero, -oo, oo), known_error, *in_qed)
        return self._newsvendor(prices, rough)

    def _newsvendor(self, prices: Prices, remainder: Expr) -> NamedSeries:
        """The fluid cost is convex if the hazard rate falls, so that its slope has one root."""
        if self.law.family != "generic" and convexity(self.law).shape != "convex":
            raise AssumptionError(
                "for the exponent 1 and a price on waiting, the fluid cost is convex only if the "
                f"hazard rate falls, and that of {self.law} is not known to",
                USE_CHEAPEST,
            )
        terms = (price * self.series(m).coefficients[0] for m, price in prices.weights.items())
        slope = prices.server_cost + mu * sympy.Add(*terms).diff(beta)
        convex = Assumption("a hazard rate that falls, and an optimum with some servers", 1 + _STAR)
        return self._rule(Root(bind(slope, beta), S.Zero, S.NegativeOne, oo), remainder, convex)

    def _fractile(
        self, noise: Noise, chance: Expr, remainder: Expr, *more: Assumption
    ) -> NamedSeries:
        """The n that the load exceeds with this chance."""
        text = f"{as_text(chance)} is between 0 and 1"
        ends = [chance, 1 - chance]
        if isinstance(noise, FiniteNoise):  # every n between two values would do
            text += ", and is not the chance that Z exceeds one of its values"
            ends += [abs(chance - rest) - S(10) ** -12 for rest in noise.tails[:-1]]
        margin = None if self.law.family == "generic" and more else sympy.Min(*ends, evaluate=False)
        level = self._scale * noise.exceeded(chance)
        return self._rule(level, remainder, Assumption(text, margin), *more)

    def _rule(self, level: Expr, remainder: Expr, *assumptions: Assumption) -> NamedSeries:
        terms = {S.One: 1 + _STAR} if self.stride == 1 else {S.One: S.One, self.stride: _STAR}
        own = (*self.law.parameters, SIGMA, *sorted(level.free_symbols - {mu, R}, key=str))
        return NamedSeries(
            "n_star", 1, tuple(terms), remainder, tuple(terms.values()), {_STAR: level},
            (*self._assumptions, *assumptions), tuple(dict.fromkeys(own)),
        )  # fmt: skip
