"""The paper's o(.) terms as proved bounds: its own formulas, on the laws of its Section 6."""

from collections.abc import Iterator

import sympy
from sympy import Expr, Rational, sqrt

import derive
import verify
from derive._core.display import figure, power_of_load
from derive.symbols import R, T, alpha, delta, gamma, mu, x
from paper_checks._findings import OUTSIDE, PROVED, Finding, holds
from paper_checks._typed import (
    LAWS,
    UNIFORM,
    G,
    Gbar,
    H,
    P_a,
    P_w,
    W,
    delta_star,
    g,
    g0,
    lam,
)

_MIN_LOAD = 10
_SERVICE = Rational(1, 3)
_HALF = Rational(1, 2)
_QED = {"beta": _HALF, "t": _HALF}
_GAMMA, _DEADLINE, _TAIL = Rational(1, 5), Rational(1, 3), Rational(1, 5)


def _bound(claim: str, stated: str, proof: verify.Proof, power: Expr, note: str = "") -> Finding:
    ours = f"<= {figure(proof.constant)}*{power_of_load(power)}" if proof else proof.reason
    return holds(claim, stated, ours, proof, PROVED, note)


def _proof(
    law: str, regime: str, measure: str, typed: Expr, power: Expr, **at: Expr
) -> verify.Proof:
    claim = {"formula": typed, "remainder": power, "min_load": _MIN_LOAD}
    return verify.prove(law, regime, measure, at={"mu": _SERVICE, **at}, **claim)


def _note(parameters: str) -> str:
    loads = f"every real R >= {_MIN_LOAD}"
    return f"this regime's bounds hold for {loads}, at mu = {_SERVICE}, {parameters}."


def qed() -> Iterator[Finding]:
    note = _note(", ".join(f"{name} = {value}" for name, value in _QED.items()))
    claims = (
        ("(4.9)", "delay", P_w, "o(1)", -_HALF),
        ("(4.10)", "abandon", P_a * P_w / sqrt(lam), "o(1/sqrt(R))", -sympy.S.One),
        ("(4.11)", "wait", P_a * P_w / (g0 * sqrt(lam)), "o(1/sqrt(R))", -sympy.S.One),
        ("(4.12)", "tail", W * P_w, "o(1)", -_HALF),
    )
    for number, measure, typed, stated, power in claims:
        for name, law in LAWS.items():
            own = typed.subs(g0, derive.patience(law).density.subs(x, 0))
            proof = _proof(law, "qed", measure, own, power, **_QED)
            yield _bound(f"{number} error, {name}", stated, proof, power, note)
            note = ""


def ed() -> Iterator[Finding]:
    note, power = _note(f"gamma = {_GAMMA}"), -sympy.S.One
    for name, text in LAWS.items():
        law = derive.patience(text)
        typed = law.truncated_mean.subs(x, law.quantile.subs(gamma, _GAMMA))
        proof = _proof(text, "ed", "wait", typed, power, gamma=_GAMMA)
        yield _bound(f"(4.18) error, {name}", "o(1)", proof, power, note)
        note = ""


def _for_law(typed: Expr, text: str, deadline: Expr) -> Expr:
    law = derive.patience(text)
    functions = {Gbar(T): law.survival, g(T): law.density, H(T): law.truncated_mean}
    values = {generic: own.subs(x, deadline) for generic, own in functions.items()}
    return typed.xreplace(values).subs({alpha: _TAIL, mu: _SERVICE})


def ed_qed() -> Iterator[Finding]:
    note = _note(f"T = {_DEADLINE}, alpha = {_TAIL}, delta = delta* of (4.25)")
    claims = (
        (2, "tail", alpha, "o(1)", -_HALF),
        (3, "abandon", G(T) - delta / sqrt(R), "o(1/sqrt(R))", -sympy.S.One),
        (4, "wait", H(T) - delta * Gbar(T) / (sqrt(R) * g(T)), "o(1/sqrt(R))", -sympy.S.One),
    )
    for number, measure, typed, stated, power in claims:
        for name, law in LAWS.items():
            own, grade = (_for_law(formula, law, _DEADLINE) for formula in (typed, delta_star))
            proof = _proof(law, "ed_qed", measure, own, power, T=_DEADLINE, delta=grade)
            yield _bound(f"Theorem 4.3 ({number}) error, {name}", stated, proof, power, note)
            note = ""
    end = derive.patience(UNIFORM).breakpoints[-1]
    beyond = _proof(
        UNIFORM, "ed_qed", "abandon", 1 - delta / sqrt(R), -sympy.S.One, T=end + 1, delta=_HALF
    )
    yield holds(
        f"Theorem 4.3 error, uniform, T > {end}",
        "assumes g(T) > 0",
        beyond.verdict,
        beyond.verdict == "not proved",
        OUTSIDE,
        f"{beyond.reason}. No caller is so patient, and the theorem does not apply either.",
    )
