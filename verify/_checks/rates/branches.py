"""Further points for a user's formula, which may be right on one branch of the result alone.

The result changes its form from one piece of the law to the next, with the side of the ED peak on
which the deadline lies, and with the sign of delta.
"""

import math
from bisect import bisect
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

import numpy as np
from sympy import Expr

from derive._core import as_float
from derive._core.floats import rough_function
from derive._model import Patience, Peak, pieces_of
from verify._checks.rates.points import delta_for, quantile, unremarkable
from verify._checks.rates.scales import time_scale
from verify._checks.rates.settings import Setting

Values = dict[str, Expr]


def other_branches(tried: Sequence[Setting], names: Collection[str], timed: bool) -> list[Values]:
    """Values for the open ``names`` that reach, from the first setting, what none has reached."""
    base = tried[0]
    if base.scaling.peak is Peak.ORIGIN:
        return []
    seen = {
        mark
        for setting in tried
        if setting.law == base.law
        for mark in _branches(base, dict(setting.at), timed)
    }
    found = []
    for values in _candidates(base, names, timed):
        marks = _branches(base, {**base.at, **values}, timed)
        if values and not marks <= seen:
            seen |= marks
            found.append(values)
    return found


def spread(values: list[Values], most: int) -> list[Values]:
    """At most so many, evenly, with the first and the last."""
    if len(values) <= most:
        return values
    return [values[round(k * (len(values) - 1) / (most - 1))] for k in range(most)]


def _branches(base: Setting, at: Values, timed: bool) -> set[tuple[str | int, ...]]:
    law, time = base.law, as_float(at["T"])
    when = bisect(_starts(law), time)
    if base.scaling.peak is Peak.DEADLINE:
        return {("T", when, as_float(at["delta"]) > 0)}
    if base.scaling.peak is Peak.IDLE:
        return {("T", when)} if timed else set()
    level = as_float(at["gamma"])
    where, late = bisect(_levels(law), level), timed and _cdf(law, time) > level
    return {("gamma", where, late), *([("T", when, late)] if timed else [])}


def _candidates(base: Setting, names: Collection[str], timed: bool) -> Iterator[Values]:
    law, at = base.law, base.at
    unit = time_scale(law) or 1 / as_float(at["mu"])

    def times(*cuts: float) -> list[Values]:
        if "T" not in names:
            return [{}]
        edges = sorted({*_starts(law), *(cut for cut in cuts if cut < math.inf)})
        return [{"T": time} for time in _between([*edges, 2 * (edges[-1] or unit)])]

    if base.scaling.peak is Peak.IDLE:
        yield from times()
    elif base.scaling.peak is Peak.DEADLINE:
        for values in times():
            yield values
            for index in (0, 1) if "delta" in names else ():
                yield values | {"delta": delta_for(law, at["mu"], values.get("T", at["T"]), index)}
    else:
        cut = [_cdf(law, as_float(at["T"]))] if timed and "T" not in names else []
        levels = _between(sorted({*_levels(law), *cut})) if "gamma" in names else []
        for values in [{}, *({"gamma": level} for level in levels)]:
            peak = quantile(law, as_float(values.get("gamma", at["gamma"])))
            yield from (values | time for time in times(peak))


def _starts(law: Patience) -> list[float]:
    return [as_float(piece.start) for piece in pieces_of(law)]


def _levels(law: Patience) -> list[float]:
    """The cdf on both sides of each breakpoint, so that an atom has a range of its own."""
    ends = (side for piece in pieces_of(law) for side in (piece.first, piece.last))
    return sorted({0.0, *(as_float(1 - end) for end in ends)})


def _cdf(law: Patience, time: float) -> float:
    return float(rough_function(law.cdf)(np.full(1, time))[0])


def _between(edges: Sequence[float]) -> list[Expr]:
    """A short decimal well inside each interval that floats can resolve."""
    found = []
    for low, high in pairwise(edges):
        margin, aim = (high - low) / 4, low + 0.43 * (high - low)
        inside = (unremarkable(aim, digits) for digits in range(3, 15))
        if margin > 1e-13 * high:
            found += [v for v in inside if low + margin < float(v) < high - margin][:1]
    return found
