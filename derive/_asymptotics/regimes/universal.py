"""The universal expansion as users see it."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from derive._asymptotics.named_series import defined, error_notes, legend
from derive._asymptotics.regimes.entry import expansion_of
from derive._asymptotics.regimes.expansion import Expansion
from derive._asymptotics.regimes.steps import Steps, narrated, the_integral
from derive._core.display import Block, Text
from derive._model.measures import ABANDON
from derive._model.scalings import UNIVERSAL, Scaling
from derive.laws._spec import LawLike

# Each step shows the named pieces whose stems match.
_STEPS = {
    "Anchors": ("w|y|c", "Each piece of the law is expanded about a point of its own."),
    "Local law": (r"[SGF]|[HLg]\d*|k", "The law is read at those points alone."),
    "Expanded exponent": (r"[fpqs]|e\d+", "The terms with an e vanish as R grows."),
    "Moments": (r"[ab]|[MI]\d+", "They are taken over the true range of each piece."),
    "Ratio": ("rho|[JZ]", "The mass on x < 0 is exact, and the ratio is not expanded."),
}


@dataclass(frozen=True, repr=False)
class Universal(Expansion):
    """The `Expansion` that holds for every number of servers n, from `derive.universal`.

    Attributes
    ----------
    law : Patience
        The law.
    order : int
        The order of the expansion.
    regime : str
        "universal".
    servers : sympy.Expr
        The symbol n.
    deadline : sympy.Expr
        The symbol T.
    assumptions : tuple of str
        What the formulas hold under.
    steps : Steps
        The derivation, to read.

    Examples
    --------
    >>> import derive
    >>> formulas = derive.universal("exponential(mean=3)", order=2)
    >>> formulas.servers, formulas["wait"].remainder
    (n, -1)
    """

    regime: ClassVar[str] = UNIVERSAL.name

    @property
    def _scaling(self) -> Scaling:
        return UNIVERSAL

    @cached_property
    def steps(self) -> Steps:
        """The derivation of the abandonment probability, from its own named pieces."""
        series = self._derivation.series(ABANDON)
        parts: dict[str, tuple[Block, ...]] = {"Integral": tuple(the_integral())}
        for title, (stems, words) in _STEPS.items():
            equations = (
                defined(name, value)
                for name, value in series.definitions.items()
                if re.fullmatch(stems, name.name.split("_")[0])
            )
            parts[title] = (Text(words), *equations)
        meanings = legend([block for part in parts.values() for block in part])
        parts["Ratio"] += (series.equation(), *meanings, *error_notes([series]))
        return narrated(self._derivation, parts)


def universal(law: LawLike | None = None, order: int = 1) -> Universal:
    """Derive one formula in R and n whose relative error is small for every n at once.

    The QED, ED, ED+QED and QD expansions are its limits.

    Parameters
    ----------
    law : str, Patience or distribution, optional
        The patience law, as `derive.patience` takes it. It may hold symbols, kinks and atoms.
        Without one, the result is for a generic law.
    order : int, default 1
        From 1 to 10. The relative error is ``O(R**(-order/2))`` if the density is smooth and
        positive on each piece. Otherwise a series' ``remainder`` says what it is.

    Returns
    -------
    Universal
        A mapping from any measure's name or text to its `Series`, in R, n, mu and T.

    Raises
    ------
    AssumptionError
        If the law changes with R, or its breakpoints cannot be listed.

    Examples
    --------
    >>> abandon = universal("exponential(mean=3)", order=2)["abandon"].kernel()
    >>> abandon(R=60, n=[30, 50, 62], mu=1/3).round(4)
    array([0.5   , 0.1714, 0.0365])
    """
    return expansion_of(Universal, law, order)
