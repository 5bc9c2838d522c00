"""The functions and classes of our own that a result's expressions may hold.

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
from derive.laws._generic import Gbar, Ginv, H, Hinv, g

# sympy's own would turn the conditions round, and merge branches.
Piecewise = partial(sympy.Piecewise, evaluate=False)

__all__ = [
    "Area",
    "BigO",
    "Bound",
    "ExprCondPair",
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
