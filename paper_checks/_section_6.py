"""Every number in Section 6. Times are in minutes."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import sympy
from sympy import Rational, sqrt

import derive
import verify
from derive.symbols import R, x
from paper_checks._findings import MISPRINT, Finding, equal, formula, holds, number
from paper_checks._typed import HYPEREXPONENTIAL, LAWS, P_a, P_w, beta_hat, g0, lam

SMALL: dict[str, Any] = {"arrival_rate": 20, "service_rate": Fraction(1, 3)}
LARGE: dict[str, Any] = {"arrival_rate": 400, "service_rate": Fraction(1, 3)}
TARGETS: dict[str, dict[str, Any]] = {
    "2%": {"abandon": 0.02},
    "5 s": {"wait": Fraction(5, 60)},
    "90/20": {"tail": 0.1, "deadline": Fraction(20, 60)},
    "10%": {"abandon": 0.1},
    "20 s": {"wait": Fraction(20, 60)},
    "80/20": {"tail": 0.2, "deadline": Fraction(20, 60)},
}


def servers(method: str, law: str, queue: dict[str, Any], target: str) -> int:
    if method == "exact":
        return int(verify.optimal(LAWS[law], **queue, **TARGETS[target]).servers)
    return int(derive.staff(LAWS[law], **queue, **TARGETS[target], regime=method).servers)


def _levels(
    where: str, queue: dict[str, Any], printed: dict[tuple[str, str], dict[str, str]]
) -> Iterator[Finding]:
    for (law, target), values in printed.items():
        for method, value in values.items():
            yield number(
                f"{where} {law}, {target}, {method}", value, servers(method, law, queue, target)
            )


def section_6_1() -> Iterator[Finding]:
    yield number("6.1 offered load", "60", SMALL["arrival_rate"] / SMALL["service_rate"])
    for target, (level, grade) in {
        "2%": ("67", "0.79"),
        "5 s": ("62", "0.14"),
        "90/20": ("61", "0.04"),
    }.items():
        rule = derive.staff(HYPEREXPONENTIAL, **SMALL, **TARGETS[target], regime="qed")
        yield number(f"6.1 hyperexponential, {target}, beta*", grade, rule.parameters["beta"])
        yield from _levels(
            "6.1", SMALL, {("hyperexponential", target): {"qed": level, "exact": level}}
        )
    yield from _levels(
        "6.1",
        SMALL,
        {
            ("uniform", "2%"): {"qed": "64", "exact": "64"},
            ("uniform", "5 s"): {"qed": "66", "exact": "66"},
        },
    )
    for method in ("qed", "exact"):
        ninety, eighty = (
            servers(method, "uniform", SMALL, target) for target in ("90/20", "80/20")
        )
        note = f"Example 6.1 has 66 for the same case; {eighty} answers 80% within 20 s."
        yield holds(
            f"6.1 uniform, 90/20, {method}",
            "63",
            str(ninety),
            (ninety, eighty) == (66, 63),
            MISPRINT,
            note,
        )
    for name, density in (("hyperexponential", Rational(3, 5)), ("uniform", Rational(1, 6))):
        law = derive.patience(LAWS[name])
        yield holds(
            f"6.1 {name} g(0)",
            str(density),
            str(law.density.subs(x, 0)),
            law.density.subs(x, 0) == density,
        )
        yield number(f"6.1 {name} mean patience", "3", law.mean)


def section_6_2() -> Iterator[Finding]:
    yield number("6.2 offered load", "1,200", LARGE["arrival_rate"] / LARGE["service_rate"])
    printed = {
        ("hyperexponential", "10%"): {"ed": "1,080", "exact": "1,081"},
        ("hyperexponential", "20 s"): {"ed": "972", "exact": "972"},
        ("uniform", "10%"): {"ed": "1,080", "exact": "1,081"},
        ("uniform", "20 s"): {"ed": "1,132", "exact": "1,132"},
    }
    yield from _levels("6.2", LARGE, printed)


def section_6_3() -> Iterator[Finding]:
    printed = {
        ("exponential", "80/20"): {"ed_qed": "1,099", "exact": "1,100"},
        ("uniform", "80/20"): {"ed_qed": "1,153", "exact": "1,153"},
        ("hyperexponential", "80/20"): {"ed_qed": "1,020", "exact": "1,021"},
    }
    yield from _levels("6.3", LARGE, printed)


def section_6_4() -> Iterator[Finding]:
    yield from _levels("Ex. 6.1", SMALL, {("hyperexponential", "2%"): {"ed": "59", "exact": "67"}})
    delivered = verify.exact(
        HYPEREXPONENTIAL, **SMALL, servers=servers("ed", "hyperexponential", SMALL, "2%")
    ).abandon
    yield number("Ex. 6.1 P{Ab} of the ED rule, in %", "6.7", 100 * delivered)
    small = {
        ("exponential", "90/20"): {"ed_qed": "63", "qed": "64", "exact": "64"},
        ("uniform", "90/20"): {"ed_qed": "64", "qed": "66", "exact": "66"},
        ("hyperexponential", "90/20"): {"ed_qed": "61", "qed": "61", "exact": "61"},
    }
    yield from _levels("Ex. 6.1", SMALL, small)
    large = {(law, "10%"): {"qed": "1,081", "exact": "1,081"} for law in LAWS} | {
        ("exponential", "20 s"): {"qed": "1,067", "exact": "1,067"},
        ("uniform", "20 s"): {"qed": "1,134", "exact": "1,132"},
        ("hyperexponential", "20 s"): {"qed": "961", "exact": "972"},
        ("hyperexponential", "80/20"): {"qed": "1,000", "exact": "1,021"},
    }
    yield from _levels("Ex. 6.2", LARGE, large)
    qed, mixed = (
        servers(method, "hyperexponential", LARGE, "80/20") for method in ("qed", "ed_qed")
    )
    note = (
        f"{qed:,} is the QED value, as the sentence says; the ED+QED value is {mixed:,}, "
        "as in Section 6.3."
    )
    yield holds(
        "Ex. 6.2 the label n*_ED+QED",
        "1,000",
        f"{mixed:,}",
        (qed, mixed) == (1000, 1020),
        MISPRINT,
        note,
    )
    yield from _remark_6_1()


def _remark_6_1() -> Iterator[Finding]:
    expansion = derive.qed()
    abandon = expansion["abandon"].expr
    note = (
        "its display leaves out the factor P_w of (4.10). "
        "That tends to 1 in the overload at issue, so the argument stands."
    )
    yield holds(
        "Remark 6.1 the QED P{Ab}",
        "P_a/sqrt(lambda)",
        "P_w times that",
        equal(abandon, P_w * P_a / sqrt(lam)),
        MISPRINT,
        note,
    )
    # Under heavy overload h(beta-hat) vanishes.
    hazard = next(node for node in abandon.atoms(sympy.Function) if equal(node.args[0], beta_hat))
    yield formula(
        "Remark 6.1 its limit in overload",
        (R - expansion.servers) / R,
        abandon.subs(hazard, 0),
        "(R - n)/R",
    )
    # A slip that the two measures share would cancel in their ratio.
    both = (abandon, g0 * expansion["wait"].expr)
    yield holds(
        "Remark 6.1 P{Ab} = g0 E[W] in QED",
        "g0 E[W]",
        "each against (4.10)",
        all(equal(side, P_w * P_a / sqrt(lam)) for side in both),
    )
    exact = verify.exact(LAWS["exponential"], **LARGE, servers=1067)
    ratio = float(exact.abandon / exact.wait)
    yield holds(
        "Remark 6.1 exact P{Ab}/E[W], Erlang-A",
        "theta = 1/3",
        f"{ratio:.12f}",
        abs(3 * ratio - 1) < 1e-12,
    )
