"""The result of checking one claim, and of checking many."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING

from sympy import Expr

from derive._core import Error, Real
from derive._core.display import Document, Listed, Panels, Table, Tabular, Text, as_text, figure
from verify._checks.plots import Curve, Rung, error_curves, error_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CONFIRMED, REFUTED = "confirmed", "refuted"
INCONCLUSIVE, NOT_APPLICABLE = "inconclusive", "not applicable"

CAUTION = "A verdict is numerical evidence at the stated parameters, not a proof."


Values = dict[str, Expr | tuple[float, ...]]
"""The parameters of a check, by name. A day's shares and costs are tuples."""


@dataclass(frozen=True)
class Evidence:
    rungs: tuple[Rung, ...] = ()
    place: tuple[str, str] | None = None
    scaled: bool = False
    as_claimed: bool = False
    """Whether the error has just the claimed power, so that a report's table says it all."""
    servers: tuple[tuple[Real, float, float, int], ...] = ()
    """For a worst relative error, at each load: its n, the range of n/R, and the n's tried."""


@dataclass(frozen=True, repr=False)
class Check(Tabular):
    """A verdict on one claim. It is numerical evidence at the parameters ``at``, not a proof.

    Attributes
    ----------
    name : str
        The claim.
    verdict : str
        "confirmed", "refuted", "inconclusive" or "not applicable".
    reason : str
        Why.
    predicted : float or None
        The power of R that bounds ``|exact - formula|``, by the claim.
    observed : float or None
        The power that was measured; ``-inf`` for an error below every power.
    constant : float or None
        The measured coefficient of that power in ``exact - formula``.
    predicted_constant : float or None
        The coefficient of the expansion's next term.
    at : dict
        The parameters to which these figures belong.
    tried : tuple of dict
        Every point that was judged, ``at`` first.
    table : Table
        One row for each load. `to_pandas` gives it as a frame. For "universal" the error is
        relative, and further columns give the worst n and the range of those tried.

    Examples
    --------
    >>> import verify
    >>> check = verify.rate("uniform(0, 6)", "ed", "wait", at={"mu": "1/3", "gamma": "1/10"})
    >>> check.verdict, check.predicted, check.table.columns
    ('confirmed', -1.0, ('R', 'exact', 'formula', 'error', 'slope'))
    """

    name: str
    verdict: str
    reason: str
    predicted: float | None = None
    observed: float | None = None
    constant: float | None = None
    predicted_constant: float | None = None
    at: Values = field(default_factory=dict, hash=False)
    _evidence: Evidence = field(default_factory=Evidence)
    _others: tuple[Values, ...] = field(default=(), hash=False)

    @property
    def tried(self) -> tuple[Values, ...]:
        """Every point that was judged. The first is ``at``, which the figures belong to."""
        return (self.at, *self._others) if self.at else ()

    @property
    def table(self) -> Table:
        """A row for each load. The error is None where it is below the digits computed."""
        suffix = "/prefactor" * self._evidence.scaled
        values = (name + suffix for name in ("exact", "formula", "error"))
        columns, rows = ("R", *values, "slope"), tuple(map(tuple, self._evidence.rungs))
        if not self._evidence.servers:
            return Table(columns, rows)
        rows = tuple(row + more for row, more in zip(rows, self._evidence.servers, strict=True))
        return Table((*columns, "n", "least n/R", "most n/R", "tried"), rows)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the error against the load, beside the predicted slope.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import verify
        >>> check = verify.rate("uniform(0, 6)", "ed", "wait", at={"mu": "1/3", "gamma": "1/10"})
        >>> check.plot().get_xlabel()
        'offered load R'
        """
        return error_curves([_curve(self)], ax, self.name)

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
        table = [self.table] if self._evidence.rungs else []
        return Document(f"{self.name}: {self.verdict}", (*map(Text, lines), *table))


def _evidence(check: Check) -> Evidence:
    return check._evidence  # noqa: SLF001


def _curve(check: Check) -> Curve:
    found = _evidence(check)
    powers = check.predicted, check.observed
    return Curve(found.rungs, *powers, found.place, found.scaled, bool(found.servers))


def combined(checks: Sequence[Check]) -> Check:
    """The worst of one claim's verdicts at several points, of those at which it applies."""
    judged = [check for check in checks if check.verdict != NOT_APPLICABLE]
    if not judged:
        return checks[0]
    worst = min(judged, key=lambda check: (REFUTED, INCONCLUSIVE, CONFIRMED).index(check.verdict))
    others = (point for check in judged for point in check.tried if point != worst.at)
    return replace(worst, _others=tuple(others))


def not_applicable(name: str, refusal: Error | str) -> Check:
    """The assumption that fails. A refusal's remedy is for other calls than a check."""
    return Check(name, NOT_APPLICABLE, refusal.reason if isinstance(refusal, Error) else refusal)


def _where(point: Values) -> str:
    return ", ".join(f"{name} = {_short(value)}" for name, value in point.items())


def _short(value: Expr) -> str:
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
    """The checks of one law, from `verify.theorems`: a sequence of `Check`.

    Attributes
    ----------
    title : str
        It names the law.
    checks : tuple of Check
        The checks, in order.
    ok : bool
        Whether no check is refuted or inconclusive.
    table : Table
        One row for each check. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> import verify
    >>> report = verify.theorems("deterministic(2)")
    >>> report.ok, sorted({check.verdict for check in report})
    (True, ['confirmed', 'not applicable'])
    """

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
        """One row for each check."""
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

    def plot(self, ax: Panels | None = None) -> Panels:
        """Draw the error curves of every order, a panel for each regime and measure.

        Parameters
        ----------
        ax : sequence of matplotlib Axes, optional
            One for each panel that is wanted, in order. By default a new figure is made.

        Returns
        -------
        ndarray of Axes

        Examples
        --------
        >>> import verify
        >>> verify.theorems("deterministic(2)").plot()[0].get_title()
        'QED delay'
        """
        return error_panels(map(_curve, self), ax)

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
            plain = check.observed == -math.inf or _evidence(check).as_claimed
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
            * any(_evidence(check).scaled for check in self),
            *(f"* {'; '.join(names)}: {reason}." for reason, names in notes.items()),
            "Parameters, by the first claim that uses them:",
            *(f"* {name}: {place}" for place, name in places.items()),
            f"{counts}. {CAUTION}",
        ]
        return Document(self.title, (table, *map(Text, lines)))


def _rounded(power: float | None) -> float | None:
    return None if power is None else round(power, 3)
