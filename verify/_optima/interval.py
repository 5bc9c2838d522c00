"""The least number of servers that meets the targets, by the exact measures."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray
from sympy import S

from derive._core import (
    AccuracyWarning,
    FloatResult,
    Floats,
    Indices,
    InputError,
    Integers,
    IntResult,
    Numbers,
    WordResult,
    keeps_precision,
)
from derive._core.display import Document, Table, Tabular, Text
from derive._fitting import Fit
from derive._model import (
    Bounds,
    Cost,
    LawLike,
    Measure,
    Patience,
    RateLike,
    Target,
    Targets,
    Texts,
    are_laws,
    columns_table,
    patience,
    plain,
    read_queue,
    read_rates,
    read_targets,
    require_known,
    takes_targets,
)
from verify._exact.balls.queue.means import BallQueue
from verify._exact.balls.real.arithmetic import PROVED
from verify._exact.floats.blocks import in_blocks
from verify._exact.floats.law import FloatLaw, float_law
from verify._exact.floats.members import Family
from verify._optima.fitted import extrapolation, staffing_range
from verify._optima.general import scanned
from verify._optima.monotone import Search, exact_entry, law_at
from verify._optima.proof import judged


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(Tabular):
    """The exact optimum for one queue or for an array of them, from `verify.optimal`.

    Attributes
    ----------
    servers : int or ndarray of int
        The least whole number of servers that meets every target.
    fractional : float or ndarray
        The real number of servers, just below, at which the deciding target is met with equality.
        Where there is none, as for a target on the law of Q or N, it equals ``servers``.
    target : str or ndarray of str
        The name or the text of the target that decides.
    holds_up_to : float or ndarray
        The targets hold from ``servers`` up to this number, and one fails at the next. It is inf
        where no such number was found, and nan where the search cannot tell.
    proven : bool or ndarray of bool
        Whether every smaller number was tried, or is ruled out by monotony. If not, they were
        searched on a grid.
    verdict, reason : str, ndarray of str or None
        With ``prove=True``: "proved" if balls show that ``servers`` meets every target and that one
        fewer does not; else "not proved" or "refuted". The reason says why.
    servers_range : tuple or None
        For a `derive.Fit`: the least and the most servers over the 95% region of its parameters.
        Both are nan where that is unknown.
    notes : tuple of str
        What the last five have to say, in words.
    table : Table
        One row for each queue. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> best = optimal("uniform(0, 6)", arrival_rate=20, service_rate=1/3, abandon=0.02, wait=1)
    >>> best.servers, round(best.fractional, 2), best.target
    (64, 63.85, 'abandon')
    """

    servers: IntResult
    fractional: FloatResult
    target: WordResult
    holds_up_to: FloatResult | Any = math.inf
    proven: bool | Any = True
    verdict: WordResult | None = None
    reason: WordResult | None = None
    servers_range: tuple[Any, Any] | None = None
    _cautions: tuple[str, ...] = ()

    @property
    def table(self) -> Table:
        """One row for each queue."""
        unsaid = {
            "holds_up_to": np.all(self.holds_up_to == math.inf),
            "proven": np.all(self.proven),
            **dict.fromkeys(("reason", "servers_range", "_cautions"), True),
        }
        ends = dict(zip(("servers_low", "servers_high"), self.servers_range or (), strict=False))
        return columns_table({k: v for k, v in vars(self).items() if not unsaid.get(k)} | ends)

    @property
    def notes(self) -> tuple[str, ...]:
        """Whether more servers would break a target, and whether the search left numbers out."""
        top = np.asarray(self.holds_up_to)
        notes = {
            f"More servers are not always better: a target fails again at {top + 1:.0f}."
            if top.ndim == 0
            else "More servers are not always better: a target fails again past holds_up_to.": (
                np.isfinite(top).any()
            ),
            "The search cannot tell whether more servers break a target.": np.isnan(top).any(),
            "A target is not known to be monotone in n, and the smaller numbers of servers were "
            "searched on a grid.": not np.all(self.proven),
        }
        if self.verdict is not None and self.reason is not None:
            for verdict, reason in np.stack([np.ravel(self.verdict), np.ravel(self.reason)], 1):
                notes[f"{verdict.capitalize()}: {reason}."] = verdict != PROVED or top.ndim == 0
        if self.servers_range is not None:
            notes[_range_note(*self.servers_range)] = True
        return (*(note for note, applies in notes.items() if applies), *self._cautions)

    def _document(self) -> Document:
        return Document("", (self.table, *map(Text, self.notes)))


def _range_note(low: Any, high: Any) -> str:
    if np.isnan(low).any():
        return (
            "The range of staffing that the fit allows is unknown: a parameter has no standard "
            "error, or some of the laws that it allows have no optimum."
        )
    span = (
        "servers_low to servers_high"
        if np.ndim(low)
        else " to ".join(map(str, sorted({low, high})))
    )
    return f"At 95%, the fit's uncertainty allows {span} servers, if its family is right."


@takes_targets
@keeps_precision
def optimal(
    law: LawLike,
    *,
    arrival_rate: RateLike,
    service_rate: Numbers,
    deadline: Numbers | None = None,
    cost: Cost | None = None,
    targets: Texts = None,
    prove: bool = False,
    parameters: Mapping[str, Numbers] | None = None,
    **bounds: Unpack[Bounds],
) -> Optimum:
    """The least number of servers that meets the targets: (4.2), solved exactly.

    Parameters
    ----------
    law : str, Patience, Fit or distribution
        The patience law, as `derive.patience` takes it. Its symbols need ``parameters``. For a
        fit, the result has the range of staffing that its uncertainty allows.
    arrival_rate : number, Scenarios, distribution or array
        Calls in one unit of time. The law, the rates and all times share that unit. Every number
        broadcasts. Under an uncertain rate, a target holds over all callers.
    service_rate : number or array
        One over the mean service time.
    **bounds : number or array, optional
        One keyword for each measure that can be a target; ``help`` lists them.
    deadline : number or array, optional
        The time that a target on the wait's distribution refers to.
    cost : Cost, optional
        Target: a weighted sum of measures is at most the cost's limit.
    targets : str or list of str, optional
        Targets on any measures, such as ``"E[W | served] <= 1/3"`` or ``"occupancy >= 80%"``. They
        need not be monotone in n. One does not hold where its measure is undefined or infinite.
    prove : bool, default False
        Whether to prove, in the balls of `verify.enclose`, that the answer meets the targets and
        that one server fewer does not. The result's ``verdict`` tells, and it warns unless that
        is "proved".
    parameters : dict, optional
        A number or an array for each of the law's symbols, by name. The law is compiled once for
        them all; but for a target in text, or an uncertain rate, once for each distinct law.

    Returns
    -------
    Optimum

    Raises
    ------
    InputError
        If no number of servers is found that meets all the targets.
    PrecisionError
        If a measure equals its bound to 1000 digits, and no identity settles the tie.

    Examples
    --------
    A near tie is settled by an exact identity or in mpmath. Here 1,080 servers miss the target by
    an exponentially small margin:

    >>> optimal("uniform(0, 6)", arrival_rate=400, service_rate=1/3, abandon=0.1).servers
    1081

    More servers can break a target again:

    >>> both = ["E[W | served] <= 1/10", "occupancy >= 80%"]
    >>> best = optimal("uniform(0, 6)", arrival_rate=20, service_rate=1/3, targets=both)
    >>> best.servers, best.holds_up_to
    (65, 74.0)
    """
    if prove:
        require_known(arrival_rate, "a proof", "leave prove out")
    given = {
        "arrival_rate": read_rates(arrival_rate),
        "service_rate": service_rate,
        "deadline": deadline,
    }
    stated, wanted = patience(law), read_targets(deadline, cost, bounds, targets)
    varied = parameters is not None and (parameters or stated.parameters)
    laws = Family(stated, parameters or {}) if varied else float_law(stated)
    found = optimum(laws, given, wanted)
    found = _with_range(found, law, given, wanted) if isinstance(law, Fit) else found
    return _with_proof(found, laws, given, wanted) if prove else found


def _with_range(found: Optimum, fit: Fit, given: Mapping[str, Any], wanted: Targets) -> Optimum:
    def solve(family: Family) -> tuple[Integers, Floats]:
        other = optimum(family, given, wanted)
        return np.asarray(other.servers), np.asarray(other.fractional)

    servers = np.asarray(found.servers)
    ends, cautions = staffing_range(fit, servers, solve), extrapolation(fit, given, servers)
    for caution in cautions:
        warnings.warn(caution, AccuracyWarning, stacklevel=5)
    low, high = map(plain, ends if np.isnan(ends).any() else ends.astype(np.int64))
    return replace(found, servers_range=(low, high), _cautions=tuple(cautions))


def _with_proof(
    found: Optimum, laws: FloatLaw | Family, given: Mapping[str, Any], wanted: Targets
) -> Optimum:
    servers, outcomes = np.asarray(found.servers), []
    for index, count in enumerate(servers.ravel().tolist()):
        exact = partial(exact_entry, shape=servers.shape, index=index)
        arrival, service, deadline = (v if v is None else exact(v, k) for k, v in given.items())
        law = law_at(laws, servers.shape, index)
        outcomes.append(judged(BallQueue(law, arrival, service, S(count), deadline), wanted, exact))
    for verdict, reason in [outcome for outcome in outcomes if outcome[0] != PROVED][:1]:
        warnings.warn(f"the optimum is {verdict}: {reason}", AccuracyWarning, stacklevel=5)
    columns = np.array(outcomes, dtype=object).reshape(*servers.shape, 2)
    return replace(found, verdict=plain(columns[..., 0]), reason=plain(columns[..., 1]))


def optimum(
    law: Patience | FloatLaw | Family,
    given: Mapping[str, Any],
    wanted: Targets,
    floors: Integers | int = 0,
) -> Optimum:
    """``given`` is the queue as the user gave it. ``floors`` apply beside general targets only."""
    numeric = float_law(law) if isinstance(law, Patience) else law
    targets, arrays = wanted.listed, numeric.arrays if isinstance(numeric, Family) else {}
    queue, shape = read_queue(given, wanted, **arrays)
    if isinstance(numeric, Family) and (wanted.general or are_laws(queue["arrival_rate"])):
        return _law_by_law(numeric, given, wanted, shape)
    searches = [Search(numeric, target, given, queue, shape) for target in targets]
    count = math.prod(shape)
    servers, roots, deciding = (
        np.zeros(count, np.int64),
        np.full(count, -1.0),
        np.zeros(count, np.int8),
    )

    def work(block: slice) -> None:
        for index, search in enumerate(searches):
            whole, root = search.solve(block)
            deciding[block] = np.where(root > roots[block], index, deciding[block])
            servers[block], roots[block] = (
                np.maximum(servers[block], whole),
                np.maximum(roots[block], root),
            )

    in_blocks(work, count)
    names = np.array([target.name for target in targets or wanted.general], dtype=object)[deciding]
    up_to, proven = np.full(count, np.inf), np.ones(count, bool)
    starts = np.maximum(servers, floors)
    scans = (
        scanned(numeric, wanted.general, given, queue, shape, starts)
        if isinstance(numeric, FloatLaw)
        else ()
    )
    for case, found in enumerate(scans):
        moved = found.servers > servers[case] or not targets
        if moved or (found.deciding and found.fractional > roots[case]):
            roots[case] = found.fractional
            names[case] = found.deciding.name if found.deciding else names[case]
        servers[case], up_to[case], proven[case] = found.servers, found.holds_up_to, found.proven
    return _in_shape((servers, roots, names, up_to, proven), shape)


def searched(found: Optimum) -> tuple[Any, ...]:
    """The fields that the search fills, which have the queues' shape."""
    return found.servers, found.fractional, found.target, found.holds_up_to, found.proven


def _in_shape(columns: Sequence[NDArray[Any]], shape: tuple[int, ...]) -> Optimum:
    return Optimum(*(plain(column.reshape(shape)) for column in columns))


def _law_by_law(
    family: Family, given: Mapping[str, Any], wanted: Targets, shape: tuple[int, ...]
) -> Optimum:
    def part(value: Any, own: Indices) -> Any:
        entries = value if isinstance(value, np.ndarray) else np.asarray(value, dtype=object)
        return value if value is None else np.broadcast_to(entries, shape).ravel()[own]

    count = math.prod(shape)
    columns = [np.empty(count, kind) for kind in (np.int64, float, object, float, bool)]
    for law, own in family.part(shape, slice(0, count)).singly() if count else ():
        listed = [
            Target(t.name, {m: part(w, own) for m, w in t.weights.items()}, part(t.bound, own))
            for t in wanted.listed
        ]
        queues = {name: part(value, own) for name, value in given.items()}
        found = optimum(law, queues, wanted._replace(listed=listed))
        for column, values in zip(columns, searched(found), strict=True):
            column[own] = values
    return _in_shape(columns, shape)


def all_met(
    law: Patience, queue: Mapping[str, Any], asked: Mapping[str, Any], servers: int
) -> bool:
    """Whether one queue meets a call's targets. ``asked`` holds their keywords and deadline."""
    given = {**queue, "deadline": asked.get("deadline")}
    given["arrival_rate"] = read_rates(given["arrival_rate"])
    wanted = read_targets(given["deadline"], asked.get("cost"), asked, asked.get("targets"))
    try:
        return bool(optimum(law, given, wanted, servers).servers <= servers)
    except InputError:  # nor does any larger number
        return False


def fractional_optimum(
    law: FloatLaw, arrival: Floats, service: float, measure: Measure, bounds: Floats
) -> Floats:
    """The real roots alone, which need no near tie to be settled."""
    queue = {"arrival_rate": arrival, "service_rate": np.asarray(service)}
    search = Search(law, Target.of(measure, bounds), {}, queue, bounds.shape)
    return search.roots(slice(0, bounds.size))[0].reshape(bounds.shape)
