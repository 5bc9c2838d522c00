"""Section 2: the regimes, and the conclusions of Example 2.1."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy
from sympy import exp, sqrt

import derive
import verify
from derive.symbols import R, T, alpha, beta, delta, gamma
from paper_checks._example_day import example_day
from paper_checks._findings import NOT_REPRODUCIBLE, Finding, formula, holds, number, root_of
from paper_checks._typed import GENERIC, G, H, P_a, P_w, delta_star, lam, positive


def regimes() -> Iterator[Finding]:
    qed, ed, ed_qed = derive.qed(), derive.ed(), derive.ed_qed()
    yield formula("(2.1) QED staffing", R + beta * sqrt(R), qed.servers)
    yield root_of(
        "(2.2) QED rule",
        P_a * P_w / sqrt(lam) - alpha,
        beta,
        (qed.staffing("abandon").expr - R) / sqrt(R),
        "R + beta* sqrt(R), by (4.15)",
    )
    yield formula("(2.3) ED staffing", (1 - gamma) * R, ed.servers)
    shortfall = sympy.expand(1 - ed.staffing("wait").expr / R)
    yield formula(
        "(2.4) ED rule",
        alpha,
        H(GENERIC.quantile.subs(gamma, shortfall)),
        "(1 - gamma*) R, by (4.20)",
    )
    yield formula(
        "(2.5) ED+QED staffing",
        ((1 - gamma) * R + delta * sqrt(R)).subs(gamma, G(T)),
        ed_qed.servers,
    )
    yield formula(
        "(2.6) ED+QED rule",
        positive((1 - G(T)) * R + delta_star * sqrt(R)),
        positive(ed_qed.staffing("tail").expr),
        "(1-gamma*) R + delta* sqrt(R)",
    )
    theta, c = sympy.symbols("theta c", positive=True)
    abandonment = (
        derive.ed_qed(derive.laws.exponential(rate=theta))["abandon"].terms[0].subs(T, c / theta)
    )
    yield formula("Remark 2.1 gamma for Erlang-A", 1 - exp(-c), abandonment)
    yield formula("Remark 2.1 gamma for small c", c, abandonment.series(c, 0, 2).removeO())
    yield number("Remark 2.1 P{Ab} at c = 0.1", "0.1", abandonment.subs(c, 0.1))
    decays = {
        sympy.log(derive.qd()[m].prefactor).expand() / R for m in ("delay", "abandon", "wait")
    }
    decay = decays.pop()
    falls = (
        not decays
        and decay.subs(gamma, 0) == 0
        and sympy.simplify(decay.diff(gamma) + sympy.log(1 + gamma)) == 0
    )
    yield holds(
        "Remark 2.2 QD measures vanish",
        "exponentially fast",
        "exp(-cR), c' = log(1 + gamma)",
        falls,
    )


def example_2_1() -> Iterator[Finding]:
    note = (
        "its arrival data is not published, so its conclusions are checked on a made-up day "
        "instead."
    )
    yield Finding(
        "Example 2.1 work-hours saved", "9 and 17 of over 3,000", "", NOT_REPRODUCIBLE, note
    )
    law, rates = "exponential(mean=6)", np.array(list(example_day().values()))
    day: dict[str, Any] = {"arrival_rates": rates, "service_rate": "60/218"}

    def both(**targets: Any) -> tuple[Any, Any]:
        each = derive.staff(law, arrival_rate=rates, service_rate="60/218", regime="qed", **targets)
        return derive.plan(law, **day, regime="qed", **targets).servers, each.servers

    whole, each = both(abandon=0.01)
    hourly, daily = (
        verify.exact_array(law, arrival_rate=rates, service_rate=60 / 218, servers=n).abandon
        for n in (each, whole)
    )
    # The conclusions would hold for other bounds too. They are about plans that deliver this one.
    on_target = all(0.009 < np.average(p, weights=rates) <= 0.01 for p in (hourly, daily))
    saved = each.sum() - whole.sum()
    yield holds(
        "Example 2.1 global saving is small",
        "0.3%",
        f"{saved / each.sum():.1%}",
        on_target and 0 < saved < each.sum() / 100,
    )
    busy = rates > np.median(rates)
    heavy, light = (whole - each)[busy].sum(), (whole - each)[~busy].sum()
    yield holds(
        "Example 2.1 servers move to busy hours",
        "more, and fewer",
        f"{heavy:+d} and {light:+d}",
        on_target and heavy > 0 > light,
    )
    worst = f"{np.max(hourly):.1%} and {np.max(daily):.1%}"
    yield holds(
        "Example 2.1 worst P{Ab}, local and global",
        "global is worse, at night",
        worst,
        on_target and np.max(daily) > 2 * np.max(hourly) and not busy[np.argmax(daily)],
    )
    whole_2, each_2 = both(abandon=0.01, delay=0.3)
    added = f"{whole_2.sum() - whole.sum()} and {each_2.sum() - each.sum()}"
    yield holds(
        "Example 2.1 servers for P{W>0} <= 30%",
        "none, and a few",
        added,
        np.array_equal(whole, whole_2) and 0 < each_2.sum() - each.sum() < each.sum() / 100,
    )
    best = verify.optimal_plan(law, **day, delay=0.3)
    share = best.saving / best.by_interval.cost
    yield holds(
        "Remark 2.3 saving on a delay target",
        "significant",
        f"{share:.0%}",
        share > 0.1 and np.any(best.servers == 0),
    )
