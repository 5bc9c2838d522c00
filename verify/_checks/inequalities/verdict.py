"""From what a search has found to a verdict, and its reason."""

import math
from collections import Counter

import numpy as np

from derive._core.display import figure
from derive._core.precise import public
from verify._checks.inequalities.box import Box
from verify._checks.inequalities.margins import State
from verify._checks.inequalities.result import BoxCheck, Row
from verify._checks.inequalities.search import Refuted, Search
from verify._checks.inequalities.touching import Look
from verify._checks.results import CONFIRMED, INCONCLUSIVE, REFUTED

_FEWEST = 12
# A point counts as the first of these kinds that one of its comparisons has.
_KINDS = {
    "fails": (State.FAILS,),
    "unstable": (State.UNSTABLE,),
    "undefined": (State.UNDEFINED,),
    "unsettled": (State.BEYOND, State.UNKNOWN),
    "near tie": (State.TIE, State.ZERO),
    "holds": (State.HOLDS,),
}


def judged(name: str, search: Search) -> BoxCheck:
    box = search.box
    try:
        search.run()
    except Refuted as refutation:
        look = refutation.look
        point, row = box.named(look.point), _row(search, look)
        return BoxCheck(
            name, REFUTED, _violation(search, look), point, _counts(search), str(box), (row,)
        )
    counts = _counts(search)
    doubt = _doubt(search, counts)
    reason = "; ".join([*([doubt] if doubt else []), *_evidence(search, counts)])
    rows = tuple(_row(search, look) for look in search.closest)
    return BoxCheck(
        name, INCONCLUSIVE if doubt else CONFIRMED, reason, None, counts, str(box), rows
    )


def _counts(search: Search) -> dict[str, int]:
    states = search.final_states()
    kinds = np.select([np.isin(states, k).any(axis=0) for k in _KINDS.values()], list(_KINDS), "")
    counts = Counter(kinds.tolist())
    return {kind: counts[kind] for kind in reversed(_KINDS) if counts[kind]}


def _place(box: Box, look: Look) -> str:
    values = zip(box.axes, look.point.tolist(), strict=True)
    return ", ".join(f"{a.name} = {figure(v, 15 if a.whole else 10)}" for a, v in values)


def _row(search: Search, look: Look) -> Row:
    numbers = (*(look.found.sides or (None, None)), look.found.margin)
    left, right, margin = (
        public(value, 100) if hasattr(value, "_mpf_") else None for value in numbers
    )
    return search.margins.names[look.link], _place(search.box, look), left, right, margin


def _violation(search: Search, look: Look) -> str:
    which = search.margins.names[look.link] if len({*search.margins.names}) > 1 else "the claim"
    start, found = f"at {_place(search.box, look)}, {which} fails", look.found
    if found.state is State.ZERO:
        return f"{start}: it is strict, and its sides are equal"
    if found.margin == -math.inf:
        return f"{start}: its margin is infinite"
    if found.sides:
        return f"{start} by {figure(-found.margin, 3)}, as {found.digits}-digit values confirm"
    return f"{start}: the function returns {figure(found.margin, 3)}, far more than its rounding"


def _doubt(search: Search, counts: dict[str, int]) -> str:
    def at(look: Look, what: str) -> str:
        return f"at {_place(search.box, look)}, {what}"

    for look in search.looks.values():
        if look.found.state is State.UNKNOWN:
            return at(look, f"the claim could not be decided: {look.found.note}")
    for look, what in search.doubts:
        return at(look, what)
    if not counts:
        return "no point that was tried meets the condition in where"
    if not counts.keys() - {"unstable", "undefined"}:
        return "the claim has a value at no point that was tried" + _why_undefined(search)
    states = search.final_states()
    judged = np.isin(states, (State.HOLDS, State.TIE, State.ZERO)).sum(axis=1).min()
    if not judged or (judged < _FEWEST * min(1, search.effort) and not search.exhaustive):
        return "the claim could be judged at too few points"
    return ""


def _why_undefined(search: Search) -> str:
    for link, states in enumerate(search.final_states()):
        for k in np.flatnonzero(states == State.UNDEFINED)[:1]:
            note = search.margins.settle(search.points[k], link, 15).note
            return f" ({note})" if note else ""
    return ""


def _evidence(search: Search, counts: dict[str, int]) -> list[str]:
    ties, judged = counts.get("near tie", 0), counts.get("holds", 0) + counts.get("near tie", 0)
    looks, lines = search.looks.values(), []
    if judged:
        whole_box = ", the whole box" * (search.exhaustive and judged == sum(counts.values()))
        among = f", with {_counted(ties, 'near tie')}" * bool(ties)
        lines.append(f"no counterexample in {_counted(judged, 'point')}{whole_box}{among}")
    if ties or "unsettled" in counts:
        close = [look.found.digits for look in looks if look.found.state is State.TIE]
        tried = _counted(len({look.point.tobytes() for look in looks}), "point")
        rest = f", where any tie holds to {min(close)} digits or more" if any(close) else ""
        lines.append(f"{tried} computed again in high precision{rest}")
    left_out = {
        "unstable": ("unstable queue", ""),
        "undefined": ("point", " where the claim has no value"),
        "unsettled": ("point", " beyond the reach of float64"),
    }
    others = [
        _counted(counts[k], noun) + rest for k, (noun, rest) in left_out.items() if k in counts
    ]
    if others:
        lines.append(f"left out, as no evidence: {', '.join(others)}")
    if "unstable" in counts:
        lines.append("one within 1e-11 of its limit counts as unstable")
    return lines


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
