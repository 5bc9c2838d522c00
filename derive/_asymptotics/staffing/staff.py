"""Staffing one interval by the rules of Theorems 4.1, 4.2 and 4.4, and their refinements."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from derive._asymptotics.staffing.advice import always_met, table_1
from derive._asymptotics.staffing.cases import Cases, Outcome, among, cases_of, least_stable
from derive._asymptotics.staffing.general import least_meeting
from derive._asymptotics.staffing.placed import Queues
from derive._asymptotics.staffing.rules import rule_for
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.limits import checked_order, one_of
from derive._core.reading.numbers import (
    as_float,
    broadcast_shape,
    queue_floats,
    require_countable,
    whole_servers,
)
from derive._core.threads import keeps_precision
from derive._core.types import Flags, Floats, Indices, Integers, Numbers, Words
from derive._model.inequalities import Inequality
from derive._model.listing import takes_targets
from derive._model.measures import Bounds
from derive._model.regimes import (
    AUTO,
    ED,
    ED_QED,
    QED,
    REGIMES,
    STAFFING_REGIMES,
    Peak,
    Regime,
    RegimeName,
)
from derive._model.results import Staffing, plain
from derive._model.targets import Cost, Target, Texts, read_targets
from derive.laws._patience import Patience
from derive.laws._rough import rough_law
from derive.laws._spec import LawLike, concrete_law

_NO_REGIME = "none"
_TRY_QED = "use regime qed, or verify.optimal"
_LARGEST_ROUNDING = 1e-3
# With no QED rule to fall back on, another is offered only while its error is about this small.
_LARGEST_ERROR = 1.0


@takes_targets
@keeps_precision
def staff(
    law: LawLike,
    *,
    arrival_rate: Numbers,
    service_rate: Numbers,
    deadline: Numbers | None = None,
    cost: Cost | None = None,
    targets: Texts = None,
    regime: RegimeName = "auto",
    order: int = 1,
    **bounds: Unpack[Bounds],
) -> Staffing:
    """The staffing level that an asymptotic rule gives for one or several targets.

    Every number broadcasts. A rule meets its target only in the limit of high loads;
    `verify.optimal` gives the exact optimum.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    arrival_rate : number or array
        Calls in one unit of time. The law, the rates and all times share that unit.
    service_rate : number or array
        One over the mean service time.
    **bounds : number or array, optional
        One keyword for each measure that can be a target; ``help`` lists them.
    deadline : number or array, optional
        The time that a target on the wait's distribution refers to.
    cost : Cost, optional
        Target: a weighted sum of measures is at most the cost's limit.
    targets : str or list of str, optional
        Targets on any measures, such as ``"E[W | served] <= 1/3"``. The rule for one that no
        keyword states is the least n at which the measure's series meets it, in the regime whose
        estimated error is least; that may be QD.
    regime : {"auto", "qed", "ed", "ed_qed"}, default "auto"
        At order 1, "auto" follows Table 1 of Mandelbaum & Zeltyn. At higher orders it takes the
        regime whose estimated error is least.
    order : int, default 1
        From 1 to 10. Order 1 is the rule of Mandelbaum & Zeltyn.

    Returns
    -------
    Staffing
        For the target that needs the most servers.

    Raises
    ------
    AssumptionError
        If no rule holds for this law and target, or the estimated error for a target in text is
        above both 2 servers and ``sqrt(R)/4``.

    Examples
    --------
    At most a fifth of the callers may wait longer than 20 seconds, with rates per minute:

    >>> queue = dict(arrival_rate=400, service_rate=1/3, tail=0.2, deadline=1/3)
    >>> [staff("exponential(mean=3)", **queue, regime="ed_qed", order=k).servers for k in (1, 2)]
    [1099, 1100]
    """
    law, regime = concrete_law(law), one_of(regime, "regime", (AUTO, *REGIMES))
    order = checked_order(order)
    listed, general = read_targets(deadline, cost, bounds, targets, ties_matter=False)
    if listed and regime != AUTO and REGIMES[regime] not in STAFFING_REGIMES:
        raise AssumptionError(f"the {REGIMES[regime].title} regime has no staffing rule", _TRY_QED)
    queue = queue_floats(deadline, arrival_rate=arrival_rate, service_rate=service_rate)
    shape = broadcast_shape(queue | {name: a for t in listed for name, a in t.arrays().items()})
    require_countable(queue["arrival_rate"], queue["service_rate"])
    each = [_levels(law, t, cases_of(t, queue, shape), regime, order) for t in listed]
    chosen = _Levels.chosen(each, np.argmax([e.rank for e in each], axis=0)) if each else None
    if general or chosen is None:
        flat = [np.broadcast_to(array, shape).ravel() for array in queue.values()]
        chosen = _for_texts(law, general, flat, chosen, regime, order)
    parameters: dict[str, Floats] = {}
    for scaling in REGIMES.values():
        if (used := chosen.regime.reshape(shape) == scaling.name).any():
            others = parameters.get(scaling.grade.name, np.nan)
            parameters[scaling.grade.name] = np.where(used, chosen.parameter.reshape(shape), others)
    if (cut := chosen.regime.reshape(shape) == ED_QED.name).any():
        load = queue["arrival_rate"] / queue["service_rate"]
        patient = chosen.fractional.reshape(shape) - chosen.parameter.reshape(shape) * np.sqrt(load)
        shortfall = 1 - patient / load
        if "deadline" in queue:  # a target in text may have a deadline of its own
            at_deadline = 1 - rough_law(law).survival(np.broadcast_to(queue["deadline"], shape))
            keyword = np.isin(chosen.target.reshape(shape), [target.name for target in listed])
            shortfall = np.where(keyword, at_deadline, shortfall)
        parameters[ED.grade.name] = np.where(cut, shortfall, parameters.get(ED.grade.name, np.nan))
    return Staffing(
        servers=plain(chosen.servers.reshape(shape)),
        fractional=plain(chosen.fractional.reshape(shape)),
        regime=plain(chosen.regime.reshape(shape)),
        parameters={name: plain(values) for name, values in parameters.items()},
        target=plain(chosen.target.reshape(shape)),
        order=order,
    )


@dataclass(frozen=True)
class _Levels:
    """The staffing of each case, and the rule behind it."""

    servers: Integers
    fractional: Floats
    regime: Words
    parameter: Floats
    target: Words

    @property
    def rank(self) -> Floats:
        """Orders by the whole number, and then by the fractional one."""
        return np.clip(self.fractional - self.servers, -0.99, 0) + self.servers

    @classmethod
    def chosen(cls, options: list[_Levels], choice: Indices) -> _Levels:
        """Each case from the option that ``choice`` names for it."""
        fields = zip(*(vars(option).values() for option in options), strict=True)
        return cls(*(np.choose(choice, arrays) for arrays in fields))


def _levels(law: Patience, target: Target, cases: Cases, regime: str, order: int) -> _Levels:
    """Where several regimes are open to a case, the one whose estimated error is least."""
    count, by_error = cases["R"].size, regime == AUTO and order > 1
    regimes, strict = np.full(count, _NO_REGIME, dtype=object), np.zeros(count, bool)
    unstable = cases["R"] * as_float(law.never_leave)
    best = Outcome(unstable.copy(), np.full(count, np.nan), np.full(count, np.inf))
    needed = ~always_met(law, target, cases)
    by_table = regime == AUTO and order == 1
    wanted = table_1(law, target, cases) if by_table else np.full(count, regime, dtype=object)
    refusals: dict[str, AssumptionError] = {}
    for scaling in STAFFING_REGIMES:
        tried = needed & ((wanted == scaling.name) | by_error)
        if scaling.peak is Peak.DEADLINE and "T" in cases and regime == AUTO:
            tried &= cases["T"] > 0
        if not tried.any():
            continue
        try:
            some = _as_read_by(scaling, among(cases, tried))
            rule = rule_for(law, scaling, order, tuple(target.weights), target.is_cost)
            outcome = rule(some, estimate=by_error)
            if not by_error:
                rule.require(some)
        except AssumptionError as refusal:
            refusals[scaling.name] = refusal
            continue
        better = ~np.isnan(outcome.fractional) & ~(outcome.error >= best.error[tried])
        if QED.name in refusals:
            better &= ~(outcome.error > _LARGEST_ERROR)
        places = np.flatnonzero(tried)[better]
        regimes[places], strict[places] = scaling.name, rule.is_strict
        for kept, new in zip(vars(best).values(), vars(outcome).values(), strict=True):
            kept[places] = new[better]
    for case in np.flatnonzero(needed & (regimes == _NO_REGIME))[:1]:
        raise (
            refusals.get(wanted[case])
            or refusals.get(QED.name)
            or AssumptionError("no regime's assumptions hold for this target", USE_OPTIMAL)
        )
    rounded = np.where(needed, _rounded_up(best.fractional, strict), 0)
    servers = whole_servers(np.maximum(rounded, least_stable(unstable)))
    names = np.full(count, target.name, dtype=object)
    return _Levels(servers, best.fractional, regimes, best.parameter, names)


def _for_texts(
    law: Patience,
    targets: list[Inequality],
    queue: list[Floats],
    before: _Levels | None,
    regime: str,
    order: int,
) -> _Levels:
    """Raise the levels ``before``, those for the keywords, until these targets hold too."""
    arrival, service, *deadline = queue
    load = arrival / service
    if before is None:
        least = np.maximum(least_stable(load * as_float(law.never_leave)), 1)
        regimes, names = (
            np.full(load.size, w, dtype=object) for w in (_NO_REGIME, targets[0].name)
        )
        before = _Levels(whole_servers(least), least, regimes, np.full(load.size, np.nan), names)
    start = np.maximum(np.clip(before.fractional, before.servers - 1 + 1e-3, before.servers), 1)
    queues = Queues(load, service, start, deadline[0] if deadline else None)
    found, names = least_meeting(law, targets, queues, regime, order)
    rounded = whole_servers(_rounded_up(found.servers, np.zeros(load.size, bool)))
    after = _Levels(rounded, found.servers, found.regime, found.parameter, names)
    return _Levels.chosen([before, after], (found.servers > start).astype(np.intp))


def _as_read_by(scaling: Regime, cases: Cases) -> Cases:
    """Only a peak at the origin takes a deadline of 0, which it reads as ``t``."""
    if np.all(cases.get("T", 1) > 0):
        return cases
    if scaling.peak is not Peak.ORIGIN:
        raise AssumptionError("this rule needs a positive deadline", _TRY_QED)
    return {name: values for name, values in cases.items() if name != "T"}


def _rounded_up(fractional: Floats, strict: Flags) -> Floats:
    """A value within rounding of a whole number is that number or, for a strict rule, the next."""
    nearest = np.round(fractional)
    rounding = np.minimum(1e-11 * np.abs(fractional), _LARGEST_ROUNDING)
    on_whole = np.abs(fractional - nearest) <= rounding
    return np.maximum(np.where(on_whole, nearest + strict, np.ceil(fractional)), 1)
