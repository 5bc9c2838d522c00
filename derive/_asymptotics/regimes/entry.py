"""The public functions that derive a regime."""

from functools import lru_cache
from typing import Any

from derive._asymptotics.regimes.ed import ED
from derive._asymptotics.regimes.ed_qed import EDQED
from derive._asymptotics.regimes.expansion import Expansion
from derive._asymptotics.regimes.qd import QD
from derive._asymptotics.regimes.qed import QED
from derive._core import limits
from derive._core.errors import InputError
from derive._core.threads import keeps_precision
from derive.laws._generic import generic
from derive.laws._patience import Patience
from derive.laws._spec import patience

REGIMES: dict[str, type[Expansion]] = {kind.regime: kind for kind in (QED, ED, EDQED, QD)}


@lru_cache(maxsize=256)
def derived(regime: str, law: Patience, order: int, scaling: str = "standard") -> Any:
    """The expansion, for arguments that have been checked."""
    return QED(law, order, scaling) if regime == "qed" else REGIMES[regime](law, order)


@keeps_precision
def expansion(regime: str, law: Any, order: int, scaling: str = "standard") -> Any:
    """The expansion of a regime that is given by name."""
    regime = limits.one_of(regime, "regime", REGIMES)
    scaling = limits.one_of(scaling, "scaling", ("standard", "critical"))
    if scaling != "standard" and regime != "qed":
        raise InputError(f"only the qed regime has a critical scaling, not {regime}")
    order = limits.whole_number(order, "order", limits.ORDER)
    return derived(regime, generic() if law is None else patience(law), order, scaling)


def qed(law: Any = None, order: int = 1, *, scaling: str = "standard") -> QED:
    """Expand the measures for ``n = R + beta*sqrt(R)``; the deadline is ``t/sqrt(R*mu)``.

    Order 1 is (4.9)-(4.12) of Mandelbaum & Zeltyn if 0 < g(0) < oo. Any other G(x) ~ c*x**k at 0
    gets the powers of R that belong to it, and ``scaling="critical"`` then takes
    ``n = R + beta*R**(1/(k + 1))``. With no law, the result is for a generic one.

    >>> qed("weibull(shape=1/2, scale=2)")["delay"].powers
    (-1/6,)
    """
    return expansion("qed", law, order, scaling)


def ed(law: Any = None, order: int = 1) -> ED:
    """Expand the measures for ``n = (1 - gamma)*R``. Order 1 is (4.18) and (4.22).

    >>> ed()["wait"].expr
    H(Ginv(gamma))
    """
    return expansion("ed", law, order)


def ed_qed(law: Any = None, order: int = 1) -> EDQED:
    """Expand the measures for ``n = survival(T)*R + delta*sqrt(R)``. Order 1 is Theorem 4.3.

    >>> ed_qed().delta_star
    sqrt(g(T))*InverseNormalSurvival(alpha/Gbar(T))/sqrt(mu)
    """
    return expansion("ed_qed", law, order)


def qd(law: Any = None, order: int = 1) -> QD:
    """Expand the exponentially small measures for ``n = (1 + gamma)*R`` (Remark 2.2)."""
    return expansion("qd", law, order)
