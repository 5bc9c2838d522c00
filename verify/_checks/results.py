"""The result of checking one claim, and of checking many."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from derive._core.display import Document, Listed, Table, Tabular, Text, as_text, figure

CONFIRMED, REFUTED = "confirmed", "refuted"
INCONCLUSIVE, NOT_APPLICABLE = "inconclusive", "not applicable"

CAUTION = "A verdict is numerical evidence at the stated parameters, not a proof."


@dataclass(frozen=True, repr=False)
class Check(Tabular):
    """A verdict on one claim. It is numerical evidence at the parameters ``at``, not a proof."""

    name: str
    verdict: str
    """"confirmed", "refuted", "inconclusive" or "not applicable"."""
    reason: str
    predicted: float | None = None
    """The power of R that bounds ``|exact - formula|``, by the claim."""
    observed: float | None = None
    """The power that was measured; ``-inf`` for an error below every power."""
    constant: float | None = None
    """The measured coefficient of that power in ``exact - formula``."""
    predicted_constant: float | None = None
    """The coefficient of the expansion's next term."""
    at: dict[str, Any] = field(default_factory=dict, hash=False)
    _rows: tuple[tuple[Any, ...], ...] = ()
    _curve: tuple[str, str] | None = None
    _scaled: bool = False
    _others: tuple[dict[str, Any], ...] = field(default=(), hash=False)

    @property
    def tried(self) -> tuple[dict[str, Any], ...]:
        """Every point that was judged. The first is ``at``, which the figures belong to."""
        return (self.at, *self._others) if self.at else ()

    @property
    def table(self) -> Table:
        """A row for each load. The error is None where it is below the digits computed."""
        values = (name + "/prefactor" * self._scaled for name in ("exact", "formula", "error"))
        return Table(("R", *values, "slope"), self._rows)

    def plot(self, ax: Any = None) -> Any:
        """Draw the error against the load, beside the predicted slope. Returns the axes."""
        from verify._checks.plots import error_curves

        return error_curves([self], ax, self.name)

    def _document(self) -> Document:
        lines = [f"{self.reason[0].upper()}{self.reason[1:]}."]
        if self.observed is not None:
            lines.insert(
                0,
                f"Power of R in the error: predicted {figure(self.predicted, 4)}, "
                f"observed {figure(self.observed, 4)}.",
            )
        if self.verdict != NOT_APPLICABLE:
            places = [
                f"{'Also tried at' if k else 'At'} {_where(point)}."
                for k, point in enumerate(self.tried)
            ]
            lines.append(" ".join([*places, CAUTION]))
        table = [self.table] if self._rows else []
        return Document(f"{self.name}: {self.verdict}", (*map(Text, lines), *table))


def combined(checks: Sequence[Check]) -> Check:
    """The worst of one claim's verdicts at several points, of those at which it applies."""
    judged = [check for check in checks if check.verdict != NOT_APPLICABLE]
    if not judged:
        return checks[0]
    worst = min(judged, key=lambda check: (REFUTED, INCONCLUSIVE, CONFIRMED).index(check.verdict))
    others = (point for check in judged for point in check.tried if point != worst.at)
    return replace(worst, _others=tuple(others))


def not_applicable(name: str, refusal: Exception | str) -> Check:
    """The assumption that fails, without the remedy that follows it in an error message."""
    return Check(name, NOT_APPLICABLE, str(refusal).partition("; use ")[0])


def _where(point: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {_short(value)}" for name, value in point.items())


def _short(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_short, value))})"
    text = as_text(value) if not isinstance(value, float) else figure(value)
    if 10 < getattr(value, "q", 0) < 10**9 and Fraction(figure(float(value))) == Fraction(
        value.p, value.q
    ):
        return figure(float(value))
    return text if len(text) <= 12 else figure(float(value))


@dataclass(frozen=True, repr=False)
class Report(Tabular, Listed[Check]):
    """The checks of one law, in order."""

    title: str
    checks: tuple[Check, ...]

    @property
    def _items(self) -> tuple[Check, ...]:
        return self.checks

    @property
    def ok(self) -> bool:
        """Whether no check is refuted or inconclusive."""
        return all(check.verdict in (CONFIRMED, NOT_APPLICABLE) for check in self)

    @property
    def table(self) -> Table:
        columns = (
            "name",
            "predicted",
            "observed",
            "constant",
            "predicted_constant",
            "verdict",
            "reason",
        )
        return Table(
            columns, tuple(tuple(getattr(check, name) for name in columns) for check in self)
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the error curves of every order, a panel for each regime and measure.

        ``ax`` holds one axes for each panel that is wanted, in order. Returns the axes.
        """
        from verify._checks.plots import error_panels

        return error_panels(self, ax)

    def _document(self) -> Document:
        rows = tuple(
            (c.name, c.predicted, _rounded(c.observed), c.constant, c.predicted_constant, c.verdict)
            for c in self
        )
        table = Table(
            ("claim", "predicted", "observed", "constant", "next term", "verdict"), rows, 4
        )
        notes: dict[str, list[str]] = {}
        for check in self:
            plain = check.observed == -math.inf or check.reason.startswith("the error is about")
            if check.verdict != CONFIRMED or not plain:
                notes.setdefault(check.reason, []).append(check.name)
        places: dict[str, str] = {}
        for check in self:
            if check.at and check.verdict != NOT_APPLICABLE:
                where = "; and ".join(map(_where, check.tried))
                places.setdefault(where, check.name.partition(",")[0])
        counts = ", ".join(
            f"{count} {verdict}" for verdict, count in Counter(c.verdict for c in self).items()
        )
        lines = [
            "Predicted and observed are powers of R in |exact - formula|; -inf means that the "
            "error vanishes or is exponentially small. The constant is the error's measured "
            "coefficient."
            + " In the QD regime the error is divided by the series' prefactor."
            * any(check._scaled for check in self),
            *(f"* {'; '.join(names)}: {reason}." for reason, names in notes.items()),
            "Parameters, by the first claim that uses them:",
            *(f"* {name}: {place}" for place, name in places.items()),
            f"{counts}. {CAUTION}",
        ]
        return Document(self.title, (table, *map(Text, lines)))


def _rounded(power: float | None) -> float | None:
    return None if power is None else round(power, 3)
