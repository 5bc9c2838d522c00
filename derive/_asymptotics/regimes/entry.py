"""The public functions that derive a regime."""

from __future__ import annotations

from functools import lru_cache
from typing import TypeVar, cast

from derive._asymptotics.regimes.expansion import ED, EDQED, QD, QED, Custom, Expansion
from derive._core.limits import checked_order
from derive._core.types import Number
from derive._model.regimes import ScalingName, regime_named
from derive._model.scalings import Scaling, read_scaling
from derive.laws._patience import Patience
from derive.laws._spec import LawLike, law_or_generic

Regime = TypeVar("Regime", bound=Expansion)


@lru_cache(maxsize=256)
def _kept(kind: type[Expansion], law: Patience, order: int, *options: str | Scaling) -> Expansion:
    return kind(law, order, *options)


def expansion_of(
    kind: type[Regime], law: LawLike | None, order: int, *options: str | Scaling
) -> Regime:
    order = checked_order(order)
    return cast(Regime, _kept(kind, law_or_generic(law), order, *options))


def expand(
    law: LawLike | None = None,
    servers: Number = "R + beta*sqrt(R)",
    deadline: Number | None = None,
    order: int = 1,
    *,
    service_rate: Number | None = None,
) -> Expansion:
    """Expand the measures under any scaling. The peak, its width and its shape are found.

    Parameters
    ----------
    law : str, Patience or distribution, optional
        The patience law, as `derive.patience` takes it. It may hold symbols, and the load R.
        Without one, the result is for a generic law.
    servers : str or sympy.Expr, default "R + beta*sqrt(R)"
        The number of servers, as a sum of powers of R. ``Gbar(T)`` in it is the law's survival
        function, and a new name is a real parameter.
    deadline : number, str or sympy.Expr, optional
        The T of the measures, as a sum of powers of R; ``lambda`` is the arrival rate. By default,
        the symbol T.
    order : int, default 1
        From 1 to 10. Each further order adds the next power of R.
    service_rate : number, str or sympy.Expr, optional
        As a sum of powers of R. By default, the symbol mu.

    Returns
    -------
    Expansion
        A mapping from any measure's name or text to its `Series`.

    Raises
    ------
    AssumptionError
        If the waits do not scale like a power of R, or the queue is unstable. It says why.

    Examples
    --------
    >>> overloaded = expand("weibull(shape=2, scale=1)", servers="R - sqrt(R)", order=2)
    >>> overloaded["wait"].expr
    -1/(4*sqrt(R)*mu) + R**(-1/4)
    """
    found = law_or_generic(law)
    scaling = read_scaling(servers, deadline, service_rate, found.parameters)
    return expansion_of(Custom, found, order, scaling)


def qed(law: LawLike | None = None, order: int = 1, *, scaling: ScalingName = "standard") -> QED:
    """Expand the measures for ``n = R + beta*sqrt(R)``; the deadline is ``t/sqrt(R*mu)``.

    Order 1 is (4.9)-(4.12) of Mandelbaum & Zeltyn if 0 < g(0) < oo. Any other G(x) ~ c*x**k at 0
    gets the powers of R that belong to it.

    Parameters
    ----------
    law : str, Patience or distribution, optional
        The patience law, as `derive.patience` takes it. It may hold symbols. Without one, the
        result is for a generic law.
    order : int, default 1
        From 1 to 10. Each further order adds the next power of R.
    scaling : {"standard", "critical"}, default "standard"
        "critical" takes ``n = R + beta*R**(1/(k + 1))``.

    Returns
    -------
    QED
        A mapping from each measure's name to its `Series`.

    Raises
    ------
    AssumptionError
        If G is no power of x near 0, or that power is a symbol.

    Examples
    --------
    >>> qed("weibull(shape=1/2, scale=2)")["delay"].powers
    (-1/6,)
    """
    return expansion_of(QED, law, order, regime_named(QED.regime, scaling).variant)


def ed(law: LawLike | None = None, order: int = 1) -> ED:
    """Expand the measures for ``n = (1 - gamma)*R``. Order 1 is (4.18) and (4.22).

    Parameters
    ----------
    law : str, Patience or distribution, optional
        The patience law, as `derive.patience` takes it. It may hold symbols. Without one, the
        result is for a generic law.
    order : int, default 1
        From 1 to 10. Each further order adds the next power of R.

    Returns
    -------
    ED
        A mapping from each measure's name to its `Series`.

    Raises
    ------
    AssumptionError
        If the law's breakpoints cannot be listed, or past order 1 it has no density.

    Examples
    --------
    >>> ed()["wait"].expr
    H(Ginv(gamma))
    """
    return expansion_of(ED, law, order)


def ed_qed(law: LawLike | None = None, order: int = 1) -> EDQED:
    """Expand the measures for ``n = survival(T)*R + delta*sqrt(R)``. Order 1 is Theorem 4.3.

    Parameters
    ----------
    law : str, Patience or distribution, optional
        The patience law, as `derive.patience` takes it. It may hold symbols. Without one, the
        result is for a generic law.
    order : int, default 1
        From 1 to 10. Each further order adds the next power of R.

    Returns
    -------
    EDQED
        A mapping from each measure's name to its `Series`.

    Raises
    ------
    AssumptionError
        If the law's breakpoints cannot be listed, or it has no density.

    Examples
    --------
    >>> ed_qed().delta_star
    sqrt(g(T))*InverseNormalSurvival(alpha/Gbar(T))/sqrt(mu)
    """
    return expansion_of(EDQED, law, order)


def qd(law: LawLike | None = None, order: int = 1) -> QD:
    """Expand the exponentially small measures for ``n = (1 + gamma)*R`` (Remark 2.2).

    Parameters
    ----------
    law : str, Patience or distribution, optional
        The patience law, as `derive.patience` takes it. It may hold symbols. Without one, the
        result is for a generic law.
    order : int, default 1
        From 1 to 10. Each further order adds the next power of R.

    Returns
    -------
    QD
        A mapping from each measure's name to its `Series`.

    Raises
    ------
    AssumptionError
        If G is no power of x near 0, or that power is a symbol.

    Examples
    --------
    >>> qd("exponential(mean=3)")["abandon"].powers
    (-3/2,)
    """
    return expansion_of(QD, law, order)
