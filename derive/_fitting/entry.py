"""The public call that fits a law, or compares several."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from derive._core.errors import AccuracyWarning, Error, InputError
from derive._core.limits import one_of
from derive._core.threads import keeps_precision
from derive._core.types import Floats, Number, Numbers
from derive._fitting import remarks
from derive._fitting.curves import Curve, kaplan_meier
from derive._fitting.families import Family, stated_family, usual_families, with_balking
from derive._fitting.likelihood import likelihood_of
from derive._fitting.peak import Peak
from derive._fitting.results import Fit
from derive._fitting.sample import Sample, read_sample
from derive._fitting.search import Search
from derive.laws._spec import LawLike

# Rounding matters once it moves an estimate by this share of its standard error.
_MATERIAL = 0.2


class _Outcome(NamedTuple):
    family: Family
    peak: Peak
    fit: Fit


@keeps_precision
def fit(
    waits: Numbers,
    abandoned: Numbers,
    law: LawLike | None = None,
    *,
    criterion: str = "bic",
    resolution: Number | None = None,
    rounding: str = "nearest",
) -> Fit:
    """Fit a patience law to a log of calls, by maximum likelihood.

    The wait of a caller who was served is a censored patience. One who was served at once is left
    out, and one who hung up at once has balked, unless rounding explains it.

    Parameters
    ----------
    waits : array
        Each caller's time in the queue. The law has the same unit.
    abandoned : array of bool
        Whether each caller hung up.
    law : str or Patience, optional
        A law whose symbols are to be fitted, or the name of a family. By default the usual
        families are compared, and the best that is identified is returned.
    criterion : {"bic", "aic"}, default "bic"
        What ranks the families.
    resolution : number, optional
        The step to which the waits are rounded, such as 1/60; each then stands for its interval.
        0 says that they are exact. By default the step is read off the waits, and positive ones
        are taken as recorded unless that moves an estimate by a fifth of its standard error.
    rounding : {"nearest", "down", "up"}, default "nearest"
        How they were rounded. A difference of two time stamps is nearest on average.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If nobody hung up, or the law cannot give these waits.

    Warns
    -----
    AccuracyWarning
        If the fit has not converged, a parameter is not identified or has no standard error, there
        are very few hang-ups, or the law is far from Kaplan and Meier's curve.

    Examples
    --------
    >>> import numpy as np
    >>> random = np.random.default_rng(1)
    >>> patience, offered = 4 * random.weibull(1.5, 5000), random.exponential(2, 5000)
    >>> waits, abandoned = np.minimum(patience, offered), patience < offered
    >>> found = fit(waits, abandoned, "weibull(shape=k, scale=s)")
    >>> {name: round(value, 1) for name, value in found.parameters.items()}
    {'k': 1.5, 's': 4.0}
    >>> fit(waits, abandoned).law.family
    'weibull'
    """
    criterion = one_of(criterion, "criterion", ("bic", "aic"))
    sample = read_sample(waits, abandoned, resolution, rounding)
    family = None if law is None else stated_family(law, sample)
    if family and sample.resolution and likelihood_of(family.model).has_later_atoms:
        sample = replace(sample, as_intervals=True)
    curve = kaplan_meier(sample)
    outcomes = _ranked(family, sample, curve, criterion)
    if sample.resolution and not sample.as_intervals and _rounding_matters(outcomes[0], sample):
        outcomes = _ranked(family, replace(sample, as_intervals=True), curve, criterion)
    best, *others = outcomes
    for alarm in best.fit.warnings:
        warnings.warn(alarm, AccuracyWarning, stacklevel=3)
    return replace(best.fit, _rivals=tuple(other.fit for other in others), _criterion=criterion)


def _ranked(family: Family | None, sample: Sample, curve: Curve, criterion: str) -> list[_Outcome]:
    if family is not None:
        return [_fitted(family, sample, curve)]
    outcomes: list[_Outcome] = []
    failures: list[tuple[str, Error]] = []

    def rank(each: _Outcome) -> tuple[bool, bool, float]:
        return not each.fit.converged, bool(each.fit.unidentified), getattr(each.fit, criterion)

    def add(families: Iterable[Family]) -> None:
        for each in families:
            try:
                outcomes.append(_fitted(each, sample, curve))
            except Error as failure:
                failures.append((each.name, failure))

    plain = usual_families(sample)
    add(() if sample.needs_an_atom else plain)
    # Balking is tried on the best family first. If that has no use for it, no other has.
    first = min(outcomes, key=rank).family if outcomes and sample.left_at_once else plain[0]
    add([with_balking(first, sample)])
    if sample.needs_an_atom or (outcomes and "probability" not in outcomes[-1].fit.unidentified):
        add(with_balking(each, sample) for each in plain if each is not first)
    if not outcomes:
        raise failures[0][1]
    outcomes.sort(key=rank)
    best = outcomes[0].fit
    notes = [f"The family {name} is left out: {failure.reason}." for name, failure in failures]
    notes += [
        f"The family {other.fit.name} has a lower {criterion.upper()}, but is not identified."
        for other in outcomes
        if other.fit.converged and getattr(other.fit, criterion) < getattr(best, criterion) - 2
    ][:1]
    return [outcomes[0]._replace(fit=replace(best, notes=(*best.notes, *notes))), *outcomes[1:]]


def _fitted(family: Family, sample: Sample, curve: Curve) -> _Outcome:
    likelihood = likelihood_of(family.model)
    names = likelihood.family.names
    if sample.needs_an_atom and not likelihood.can_balk:
        raise InputError(
            f"{sample.left_at_once:,} of the callers hung up after a wait of exactly 0, which "
            f"{family.model} rules out",
            f"fit balking(p, {family.model}), give the resolution if the waits are rounded, or "
            "leave out those who never reached the queue",
        )
    search = Search(likelihood, sample, family.accepts)
    peak = search.best(np.array([family.start[name] for name in names]) if family.start else None)
    values, height = _in_few_digits(search, peak)
    parameters = dict(zip(names, values.tolist(), strict=True))
    try:
        law = family.model.subs({name: Fraction(repr(v)) for name, v in parameters.items()})
    except InputError as failure:
        raise InputError(
            f"the best values, {parameters}, give no law: {failure.reason}",
            "write the law so that all positive values give one",
        ) from None
    alarms = remarks.faults(names, peak, sample)
    departure, is_far = remarks.misfit(law, curve, sample) or ("", False)
    whole = "A whole shape has no standard error, and the others take it as known."
    notes = (
        *alarms,
        whole * bool(likelihood.family.whole.any()),
        departure,
        remarks.reach(law, sample),
        *remarks.rounding(sample, likelihood.has_later_atoms),
    )
    told = (*filter(None, notes),), (*alarms, *[departure] * is_far)
    found = Fit(law, family.name, family.model, parameters, height, *told, peak, sample)
    return _Outcome(family, peak, found)


def _in_few_digits(search: Search, peak: Peak) -> tuple[Floats, float]:
    """So that the law's text is short, and is the very law whose likelihood is reported."""

    def height_at(row: Floats) -> float:
        return float(search.likelihood(search.sample, row[None])[0])

    values, top = search.coordinates.values(peak.place), peak.height
    for index in np.flatnonzero(peak.cornered) if search.likelihood.has_later_atoms else ():
        # An atom is free to lie anywhere in its interval.
        waits, moved = search.sample.left.waits, values.copy()
        moved[index] = waits[np.abs(waits - values[index]).argmin()]
        if (height := height_at(moved)) > peak.height - 1e-2:
            values, top = moved, height
    for digits in (8, 12, 17):
        rounded = np.array([float(f"{value:.{digits}g}") for value in values])
        if (height := height_at(rounded)) > top - 1e-5:
            break
    return rounded, height


def _rounding_matters(outcome: _Outcome, sample: Sample) -> bool:
    family, peak = outcome.family, outcome.peak
    search = Search(likelihood_of(family.model), replace(sample, as_intervals=True), family.accepts)
    with suppress(Error):
        other = search.best(search.coordinates.values(peak.place))
        moved = np.abs(other.place - peak.place) > _MATERIAL * np.sqrt(np.diag(peak.covariance))
        return bool(np.any(moved & peak.measured) or not peak.converged or peak.cornered.any())
    return True
