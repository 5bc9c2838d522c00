"""A regime as users see it: a series for each measure, the steps behind it, and staffing rules."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, cast

import sympy
from sympy import Expr

from derive._asymptotics.named_series import written_out
from derive._asymptotics.regimes.derivation import Derivation
from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.regimes.ed import EDDerivation
from derive._asymptotics.regimes.ed_qed import EDQEDDerivation
from derive._asymptotics.regimes.qed import QEDDerivation
from derive._asymptotics.regimes.steps import Steps, steps_of
from derive._asymptotics.series import Series
from derive._core.display import Displayable, Document
from derive._core.pickling import PicklesWithoutCaches
from derive._core.special.functions import plain
from derive._core.threads import keeps_precision
from derive._core.types import Number
from derive._model import regimes
from derive._model.measures import MEASURES, Measure, MeasureName, measure_named
from derive._model.scalings import Scaling
from derive._model.targets import Cost, symbolic_target
from derive.laws._patience import Patience
from derive.symbols import alpha


@dataclass(frozen=True, repr=False)
class Expansion(Displayable, PicklesWithoutCaches, Mapping[str, Series]):
    """The measures of one regime for one law: a mapping from a measure's name to its `Series`.

    Any measure's text is a key too, such as ``"E[W | abandon]"``; iteration gives the five names.
    `derive.expand` returns one, and `derive.qed`, `derive.ed`, `derive.ed_qed` and `derive.qd` each
    a subclass.

    Attributes
    ----------
    law : Patience
        The law.
    order : int
        The order of the expansion.
    regime : str
        The regime's name, or "custom".
    servers : sympy.Expr
        The number of servers, in R and the regime's parameter.
    deadline : sympy.Expr
        The deadline that the measures refer to.
    assumptions : tuple of str
        What the series hold under.
    steps : Steps
        The derivation, to read.

    Examples
    --------
    >>> import derive
    >>> fluid = derive.ed("exponential(mean=3)")
    >>> list(fluid)
    ['delay', 'abandon', 'wait', 'tail', 'service_level']
    >>> fluid["wait"].expr
    3*gamma
    """

    law: Patience
    order: int
    regime: ClassVar[str]

    def __post_init__(self) -> None:
        self._derivation  # noqa: B018 (a law that cannot be expanded is refused at once)

    @cached_property
    def _derivation(self) -> Derivation:
        return derived(self._scaling, self.law, self.order)

    @property
    def _scaling(self) -> regimes.Regime | Scaling:
        return regimes.regime_named(self.regime)

    @cached_property
    def _series(self) -> dict[Measure, Series]:
        return {}

    def __getitem__(self, measure: MeasureName) -> Series:
        found = measure_named(measure)
        return self._series.setdefault(found, Series(self._derivation.series(found)))

    def __iter__(self) -> Iterator[str]:
        return (measure.name for measure in MEASURES)

    def __len__(self) -> int:
        return len(MEASURES)

    def __contains__(self, measure: object) -> bool:
        return measure in tuple(self)

    @property
    def servers(self) -> Expr:
        """The number of servers, in terms of R and the regime's parameter."""
        return self._derivation.servers

    @property
    def deadline(self) -> Expr:
        """The deadline that the measures refer to."""
        return self._scaling.deadline

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the series hold under."""
        return self._derivation.assumptions

    @cached_property
    @keeps_precision
    def steps(self) -> Steps:
        """The derivation, from the engine's own intermediate results."""
        return steps_of(self._derivation)

    def staffing(self, target: MeasureName | Cost, bound: Number = alpha) -> Series:
        """The real-valued number of servers at which a measure equals its bound.

        The bound is not scaled: in the QED regime it shrinks with R in such a way that
        ``beta_star`` stays bounded (Remark 4.3).

        For a law without ``0 < g(0) < oo``, the QED rule takes the scaling that the target calls
        for, and its assumptions give the orders of the bound and the deadline. A bound that holds R
        picks the scaling in which the measure is of that order.

        Parameters
        ----------
        target : str or Cost
            A measure's name or text, or a weighted sum of measures. The leading term of any but
            the five must be known to be monotone in the regime's parameter.
        bound : number or sympy.Expr, default ``derive.symbols.alpha``
            The value that it is held to. Leave it out for a `Cost` that has a limit.

        Returns
        -------
        Series
            The number of servers, in powers of R.

        Raises
        ------
        AssumptionError
            If the regime has no rule for this target or this law.

        Examples
        --------
        >>> import derive
        >>> derive.ed("exponential(mean=3)").staffing("wait").expr
        R*(1 - alpha/3)
        """
        return Series(self._derivation.staffing(*symbolic_target(target, bound)))

    def _document(self) -> Document:
        subject = self._derivation.subject.removeprefix("the ")
        title = f"{subject[0].upper()}{subject[1:]} at order {self.order}, for {self.law}"
        return Document(title, tuple(self._derivation.blocks()), self.law.parameters)


@dataclass(frozen=True, repr=False)
class Custom(Expansion):
    """The `Expansion` under a scaling that has no name."""

    _formulas: Scaling
    regime: ClassVar[str] = Scaling.name

    @property
    def _scaling(self) -> Scaling:
        return self._formulas


def scaling_of(expansion: Expansion) -> regimes.Regime | Scaling:
    """The way into an expansion for the rest of the toolkit."""
    return expansion._scaling  # noqa: SLF001


@dataclass(frozen=True, repr=False)
class QED(Expansion):
    """The `Expansion` for ``n = R + beta*sqrt(R)``, from `derive.qed`.

    Attributes
    ----------
    law : Patience
        The law.
    order : int
        The order of the expansion.
    regime : str
        "qed".
    servers : sympy.Expr
        The number of servers, in R and beta.
    deadline : sympy.Expr
        The deadline that the measures refer to.
    assumptions : tuple of str
        What the series hold under.
    steps : Steps
        The derivation, to read.
    scaling : str
        "standard", or "critical" for ``n = R + beta*R**(1/(k + 1))``.

    Examples
    --------
    >>> import derive
    >>> derive.qed("weibull(shape=2, scale=3)", scaling="critical").servers
    R**(1/3)*beta + R
    """

    scaling: str = "standard"
    regime: ClassVar[str] = regimes.QED.name

    @property
    def _scaling(self) -> regimes.Regime:
        return regimes.regime_named(self.regime, self.scaling)

    def beta_equation(self, target: MeasureName | Cost, bound: Number = alpha) -> sympy.Eq:
        """The equation (4.15) for the optimal beta. It needs ``0 < g(0) < oo``.

        Parameters
        ----------
        target : str or Cost
            A measure's name, or a weighted sum of measures.
        bound : number or sympy.Expr, default ``derive.symbols.alpha``
            The value that it is held to. Leave it out for a `Cost` that has a limit.

        Returns
        -------
        sympy.Eq
            The target's first-order value, set equal to the bound.

        Examples
        --------
        >>> import derive
        >>> equation = derive.qed("exponential(mean=3)").beta_equation("delay", "1/5")
        >>> sorted(equation.lhs.free_symbols, key=str), equation.rhs
        ([beta, mu], 1/5)
        """
        weights, level = symbolic_target(target, bound)
        cost = cast(QEDDerivation, self._derivation).leading_cost(weights)
        return sympy.Eq(plain(cost), level, evaluate=False)

    def beta_star(self, target: MeasureName | Cost, bound: Number = alpha) -> Expr:
        """The root of `beta_equation`.

        Parameters
        ----------
        target : str or Cost
            A measure's name, or a weighted sum of measures.
        bound : number or sympy.Expr, default ``derive.symbols.alpha``
            The value that it is held to. Leave it out for a `Cost` that has a limit.

        Returns
        -------
        sympy.Expr
            An implicit root, which differentiates, typesets and evaluates.

        Examples
        --------
        >>> import derive
        >>> root = derive.qed("exponential(mean=1)").beta_star("delay", "1/5")
        >>> root.subs(derive.symbols.mu, 1).evalf(6)
        0.841621
        """
        root = cast(QEDDerivation, self._derivation).root(*symbolic_target(target, bound))
        return written_out(root, {})


@dataclass(frozen=True, repr=False)
class ED(Expansion):
    """The `Expansion` for ``n = (1 - gamma)*R``, from `derive.ed`.

    Attributes
    ----------
    law : Patience
        The law.
    order : int
        The order of the expansion.
    regime : str
        "ed".
    servers : sympy.Expr
        The number of servers, in R and gamma.
    deadline : sympy.Expr
        The deadline that the measures refer to.
    assumptions : tuple of str
        What the series hold under.
    steps : Steps
        The derivation, to read.

    Examples
    --------
    >>> import derive
    >>> derive.ed()["abandon"].expr
    gamma
    """

    regime: ClassVar[str] = regimes.ED.name

    def gamma_star(self, target: MeasureName | Cost, bound: Number = alpha) -> Expr:
        """The gamma that solves (4.20).

        Parameters
        ----------
        target : str or Cost
            "abandon", "wait", or a weighted sum of the two.
        bound : number or sympy.Expr, default ``derive.symbols.alpha``
            The value that it is held to. Leave it out for a `Cost` that has a limit.

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import derive
        >>> derive.ed("exponential(mean=3)").gamma_star("wait", "1/3")
        1/9
        """
        return cast(EDDerivation, self._derivation).gamma_star(*symbolic_target(target, bound))


@dataclass(frozen=True, repr=False)
class EDQED(Expansion):
    """The `Expansion` for ``n = survival(T)*R + delta*sqrt(R)``, from `derive.ed_qed`.

    Attributes
    ----------
    law : Patience
        The law.
    order : int
        The order of the expansion.
    regime : str
        "ed_qed".
    servers : sympy.Expr
        The number of servers, in R and delta.
    deadline : sympy.Expr
        The deadline that the measures refer to.
    assumptions : tuple of str
        What the series hold under.
    steps : Steps
        The derivation, to read.
    delta_star : sympy.Expr
        The delta at which the tail probability tends to alpha: (4.29).

    Examples
    --------
    >>> import derive
    >>> derive.ed_qed("exponential(mean=1)").delta_star
    exp(-T/2)*InverseNormalSurvival(alpha*exp(T))/sqrt(mu)
    """

    regime: ClassVar[str] = regimes.ED_QED.name

    @property
    def delta_star(self) -> Expr:
        """The delta at which the tail probability tends to alpha: (4.29)."""
        return cast(EDQEDDerivation, self._derivation).delta_star


@dataclass(frozen=True, repr=False)
class QD(Expansion):
    """The `Expansion` for ``n = (1 + gamma)*R``, from `derive.qd`. It has no staffing rule.

    Attributes
    ----------
    law : Patience
        The law.
    order : int
        The order of the expansion.
    regime : str
        "qd".
    servers : sympy.Expr
        The number of servers, in R and gamma.
    deadline : sympy.Expr
        The deadline that the measures refer to.
    assumptions : tuple of str
        What the series hold under.
    steps : Steps
        The derivation, to read.

    Examples
    --------
    >>> import derive
    >>> derive.qd()["delay"].prefactor
    exp(-R*(...))
    """

    regime: ClassVar[str] = regimes.QD.name
