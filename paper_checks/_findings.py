"""A verdict on one claim of the paper, and the ways to reach one."""

from collections import Counter
from dataclasses import astuple, dataclass

import sympy
from sympy import Expr

from derive._core.display import Document, Listed, Table, Tabular, Text, as_text
from derive.functions import Root

AGREES, FAILS = "agrees", "FAILS"
MISPRINT, NEEDS_HYPOTHESIS = "misprint", "needs a hypothesis"
DEFINITION, NOT_REPRODUCIBLE = "definition", "not reproducible"
PROVED, OUTSIDE = "proved", "outside the method"

_WIDEST = 30


@dataclass(frozen=True)
class Finding:
    """The verdict on one claim of the paper.

    Attributes
    ----------
    claim : str
        Where the paper makes it.
    paper, ours : str
        The paper's value or formula, and ours.
    verdict : str
        "agrees", "misprint", "needs a hypothesis", "definition" or "not reproducible"; for a
        bound on an error, "proved" or "outside the method"; "FAILS" where our value is neither the
        paper's nor a documented correction.
    note : str
        The correction, or the reason.

    Examples
    --------
    >>> Finding("(4.18)", "H(Ginv(gamma))", "symbolically equal", "agrees").note
    ''
    """

    claim: str
    paper: str
    ours: str
    verdict: str
    note: str = ""


def holds(
    claim: str, paper: str, ours: str, true: object, verdict: str = AGREES, note: str = ""
) -> Finding:
    """The verdict stands only while its evidence is ``true``."""
    return Finding(claim, paper, ours, verdict if true else FAILS, note)


def number(claim: str, paper: str, ours: Expr | float) -> Finding:
    """Our value, rounded to as many decimals as the paper prints."""
    rounded = f"{float(ours):,.{len(paper.partition('.')[2])}f}"
    return holds(claim, paper, rounded, rounded == paper and ("." in paper or ours == round(ours)))


def equal(first: Expr, second: Expr) -> bool:
    """Whether two expressions are the same function, by algebra alone."""
    difference = (sympy.S(first) - second).rewrite(sympy.erfc).doit()
    return bool(difference == 0 or sympy.expand(difference) == 0 or sympy.simplify(difference) == 0)


def formula(claim: str, typed: Expr, derived: Expr, short: str = "") -> Finding:
    """``short`` stands in the table for a formula that is too long for it."""
    same = equal(typed, derived)
    return holds(
        claim, short or as_text(typed), "symbolically equal" if same else as_text(derived), same
    )


def root_of(claim: str, typed: Expr, unknown: Expr, derived: Expr, short: str) -> Finding:
    """Whether a derived value is the implicit root, in ``unknown``, of a falling typed function."""
    # A `Root` holds a rising function, and the level that it reaches.
    solved = derived.args[1] - derived.args[0](unknown) if isinstance(derived, Root) else sympy.nan
    return formula(claim, typed, solved, short)


def definition(claim: str, where: str) -> Finding:
    return Finding(claim, "", where, DEFINITION)


@dataclass(frozen=True, repr=False)
class Findings(Tabular, Listed[Finding]):
    """Every claim's `Finding`, from `paper_checks.run`: a sequence in the paper's order.

    Attributes
    ----------
    findings : tuple of Finding
        The findings.
    ok : bool
        Whether none "FAILS".
    table : Table
        One row for each claim. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> Findings((Finding("Section 6.1", "64", "65", "FAILS"),)).ok
    False
    """

    findings: tuple[Finding, ...]

    @property
    def _items(self) -> tuple[Finding, ...]:
        return self.findings

    @property
    def ok(self) -> bool:
        """Whether no finding "FAILS"."""
        return all(finding.verdict != FAILS for finding in self)

    @property
    def table(self) -> Table:
        """One row for each claim."""
        return Table(
            ("claim", "paper", "ours", "verdict", "note"), tuple(map(astuple, self)), abridged=False
        )

    def _document(self) -> Document:
        def cut(text: str) -> str:
            return text if len(text) <= _WIDEST else text[: _WIDEST - 3] + "..."

        rows = tuple((f.claim, cut(f.paper), cut(f.ours), f.verdict) for f in self)
        notes = [f"* {f.claim}: {f.note}" for f in self if f.note]
        notes += [
            f"* {f.claim} FAILS: the paper has {f.paper}, and we get {f.ours}."
            for f in self
            if f.verdict == FAILS
        ]
        counts = ", ".join(
            f"{verdict}: {count}" for verdict, count in Counter(f.verdict for f in self).items()
        )
        table = Table(("claim", "paper's value", "our value", "verdict"), rows, abridged=False)
        return Document(
            "Mandelbaum & Zeltyn (2008), claim by claim",
            (table, *map(Text, [*notes, f"In all, {counts}."])),
        )
