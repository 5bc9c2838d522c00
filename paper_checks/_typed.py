"""The paper's notation, its functions (4.5)-(4.8) and (4.29), and the laws of its Section 6."""

import sympy
from sympy import Expr, erfc, erfinv, exp, pi, sqrt

import derive
from derive.symbols import R, T, alpha, beta, mu, t, x

GENERIC = derive.laws.generic()
g0 = sympy.Symbol("g0", positive=True)
lam = R * mu
C_ab, C_w, C_b, M = sympy.symbols("C_ab C_w C_b M", positive=True)

EXPONENTIAL, UNIFORM = "exponential(mean=3)", "uniform(0, 6)"
HYPEREXPONENTIAL = "hyperexponential(weights=[1/2, 1/2], means=[1, 5])"
LAWS = {"exponential": EXPONENTIAL, "uniform": UNIFORM, "hyperexponential": HYPEREXPONENTIAL}


def Gbar(point: Expr) -> Expr:
    return GENERIC.survival.subs(x, point)


def G(point: Expr) -> Expr:
    return 1 - Gbar(point)


def g(point: Expr) -> Expr:
    return GENERIC.density.subs(x, point)


def H(point: Expr) -> Expr:
    return GENERIC.truncated_mean.subs(x, point)


def Phibar(z: Expr) -> Expr:
    return erfc(z / sqrt(2)) / 2


def Phibar_inverse(p: Expr) -> Expr:
    return sqrt(2) * erfinv(1 - 2 * p)


def h_phi(z: Expr) -> Expr:
    return exp(-(z**2) / 2) / sqrt(2 * pi) / Phibar(z)


beta_hat = beta * sqrt(mu / g0)  # (4.8)
P_w = 1 / (1 + sqrt(g0 / mu) * h_phi(beta_hat) / h_phi(-beta))  # (4.5)
P_a = sqrt(g0) * (h_phi(beta_hat) - beta_hat)  # (4.6)
W = Phibar(beta_hat + sqrt(g0) * t) / Phibar(beta_hat)  # (4.7)
delta_star = Phibar_inverse(alpha / Gbar(T)) * sqrt(g(T) / mu)  # (4.29)


def positive(expression: Expr) -> Expr:
    """Theorem 4.3 assumes g(T) > 0, which sympy needs to know to split a square root."""
    return expression.subs(g(T), sympy.Symbol("g_T", positive=True))
