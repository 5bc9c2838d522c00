"""The symbols in which every result is written.

=========  ==================================================================
``R``      offered load, arrival rate over service rate
``mu``     service rate
``beta``   QED grade, ``n = R + beta*sqrt(R)``
``gamma``  ED shortfall, ``n = (1 - gamma)*R``; QD surplus; a quantile's level
``delta``  ED+QED grade, ``n = survival(T)*R + delta*sqrt(R)``
``alpha``  the bound on a measure
``t``      QED deadline, in units of ``1/sqrt(R*mu)``
``T``      deadline
``x``      time waited, the variable of a patience law
=========  ==================================================================

Only ``beta`` and ``delta`` may be negative. sympy relies on that: it takes ``x < 0`` for false.
"""

from sympy import Symbol

R = Symbol("R", positive=True)
mu = Symbol("mu", positive=True)
beta = Symbol("beta", real=True)
gamma = Symbol("gamma", positive=True)
delta = Symbol("delta", real=True)
alpha = Symbol("alpha", positive=True)
t = Symbol("t", nonnegative=True)
T = Symbol("T", positive=True)
x = Symbol("x", nonnegative=True)

__all__ = ["R", "T", "alpha", "beta", "delta", "gamma", "mu", "t", "x"]
