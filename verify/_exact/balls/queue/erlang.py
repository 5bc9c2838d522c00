"""The callers who find a free server, and Poisson's tails. Both are incomplete gamma functions."""

from collections.abc import Callable
from math import comb

from flint import arb, ctx

from verify._exact.balls.real.arithmetic import (
    ONE,
    ZERO,
    allowance,
    between,
    precision,
    two_to,
    within,
)
from verify._exact.balls.real.functions import whole_power

_SUMMED = 2000
_SPARE_BITS = 24


def _resolved(function: Callable[[], arb]) -> arb:
    """Of exact arguments. Arb may return a wide ball, and then it is given more bits."""
    wanted = ctx.prec
    for factor in (1, 2, 4, 8):
        with precision(factor * wanted + 2 * _SPARE_BITS):
            found = function()
        if found.rel_accuracy_bits() >= wanted - _SPARE_BITS:
            break
    return found


def poisson_tail(count: int, mean: arb, *, above: bool) -> arb:
    """``P{Q >= count}``, or ``P{Q < count}``, for an exact mean."""
    if count <= 0 or mean.is_zero():
        return ONE if above == (count <= 0) else ZERO

    def below() -> arb:
        return mean.gamma_upper(count, regularized=1)

    if not above:
        return _resolved(below)
    # Arb's own lower function is slow and loses its digits for a large count.
    mass = (count * mean.log() - mean - arb(count + 1).lgamma()).exp()
    if mean < count and (2 * mean < count or mass < two_to(-4 * ctx.prec)):
        return _by_terms(count, mean, mass)
    return _resolved(lambda: 1 - below())


def _by_terms(count: int, mean: arb, mass: arb) -> arb:
    """From the mass at the count on. A geometric series bounds those that are left."""
    total, least = ZERO, mass * two_to(-ctx.prec)
    for k in range(count + 1, count + _SUMMED):
        total, mass = total + mass, mass * mean / k
        if mass < least:
            break
    return total + within(allowance("rest of a Poisson tail", mass / (1 - mean / k)))


def free_mass(load: arb, servers: arb) -> arb:
    """The integral of ``exp(servers*y - load*(exp(y) - 1))`` over y > 0.

    That is mu times the mass on x < 0. It rises with the servers, and falls with the load.
    """

    def at(r: arb, n: arb) -> arb:
        return _resolved(lambda: (r - n * r.log()).exp() * r.gamma_upper(n))

    if load.is_exact() and servers.is_exact():
        return at(load, servers)
    return between(at(load.upper(), servers.lower()), at(load.lower(), servers.upper()))


def idle_moment(load: arb, servers: arb, power: int, least: int, most: int | None) -> arb:
    """The sum of ``i**power`` over the states with i free servers, in the unit of `free_mass`.

    A range other than all needs a whole number of servers.
    """

    def mass(idle: int) -> arb:
        return (servers.lgamma() - (servers - idle + 1).lgamma() - idle * load.log()).exp()

    def from_on(idle: int) -> arb:
        """By ``load*mass(i + 1) = (servers - i)*mass(i)``, summed against powers of i."""
        if idle > 1 and idle > servers:
            return ZERO
        first = mass(idle) if idle > 1 else 1 / load
        moments = [first * load * free_mass(load, servers - idle + 1)]
        for k in range(power):
            lower = sum(comb(k, j) * (-1) ** (k - j) * moments[j] for j in range(k + 1))
            moments.append(servers * moments[k] - load * (lower - (idle - 1) ** k * first))
        return moments[power]

    if most is None:
        return from_on(least)
    most = min(most, int(servers.mid().unique_fmpz()))
    if most - least < _SUMMED:
        return sum((whole_power(arb(i), power) * mass(i) for i in range(least, most + 1)), ZERO)
    return from_on(least) - from_on(most + 1)
