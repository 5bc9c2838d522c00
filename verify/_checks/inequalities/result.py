"""The verdict on an inequality."""

from __future__ import annotations

from dataclasses import dataclass, field

import mpmath

from derive._core.display import Document, Table, Tabular, Text
from verify._checks.inequalities.box import Point
from verify._exact.balls.real.arithmetic import PROVED

Row = tuple[str, str, mpmath.mpf | None, mpmath.mpf | None, mpmath.mpf | None]

_CAUTION = "A search that finds no counterexample is numerical evidence, not a proof."


@dataclass(frozen=True, repr=False)
class BoxCheck(Tabular):
    """A verdict on an inequality over a box of parameters, from `verify.holds`.

    Attributes
    ----------
    name : str
        The claim.
    verdict : str
        "proved", "confirmed", "refuted" or "inconclusive".
    reason : str
        Why.
    counterexample : dict or None
        If the claim is refuted, a value for each variable of ``over`` and ``at``.
    counts : dict
        The points tried, by kind: "holds", "fails", "near tie", "unsettled" (float64 has no value),
        "unstable" and "undefined". A kind that did not occur is left out.
    table : Table
        The sides and the margin at the counterexample; or else, for each comparison, where it
        comes closest to failing without a near tie. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> import verify
    >>> check = verify.holds("uniform(0, 6)", "delay <= 0.9", {"n": range(50, 70)}, at={"R": 60})
    >>> check.verdict, check.counterexample
    ('refuted', {'n': 50, 'R': 60})
    """

    name: str
    verdict: str
    reason: str
    counterexample: Point | None = field(hash=False)
    counts: dict[str, int] = field(hash=False)
    _box: str
    _rows: tuple[Row, ...]

    @property
    def table(self) -> Table:
        """The sides and the margin, at the counterexample or where the claim is tightest."""
        return Table(("comparison", "at", "left", "right", "margin"), self._rows)

    def _document(self) -> Document:
        caution = f" {_CAUTION}" * (self.counterexample is None and self.verdict != PROVED)
        lines = (f"{self.reason[0].upper()}{self.reason[1:]}.", f"Over {self._box}.{caution}")
        table = [self.table] if self._rows else []
        return Document(f"{self.name}: {self.verdict}", (*map(Text, lines), *table))
