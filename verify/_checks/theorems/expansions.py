"""The rate of each measure's expansion: (4.9)-(4.12), (4.18), Theorem 4.3, and beyond the paper."""

from dataclasses import replace

from sympy import Expr, oo

from derive._model import (
    ABANDON,
    CRITICAL_QED,
    DELAY,
    ED,
    ED_QED,
    QD,
    QED,
    SERVICE_LEVEL,
    TAIL,
    WAIT,
    Patience,
    Regime,
)
from verify._checks.rates.growth import Growth
from verify._checks.rates.points import service_rates
from verify._checks.rates.question import Question
from verify._checks.rates.scales import first_power
from verify._checks.rates.wording import MeasureText
from verify._checks.results import Check, combined

# The measures that a report checks under each scaling, and where the paper states them.
_CLAIMS = {
    QED: {DELAY: "(4.9)", ABANDON: "(4.10)", WAIT: "(4.11)", TAIL: "(4.12)", SERVICE_LEVEL: ""},
    CRITICAL_QED: {DELAY: "", ABANDON: "", WAIT: ""},
    ED: {ABANDON: "Section 4.3", WAIT: "(4.18)", TAIL: "(4.22)"},
    ED_QED: {
        TAIL: "Theorem 4.3 (1=>2)",
        ABANDON: "Theorem 4.3 (1=>3)",
        WAIT: "Theorem 4.3 (1=>4)",
        SERVICE_LEVEL: "",
    },
    QD: {DELAY: "Remark 2.2", ABANDON: "Remark 2.2", WAIT: "Remark 2.2"},
}


def expansion_checks(law: Patience, service_rate: Expr, order: int, scaling: Regime) -> list[Check]:
    power = first_power(law)
    if scaling.is_critical and power in (None, 0, 1, oo):
        return []
    rates = service_rates(law, service_rate)

    def at_two_points(question: Question) -> Check:
        return combined([question.check({"mu": rates[-index]}, index) for index in (0, 1)])

    # The highest order goes first, since the others can use its exact values.
    found = {
        (measure, k): at_two_points(Question(law, Growth.of(scaling), MeasureText(measure.name), k))
        for k in range(order, 0, -1)
        for measure in _CLAIMS[scaling]
    }
    in_paper = scaling is not QED or power == 1
    return [
        replace(check, name=f"{source * in_paper} {check.name}".strip())
        for measure, source in _CLAIMS[scaling].items()
        for check in (found[measure, k] for k in range(1, order + 1))
    ]
