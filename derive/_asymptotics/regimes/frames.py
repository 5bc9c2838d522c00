"""The scalings that take the place of QED's one, for a law without 0 < g(0) < oo.

Free servers act over a width of sqrt(R) servers. Where G rises by c*x**k, abandonment acts over the
width w that is R*G(1/(mu*w)), of order R**(1/(k + 1)). Unless k = 1 the two differ, and each has a
scaling of its own. An atom at 0, or a time in which nobody leaves, adds one for what follows it.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.terms import UNREAD
from derive._asymptotics.working.powers import Powers, at_origin, beside
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import power, revealed, substitute
from derive._model.scalings import Scaling
from derive.laws._patience import Patience, pieces_of
from derive.symbols import R, T, beta, mu, t

_OVERLOADED = {beta.name: S.NegativeOne}


@dataclass(frozen=True, eq=False)
class Frame:
    """``n = share*R + beta*R**power``, with the deadline ``t/(R*mu)**time_power``, or T for 0."""

    share: Expr
    power: Expr
    time_power: Expr | None
    """That of the waits. None where a deadline would have to follow a moving peak."""
    below: Expr = oo
    """The number of servers, in R and mu, under which it serves better than the frame before."""
    point: Mapping[str, Expr] = field(default_factory=dict)
    """A beta that picks its case, where that is not the usual one."""

    @property
    def scaling(self) -> Scaling:
        deadline = t / power(R * mu, self.time_power) if self.time_power else T
        return Scaling(self.share * R + beta * power(R, self.power), deadline)


@dataclass(frozen=True)
class _Rise:
    """G rises by ``size*y**k`` over a distance y."""

    k: Expr
    size: Expr

    @property
    def power(self) -> Expr:
        return 1 / (self.k + 1)

    @property
    def width(self) -> Expr:
        return power(R * self.size, self.power) / power(mu, 1 - self.power)


def _rises(powers: Powers) -> list[_Rise]:
    read = ((k, c) for k, c in powers.drops if c != UNREAD)
    return [_Rise(revealed(k), substitute(c, powers.values)) for k, c in read]


@lru_cache(maxsize=256)
def frames(law: Patience) -> tuple[Frame, ...]:
    """From the most servers to the fewest. The first is ``n = R + beta*sqrt(R)``."""
    rises = _rises(at_origin(law, 2))
    if not rises:
        return tuple(_flat_start(law))
    return tuple(_balking(law, *rises[:2]) if rises[0].k == 0 else _power_start(rises[0]))


# A border lies where the errors of two neighbours, in servers, are of one order. Its constant
# factor is near the best for R from 10 to 1e4.


def _power_start(rise: _Rise) -> Iterator[Frame]:
    k, width, root = rise.k, rise.width, sympy.sqrt(R)
    if k < 1:
        yield Frame(S.One, S.Half, rise.power)
        yield Frame(S.One, rise.power, rise.power, R - sympy.cbrt(R * width) / 2)
        return
    yield Frame(S.One, S.Half, S.Half)
    yield Frame(S.One, rise.power, rise.power, R + 3 * width * power(root / width, 1 / (k + 2)) / 2)
    yield Frame(
        S.One, S.Half, None, R - 3 * sympy.Max(width, sympy.sqrt(width * root)), _OVERLOADED
    )


def _balking(law: Patience, atom: _Rise, rise: _Rise | None = None) -> Iterator[Frame]:
    staying, first = 1 - atom.size, pieces_of(law)[0]
    yield Frame(S.One, S.Half, S.One)
    if atom.size.is_number:
        border = R - sympy.cbrt(R * atom.width)
        yield Frame(S.One, S.One, S.One, border, {beta.name: -atom.size / 2})
    # Those who stay fill the servers by themselves.
    if rise:
        border = staying * R + sympy.sqrt(rise.width * atom.width)
        yield Frame(staying, rise.power, rise.power, border)
    elif staying != 0 and first.is_flat and first.end is not oo:
        yield from _gap(law, staying, atom.width)


def _flat_start(law: Patience) -> Iterator[Frame]:
    yield Frame(S.One, S.Half, S.Half)
    if (first := pieces_of(law)[0]).is_flat and first.end is not oo:
        yield from _gap(law, S.One, sympy.sqrt(R))


def _gap(law: Patience, share: Expr, outer_width: Expr) -> Iterator[Frame]:
    """The waits spread over the time in which nobody leaves, and then crowd at its end."""
    pieces = pieces_of(law)
    width, after, jump = 1 / (mu * pieces[0].end), pieces[1], pieces.jumps[1]
    # Each side leaves out what falls by a factor of e in each width.
    yield Frame(share, S.Zero, S.Zero, share * R + width * sympy.log(1 + outer_width / width))
    if jump != 0:
        if jump.is_number:
            border = share * R - width * sympy.log(1 + R / width)
            yield Frame(share, S.One, None, border, {beta.name: -jump / 2})
    elif not after.is_flat:
        with suppress(AssumptionError):  # it may be no sum of powers there
            for rise in _rises(beside(after, after.start, 1, after.first, 2))[:1]:
                border = share * R - sympy.sqrt(width * rise.width)
                yield Frame(share, rise.power, None, border, _OVERLOADED)
