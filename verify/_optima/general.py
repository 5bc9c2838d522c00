"""Set up a `Scan` for each queue of a call that has targets in text."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import sympy

from derive._core import Floats, Integers, Numbers, as_float
from derive._core.precise import compare
from derive._model import (
    FiniteRate,
    Inequality,
    Patience,
    RateLaw,
    Rates,
    are_laws,
    exact_highest,
    improves,
    improves_on_average,
    rough_law,
    unstable_loads,
    upper_rates,
)
from verify._exact.floats.blocks import BLOCK, in_blocks
from verify._exact.floats.law import FloatLaw
from verify._optima.monotone import exact_entry
from verify._optima.scan import Found, Group, Scan, together
from verify._optima.slack import Slack, float_slack, met_exactly

_SIDE_BY_SIDE, _MOST_LEVELS = BLOCK // 16, 40
# Under an uncertain rate the grid is fine up to the load at this normal score.
_RARE = 6


def scanned(
    law: FloatLaw,
    targets: list[Inequality],
    given: Mapping[str, Numbers | None],
    queue: dict[str, Rates],
    shape: tuple[int, ...],
    starts: Floats | Integers,
) -> Iterator[Found]:
    """For each queue in turn, the least number from its start on. Nothing, with no targets."""
    if not targets:
        return
    uncertain = are_laws(queue["arrival_rate"])
    steady = tuple(filter(improves_on_average if uncertain else improves, targets))
    others = tuple(target for target in targets if target not in steady)
    arrival, service, *deadline = (np.broadcast_to(a, shape).ravel() for a in queue.values())
    loads, shares = upper_rates(arrival, _RARE) / service, _shares(law, others)
    unstable = unstable_loads(arrival, service, law.never_leave)

    def exactly(case: int, name: str) -> sympy.Expr | None:
        return None if given[name] is None else exact_entry(given[name], name, shape, case)

    def met(case: int, target: Inequality, servers: int) -> bool:
        rates = (exactly(case, name) for name in ("arrival_rate", "service_rate"))
        exact = (*rates, sympy.Integer(servers), exactly(case, "deadline"))
        return met_exactly(law.law, exact, target)  # type: ignore[arg-type]

    def stable(case: int) -> int:
        rates = (exactly(case, name) for name in ("arrival_rate", "service_rate"))
        return least_stable(law.law, *rates) if law.never_leave else 0

    def slack(first: int, group: Group, places: Integers, servers: Floats) -> Slack:
        out, cases = np.empty((2, len(group), servers.size)), first + places

        def work(block: slice) -> None:
            at = cases[block]
            times = deadline[0][at] if deadline else None
            out[:, :, block] = float_slack(
                law, group, arrival[at], service[at], servers[block], times
            )

        in_blocks(work, servers.size)
        return Slack(*out)

    for first in range(0, math.prod(shape), _SIDE_BY_SIDE):
        scans = []
        for case in range(first, min(first + _SIDE_BY_SIDE, loads.size)):
            turns = np.append(shares, [law.survival_at(d[case : case + 1])[0] for d in deadline])
            turns = _in_each_scenario(turns, arrival[case]) if uncertain else turns
            load, edge = float(loads[case]), float(unstable[case])
            scan = Scan(steady, others, load, edge, turns, partial(met, case))
            if uncertain and not (rate := arrival[case]).is_exact:
                # Past the first, each of the law's many rates would be left to mpmath.
                scan.most = max(1e9, 100 * load)
                scan.stride = max(1, (rate.upper(1) - rate.upper(0)) / service[case] / 2)
            scans.append(scan.run(max(int(starts[case]), stable(case))))
        yield from together(scans, partial(slack, first))


def least_stable(law: Patience, rate: sympy.Expr | RateLaw, service: sympy.Expr) -> int:
    """For a law under which some callers never leave."""
    edge = law.never_leave * exact_highest(rate) / service
    nearest = round(as_float(edge))
    return nearest + (compare(sympy.Integer(nearest), edge) != 1)


def _in_each_scenario(shares: Floats, rate: RateLaw) -> Floats:
    """The same places, and the load itself, as shares of the highest load."""
    if not isinstance(rate, FiniteRate) or rate.rates.size > _MOST_LEVELS:
        return shares
    return np.outer(np.append(shares, 1), rate.rates / rate.upper(_RARE)).ravel()


def _shares(law: FloatLaw, targets: Group) -> Floats:
    """The survival at the law's breakpoints, and at the times that the targets name."""
    if not targets:
        return np.empty(0)
    cuts = {cut.value for t in targets for part in t.parts.values() for cut in part.cuts}
    times = np.array([as_float(cut) for cut in cuts if not cut.free_symbols])
    levels = np.unique(rough_law(law.law).levels)
    kept = levels[:: math.ceil(levels.size / _MOST_LEVELS)]
    return np.append(1 - kept, law.survival_at(times[times > 0]) if np.any(times > 0) else [])
