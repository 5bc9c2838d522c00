"""Errors that jump about, since the servers, a count or a quantile of one are whole numbers.

At a power of ten such a rounding can vanish at every load, so the loads are moved off them.
"""

import math
import random
from collections.abc import Callable

import sympy
from sympy import Expr, Rational

from derive._core import Error, InputError
from derive._core.display import as_text
from derive._core.precise import context, number, sign
from derive._model import Measure, Quantile
from derive.symbols import R
from verify._checks.rates.formulas import UserFormula
from verify._checks.rates.powers import terms_of
from verify._checks.rates.settings import Setting
from verify._exact.stated_queue import is_on_the_system

_ROUNDINGS = (sympy.floor, sympy.ceiling)
_PERIODIC = (sympy.sin, sympy.cos, sympy.tan)
_FAR, _ROUGH = sympy.Integer(10) ** 60, 1e-9
_DEEPEST_ROOT, _FRACTION = 12, 997


def has_steps(setting: Setting, measure: Measure, own: UserFormula | None) -> bool:
    parts = measure.quantity.parts.values()
    counts = any(p.is_count if isinstance(p, Quantile) else p.counts.cuts for p in parts)
    return counts or is_rounded(setting, own, measure.quantity.expression)


def is_rounded(setting: Setting, own: UserFormula | None, *more: Expr) -> bool:
    """Whether the scaling, a user's formula or another one rounds, or has a period, in the load."""
    formula = own.expression if own else None
    written = sympy.Tuple(*setting.formulas.formulas, *more, formula or 0)
    waves = (node.args[0] for node in written.atoms(*_PERIODIC))
    growing = any(_grows(setting, argument) for argument in waves)
    hidden = own is not None and formula is None and _jumps_at_round_loads(setting, own)
    return written.has(*_ROUNDINGS) or growing or hidden


def _grows(setting: Setting, argument: Expr) -> bool:
    in_load = setting.written_in_load(argument)
    if in_load is None or in_load.free_symbols - {R}:
        return False
    return bool(abs(number(in_load.subs(R, _FAR))) > 10**3)


def _jumps_at_round_loads(setting: Setting, own: UserFormula) -> bool:
    """A function does not show its parts, but a smooth one has tiny differences of high order."""
    offsets = [Rational(37, 100) * k for k in range(-3, 4)]
    for centre in (10**4, 10**6):
        try:
            values = [own(setting.point(centre + offset, own.names), 80) for offset in offsets]
        except (Error, ArithmeticError, ValueError):
            continue
        mp = values[0].context
        # An exponentially small value is smooth in its logarithm.
        forms = [[v / (max(map(abs, values)) or 1) for v in values]]
        forms += [[mp.log(abs(v)) for v in values]] if all(values) else []
        sixth = (mp.fsum((-1) ** k * math.comb(6, k) * v for k, v in enumerate(f)) for f in forms)
        if min(map(abs, sixth)) > _ROUGH:
            return True
    return False


def needs_whole_servers(measure: Measure) -> bool:
    """The law of N does. Its moments, and the law of Q, do not."""
    parts = measure.quantity.parts.values()
    cells = [cell for p in parts for cell in (p.given if isinstance(p, Quantile) else [p])]
    return any(isinstance(p, Quantile) and p.variable.name == "N" for p in parts) or any(
        is_on_the_system(cut) for cell in cells for cut in cell.counts.cuts
    )


def uneven_loads(setting: Setting, *, whole: bool) -> tuple[Callable[[float], Expr], int]:
    """A load near each power of ten, with n ``whole`` if need be; and the least power for that."""
    servers = setting.formulas.servers
    degree = math.lcm(2, *(Rational(p).limit_denominator(100).q for p in setting.powers))
    degree = degree if degree <= _DEEPEST_ROOT else 2
    unit = Rational(1, _FRACTION)
    if whole and not servers.has(*_ROUNDINGS):
        shares = terms_of(setting.written_in_load(servers) or servers).values()
        unit = sympy.Integer(math.lcm(*(share.q for share in shares if share.is_Rational)))

    def load(exponent: float) -> Expr:
        draw, mp = random.Random(exponent), context(64)
        count = int(mp.mpf(10) ** (exponent / degree) * unit.q / unit.p) + 1
        return (unit * (count + draw.randrange(count // (8 * degree) + 1))) ** degree

    start = max(math.ceil(degree * math.log10(unit)), 0)
    if whole and not all(_is_whole(setting, load(start + e)) for e in (12, 24, 36)):
        raise InputError(
            f"the law of N needs a whole number of servers, and n = {as_text(servers)} is not one",
            f'round it, as in "ceiling({as_text(setting.scaling.servers)})"',
        )
    return load, start


def _is_whole(setting: Setting, load: Expr) -> bool:
    servers = setting.servers(load)
    return sign(servers - sympy.floor(servers)) == 0
