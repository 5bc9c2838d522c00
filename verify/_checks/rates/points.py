"""Values for the parameters that a check leaves open.

They are in the law's own unit of time, and unremarkable: a formula that lacks a parameter, or has
it in the wrong place, can be right where the parameter is 1, or half of another.
"""

import math
import random
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from itertools import islice

import numpy as np
import sympy
from sympy import Expr, Rational

from derive import symbols
from derive._asymptotics import derived
from derive._core import (
    AssumptionError,
    InputError,
    Number,
    as_float,
    brief,
    constant,
    kind_of,
    substitute,
    suggestion,
)
from derive._core.floats import rough_function
from derive._model import (
    ED_QED,
    TAIL,
    Patience,
    Patient,
    Peak,
    Regime,
    Scaling,
    alone,
    concrete_law,
    pieces_of,
    rough_law,
)
from verify._checks.rates.growth import Growth
from verify._checks.rates.powers import terms_of
from verify._checks.rates.scales import first_power, origin_scale, time_scale, typical_law
from verify._checks.rates.settings import Setting, typical_rate

# Each holds one value for each point, in the order in which the points are tried.
_SERVICE = (0.613, 1.87, 0.349, 2.63, 0.827, 1.39)
_GRADES = (0.59, -0.83, 1.27, -0.37, 0.23, -1.49)
_SHARES = (0.47, 0.79, 0.29, 0.67, 0.13, 0.89)
_LEVELS = (0.31, 0.53, 0.19, 0.43, 0.71, 0.11)
_SYMBOLS = (2.3, 0.41, 3.7, 0.73, 5.9, 0.17, 1.7, 8.3, 0.29, 13.1, 0.061, 4.3)
_POWERS = tuple(Rational(p) for p in ("2/3", "1/4", "3/4", "1/3", "3/5", "2/5"))
MOST_POINTS = len(_SERVICE)
_LAW_TRIALS = 60


def named_values(at: object) -> dict[str, Number]:
    """The values by name, as they were given."""
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f'at must be a mapping such as {{"mu": 1, "beta": 0.5}}, not {brief(at)}')
    values = {str(key): value for key, value in (at or {}).items()}
    if "R" in values:
        raise InputError("the check chooses the loads itself", "leave R out of at")
    return values


def given_values(
    at: Mapping[str, Number], known: set[str], kinds: Mapping[str, sympy.Symbol]
) -> dict[str, Expr]:
    """Exact values by name. A symbol among the ``kinds`` tells which sign its value may have."""
    kinds = {**{name: getattr(symbols, name) for name in symbols.__all__}, **kinds}
    values = {
        name: constant(value, name, kind_of(kinds[name]) if name in kinds else "real")
        for name, value in at.items()
    }
    for name in sorted(values.keys() - known):
        raise InputError(
            f"this check has no parameter {name}{suggestion(name, known)}",
            f"it has {', '.join(sorted(known)) or 'none'}",
        )
    return values


def unremarkable(value: float, digits: int = 3) -> Expr:
    """A decimal near the value. Its digits spell a prime, so no two are in a simple ratio."""
    mantissa, _, exponent = f"{abs(value):.{digits - 1}e}".partition("e")
    prime = sympy.nextprime(int(mantissa.replace(".", "")) - 1)
    return int(math.copysign(prime, value)) * Rational(10) ** (int(exponent) - digits + 1)


def two_digits(value: float) -> Expr:
    return Rational(f"{value:.2g}")


def service_rate_for(law: Patience, index: int) -> Expr:
    """A service rate that makes service and patience of like length."""
    return unremarkable(_SERVICE[index] / (time_scale(law) or 1))


def service_rates(law: Patience, given: Expr) -> tuple[Expr, ...]:
    """A service rate of 1 would hide a misplaced mu, so another goes with it."""
    return (given, service_rate_for(law, 1)) if given == 1 else (given,)


def setting_of(
    law: Patience,
    growth: Growth,
    given: Mapping[str, Expr],
    index: int,
    names: Collection[str] = (),
) -> Setting:
    """The queues at the point of that ``index``. ``names`` are further symbols to give values."""
    free = {*given, *names} - {symbol.name for symbol in law.parameters}
    law, at = _concrete(law, given, index)
    typical, regime = typical_law(law), growth.regime
    scaling = growth.scaling_for(typical)
    if regime is None:
        at = _scaling_values(law, scaling, at, index)
    else:
        at = _regime_values(typical, regime, at, index)
    # In the ED+QED regime alpha is the tail's bound, unless the law has taken the name.
    if regime and regime.peak is Peak.DEADLINE and "alpha" in free:
        at.setdefault("alpha", bound_for(typical, at["T"], index))
        at["delta"] = given["delta"] if "delta" in given else _delta_star(law, at)
    for place, name in enumerate(sorted(set(names) - at.keys())):
        at[name] = unremarkable(_SYMBOLS[(index + 2 * place) % len(_SYMBOLS)] * 1.19 ** (place + 1))
    return Setting(law, scaling, at, regime)


def bound_for(law: Patience, deadline: Expr | None, index: int) -> Expr:
    """A probability below that of being patient until the deadline."""
    patient = 1 if deadline is None else as_float(pieces_of(law).survival_at(deadline))
    return unremarkable(_LEVELS[index] * patient)


def _regime_values(
    law: Patience, regime: Regime, given: Mapping[str, Expr], index: int
) -> dict[str, Expr]:
    at = {"mu": given.get("mu") or service_rate_for(law, index), **given}
    chosen = _origin_values if regime.peak is Peak.ORIGIN else _fluid_values
    values = chosen(law, regime, at, index)
    return {"mu": at["mu"]} | {name: values[name] for name in regime.parameters} | at


def _scaling_values(
    law: Patience, scaling: Scaling, given: Mapping[str, Expr], index: int
) -> dict[str, Expr]:
    """A value for each symbol, by the part that it plays. Real ones alternate in sign."""
    typical, at = typical_law(law), dict(given)
    raised = sympy.Tuple(*(p.exp for p in sympy.Tuple(*scaling.formulas).atoms(sympy.Pow)))
    times = sympy.Tuple(scaling.deadline, *scaling.servers.atoms(Patient))
    share = terms_of(scaling.servers).get(sympy.S.One, sympy.S.Zero)
    # The rate goes first, since a law in which nobody leaves has no time of its own.
    ordered = sorted(scaling.symbols, key=lambda symbol: not scaling.service_rate.has(symbol))
    used: Counter[str] = Counter()
    for symbol in (symbol for symbol in ordered if symbol.name not in at):
        parts = {"power": raised, "rate": scaling.service_rate, "time": times, "share": share}
        part = next((name for name, where in parts.items() if where.has(symbol)), "grade")
        turn, factor = (index + 2 * used[part]) % MOST_POINTS, 1.19 ** used[part]
        used[part] += 1
        if part == "power":
            value = _POWERS[turn]
        elif part == "rate":
            value = unremarkable(as_float(service_rate_for(typical, turn)) * factor)
        elif part == "time":
            rate = typical_rate(scaling.given(at).service_rate, law)
            value = _time_for(typical, rate, turn)
        elif part == "share":
            value = smooth_place(typical, turn)[0] * (-1 if _GRADES[turn] < 0 else 1)
        else:
            value = unremarkable(_GRADES[turn] * factor)
        at[symbol.name] = abs(value) if symbol.is_nonnegative else value
    return {symbol.name: at[symbol.name] for symbol in ordered} | at


def _time_for(law: Patience, service_rate: Expr, index: int) -> Expr:
    if time_scale(law) is None:
        return unremarkable(_SHARES[index] / as_float(service_rate))
    return smooth_place(law, index)[1]


def _open_symbols(law: Patience) -> list[str]:
    return [symbol.name for symbol in law.parameters if symbol.name != "R"]


def _concrete(
    law: Patience, given: Mapping[str, Expr], index: int
) -> tuple[Patience, dict[str, Expr]]:
    """The law with all its symbols but R bound, and the given values with those chosen for it."""
    own = {name: given[name] for name in _open_symbols(law) if name in given}
    law = law.subs(own) if own else law
    if not _open_symbols(law):
        concrete_law(typical_law(law))
        return law, dict(given)
    found = list(islice(_valid_laws(law), index + 1))
    if len(found) <= min(index, 1):
        raise InputError(
            f"too few of the values tried make {law} a law",
            f"give {_open_symbols(law)[0]} one in at",
        )
    bound, values = found[index % len(found)]
    return bound, {**given, **values}


def _valid_laws(law: Patience) -> Iterator[tuple[Patience, dict[str, Expr]]]:
    """Each symbol takes a new value in each law, and no two symbols the same."""
    names, draw = _open_symbols(law), random.Random(0)
    used: set[tuple[str, Expr]] = set()
    pool = [Rational(str(value)) for value in _SYMBOLS]
    pool += [unremarkable(1.3**k / 50) for k in range(len(pool), 2 * len(names))]
    for trial in range(_LAW_TRIALS):
        picks = pool[trial:] + pool if trial < len(_SYMBOLS) else draw.sample(pool, len(names))
        values = dict(zip(names, picks, strict=False))
        if used.isdisjoint(values.items()):
            try:
                bound = law.subs(values)
                typical_law(bound)
            except InputError:
                continue
            used |= set(values.items())
            yield bound, values


def _origin_values(
    law: Patience, scaling: Regime, at: Mapping[str, Expr], index: int
) -> dict[str, Expr]:
    service, k = 1 / as_float(at["mu"]), first_power(law)
    shorter, grade = min(service, origin_scale(law) or service), _GRADES[index]
    # Where abandonment is too weak, or idleness, the other sign of beta leaves the regime.
    if k is None or (not scaling.is_critical and k > 1):
        grade = abs(grade)
    elif scaling.is_critical and k < 1:
        grade = -abs(grade)
    elif grade < 0 and k == 1:
        grade *= min(1, service / (origin_scale(law) or service)) ** 0.5
    return {"beta": unremarkable(grade), "t": unremarkable(1.53 * _SHARES[index] * shorter**0.5)}


def _fluid_values(
    law: Patience, scaling: Regime, at: Mapping[str, Expr], index: int
) -> dict[str, Expr]:
    level, time = smooth_place(law, index)[0], _time_for(law, at["mu"], index)
    if scaling.peak is Peak.DEADLINE:
        return {"delta": delta_for(law, at["mu"], at.get("T", time), index), "T": time}
    if scaling.peak is Peak.IDLE:
        return {"gamma": unremarkable(0.49 * _SHARES[index]), "T": time}
    peak = quantile(law, as_float(at.get("gamma", level)))
    return {"gamma": level, "T": unremarkable(_SHARES[index] * peak) if 0 < peak < np.inf else time}


def delta_for(law: Patience, service_rate: Expr, deadline: Expr, index: int) -> Expr:
    """A grade that puts the deadline within the spread of the wait."""
    density = float(rough_function(law.density)(np.full(1, as_float(deadline)))[0])
    if not 0 < density < np.inf:
        return unremarkable(abs(_GRADES[index]))
    return unremarkable(_GRADES[index] * (density / as_float(service_rate)) ** 0.5)


def _delta_star(law: Patience, at: Mapping[str, Expr]) -> Expr:
    derivation, point = derived(ED_QED, law, 1), {name: at[name] for name in ("mu", "T", "alpha")}
    derivation.staffing(alone(TAIL)).kernel.checked_point({"R": 1, **point})
    return substitute(
        derivation.optimum(TAIL).expr, {getattr(symbols, n): v for n, v in point.items()}
    )


def quantile(law: Patience, level: float) -> float:
    return (
        float(rough_law(law).quantile(level)) if level < as_float(1 - law.never_leave) else np.inf
    )


@lru_cache(maxsize=256)
def smooth_place(law: Patience, index: int = 0) -> tuple[Expr, Expr]:
    """A level of the cdf and a time near its quantile, inside a piece with a positive density.

    A law that has no such place gets a level that it reaches, and a time of its own scale.
    """
    try:
        places = list(islice(_smooth_places(law), index + 1))
    except AssumptionError:
        places = []
    if places:
        return places[index % len(places)]
    level = unremarkable(_LEVELS[index] * (as_float(1 - law.never_leave) or 1), 2)
    return level, unremarkable(_SHARES[index] * (time_scale(law) or 1))


def _smooth_places(law: Patience) -> Iterator[tuple[Expr, Expr]]:
    live = pieces_of(law).falling
    ranges = [(piece, as_float(1 - piece.first), as_float(1 - piece.last)) for piece in live]
    wanted = [
        (piece, level, high - low)
        for level in _LEVELS
        for piece, low, high in ranges
        if low + (high - low) / 8 < level < high - (high - low) / 8
    ]
    wanted += [
        (piece, low + share * (high - low), high - low)
        for share in _SHARES[:2]
        for piece, low, high in ranges
    ]
    for piece, level, mass in wanted:
        start, end = as_float(piece.start), as_float(piece.end) if piece.end.is_finite else np.inf
        peak = quantile(law, level)
        for digits in range(2, 12) if 0 < peak < np.inf else ():
            share, time = unremarkable(level, digits), unremarkable(peak, digits + 1)
            places = np.array([float(time), quantile(law, float(share))])
            margin = min(end - start, places[1]) / 16 if end < np.inf else (places[1] - start) / 2
            if np.all((start + margin < places) & (places < end - margin)) and np.all(
                rough_function(piece.density)(places) * places > 1e-6 * mass
            ):
                yield share, time
                break
