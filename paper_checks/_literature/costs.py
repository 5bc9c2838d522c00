"""The cheapest staffing, under a known arrival rate and an uncertain one."""

from functools import partial
from typing import Any

import sympy
from scipy import stats
from sympy import Rational

import derive
import verify
from derive.symbols import R, beta
from paper_checks._literature.evidence import (
    DERIVED,
    Step,
    Steps,
    confirmed,
    figure,
    planted,
    result,
)
from paper_checks._literature.notation import ERLANG_C, LOMAX, C


def _prices(wait_cost: str) -> dict[str, Any]:
    return {"server_cost": 1, "abandon_cost": 0, "wait_cost": wait_cost, "service_rate": 1}


def _same(name: str, ours: object, stated: object) -> Step:
    return Step(DERIVED, bool(ours == stated), f"{name} is {ours}, against {stated}")


@result("Borst, Mandelbaum & Reiman 2004", "dimensioning")
def dimensioning() -> Steps:
    """For Erlang C, n + r*lambda*wait is least at R + y*sqrt(R) + O(1), where y minimises
    y + r*C(y)/y. For r = 1, y = 0.841991, and n* = 108.4734 at R = 100."""
    prices = _prices("1")
    grade = sympy.nsolve((beta + C / beta).rewrite(sympy.erfc).diff(beta), beta, 1)
    yield figure("0.841991", grade)
    judge = partial(verify.cost_rate, ERLANG_C, **prices, remainder=0)
    yield confirmed(judge(formula=f"R + {grade:.10f}*sqrt(R)"))
    yield planted("a grade of 5/6", judge(formula="R + 5*sqrt(R)/6"))
    yield figure("108.4734", verify.cheapest(ERLANG_C, arrival_rate=100, **prices).fractional)
    yield figure("0.841991", derive.cost_rule(ERLANG_C, **prices).parameters["beta"], DERIVED)


@result("Bassamboo & Randhawa 2010", "the regime follows the hazard")
def regime_by_hazard() -> Steps:
    """Minimise n + c*lambda*wait. A falling hazard can put the optimum in ED, where hazard(w) = c:
    for c = 1.5, gamma* = 7/16 and the least cost is 0.9375*R + 3/8 + o(1). A rising one puts it in
    QED: uniform(0, 2) with c = 3 has beta* = 0.797531, and costs R + 1.312558*sqrt(R) + O(1)."""
    prices = _prices("3/2")
    judge = partial(verify.cost_rate, LOMAX, **prices)
    yield confirmed(judge(formula="(1 - 7/16)*R", remainder=0))
    yield confirmed(judge(quantity="cost", formula="15*R/16 + 3/8", remainder=-1))
    yield planted("3/4 for 3/8", judge(quantity="cost", formula="15*R/16 + 3/4", remainder=-1))
    rule = derive.cost_rule(LOMAX, order=2, **prices)
    yield _same("the optimum", (rule.regime, rule.parameters), ("ed", {"gamma": Rational(7, 16)}))
    yield _same("the least cost", rule.cost.expr, 15 * R / 16 + Rational(3, 8))
    law, prices = "uniform(0, 2)", _prices("3")
    judge = partial(verify.cost_rate, law, **prices, remainder=0)
    yield confirmed(judge(formula="R + 0.797531*sqrt(R)"))
    yield confirmed(judge(quantity="cost", formula="R + 1.312558*sqrt(R)"))
    rule = derive.cost_rule(law, **prices)
    yield _same("the regime", rule.regime, "qed")
    yield figure("0.797531", rule.parameters["beta"], DERIVED)
    yield figure("1.312558", rule.cost.terms[1].subs(R, 1), DERIVED)


@result("Bassamboo, Randhawa & Zeevi 2010", "the newsvendor")
def newsvendor() -> Steps:
    """For Erlang-A, c*n + E[Lambda*(k*wait + p*abandon)] is least where P{Lambda > n} =
    c/(p + k/theta). With Lambda uniform on (R/2, 3*R/2), theta = 3, c = 1/3 and k = p = 1, that is
    1.25*R. At R = 100 and 1000 the optima are 125 and 1249, and cost 47.165322 and 459.714546."""
    law, noise = "exponential(rate=3)", stats.uniform(-1, 2)
    prices: dict[str, Any] = {"server_cost": "1/3", "abandon_cost": 1, "wait_cost": 1}
    rate: dict[str, Any] = {"exponent": 1, "sigma": "1/2", "noise": noise, "service_rate": 1}
    judge = partial(verify.uncertain_rate, law, **rate, **prices, remainder=0)
    yield confirmed(judge(formula="5*R/4"))
    yield planted("no cost of waiting in the fractile", judge(formula="7*R/6"))
    for load, servers, cost in ((100, "125", "47.165322"), (1000, "1249", "459.714546")):
        best = verify.cheapest(
            law, arrival_rate=stats.uniform(load / 2, load), service_rate=1, **prices
        )
        yield figure(servers, best.servers)
        yield figure(cost, best.cost)
    rule = derive.uncertain(law, 1, noise).cheapest(**prices).expr
    values = {"sigma": Rational(1, 2), "mu": 1, "R": R}
    yield _same("the rule", rule.subs({s: values[s.name] for s in rule.free_symbols}), 5 * R / 4)


RESULTS = (dimensioning, regime_by_hazard, newsvendor)
