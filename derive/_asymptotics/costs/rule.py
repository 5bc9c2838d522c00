"""The cheapest staffing in symbols, as users see it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import sympy
from sympy import Expr

from derive._asymptotics.costs.derivation import USE_CHEAPEST, LeastCost, least_cost
from derive._asymptotics.costs.fluid import Site, falling_stretches, limits
from derive._asymptotics.named_series import NamedSeries, written_out
from derive._asymptotics.series import Series
from derive._core.display import Displayable, Document, Text, power_of_load
from derive._core.errors import AssumptionError, InputError
from derive._core.limits import checked_order, one_of
from derive._core.reading.numbers import POSITIVE, as_float, exact, signed
from derive._core.threads import keeps_precision
from derive._core.types import Number
from derive._model.prices import SYMBOLIC_PRICES, Prices
from derive._model.regimes import AUTO, ED, ED_QED, QED, REGIMES, RegimeName
from derive.laws._patience import Patience, pieces_of
from derive.laws._spec import LawLike, law_or_generic
from derive.symbols import R, mu, x

_SERVER, _ABANDON, _WAIT = SYMBOLIC_PRICES


@dataclass(frozen=True, repr=False, eq=False)
class CostRule(Displayable):
    """The cheapest real number of servers as the load R grows, from `derive.cost_rule`.

    Attributes
    ----------
    law : Patience
        The law.
    order : int
        The order of the rule.
    regime : str
        Where the optimum lies: "qed", "ed", "ed_qed" for a break of the law, or "none" for no
        servers at all.
    servers : Series
        The cheapest number of servers.
    cost : Series
        The least cost in one unit of time.
    parameters : dict of sympy.Expr
        The optimal ``beta``, ``gamma`` or ``delta``.
    excess : sympy.Expr
        The power of R in what ``servers`` costs more than the exact optimum.

    Examples
    --------
    >>> rule = cost_rule(regime="ed", abandon_cost=0, server_cost=1)
    >>> rule.cost.powers, rule.excess
    ((1,), -1)
    """

    law: Patience
    order: int
    regime: str
    _found: LeastCost

    @property
    def servers(self) -> Series:
        """The cheapest number of servers."""
        return Series(self._found.servers)

    @property
    def cost(self) -> Series:
        """The least cost in one unit of time."""
        return Series(self._found.cost)

    @property
    def parameters(self) -> dict[str, Expr]:
        """The regime's optimal parameter, by its name."""
        definitions = self._found.servers.definitions
        return {name: written_out(v, definitions) for name, v in self._found.grades.items()}

    @property
    def excess(self) -> Expr:
        """The power of R in what the rule costs more than the exact optimum."""
        return self._found.excess

    def _document(self) -> Document:
        found, known = self._found, REGIMES.get(self.regime)
        where = f"in the {known.title} regime" if known else "with no servers"
        more = [Text(f"The rule costs O({power_of_load(self.excess)}) more than the optimum.")]
        blocks = found.servers.document(found.cost).blocks
        title = f"Cheapest staffing {where} at order {self.order}, for {self.law}"
        return Document(title, (*blocks, *more * bool(known)), found.servers.parameters)


@keeps_precision
def cost_rule(
    law: LawLike | None = None,
    regime: RegimeName = "auto",
    order: int = 1,
    *,
    server_cost: Number = _SERVER,
    abandon_cost: Number = _ABANDON,
    wait_cost: Number = _WAIT,
    service_rate: Number = mu,
) -> CostRule:
    """Derive the n that minimises ``server_cost*n + lambda*(abandon_cost*P{Ab} + wait_cost*E[W])``.

    Parameters
    ----------
    law : str, Patience or distribution, optional
        The patience law, as `derive.patience` takes it. It may hold symbols. Without one, the
        result is for a generic law.
    regime : {"auto", "qed", "ed"}, default "auto"
        "auto" finds where the optimum lies, and needs numbers for the law, the prices and the
        service rate. With symbols, name the regime; the series then state what they assume.
    order : int, default 1
        From 1 to 10. Each further order adds a term to n and to the cost.
    server_cost, abandon_cost, wait_cost : number or sympy.Expr, optional
        The cost of a server for one unit of time, of a caller who hangs up, and of a caller's
        waiting for one unit of time. By default, the symbols C_s, C_ab and C_w.
    service_rate : number or sympy.Expr, default ``derive.symbols.mu``
        One over the mean service time.

    Returns
    -------
    CostRule

    Raises
    ------
    AssumptionError
        If the optimum lies in another regime than the one named, or has no series.

    Examples
    --------
    >>> prices = dict(server_cost=1, abandon_cost=0, wait_cost="3/2", service_rate=1)
    >>> rule = cost_rule("lomax(shape=2, scale=1)", order=2, **prices)
    >>> rule.regime, rule.parameters, rule.cost.expr
    ('ed', {'gamma': 7/16}, 15*R/16 + 3/8)
    """
    law, order = law_or_generic(law), checked_order(order)
    regime = one_of(regime, "regime", (AUTO, QED.name, ED.name, ED_QED.name))
    prices = exact_prices(law, Prices(server_cost, abandon_cost, wait_cost))
    service = signed(exact(service_rate, "service_rate"), "service_rate", POSITIVE)
    if sympy.Tuple(service, *law.parameters).has(R):
        raise InputError("the law and the service rate of a cost rule cannot change with R")
    site = site_of(law, prices, service, regime)
    found = least_cost(law, site, order, prices)
    servers, cost = (at_service_rate(series, service) for series in (found.servers, found.cost))
    if refusal := servers.refusal({}):
        raise AssumptionError(refusal.reason, USE_CHEAPEST)
    return CostRule(law, order, site.regime, replace(found, servers=servers, cost=cost))


def exact_prices(law: Patience, given: Prices) -> Prices:
    prices = given.exactly()
    if sympy.Tuple(*prices).has(R, x) or any(s.name == "R" for p in prices for s in p.free_symbols):
        raise InputError("a price cannot change with R or with x")
    own = {symbol.name: symbol for symbol in (mu, *law.parameters)}
    return Prices(*(p.xreplace({s: own.get(s.name, s) for s in p.free_symbols}) for p in prices))


def at_service_rate(series: NamedSeries, service: Expr) -> NamedSeries:
    return (
        series
        if service == mu
        else replace(series, definitions={mu: service, **series.definitions})
    )


def limit_of(law: Patience, prices: Prices, service: Expr) -> Site | None:
    """None where symbols leave it open."""
    scaled = prices.server_cost, service * prices.abandon_cost, service * prices.wait_cost
    scaled = tuple(price.xreplace({mu: service}) for price in scaled)
    if law.family == "generic" or law.parameters or sympy.Tuple(*scaled).free_symbols:
        return None
    return limits(law, *(np.array([as_float(price)]) for price in scaled))[0][0]


def site_of(law: Patience, prices: Prices, service: Expr, regime: str) -> Site:
    site = limit_of(law, prices, service)
    if site is not None:
        site.require(regime)
        return site
    if regime not in (QED.name, ED.name):
        raise InputError(
            "where the optimum lies turns on the symbols",
            'give numbers for the law, the three prices and service_rate, or name the regime "qed" '
            'or "ed"',
        )
    if regime == QED.name:
        return Site(regime)
    pieces = pieces_of(law)
    if law.family == "generic" or law.parameters:
        live = [(k, piece) for k, piece in enumerate(pieces) if not piece.is_flat]
        found = [Site(regime, k, piece.start, piece.end) for k, piece in live]
    else:
        found = falling_stretches(law)
    if len(found) != 1:
        raise AssumptionError(
            f"with symbols, an optimum in ED needs a hazard rate that falls on one stretch, and "
            f"that of {law} {'may fall on several' if found else 'falls on none'}",
            "give numbers for the law, the prices and service_rate",
        )
    return found[0]
