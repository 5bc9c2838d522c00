"""The cheapest staffing as numbers: a regime's rule, held against the gauge."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from sympy import S

from derive._asymptotics.costs.curves import Curves, Level
from derive._asymptotics.costs.derivation import least_cost
from derive._asymptotics.costs.fluid import NOWHERE, Site, limits
from derive._asymptotics.staffing import accuracy
from derive._asymptotics.staffing.averaged import GAUGE, require_universal
from derive._asymptotics.staffing.levels import NO_REGIME
from derive._core.errors import AssumptionError, PrecisionError
from derive._core.formula import Formula
from derive._core.kernel import Kernel
from derive._core.types import Flags, Floats, Indices
from derive._model.arrivals import are_laws
from derive._model.prices import SYMBOLIC_PRICES, Prices
from derive._model.regimes import AUTO, ED
from derive._model.scalings import UNIVERSAL
from derive.laws._patience import Patience

USE_EXACT_COST = "use verify.cheapest"
# The shares of the least cost by which "auto" lets a rule exceed it, at order 1 and above, and by
# which a formula for the cost may be off.
_FIRST_EXCESS, _EXCESS, _COST_ERROR = 1e-2, 5e-4, 0.05
_ROUNDINGS = 1e7


class CostLevels:
    """nan where there is no level yet."""

    def __init__(self, size: int, order: int) -> None:
        self.servers, self.fractional, self.cost = np.full((3, size), np.nan)
        self.regime, self.order = np.full(size, "", object), np.full(size, order)

    @property
    def level(self) -> Level:
        return Level(self.servers, self.fractional, self.cost)

    def take(self, cases: Indices, level: Level, regime: str, order: int) -> None:
        self.servers[cases], self.fractional[cases], self.cost[cases] = level
        self.regime[cases], self.order[cases] = (
            np.where(level.servers > 0, regime, NO_REGIME),
            order,
        )


class CostJudge:
    def __init__(self, curves: Curves, order: int) -> None:
        self._curves, self._order, size = curves, order, curves.load.size
        self._every, tariff = np.arange(size), curves.tariff
        self.true = curves.least(GAUGE, self._every)
        self.levels = CostLevels(size, order)
        self.parameters: dict[str, Floats] = {}
        self._prices = tariff.server, tariff.abandon / curves.load, tariff.wait / curves.load
        self.sites, self._peaks = limits(curves.law, *self._prices)

    def solve(self, regime: str) -> None:
        if are_laws(self._curves.rates):
            require_universal(regime)
        elif regime != UNIVERSAL.name:
            for site in dict.fromkeys(self.sites):
                self._by_series(site, regime)
        if regime == AUTO:
            self._by_universal(accuracy.universal_orders(self._order))
        elif regime == UNIVERSAL.name:
            self._by_universal([self._order])
        if np.isnan(self.levels.servers).any():
            raise AssumptionError("no formula for the cost has a least value here", USE_EXACT_COST)

    def _by_universal(self, orders: list[int]) -> None:
        """Each order is tried on the cases that are still too far off, and the nearest kept."""
        badness = self._badness(self._every, self.levels.level)
        for order in orders:
            if not (cases := np.flatnonzero(badness > 1)).size:
                return
            try:
                level = self._curves.least(order, cases)
            except (AssumptionError, PrecisionError):
                continue
            own = self._badness(cases, level)
            better = own < badness[cases]
            better |= np.isnan(self.levels.servers[cases]) & ~np.isnan(level.servers)
            kept = Level(*(column[better] for column in level))
            self.levels.take(cases[better], kept, UNIVERSAL.name, order)
            badness[cases[better]] = own[better]

    def _by_series(self, site: Site, regime: str) -> None:
        curves, own = self._curves, np.array([each == site for each in self.sites])
        site.require(regime)
        for lost, waiting in ((True, True), (True, False), (False, True), (False, False)):
            cases = np.flatnonzero(
                own & ((self._prices[1] > 0) == lost) & ((self._prices[2] > 0) == waiting)
            )
            if not cases.size:
                continue
            try:
                real, cost = self._evaluated(site, lost, waiting, cases)
            except (AssumptionError, PrecisionError):
                if regime != AUTO:
                    raise
                continue
            servers = np.maximum(np.round(real), curves.lowest[cases])
            # A target that binds leaves no rule of the regime to follow.
            kept = (real >= curves.floor[cases]) | (regime != AUTO)
            for place in np.flatnonzero(real < curves.floor[cases]) if regime != AUTO else ():
                real[place] = curves.floor[cases[place]]
                cost[place] = curves.total(self._order, cases[[place]], servers[[place]])[0]
            level = Level(servers[kept], real[kept], cost[kept])
            self.levels.take(cases[kept], level, site.regime, self._order)

    def _evaluated(
        self, site: Site, lost: bool, waiting: bool, cases: Indices
    ) -> tuple[Floats, Floats]:
        curves, service = self._curves, self._curves.service[cases]
        if site == NOWHERE:
            return curves.unstable[cases], curves.total(self._order, cases, curves.lowest[cases])
        rule = _compiled(curves.law, site, self._order, lost, waiting)
        server, *others = (price[cases] for price in self._prices)
        prices = server, *(price / service for price in others)
        point = {s.name: v for s, v in zip(SYMBOLIC_PRICES, prices, strict=True)}
        point |= {"R": curves.load[cases], "mu": service}
        point[rule.root] = (
            self._peaks[cases] if site.regime == ED.name else _roots(rule.solver, point)
        )
        found = np.full((3, cases.size), np.nan)
        if (solved := ~np.isnan(point[rule.root])).any():
            point = {name: values[solved] for name, values in point.items()}
            found[:, solved] = [_called(kernel, point) for kernel in rule.kernels]
        self.parameters.setdefault(rule.grade, np.full(curves.load.size, np.nan))[cases] = found[2]
        return found[0], found[1]

    def _badness(self, cases: Indices, level: Level) -> Floats:
        """Above 1 where a level is too far off; inf where there is none, or that is not known."""
        found, known = np.full(cases.size, np.inf), ~np.isnan(level.servers)
        servers, _, cost = (column[known] for column in level)
        true, _, least = (column[cases[known]] for column in self.true)
        allowed = _EXCESS if self._order > 1 else _FIRST_EXCESS
        with np.errstate(all="ignore"):
            paid = self._curves.total(GAUGE, cases[known], servers)
            shares = (
                np.abs(servers - true) / accuracy.tolerated(true),
                np.where(paid == least, 0, (paid / least - 1) / allowed),
                np.where(paid == cost, 0, np.abs(cost / paid - 1) / _COST_ERROR),
            )
        found[known] = np.nan_to_num(np.max(shares, axis=0), nan=np.inf, posinf=np.inf)
        return found

    def doubts(self) -> tuple[Flags, Flags]:
        """Where the level is too far off, and where its cost is."""
        levels, true = self.levels, self.true
        with np.errstate(all="ignore"):
            astray = ~(np.abs(levels.servers - true.servers) <= accuracy.tolerated(true.servers))
            return astray, ~(np.abs(levels.cost - true.cost) <= _COST_ERROR * true.cost)


@dataclass(frozen=True)
class _Compiled:
    root: str
    grade: str
    solver: Kernel
    kernels: tuple[Kernel, ...]
    """The servers, the cost and the grade. They take the root, so that it is found once."""


@lru_cache(maxsize=256)
def _compiled(law: Patience, site: Site, order: int, lost: bool, waiting: bool) -> _Compiled:
    used = zip(SYMBOLIC_PRICES, (True, lost, waiting), strict=True)
    found = least_cost(law, site, order, Prices(*(s if kept else S.Zero for s, kept in used)))
    assert found.root is not None
    definitions, ((name, grade),) = found.servers.definitions, found.grades.items()
    others = {key: value for key, value in definitions.items() if key != found.root}
    formulas = found.servers.formula.expression, found.cost.formula.expression, grade
    return _Compiled(
        found.root.name,
        name,
        Kernel(Formula(found.root, definitions), (), _ROUNDINGS),
        tuple(Kernel(Formula(formula, others), (), _ROUNDINGS) for formula in formulas),
    )


def _called(kernel: Kernel, point: dict[str, Floats]) -> Floats:
    return np.asarray(kernel(**{name: point[name] for name in kernel.arguments})) + 0 * point["R"]


def _roots(solver: Kernel, point: dict[str, Floats]) -> Floats:
    """nan at the prices for which there is none: those on the border between two regimes."""
    try:
        return _called(solver, point)
    except (AssumptionError, PrecisionError):
        size = point["R"].size
        if size == 1:
            return np.full(1, np.nan)
        halves = slice(size // 2), slice(size // 2, size)
        return np.hstack(
            [_roots(solver, {k: v[half] for k, v in point.items()}) for half in halves]
        )
