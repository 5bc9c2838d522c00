"""The queue under an uncertain arrival rate, in symbols, as users see it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from sympy import Expr, S

from derive._asymptotics.costs.averaged_series import SIGMA, Averaged
from derive._asymptotics.costs.noise import read_noise
from derive._asymptotics.costs.rule import exact_prices
from derive._asymptotics.named_series import NamedSeries, legend
from derive._asymptotics.series import Series
from derive._core.display import Block, Displayable, Document, Equation, Text
from derive._core.errors import AssumptionError, InputError
from derive._core.limits import listed
from derive._core.reading.numbers import NONNEGATIVE, constant
from derive._core.threads import keeps_precision
from derive._core.types import Number
from derive._model.measures import (
    ABANDON,
    DELAY,
    MEASURES,
    WAIT,
    Measure,
    MeasureName,
    measure_named,
)
from derive._model.prices import SYMBOLIC_PRICES, Prices
from derive._model.targets import symbolic_target
from derive.laws._patience import Patience
from derive.laws._spec import LawLike, ScipyLaw, law_or_generic
from derive.symbols import R, alpha

_SERVER, _ABANDON, _WAIT = SYMBOLIC_PRICES
_TITLES = {"qed": "QED", "averaged_qed": "QED, averaged over beta", "newsvendor": "Newsvendor"}


@dataclass(frozen=True, repr=False, eq=False)
class Uncertain(Displayable):
    """The leading terms under the arrival rate ``lambda + sigma*lambda**c*Z``, from `uncertain`.

    An index gives the `Series` of a measure, by its name, over all callers. R is the mean load.

    Attributes
    ----------
    law : Patience
        The law.
    exponent : sympy.Expr
        The c.
    regime : str
        "qed" for c < 1/2, "averaged_qed" for c = 1/2, and "newsvendor" for c > 1/2.
    servers : sympy.Expr
        The number of servers, in R and beta.

    Examples
    --------
    >>> uncertain(exponent="3/4")["delay"].expr
    NormalSurvival(beta*mu**(1/4)/sigma)
    """

    law: Patience
    exponent: Expr
    _averaged: Averaged

    __iter__ = None

    @property
    def regime(self) -> str:
        """Which of the three cases it is."""
        return list(_TITLES)[int(bool(self.exponent >= S.Half)) + int(bool(self.exponent > S.Half))]

    @property
    def servers(self) -> Expr:
        """The number of servers, in R and beta."""
        return self._averaged.servers

    @keeps_precision
    def __getitem__(self, measure: MeasureName) -> Series:
        return Series(self._averaged.series(_listed(measure_named(measure))))

    @keeps_precision
    def staffing(self, target: MeasureName, bound: Number = alpha) -> Series:
        """The real number of servers at which a measure over all callers equals its bound.

        Parameters
        ----------
        target : str
            A measure's name.
        bound : number or sympy.Expr, default ``derive.symbols.alpha``
            The value that it is held to. It is not scaled: the series states its order in R.

        Returns
        -------
        Series

        Examples
        --------
        >>> uncertain(exponent="3/4").staffing("delay").expr
        R**(3/4)*sigma*InverseNormalSurvival(alpha)/mu**(1/4) + R
        """
        ((measure, _),), level = symbolic_target(measure_named(target).name, bound)
        return _unless_refused(self._averaged.staffing(_listed(measure), level))

    @keeps_precision
    def cheapest(
        self,
        *,
        server_cost: Number = _SERVER,
        abandon_cost: Number = _ABANDON,
        wait_cost: Number = _WAIT,
    ) -> Series:
        """The real number of servers whose expected cost is least.

        Unless the exponent is 1, the prices must be such that `cost_rule` lies in QED.

        Parameters
        ----------
        server_cost, abandon_cost, wait_cost : number or sympy.Expr, optional
            As for `cost_rule`. By default, the symbols C_s, C_ab and C_w.

        Returns
        -------
        Series

        Examples
        --------
        >>> uncertain("exponential(rate=theta)", 1).cheapest().expr
        R*(sigma*InverseNormalSurvival(C_s/(mu*(C_ab + C_w/theta))) + 1)
        """
        prices = exact_prices(self.law, Prices(server_cost, abandon_cost, wait_cost))
        if not prices.weights:
            raise InputError("neither abandonment nor waiting has a price")
        return _unless_refused(self._averaged.cheapest(prices))

    def _document(self) -> Document:
        own = self._averaged
        rate = (
            f"The arrival rate is lambda + sigma*lambda^({self.exponent})*Z, and Z is {own.noise}."
        )
        blocks: list[Block] = [Text(rate), Equation("n", self.servers)]
        for measure in (DELAY, ABANDON, WAIT):
            try:
                blocks.append(own.series(measure).equation())
            except AssumptionError as refusal:
                blocks.append(Text(f"{measure.name} is not derived: {refusal.reason}."))
        title = f"{_TITLES[self.regime]}, for {self.law}"
        return Document(title, (*blocks, *legend(blocks)), (*self.law.parameters, SIGMA))


def _unless_refused(rule: NamedSeries) -> Series:
    if refusal := rule.refusal({}):
        raise refusal
    return Series(rule)


def _listed(measure: Measure) -> Measure:
    if measure.listed not in MEASURES:
        raise AssumptionError(
            f"under an uncertain rate the series are for {listed(m.name for m in MEASURES)}, and "
            f"not {measure.name}",
            "use verify.exact_array",
        )
    return measure.listed


@keeps_precision
def uncertain(
    law: LawLike | None = None,
    exponent: Number = S.Half,
    noise: ScipyLaw | Mapping[Number, Number] | None = None,
) -> Uncertain:
    """Derive the leading terms and staffing rules for the rate ``lambda + sigma*lambda**c*Z``.

    Below c = 1/2 the rules of a known rate stand. At 1/2, QED is averaged over beta. Above it, n
    covers a quantile of the rate, as a newsvendor's stock does. The results hold the symbol sigma.

    Parameters
    ----------
    law : str, Patience or distribution, optional
        The patience law, with ``0 < g(0) < oo``. It may hold symbols. Without one, the result is
        for a generic law.
    exponent : number, default 1/2
        The c, from 0 to 1.
    noise : distribution or mapping, optional
        The law of Z, which has the mean 0: a continuous scipy distribution, or a mapping from
        values to their probabilities. By default it is standard normal.

    Returns
    -------
    Uncertain

    Examples
    --------
    >>> import scipy.stats
    >>> rate = uncertain("exponential(rate=3)", 1, scipy.stats.uniform(-1, 2))
    >>> rule = rate.cheapest(server_cost="1/3", abandon_cost=1, wait_cost=1)
    >>> print(rule.evaluate(5, R=1000, mu=1, sigma="1/2"))
    1250.0
    """
    found, power = law_or_generic(law), constant(exponent, "the exponent", NONNEGATIVE)
    if not (power.is_Rational and power <= 1):
        raise InputError(f"the exponent is a fraction from 0 to 1, not {power}")
    taken = {symbol.name for symbol in found.parameters} & {R.name, SIGMA.name}
    if taken:
        raise InputError(f"the law holds {min(taken)}, which is a name of the arrival rate's")
    return Uncertain(found, power, Averaged(found, power, read_noise(noise)))
