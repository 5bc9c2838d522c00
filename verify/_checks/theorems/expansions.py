"""The rate of each measure's expansion: (4.9)-(4.12), (4.18), Theorem 4.3, and beyond the paper."""

from dataclasses import replace

from sympy import Expr, oo

from derive.laws._patience import Patience
from verify._checks.rates.points import service_rates
from verify._checks.rates.question import Question
from verify._checks.rates.scales import first_power
from verify._checks.results import Check, combined

_CLAIMS = {
    "qed": {
        "delay": "(4.9)",
        "abandon": "(4.10)",
        "wait": "(4.11)",
        "tail": "(4.12)",
        "service_level": "",
    },
    "critical": {"delay": "", "abandon": "", "wait": ""},
    "ed": {"abandon": "Section 4.3", "wait": "(4.18)", "tail": "(4.22)"},
    "ed_qed": {
        "tail": "Theorem 4.3 (1=>2)",
        "abandon": "Theorem 4.3 (1=>3)",
        "wait": "Theorem 4.3 (1=>4)",
        "service_level": "",
    },
    "qd": {"delay": "Remark 2.2", "abandon": "Remark 2.2", "wait": "Remark 2.2"},
}


def expansion_checks(law: Patience, service_rate: Expr, order: int, family: str) -> list[Check]:
    """``family`` is a regime, or "critical" for the QED regime under its other scaling."""
    power = first_power(law)
    if family == "critical" and power in (None, 0, 1, oo):
        return []
    regime, scaling = ("qed", "critical") if family == "critical" else (family, "standard")
    rates = service_rates(law, service_rate)

    def at_two_points(question: Question) -> Check:
        return combined([question.check({"mu": rates[-index]}, index) for index in (0, 1)])

    # The highest order goes first, since the others can use its exact values.
    found = {
        (measure, k): at_two_points(Question(law, regime, measure, k, scaling))
        for k in range(order, 0, -1)
        for measure in _CLAIMS[family]
    }
    in_paper = family != "qed" or power == 1
    return [
        replace(check, name=f"{source * in_paper} {check.name}".strip())
        for measure, source in _CLAIMS[family].items()
        for check in (found[measure, k] for k in range(1, order + 1))
    ]
