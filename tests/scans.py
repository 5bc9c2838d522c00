"""A proof's error at one load, for the tests and the benchmarks."""

import mpmath
import sympy
from sympy import Rational

import derive
import verify
from derive.symbols import x

MEASURES = ("delay", "abandon", "wait", "tail", "service_level")
THIRD, HALF = Rational(1, 3), Rational(1, 2)
AT = {
    "qed": {"mu": THIRD, "beta": HALF, "t": HALF},
    "ed": {"mu": THIRD, "gamma": Rational(1, 5), "T": Rational(1, 4)},
    "ed_qed": {"mu": THIRD, "delta": HALF, "T": Rational(3, 5)},
}


def scaled_error(law, regime, proof, at, load):
    """By `verify.exact` and sympy, neither of which has a part in a proof."""
    load, root = sympy.S(load), sympy.sqrt(load)
    if regime == "qed":
        servers, deadline = load + at["beta"] * root, at["t"] / sympy.sqrt(load * at["mu"])
    else:
        deadline = at["T"]
        staying = derive.patience(law).survival.subs(x, deadline)
        servers = staying * load + at["delta"] * root if "delta" in at else (1 - at["gamma"]) * load
    queue = dict(arrival_rate=load * at["mu"], service_rate=at["mu"], servers=servers)
    digits = 12 - int(proof.power * mpmath.log10(load))
    exact = verify.exact(law, **queue, deadline=deadline, digits=digits)[proof.measure]
    values = {symbol: {**at, "R": load}[symbol.name] for symbol in proof.formula.free_symbols}
    formula = proof.formula.subs(values).evalf(digits + 10)
    return float(abs(sympy.Float(exact, digits + 10) - formula) * load ** -Rational(proof.power))
