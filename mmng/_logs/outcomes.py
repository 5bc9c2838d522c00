"""Which calls were answered, which hung up, and which are no calls at all."""

from typing import NamedTuple

import numpy as np

from derive import InputError
from derive._core import Flags, brief
from mmng._logs.columns import Column, Log
from mmng._logs.times import Moments
from mmng._tables.cells import clean, is_blank
from mmng._tables.numbers import is_number, parsed
from mmng._tables.vocabulary import outcome_of, role_of

_SOME = 0.1
_KINDS = ("abandoned", "answered", "no call")


class Outcomes(NamedTuple):
    abandoned: Flags
    unknown: Flags
    """The cell is empty, or holds a stray number."""
    ignored: dict[str, Flags]
    """The rows that are no calls, by the word that says so."""
    column: Column
    note: str
    doubts: tuple[str, ...] = ()


def outcomes_of(log: Log, moments: Moments) -> Outcomes | None:
    named = log.chosen("outcome")
    worded = named or log.with_role("outcome")
    flags = [column for column in log.with_role("abandoned", "answered") if column.is_flag]
    telling = [column for column in worded if "abandoned" in _kinds(log, column)]
    # A flag says it all, where the words are an agent's own.
    telling = [c for c in telling if not flags or not _strange(c, _kinds(log, c))]
    places = log.header.one_of([c.place for c in named or telling], "outcome", "--outcome-column")
    for column in ([log.columns[place] for place in places] or flags or worded)[:1]:
        return _with_talk_as_answers(log, _stated(log, column))
    return _implied(log, moments)


def _strange(column: Column, kinds: list[str | None]) -> list[int]:
    """The cells that mean nothing known. A number in one row alone is that row's fault."""
    counts = np.bincount(column.codes, minlength=len(column.cells))
    return [
        code
        for code in np.argsort(-counts, kind="stable").tolist()
        if kinds[code] is None and not is_blank(cell := column.cells[code])
        if counts[code] > 1 or not is_number(cell) or outcome_of(cell)
    ]


def _with_talk_as_answers(log: Log, stated: Outcomes) -> Outcomes:
    """To some switches, a caller who ends a conversation has hung up too."""
    talk = [c for c in log.with_role("talk", "handling") if c.has_figures][:1]
    if not talk or not stated.abandoned.any() or "abandoned" in log.header.reading.outcomes:
        return stated
    talked = stated.abandoned & ~talk[0].where(_is_nothing)
    if not _SOME < talked.sum() / stated.abandoned.sum() < 1 - _SOME / 2:
        return stated
    doubt = (
        f"{talked.sum():,} calls marked as hang-ups have a time in {log.name(*talk)}, and count as "
        f"answered; --abandoned {brief(stated.column.at(int(talked.argmax())))} counts them as "
        "marked."
    )
    return stated._replace(abandoned=stated.abandoned & ~talked, doubts=(doubt,))


def _kinds(log: Log, column: Column) -> list[str | None]:
    """For each distinct cell."""
    header = log.header
    given = {
        clean(word).casefold(): kind
        for kind, said in header.reading.outcomes.items()
        for word in said
    }
    role = role_of(header.names[column.place])
    role = "abandoned" if role == "end" else role  # as under "hangup"
    other = {"abandoned": "answered", "answered": "abandoned"}.get(role or "")
    meanings = {"yes": role if other else None, "no": other, **{kind: kind for kind in _KINDS}}
    kinds = [given.get(c.casefold()) or meanings.get(outcome_of(c) or "") for c in column.cells]
    if column.is_flag and given and len(column.cells) == 2 and kinds.count(None) == 1:
        opposite = "answered" if "abandoned" in kinds else "abandoned"
        return [kind or opposite for kind in kinds]
    # A mark may stand on one kind of call alone.
    if other and other not in kinds:
        return [
            kind or (other if is_blank(c) else None)
            for kind, c in zip(kinds, column.cells, strict=True)
        ]
    return kinds


def _stated(log: Log, column: Column) -> Outcomes:
    log.require_computed(column)
    kinds, counts = _kinds(log, column), np.bincount(column.codes, minlength=len(column.cells))
    by_size = np.argsort(-counts, kind="stable").tolist()
    strange = _strange(column, kinds)
    if strange:
        listed = ", ".join(f"{brief(column.cells[k])} ({counts[k]:,})" for k in strange[:8])
        raise log.header.fault(
            log.row(int(np.argmax(column.codes == strange[0]))),
            column.place,
            f"it is not known what became of a call marked {listed}",
            "give each such word to --abandoned (the caller hung up), --answered (the wait ended "
            "in any other way) or --ignore (it is no call to this queue)",
        )

    def said(kind: str, meaning: str) -> str:
        cells = dict.fromkeys(column.cells[k] for k in by_size if kinds[k] == kind)
        marks = " or ".join(brief(cell) if cell else "an empty cell" for cell in list(cells)[:6])
        return f"{marks or 'no row'} is {meaning}"

    def rows(kind: str | None) -> Flags:
        return column.spread([each == kind for each in kinds])

    words = dict.fromkeys(column.cells[k] for k in by_size if kinds[k] == "no call")
    note = (
        f"Outcomes are in the column {log.name(column)}: {said('abandoned', 'a hang-up')}, and "
        f"{said('answered', 'an answer')}."
    )
    ignored = {word: column.where(word.__eq__) for word in words}
    return Outcomes(rows("abandoned"), rows(None), ignored, column, note)


def _implied(log: Log, moments: Moments) -> Outcomes | None:
    """By a time that only one kind of call has."""
    none = np.zeros(log.numbers.size, bool)

    def outcome(column: Column, abandoned: Flags, how: str) -> Outcomes:
        return Outcomes(
            abandoned, none, {}, column, f"A call with {how} {log.name(column)} is a hang-up."
        )

    if moments.answer:
        return outcome(moments.answer.column, moments.answer.blank, "no time in")
    if moments.hang_up:
        return outcome(moments.hang_up.column, ~moments.hang_up.blank, "a time in")
    if column := moments.lasting("hang up"):
        return outcome(column, ~column.where(_is_nothing), "a time in")
    if (column := moments.lasting("answer")) and column.blank.any():
        return outcome(column, column.blank, "no time in")
    for column in (
        log.chosen("handling") or [c for c in log.with_role("talk", "handling") if c.has_figures]
    )[:1]:
        return outcome(column, column.where(_is_nothing), "no time in")
    return None


def _is_nothing(cell: str) -> bool:
    return is_blank(cell) or not cell.strip("0:.,") or parsed(cell) == 0


def no_outcome(log: Log) -> InputError:
    return InputError(
        f"{log.header.path} has no column of outcomes among {log.header.listed}",
        "name the one that says who hung up with --outcome-column",
    )
