"""A fitted law, its rivals, and the region of parameters that the data allow."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from derive._core.display import Document, Listed, Panels, Table, Tabular, Text, figure
from derive._core.types import Floats
from derive._fitting.coordinates import Coordinates
from derive._fitting.peak import Peak
from derive._fitting.plots import plot_fit
from derive._fitting.sample import Sample
from derive.laws._parametric import parametric
from derive.laws._patience import Patience
from derive.laws._spec import HoldsLaw

_NORMAL_95 = 1.959963984540054


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Tabular, HoldsLaw):
    """A law fitted to waits, from `derive.fit`. It will do wherever a law is taken.

    Attributes
    ----------
    law : Patience
        The fitted law, in the waits' unit of time.
    name : str
        The family, in a word or a few.
    model : Patience
        The law with its symbols.
    parameters, standard_errors : dict of float
        By name. An error is nan where it is unknown, and the ``notes`` say why.
    intervals : dict of tuple
        A 95% interval for each parameter, from its error on the scale of its logarithm, or of its
        logit for a share.
    covariance : ndarray
        The inverse of the observed information, in the order of ``parameters``.
    log_likelihood, aic, bic : float
        Hang-ups count by their density. BIC's sample size is ``waits``.
    converged : bool
        Whether the search ended at a maximum.
    unidentified : tuple of str
        The parameters that the data do not determine.
    waits, hang_ups : int
        The callers who waited or hung up, and those who hung up.
    reach : float
        The longest wait. The law beyond it is extrapolation.
    resolution : float
        The step to which the waits are rounded; 0 if there is none.
    notes : tuple of str
        What must be known before the fit is used.
    warnings : tuple of str
        Those of the notes that `derive.fit` warns of.
    candidates : Candidates
        The families that were compared, best first; or this fit alone.
    table : Table
        One row for each parameter. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> import derive
    >>> found = derive.fit([1, 2, 3, 6] * 25, [True, False, False, True] * 25, "exponential")
    >>> found.law.mean, round(found.standard_errors["mean"], 3), found.reach
    (6, 0.849, 6.0)
    """

    law: Patience
    name: str
    model: Patience
    parameters: dict[str, float]
    log_likelihood: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _peak: Peak
    _sample: Sample
    _rivals: tuple[Fit, ...] = ()
    _criterion: str = "bic"

    @cached_property
    def _coordinates(self) -> Coordinates:
        return Coordinates.of(parametric(self.model))

    @property
    def covariance(self) -> Floats:
        """In the order of ``parameters``; nan where it is unknown."""
        slopes = np.where(self._peak.measured, self._coordinates.slopes(self._peak.place), np.nan)
        return self._peak.covariance * np.outer(slopes, slopes)

    @property
    def standard_errors(self) -> dict[str, float]:
        """By name; nan where it is unknown."""
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """A 95% interval for each parameter."""
        peak = self._peak
        half = np.where(peak.measured, _NORMAL_95 * np.sqrt(np.diag(peak.covariance)), np.nan)
        low, high = (self._coordinates.values(peak.place + way * half).tolist() for way in (-1, 1))
        return dict(zip(self.parameters, zip(low, high, strict=True), strict=True))

    @property
    def aic(self) -> float:
        """Akaike's criterion; lower is better."""
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion; lower is better."""
        return math.log(self.waits) * len(self.parameters) - 2 * self.log_likelihood

    @property
    def converged(self) -> bool:
        """Whether the search ended at a maximum."""
        return bool(self._peak.converged)

    @property
    def unidentified(self) -> tuple[str, ...]:
        """The parameters that the data do not determine."""
        pairs = zip(self.parameters, self._peak.unidentified, strict=True)
        return tuple(name for name, is_loose in pairs if is_loose)

    @property
    def waits(self) -> int:
        """The callers who waited or hung up."""
        return self._sample.size

    @property
    def hang_ups(self) -> int:
        """The callers who hung up."""
        return self._sample.hang_ups

    @property
    def reach(self) -> float:
        """The longest wait."""
        return self._sample.reach

    @property
    def resolution(self) -> float:
        """The step to which the waits are rounded."""
        return self._sample.resolution

    @property
    def candidates(self) -> Candidates:
        """The families that were compared, best first."""
        return Candidates((self, *self._rivals))

    @property
    def table(self) -> Table:
        """One row for each parameter."""
        errors, intervals = self.standard_errors, self.intervals
        rows = ((k, v, errors[k], *intervals[k]) for k, v in self.parameters.items())
        return Table(("parameter", "estimate", "standard error", "95% from", "to"), tuple(rows))

    def _document(self) -> Document:
        at_once = self._sample.served_at_once
        counted = (
            f"{self.waits:,} waits, of which {self.hang_ups:,} ended in a hang-up"
            + (f"; {at_once:,} more were served at once" if at_once else "")
            + f". Log-likelihood {figure(self.log_likelihood, 9)}."
        )
        compared: tuple[Text | Table, ...] = (
            Text(f"The families, by {self._criterion.upper()}:"),
            self.candidates.table,
        )
        blocks: tuple[Text | Table, ...] = (Text(counted), self.table, *map(Text, self.notes))
        return Document(f"Fitted {self.law}", (*blocks, *(compared if self._rivals else ())))

    def plot(self, ax: Panels | None = None) -> Panels:
        """Draw the survival function against Kaplan-Meier's, and the hazard rate against bins.

        Parameters
        ----------
        ax : sequence of two matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        ndarray of Axes

        Examples
        --------
        >>> import derive
        >>> found = derive.fit([1, 2, 3, 6] * 25, [True, False, False, True] * 25, "exponential")
        >>> [panel.get_ylabel() for panel in found.plot()]
        ['survival function', 'hazard rate']
        """
        return plot_fit(self.law, self.name, self._sample, ax)


@dataclass(frozen=True, repr=False, eq=False)
class Candidates(Tabular, Listed[Fit]):
    """The fits that were compared, as a sequence. Any that are not identified come last.

    Attributes
    ----------
    table : Table
        One row for each. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> import derive, numpy as np
    >>> patience, offered = np.random.default_rng(0).exponential([[3], [1]], (2, 400))
    >>> found = derive.fit(np.minimum(patience, offered), patience < offered)
    >>> found.candidates[0].name, found.candidates.table.columns[:3]
    ('exponential', ('family', 'parameters', 'log-likelihood'))
    """

    _fits: tuple[Fit, ...]

    @property
    def _items(self) -> tuple[Fit, ...]:
        return self._fits

    @property
    def table(self) -> Table:
        """One row for each fit."""
        rows = (
            (
                each.name,
                len(each.parameters),
                each.log_likelihood,
                each.aic,
                each.bic,
                "not converged"
                if not each.converged
                else "not identified" * bool(each.unidentified),
            )
            for each in self._fits
        )
        columns = ("family", "parameters", "log-likelihood", "AIC", "BIC", "remark")
        return Table(columns, tuple(rows), 8)


class Region(NamedTuple):
    """The ellipsoid whose shadow on any smooth function is that function's 95% interval."""

    model: Patience
    coordinates: Coordinates
    centre: Floats
    axes: Floats

    def at(self, directions: Floats) -> dict[str, Floats]:
        """The parameters on its surface, for unit vectors along the last axis."""
        values = self.coordinates.values(self.centre + directions @ self.axes)
        return dict(zip(parametric(self.model).names, np.moveaxis(values, -1, 0), strict=True))


def region_of(fit: Fit) -> Region | None:
    """None where some parameter has no standard error."""
    peak = fit._peak  # noqa: SLF001
    if not peak.measured.size or not peak.measured.all():
        return None
    sizes, directions = np.linalg.eigh(peak.covariance)
    axes = _NORMAL_95 * (directions * np.sqrt(np.abs(sizes))).T
    return Region(fit.model, Coordinates.of(parametric(fit.model)), peak.place, axes)


def document_of(fit: Fit) -> Document:
    return fit._document()  # noqa: SLF001
