"""Judge an inequality over a box of parameters."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from derive._core import POSITIVE, InputError, Number, as_float, brief, constant, keeps_precision
from derive._model import LawLike, patience
from verify._checks.inequalities.box import QUEUE, Box
from verify._checks.inequalities.function_margins import FunctionMargins
from verify._checks.inequalities.margins import Margins
from verify._checks.inequalities.result import BoxCheck
from verify._checks.inequalities.search import Search
from verify._checks.inequalities.subdivision import Subdivision
from verify._checks.inequalities.text_margins import TextMargins
from verify._checks.inequalities.verdict import judged
from verify._checks.results import REFUTED
from verify._exact.balls.real.arithmetic import PROVED

_MOST_EFFORT = 100


@keeps_precision
def holds(
    law: LawLike | None,
    claim: str | Callable[..., Number],
    over: Mapping[Any, Collection[Number]],
    *,
    at: Mapping[Any, Number] | None = None,
    whole: Collection[str] = (),
    where: str | None = None,
    laws: Mapping[str, LawLike] | None = None,
    effort: Number = 1,
    seed: int = 0,
) -> BoxCheck:
    """Search a box of parameters for a counterexample to an inequality, and judge it.

    The search runs in float64. A violation refutes only once high precision confirms it, and near
    ties are computed again in high precision. Unstable queues and points where the claim has no
    value are counted, and are no evidence either way. If it finds no violation of a claim in text,
    the box is cut into cells, and the claim is "proved" if balls show that it holds on each.

    Parameters
    ----------
    law : str, Patience, distribution or None
        The patience law, as `derive.patience` takes it. Its symbols are variables of the claim.
    claim : str or callable
        Text compares formulas with ``<``, ``<=``, ``==``, ``>=`` or ``>``, in chains and joined by
        ``and``. It may hold any measure, and the variables. ``wait(n + 1)`` is the measure at
        another number of servers, and ``wait(R=2*R, T=0, law=deterministic(1))`` changes the rest.
        A function takes variables by name, and ``law`` if it wants the law with their values. It
        returns a margin, which is claimed to be 0 or more.
    over : mapping
        For each variable that ranges, a pair ``(low, high)``, a ``range`` or a set of values. The
        queue's variables are ``R`` or ``lambda``, ``mu``, ``n`` and ``T``.
    at : mapping, optional
        For each other variable, a number or a formula, as in ``{"n": "R + beta*sqrt(R)"}``.
        ``mu`` is 1 unless it is given.
    whole : collection of str, optional
        The variables of ``over`` that take whole values only.
    where : str, optional
        A condition on the variables, such as ``"n > R"``. The claim is made only where it holds.
    laws : mapping, optional
        Further laws by name, for a measure's ``law=``.
    effort : number, default 1
        Multiplies the number of points, descents, near ties and cells that are tried; up to 100.
    seed : int, default 0
        The same seed gives the same search.

    Returns
    -------
    BoxCheck
        The verdict. Unlike "proved", "confirmed" is numerical evidence.

    Examples
    --------
    >>> box = {"R": (1, 100), "n": (1, 100)}
    >>> holds("uniform(0, 6)", "abandon(n + 1) < abandon <= delay", box, effort=1/4).verdict
    'confirmed'
    >>> check = holds("erlang(shape=2, mean=1)", "wait(n - 1) + wait(n + 1) >= 2*wait", box)
    >>> check.verdict, sorted(check.counterexample)
    ('refuted', ['R', 'n'])
    """
    box = Box(over, at, whole, where)
    share = as_float(constant(effort, "effort", POSITIVE))
    if share > _MOST_EFFORT:
        raise InputError(f"effort is at most {_MOST_EFFORT}, not {brief(effort)}")
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {brief(seed)}")
    if not isinstance(laws, Mapping | None):
        raise InputError('laws is a mapping by name, as in laws={"fixed": "deterministic(1)"}')
    main = None if law is None else patience(law)
    margins: Margins
    if isinstance(claim, str):
        margins, name = TextMargins(box, claim, main, laws or {}), " ".join(claim.split())
    elif callable(claim):
        margins = FunctionMargins(box, claim, main)
        name = margins.names[0]
    else:
        raise InputError(f"a claim is text or a function, not {brief(claim)}")
    # A misspelled mu would leave the claim tried at mu = 1 alone.
    of_law = {symbol.name for symbol in main.parameters} if main else set()
    for unused in sorted(box.typed.keys() - box.used - of_law - {*QUEUE}):
        raise InputError(f"neither the claim nor the law uses {unused}", "check its spelling")
    check = judged(name, Search(box, margins, share, int(seed)))
    return _proved(check, box, margins, share) if isinstance(margins, TextMargins) else check


def _proved(check: BoxCheck, box: Box, margins: TextMargins, effort: float) -> BoxCheck:
    """A proof is of the whole box, so it is not tried where a point has no value."""
    if (
        check.verdict == REFUTED
        or not check.counts
        or check.counts.keys() & {"unstable", "undefined"}
    ):
        return check
    cells = Subdivision(box, margins.links, margins.symbols, effort).cells()
    if cells is None:
        return check
    reason = f"balls show that it holds on {cells:,} cell{'s' * (cells != 1)} covering the box"
    return replace(check, verdict=PROVED, reason=reason)
