"""The public calls for exact measures. They take a law from `derive`, and no expansion."""

from __future__ import annotations

from collections.abc import Mapping

from derive._core import Default, Number, Numbers, checked_digits, keeps_precision
from derive._model import LawLike, MeasureArrays, RateLike, are_laws, patience, read_rates
from verify._exact.by_member import family_arrays
from verify._exact.floats.law import float_law
from verify._exact.floats.measures import in_floats
from verify._exact.floats.members import Family
from verify._exact.mixed.results import mixed_arrays, mixed_measures
from verify._exact.precise.measures import Measures, all_measures
from verify._exact.precise.terms import Queue

_USUAL_DIGITS = Default(30)


@keeps_precision
def exact(
    law: LawLike,
    *,
    arrival_rate: RateLike,
    service_rate: Number,
    servers: Number,
    deadline: Number | None = None,
    digits: int = _USUAL_DIGITS,
) -> Measures:
    """The exact measures of M/M/n+G (Baccelli & Hebuterne 1981; Zeltyn & Mandelbaum 2005).

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    arrival_rate : number, Scenarios or distribution
        Calls in one unit of time. The law, the rates and the deadline share that unit. Here and
        below, a float means the simplest fraction that it rounds from, and text is a formula.
        Under an uncertain rate, a caller's measure is over all callers.
    service_rate : number
        One over the mean service time.
    servers : number
        The number of servers. It may be fractional or 0.
    deadline : number, optional
        The time that ``tail`` and ``service_level`` refer to.
    digits : int, default 30
        Up to 1000. Each value is right to so many digits relative to itself, however small it is.
        Under a scipy law of the rate the default is 8; up to 50 take seconds or minutes.

    Returns
    -------
    Measures
        An index gives any other measure by its text, to the same digits.

    Raises
    ------
    InputError
        If the queue is unstable, since too many callers never leave.
    PrecisionError
        If the digits cannot be reached.

    Examples
    --------
    With patience as long as service, the number in the system is Poisson, so one server at load 1
    is busy with probability ``1 - 1/e``:

    >>> import mpmath
    >>> queue = exact("exponential(mean=1)", arrival_rate=1, service_rate=1, servers=1)
    >>> mpmath.nstr(queue.delay, 25)
    '0.6321205588285576784044762'
    >>> mpmath.nstr(queue["P[Q == 2]"], 25)
    '0.0613132401952403869325873'
    """
    rate, asked = read_rates(arrival_rate), checked_digits(digits)
    if are_laws(rate):
        given = None if digits is _USUAL_DIGITS else asked
        return mixed_measures(law, rate, service_rate, servers, deadline, given)
    return all_measures(Queue.read(law, rate, service_rate, servers, deadline), int(asked))


@keeps_precision
def exact_array(
    law: LawLike,
    *,
    arrival_rate: RateLike,
    service_rate: Numbers,
    servers: Numbers,
    deadline: Numbers | None = None,
    parameters: Mapping[str, Numbers] | None = None,
) -> MeasureArrays:
    """The exact measures in float64, within a relative 1e-10. Every number broadcasts.

    A value below the range of float64, about 1e-308, underflows; `exact` gives it in full.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it. Its symbols need ``parameters``.
    arrival_rate : number, Scenarios, distribution or array
        Calls in one unit of time. The law, the rates and the deadline share that unit. Under an
        uncertain rate, a caller's measure is over all callers, and within a relative 1e-9.
    service_rate : number or array
        One over the mean service time.
    servers : number or array
        The number of servers. It may be fractional or 0.
    deadline : number or array, optional
        The time that ``tail`` and ``service_level`` refer to.
    parameters : dict, optional
        A number or an array for each of the law's symbols, by name. The law is compiled once for
        them all; but for a measure by its text, or an uncertain rate, once for each distinct law.

    Returns
    -------
    MeasureArrays
        An index gives any other measure by its text. Its relative error is 1e-8 at most, and near
        1e-10 or below unless its formula cancels.

    Raises
    ------
    InputError
        If a queue is unstable, since too many callers never leave.

    Examples
    --------
    >>> queue = dict(arrival_rate=20, service_rate=1/3)
    >>> exact_array("uniform(0, 6)", **queue, servers=[63, 64]).abandon.round(4)
    array([0.024 , 0.0194])
    >>> exact_array("uniform(0, 6)", **queue, servers=[62, 64])["E[W | abandon]"].round(4)
    array([0.3034, 0.2695])
    >>> both = exact_array("uniform(0, b)", **queue, servers=64, parameters={"b": [6, 12]})
    >>> both.abandon.round(4)
    array([0.0194, 0.0136])
    """
    law, rates = patience(law), read_rates(arrival_rate)
    if parameters is not None and (parameters or law.parameters):
        return family_arrays(Family(law, parameters), rates, service_rate, servers, deadline)
    numeric = float_law(law)
    find = mixed_arrays if are_laws(rates) else in_floats
    return find(numeric, rates, service_rate, servers, deadline)
