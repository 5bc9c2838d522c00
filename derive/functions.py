"""The functions and classes of our own that a result's expressions may hold.

================================  ==============================================================
``NormalDensity(z)``              the standard normal density, phi(z)
``NormalSurvival(z)``             its upper tail, Phibar(z)
``InverseNormalSurvival(p)``      the z at which that tail is p
``NormalHazard(z)``               h(z) = phi(z)/Phibar(z)
``NormalExcess(k, z)``            the k-th moment of Z - z, given Z > z
``Area(f, a, b)``                 the integral of the function f from a to b
``ErlangB(n, R)``                 Erlang's loss formula, for any real n above -1
``GaussMoment(k, p, q, L)``       the integral of ``y**k*exp(-p*y - q*y**2/2)`` from 0 to L
``BellArea(f, a, b)``             as ``Area``, for an f that falls away on both sides of 0
``Clipped(v, a, b)``              the point between a and b that is nearest to v
``Root(f, level, a, b)``          the point between a and b at which the rising f reaches the level
``g``, ``Gbar``, ``H``            a generic law's density, survival function and truncated mean
``Ginv``, ``Hinv``                the inverses of its cdf and of its truncated mean
``Named``, ``Bound``              symbols: a named piece of a formula, and the variable of an f
``Opaque``                        a number that sympy is kept from taking apart
``BigO``, ``LoadPower``           a remainder and a power of R, in a displayed equation
================================  ==============================================================

With sympy's names, these are all that ``sympy.srepr`` of an expression uses:

>>> import sympy, derive
>>> delay = derive.qed("exponential(mean=3)")["delay"].expr
>>> eval(sympy.srepr(delay), vars(sympy) | vars(derive.functions)) == delay
True
"""

from functools import partial

import sympy
from sympy.functions.elementary.piecewise import ExprCondPair

from derive._asymptotics.named_series import BigO, LoadPower
from derive._core.expressions.trees import Bound, Named, Opaque
from derive._core.special.functions import (
    Area,
    InverseNormalSurvival,
    NormalDensity,
    NormalExcess,
    NormalHazard,
    NormalSurvival,
    Root,
    hyper,
)
from derive._core.special.masses import BellArea, Clipped, ErlangB, GaussMoment
from derive.laws._generic import Gbar, Ginv, H, Hinv, g

# sympy's own would turn the conditions round, and merge branches.
Piecewise = partial(sympy.Piecewise, evaluate=False)

__all__ = [
    "Area",
    "BellArea",
    "BigO",
    "Bound",
    "Clipped",
    "ErlangB",
    "ExprCondPair",
    "GaussMoment",
    "Gbar",
    "Ginv",
    "H",
    "Hinv",
    "InverseNormalSurvival",
    "LoadPower",
    "Named",
    "NormalDensity",
    "NormalExcess",
    "NormalHazard",
    "NormalSurvival",
    "Opaque",
    "Piecewise",
    "Root",
    "g",
    "hyper",
]
