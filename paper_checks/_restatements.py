"""The verdicts on results of other papers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields

from derive._core.display import Document, Listed, Table, Tabular, Text
from paper_checks._findings import AGREES, FAILS

CAVEAT = (
    "The statements are our restatements, not checked against those papers' text. A paper is cited "
    "as the origin of the idea."
)


@dataclass(frozen=True)
class Restatement:
    """The verdict on one result of another paper, as we restate it.

    Attributes
    ----------
    origin : str
        Where the idea comes from.
    claim, statement : str
        The result's name, and our statement of it.
    verdict : str
        "agrees" if every check passed, and else "FAILS".
    confirmed : bool
        Whether the checker confirms it, and its figures are matched.
    derived : bool or None
        Whether the engine derives the same formula; None if it is no expansion.
    refutes_planted_error : bool
        Whether each error that is planted in it is refuted.
    evidence : tuple of str
        A line for each check. One that failed begins with "FAILS".

    Examples
    --------
    >>> import paper_checks
    >>> paper_checks.literature(only="percentile")[0].evidence[0]
    'figure: 12.445, against 12.445'
    """

    origin: str
    claim: str
    statement: str
    verdict: str
    confirmed: bool
    derived: bool | None
    refutes_planted_error: bool
    evidence: tuple[str, ...]


def restatement(
    origin: str, claim: str, statement: str, steps: Sequence[tuple[str, bool, str]]
) -> Restatement:
    """Each step is its kind, whether it passed, and what it found."""

    def passed(*kinds: str) -> bool | None:
        outcomes = [ok for kind, ok, _ in steps if kind in kinds]
        return all(outcomes) if outcomes else None

    confirmed, refutes = bool(passed("confirmed", "figure")), bool(passed("planted error"))
    verdict = AGREES if confirmed and refutes and all(ok for _, ok, _ in steps) else FAILS
    lines = tuple(f"{'' if ok else f'{FAILS}, '}{kind}: {detail}" for kind, ok, detail in steps)
    derived = passed("derived", "refusal")
    return Restatement(origin, claim, statement, verdict, confirmed, derived, refutes, lines)


@dataclass(frozen=True, repr=False)
class Restatements(Tabular, Listed[Restatement]):
    """Each result's `Restatement`, from `paper_checks.literature`: a sequence.

    Attributes
    ----------
    restatements : tuple of Restatement
        The verdicts.
    ok : bool
        Whether none "FAILS".
    caveat : str
        It says that the statements are ours.
    table : Table
        One row for each result. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> import paper_checks
    >>> paper_checks.literature(only="percentile").ok
    True
    """

    restatements: tuple[Restatement, ...]

    @property
    def _items(self) -> tuple[Restatement, ...]:
        return self.restatements

    @property
    def ok(self) -> bool:
        """Whether no result "FAILS"."""
        return all(row.verdict != FAILS for row in self)

    @property
    def caveat(self) -> str:
        """It says that the statements are ours."""
        return CAVEAT

    @property
    def table(self) -> Table:
        """One row for each result."""
        columns = tuple(field.name for field in fields(Restatement) if field.name != "evidence")
        rows = tuple(tuple(getattr(row, name) for name in columns) for row in self)
        return Table(columns, rows, abridged=False)

    def _document(self) -> Document:
        words = {True: "yes", False: "NO", None: "-"}
        rows = tuple(
            (
                r.claim,
                words[r.confirmed],
                words[r.derived],
                "refuted" if r.refutes_planted_error else "NOT REFUTED",
                r.verdict,
            )
            for r in self
        )
        table = Table(
            ("result", "confirmed", "derived", "planted error", "verdict"), rows, abridged=False
        )
        notes = [f"* {r.claim} ({r.origin}): {r.statement}" for r in self]
        notes += [
            f"* {r.claim} {line}." for r in self for line in r.evidence if line.startswith(FAILS)
        ]
        counts = ", ".join(f"{v}: {n}" for v, n in Counter(r.verdict for r in self).items())
        notation = (
            "Here mu = 1, h is the normal hazard rate, g0 = g(0), b = beta/sqrt(g0), m = h(b) - b, "
            "z = b + t*sqrt(g0), P = 1/(1 + sqrt(g0)*h(b)/h(-beta)), F = Phi(beta)/phi(beta) and "
            "C = 1/(1 + beta*F)."
        )
        lines = map(Text, [notation, *notes, f"In all, {counts}."])
        return Document("Results of other papers", (Text(CAVEAT), table, *lines))
