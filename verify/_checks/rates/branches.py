"""Further points for a user's formula, which may be right on one branch of the result alone.

The result changes its form from one piece of the law to the next, with the side of the ED peak on
which the deadline lies, and with the sign of delta.
"""

import math
from bisect import bisect
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

import numpy as np
from sympy import Expr, Pow, S

from derive._core import as_float
from derive._core.floats import rough_function
from derive._model import Patience, Patient, Peak, pieces_of
from verify._checks.rates.points import delta_for, quantile, unremarkable
from verify._checks.rates.powers import terms_of
from verify._checks.rates.scales import time_scale
from verify._checks.rates.settings import Setting

Values = dict[str, Expr]


def other_branches(tried: Sequence[Setting], names: Collection[str], timed: bool) -> list[Values]:
    """Values for the open ``names`` that reach, from the first setting, what none has reached."""
    base = tried[0]
    if base.regime is None:
        return list(_under_any_scaling(tried, names, timed))
    peak = base.regime.peak
    if peak is Peak.ORIGIN:
        return []
    seen = {
        mark
        for setting in tried
        if setting.law == base.law
        for mark in _branches(base, peak, dict(setting.at), timed)
    }
    found = []
    for values in _candidates(base, peak, names, timed):
        marks = _branches(base, peak, {**base.at, **values}, timed)
        if values and not marks <= seen:
            seen |= marks
            found.append(values)
    return found


def spread(values: list[Values], most: int) -> list[Values]:
    """At most so many, evenly, with the first and the last."""
    if len(values) <= most:
        return values
    return [values[round(k * (len(values) - 1) / (most - 1))] for k in range(most)]


def _branches(base: Setting, peak: Peak, at: Values, timed: bool) -> set[tuple[str | int, ...]]:
    law, time = base.typical_law, as_float(at["T"])
    when = bisect(_starts(law), time)
    if peak is Peak.DEADLINE:
        return {("T", when, as_float(at["delta"]) > 0)}
    if peak is Peak.IDLE:
        return {("T", when)} if timed else set()
    level = as_float(at["gamma"])
    where, late = bisect(_levels(law), level), timed and _cdf(law, time) > level
    return {("gamma", where, late), *([("T", when, late)] if timed else [])}


def _candidates(base: Setting, peak: Peak, names: Collection[str], timed: bool) -> Iterator[Values]:
    law, at = base.typical_law, base.at
    unit = time_scale(law) or 1 / as_float(at["mu"])

    def times(*cuts: float) -> list[Values]:
        if "T" not in names:
            return [{}]
        edges = sorted({*_starts(law), *(cut for cut in cuts if cut < math.inf)})
        return [{"T": time} for time in _between([*edges, 2 * (edges[-1] or unit)])]

    if peak is Peak.IDLE:
        yield from times()
    elif peak is Peak.DEADLINE:
        for values in times():
            yield values
            for index in (0, 1) if "delta" in names else ():
                yield values | {"delta": delta_for(law, at["mu"], values.get("T", at["T"]), index)}
    else:
        cut = [_cdf(law, as_float(at["T"]))] if timed and "T" not in names else []
        levels = _between(sorted({*_levels(law), *cut})) if "gamma" in names else []
        for values in [{}, *({"gamma": level} for level in levels)]:
            place = quantile(law, as_float(values.get("gamma", at["gamma"])))
            yield from (values | time for time in times(place))


def _under_any_scaling(
    tried: Sequence[Setting], names: Collection[str], timed: bool
) -> Iterator[Values]:
    """One parameter moves at a time: to its other sign, or to move the peak or the deadline."""
    base = tried[0]
    law, servers = base.typical_law, base.scaling.servers
    share = terms_of(servers).get(S.One, S.Zero)
    for symbol in (s for s in base.scaling.symbols if s.name in names and servers.has(s)):
        others = {s: base.at[s.name] for s in share.free_symbols - {symbol}}
        slope = share.diff(symbol).xreplace(others)
        if slope.is_Rational and slope and not share.has(Patient):
            levels = _between([-1, *_levels(law)])
            found = [
                (1 - level - share.xreplace({**others, symbol: 0})) / slope for level in levels
            ]
            yield from ({symbol.name: v} for v in found if v > 0 or not symbol.is_nonnegative)
        elif not symbol.is_nonnegative and not any(p.exp.has(symbol) for p in servers.atoms(Pow)):
            lone = len({s.name for s in servers.free_symbols}.intersection(names)) == 1
            if not lone or len({bool(setting.at[symbol.name] > 0) for setting in tried}) == 1:
                yield {symbol.name: -base.at[symbol.name]}
    if timed and "T" in names:
        limit = terms_of(base.formulas.servers).get(S.One, S.One)
        fluid = not limit.has(Patient) and 0 < as_float(limit) < 1
        cuts = {*_starts(law), *([quantile(law, 1 - as_float(limit))] if fluid else [])}
        edges = sorted(cut for cut in cuts if cut < math.inf)
        here = bisect(edges, as_float(base.at["T"]))
        times = _between([*edges, 2 * edges[-1]])
        yield from ({"T": time} for time in times if bisect(edges, float(time)) != here)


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
