"""The three Erlang models, by the names that planners know."""

from derive._core.types import Number
from derive.laws._families import deterministic, exponential
from derive.laws._formulas import survival
from derive.laws._patience import Patience
from derive.laws._registry import family, one_given


@family
def erlang_a(mean: Number | None = None, *, rate: Number | None = None) -> Patience:
    """Erlang A: patience is exponential.

    Parameters
    ----------
    mean : number or symbol, optional
        The mean patience.
    rate : number or symbol, optional
        One over the mean. Give one of the two.

    Returns
    -------
    Patience

    Examples
    --------
    >>> erlang_a(mean=3).survival
    exp(-x/3)
    """
    one_given("erlang_a", mean=mean, rate=rate)
    return exponential(mean=mean, rate=rate)


@family
def erlang_b() -> Patience:
    """Erlang B: a caller who finds every server busy is lost. It is ``deterministic(0)``.

    Returns
    -------
    Patience

    Examples
    --------
    >>> erlang_b().atoms
    {0: 1}
    """
    return deterministic(0)


@family
def erlang_c() -> Patience:
    """Erlang C: nobody hangs up. It is ``survival(1)``.

    Returns
    -------
    Patience

    Examples
    --------
    >>> erlang_c().never_leave
    1
    """
    return survival(1)
