"""The plan that a regime stands for: kept, replaced by a better formula's, or warned of."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from derive._asymptotics.plans.draft import Draft
from derive._asymptotics.plans.first_order import first_order_plan
from derive._asymptotics.plans.general import SERIES_ORDER, series_plan, universal_plan
from derive._asymptotics.plans.judged import Judge
from derive._asymptotics.plans.problem import Problem
from derive._asymptotics.staffing import accuracy
from derive._asymptotics.staffing.gauge import weights_of
from derive._core.errors import AssumptionError, Error, InputError, PrecisionError
from derive._model.day import Day
from derive._model.inequalities import mean_of
from derive._model.pooling import pooled
from derive._model.regimes import AUTO, PAPER
from derive._model.scalings import UNIVERSAL
from derive._model.targets import Targets
from derive.laws._patience import Patience


def chosen_plan(
    law: Patience, day: Day, wanted: Targets, regime: str, order: int
) -> tuple[Draft, float]:
    """With its estimated error."""
    _require_offered(wanted, regime, order)
    problem = Problem.of(law, day, [*map(pooled, wanted.every)])
    for weight in problem.weights:
        weights_of(mean_of(weight).quantity)
    judge, universal = (
        Judge(problem, monotone=not wanted.general),
        cache(partial(universal_plan, problem)),
    )
    if regime == AUTO:
        makers: list[Callable[[], Draft]] = [
            partial(universal, k) for name, k in accuracy.fallbacks(order) if name == UNIVERSAL.name
        ]
        if order == 1 and not wanted.general:
            makers.insert(0, partial(first_order_plan, law, day, wanted.listed, PAPER))
    elif regime == UNIVERSAL.name:
        makers = [partial(universal, order)]
    elif wanted.general:
        makers = [partial(series_plan, problem, regime)]
    else:
        makers = [partial(first_order_plan, law, day, wanted.listed, regime)]
    draft, error = _first_good(makers, judge)
    grows = draft.regime == UNIVERSAL.name and _grows(universal, draft.order, judge)
    if grows or not error <= judge.tolerance:
        size = accuracy.size_in_words(error, judge.optimum, " servers")
        if error == np.inf:
            size = "misses its targets, and no plan was found to meet them"
        accuracy.warn(
            f"the {draft.regime} plan of order {draft.order}, {draft.servers.sum():.0f} servers "
            f"in all, {size}",
            "verify.optimal_plan",
            np.ones(1, bool),
            grows=grows,
        )
    return draft, error


def _require_offered(wanted: Targets, regime: str, order: int) -> None:
    if wanted.general and regime == PAPER:
        raise InputError(f"Table 1 has no rule for {wanted.general[0].name}", "use regime auto")
    highest = SERIES_ORDER if wanted.general else 1
    if regime not in (AUTO, UNIVERSAL.name) and order > highest:
        raise InputError(
            f"the {regime} plan is of order {highest}, and has none of order {order}",
            "use regime universal",
        )


def _first_good(makers: list[Callable[[], Draft]], judge: Judge) -> tuple[Draft, float]:
    """The first plan within tolerance, or else the nearest."""
    tried: list[tuple[Draft, float]] = []
    refusals: list[Error] = []
    for make in makers:
        try:
            draft = make()
        except (AssumptionError, PrecisionError) as refusal:
            refusals.append(refusal)
            # The refusal of a universal plan, which the gauge bears out, is final.
            if len(refusals) > 1 and judge.optimum == np.inf:
                break
            continue
        tried.append((draft, judge.error(draft.servers)))
        # With no optimum to go by, no other plan could be told to be better.
        if tried[-1][1] <= judge.tolerance or np.isnan(judge.optimum):
            break
    if not tried:
        raise refusals[-1]
    return min(tried, key=lambda each: np.nan_to_num(each[1], nan=np.inf, posinf=np.inf))


def _grows(universal: Callable[[int], Draft], order: int, judge: Judge) -> bool:
    if order < 3:
        return False
    try:
        sizes = np.array([[judge.size(universal(order - k).servers)] for k in (2, 1, 0)])
    except (AssumptionError, PrecisionError):
        return False
    # Whole numbers may differ by a server through rounding alone.
    return bool(accuracy.terms_grow(sizes, np.array([max(judge.tolerance, 4)]))[0])
