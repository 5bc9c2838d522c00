"""A sequence of queues: a regime's scaling at given parameters.

The scalings are stated here a second time on purpose, so that a slip in the engine's own cannot
reach both sides of a check.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Rational, S

from derive import symbols
from derive._errors import AssumptionError, InputError
from derive._kernels.compiled import rough_function
from derive._kernels.kernel import kind_of
from derive._limits import brief, suggestion
from derive._numbers import as_float, constant
from derive._regimes.entry import derived
from derive._staffing.reach import breaks
from derive._symbolic.signs import sign
from derive._symbolic.trees import power, substitute
from derive.laws._patience import Patience
from derive.laws._spec import patience
from verify._precise_law import precise_law

PARAMETERS = {
    "qed": ("beta", "t"),
    "ed": ("gamma", "T"),
    "ed_qed": ("delta", "T"),
    "qd": ("gamma", "T"),
}
_LEVELS = (0.3, 0.2, 0.45, 0.6, 0.1, 0.75, 0.9)


@dataclass(frozen=True)
class Setting:
    law: Patience
    regime: str
    scaling: str
    at: Mapping[str, Expr]

    def servers(self, load: Expr) -> Expr:
        at = self.at
        if self.regime == "qed":
            top = (
                S.Half
                if self.scaling == "standard"
                else derived("qed", self.law, 1, "critical")._top
            )
            return load + at["beta"] * power(load, top)
        if self.regime == "ed_qed":
            return precise_law(self.law).exact_survival(at["T"]) * load + at["delta"] * sympy.sqrt(
                load
            )
        return (1 - at["gamma"] if self.regime == "ed" else 1 + at["gamma"]) * load

    def queue(self, load: Expr) -> tuple[Expr, Expr, Expr]:
        """Arrival rate, service rate and deadline."""
        arrival = load * self.at["mu"]
        return (
            arrival,
            self.at["mu"],
            self.at["t"] / sympy.sqrt(arrival) if self.regime == "qed" else self.at["T"],
        )

    def exists(self, load: Expr) -> bool:
        """Whether the queue at this load has servers, and is stable."""
        return sign(self.servers(load) - load * self.law.never_leave) == 1


def given_values(law: Any, at: Mapping[Any, Any] | None) -> tuple[Patience, dict[str, Expr]]:
    """The law with its parameters bound, and exact values for every other name."""
    law = patience(law)
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f'at must be a mapping such as {{"mu": 1, "beta": 0.5}}, not {brief(at)}')
    values = {}
    for key, value in (at or {}).items():
        standard = str(key) in symbols.__all__
        values[str(key)] = constant(
            value, str(key), kind_of(getattr(symbols, str(key))) if standard else "real"
        )
    if "R" in values:
        raise InputError("the check chooses the loads itself; leave R out of at")
    own = {symbol.name: values[symbol.name] for symbol in law.parameters if symbol.name in values}
    return law.subs(own) if own else law, values


def require_known(values: Mapping[str, Expr], known: set[str]) -> None:
    for name in sorted(values.keys() - known):
        raise InputError(
            f"this check has no parameter {name}{suggestion(name, known)}; "
            f"it has {', '.join(sorted(known))}"
        )


def setting_of(law: Patience, regime: str, scaling: str, given: Mapping[str, Expr]) -> Setting:
    """Fill in the parameters not given, at a place where the law is smooth if it has one."""
    law._require_numbers()
    at = {"mu": S.One, **given}
    if regime == "qed":
        falls = scaling == "critical" and derived("qed", law, 1, scaling)._required_sign < 0
        defaults = {"beta": -S.Half if falls else S.Half, "t": sympy.Rational(3, 4)}
    else:
        level, time = smooth_place(law)
        defaults = {
            "gamma": level if regime == "ed" else Rational(1, 5),
            "delta": S.Half,
            "T": time,
        }
        if regime == "ed":
            defaults["T"] = two_digits(_quantile(law, as_float(at.get("gamma", level))) / 2)
    at = {"mu": at["mu"]} | {name: defaults[name] for name in PARAMETERS[regime]} | at
    if regime == "ed_qed" and "alpha" in given:
        star = derived("ed_qed", law, 1).staffing("tail")
        star.kernel().checked_point({"R": 1, "mu": at["mu"], "T": at["T"], "alpha": at["alpha"]})
        bound = {getattr(symbols, name): at[name] for name in ("mu", "T", "alpha")}
        at["delta"] = given.get("delta", substitute(derived("ed_qed", law, 1).delta_star, bound))
    if regime == "ed" and sign(1 - law.never_leave - at["gamma"]) != 1:
        raise AssumptionError(
            f"the ED regime needs gamma < {1 - law.never_leave}, not {at['gamma']}"
        )
    return Setting(law, regime, scaling, at)


def two_digits(value: float) -> Expr:
    return Rational(f"{value:.2g}") if 0 < value < np.inf else S.One


def _quantile(law: Patience, level: float) -> float:
    return float(breaks(law).quantile(level)) if level < as_float(1 - law.never_leave) else np.inf


def smooth_place(law: Patience) -> tuple[Expr, Expr]:
    """A level of the cdf and a time near its quantile, inside a piece with a positive density."""
    return next(_smooth_places(law), (Rational(3, 10), S.One))


def _smooth_places(law: Patience) -> Iterator[tuple[Expr, Expr]]:
    live = [piece for piece in law._pieces if not piece.is_flat]
    ranges = [(piece, as_float(1 - piece.first), as_float(1 - piece.last)) for piece in live]
    wanted = [
        (piece, level)
        for level in _LEVELS
        for piece, low, high in ranges
        if low + (high - low) / 8 < level < high - (high - low) / 8
    ]
    for piece, level in [*wanted, *((piece, (low + high) / 2) for piece, low, high in ranges)]:
        start, end = as_float(piece.start), as_float(piece.end) if piece.end.is_finite else np.inf
        for digits in range(2, 12):
            share, time = (
                Rational(f"{level:.{digits}g}"),
                Rational(f"{_quantile(law, level):.{digits}g}"),
            )
            places = np.array([float(time), _quantile(law, float(share))])
            margin = min(end - start, places[1]) / 16 if end < np.inf else (places[1] - start) / 2
            if np.all(
                (start + margin < places)
                & (places < end - margin)
                & (rough_function(piece.density)(places) * places > 1e-6)
            ):
                yield share, time
                break
