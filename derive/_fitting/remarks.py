"""What a reader of a fit must be told, in words."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from derive._core.limits import listed
from derive._core.types import Flags
from derive._fitting.bunches import bunch
from derive._fitting.curves import Curve, at_risk, ties
from derive._fitting.peak import Peak
from derive._fitting.sample import Sample
from derive.laws._patience import Patience, pieces_of
from derive.laws._rough import rough_law

# The band holds at each time, not at all at once, so the truth leaves it now and then.
_WIDER = 2.0
_FAR_OFF, _MANY_TIMES, _SOME, _COARSE = 0.05, 3, 0.02, 0.25
_FEW = 10
# Past this share of callers, the part of the law that no datum supports decides the measures.
_EXTRAPOLATED = 0.01


def _names(names: Sequence[str], chosen: Flags) -> str:
    return listed(compress(names, chosen), "and")


def faults(names: Sequence[str], peak: Peak, sample: Sample) -> list[str]:
    """Why the estimates or their errors are not to be trusted."""
    found = []
    if not peak.converged:
        found.append(
            "The fit has not converged, so these are not the best values and have no standard "
            "errors. The likelihood may grow without bound: try a simpler law."
        )
    if peak.unidentified.any():
        found.append(
            f"Not identified: {_names(names, peak.unidentified)}. Far different values fit these "
            "waits as well, or the best lies at the edge of the range. Try a simpler law."
        )
    if peak.cornered.any():
        found.append(
            f"There is no standard error for {_names(names, peak.cornered)}: a breakpoint among "
            "the waits gives the likelihood corners. The other errors take it as known."
        )
    first = (
        sample.left_at_once
        + sample.left.counts[
            sample.left.waits < 1.01 * sample.resolution * (sample.place == 1)
        ].sum()
    )
    if sample.as_intervals and first > _COARSE * sample.hang_ups and sample.paces[2] > _COARSE:
        found.append(
            "The rounding is coarse, and many waits end within its first step. The estimates lean "
            "on how the offered wait runs within a step, which the data do not show."
        )
    if sample.hang_ups < _FEW * len(names):
        found.append(
            f"With {sample.hang_ups} hang-up{'s' * (sample.hang_ups > 1)}, the estimates and their "
            "standard errors are only a rough guide."
        )
    return found


def misfit(law: Patience, curve: Curve, sample: Sample) -> tuple[str, bool] | None:
    """Where the law departs most from Kaplan and Meier's curve, and whether that is far."""
    gaps = rough_law(law).survival(np.maximum(curve.times, 1e-300) * (1 - 1e-9)) - curve.values
    after = rough_law(law).survival(np.maximum(curve.times, 1e-300) * (1 + 1e-9)) - curve.values
    gaps = np.where(np.abs(after) < np.abs(gaps), after, gaps)
    # The band has no width before the first hang-up, and is not defined after the last caller.
    band = np.fmax(
        np.fmax(curve.high - curve.values, curve.values - curve.low), 4 / at_risk(sample, curve)
    )
    beyond = np.abs(gaps) > _WIDER * band + ties(sample, curve)
    if not beyond.any():
        return _bunched(law, sample)
    # The far tail, which few callers reach, is named only if the rest fits.
    usual = beyond & (curve.times <= sample.longest_usual)
    worst = np.argmax(np.abs(gaps) * (usual if usual.any() else beyond))
    words = (
        f"The law departs from the data by more than chance: at {curve.times[worst]:.3g} it has "
        f"{curve.values[worst] + gaps[worst]:.1%} of callers still willing to wait, and "
        f"Kaplan–Meier {curve.values[worst]:.1%}. Standard errors assume that the family is right."
    )
    return words, bool(usual.any() and abs(gaps[worst]) > _FAR_OFF)


def _bunched(law: Patience, sample: Sample) -> tuple[str, bool] | None:
    found = bunch(sample, lambda times: np.log(rough_law(law).survival(times)))
    if found is None or pieces_of(law).have_steps or any(rough_law(law).atoms):
        return None
    words = (
        f"The law departs from the data by more than chance: from {found.low:.3g} to "
        f"{found.high:.3g} it expects {found.expected:,.0f} hang-ups, and there are "
        f"{found.observed:,.0f}."
    )
    return words, bool(found.observed > max(_MANY_TIMES * found.expected, _SOME * sample.hang_ups))


def reach(law: Patience, sample: Sample) -> str:
    beyond = float(rough_law(law).survival(np.array([sample.reach]))[0])
    share = f"{beyond:.1%}" if beyond > 5e-4 or not beyond else "under 0.1%"
    return (
        f"No wait exceeds {sample.reach:.4g}. The law has {share} of callers more patient than "
        "that: its tail from there on, and so its mean, is extrapolation."
    )


def beyond_reach(share: float, longest: float, where: str, unit: str = "") -> list[str]:
    """A warning, if this share of callers would wait longer than any in the log did."""
    words = (
        f"{where} {share:.1%} of callers wait longer than {longest:.4g}{unit}, the longest wait in "
        "the log, so it rests on the fit's extrapolation."
    )
    return [words] * bool(share > _EXTRAPOLATED)


def rounding(sample: Sample, has_atoms: bool) -> list[str]:
    if not sample.resolution:
        note = (
            "A hang-up at an atom counts by its probability over a width of "
            f"{sample.atom_width:g}, so the log-likelihood compares only with those of laws that "
            "have the same atoms."
        )
        return [note] * has_atoms
    if sample.as_intervals:
        taken = "Each stands for its interval."
    else:
        taken = "They are taken as recorded, which moves no estimate by a fifth of its error"
        taken += "; a hang-up at 0 stands for its interval." if sample.left_at_once else "."
    return [f"The waits come in steps of {sample.resolution:.4g}. {taken}"]
