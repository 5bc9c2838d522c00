"""The families whose arguments are laws, stated in any way."""

from __future__ import annotations

from collections.abc import Iterable

from derive._core import limits
from derive._core.errors import InputError
from derive._core.types import Number
from derive.laws._combined import mixture_of, shifted_by, with_balking
from derive.laws._patience import Patience
from derive.laws._registry import family, sequence
from derive.laws._spec import LawLike, patience


@family
def mixture(weights: Iterable[Number], laws: Iterable[LawLike]) -> Patience:
    """Each caller follows one of the ``laws``, with the probabilities ``weights``.

    Parameters
    ----------
    weights : list of numbers or symbols
        The share of callers who follow each law. They sum to 1.
    laws : list of laws
        Each as `derive.patience` takes it.

    Returns
    -------
    Patience

    Examples
    --------
    >>> mixture([0.5, 0.5], ["deterministic(1)", "uniform(0, 6)"]).mean
    2
    """
    return mixture_of(weights, [_member(law) for law in sequence(laws, "laws")])


@family
def balking(probability: Number, law: LawLike) -> Patience:
    """A caller who must wait leaves at once with this probability, and else follows ``law``.

    Parameters
    ----------
    probability : number or symbol
        The share who leave at once.
    law : str, Patience or distribution
        The patience of the others.

    Returns
    -------
    Patience

    Examples
    --------
    >>> balking(0.1, "exponential(mean=3)").atoms
    {0: 1/10}
    """
    return with_balking(probability, _member(law))


@family
def shifted(delay: Number, law: LawLike) -> Patience:
    """Nobody leaves before ``delay``; from then on patience follows ``law``.

    Parameters
    ----------
    delay : number or symbol
        The time that is added to every caller's patience.
    law : str, Patience or distribution
        The rest of it.

    Returns
    -------
    Patience

    Examples
    --------
    >>> shifted(1, "exponential(mean=3)").mean
    4
    """
    return shifted_by(delay, _member(law))


def _member(spec: LawLike) -> Patience:
    law = patience(spec)
    if law.family == "generic":
        raise InputError("generic() cannot be part of another law", "use a family with symbols")
    if repr(law).count("(") > 100 * limits.NESTING:
        raise InputError("the law is made of too many others", "simplify it")
    return law
