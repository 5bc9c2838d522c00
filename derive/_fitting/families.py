"""The laws that a family's name stands for, and those that are compared when none is named."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from derive._core.errors import InputError
from derive._core.limits import brief
from derive._core.types import Flags, Floats
from derive._fitting.sample import Sample
from derive.laws._patience import Patience
from derive.laws._spec import LawLike, family_name, patience

_NAMED = {
    "exponential": "exponential(mean=mean)",
    "weibull": "weibull(shape=shape, scale=scale)",
    "gamma": "gamma(shape=shape, scale=scale)",
    "lognormal": "lognormal(log_mean=log_mean, log_sd=log_sd)",
    "loglogistic": "loglogistic(shape=shape, scale=scale)",
    "lomax": "lomax(shape=shape, scale=scale)",
    "hyperexponential": "hyperexponential(weights=[weight, 1 - weight], means=[mean1, mean2])",
    "erlang": "erlang(shape=shape, mean=mean)",
    "erlang_a": "exponential(mean=mean)",
    "uniform": "uniform(low, high)",
    "deterministic": "deterministic(value)",
    "balking": "balking(probability, exponential(mean=mean))",
    "shifted": "shifted(delay, exponential(mean=mean))",
}
_USUAL = (
    "exponential",
    "weibull",
    "gamma",
    "lognormal",
    "loglogistic",
    "lomax",
    "hyperexponential",
)
_THREE_PHASES = (
    "hyperexponential(weights=[weight1, weight2, 1 - weight1 - weight2], "
    "means=[mean1, mean2, mean3])"
)
# A family is compared only if the log has so many hang-ups for each of its parameters.
_EVIDENCE, _EVIDENCE_FOR_PHASES, _EVIDENCE_FOR_A_PIECE = 5, 60, 20


class Family(NamedTuple):
    name: str
    model: Patience
    start: dict[str, float] | None = None
    """Given only where the likelihood has one maximum."""
    has_phases: bool = False

    @property
    def accepts(self) -> Callable[[Floats], Flags] | None:
        """Phases come in the order of their means."""
        if not self.has_phases:
            return None
        means = [i for i, s in enumerate(self.model.parameters) if s.name.startswith("mean")]
        return lambda rows: np.all(np.diff(rows[:, means]) > 0, axis=1)


def _named(name: str) -> Family:
    return Family(name, patience(_NAMED[name]), has_phases=name == "hyperexponential")


def stated_family(law: LawLike, sample: Sample) -> Family:
    if isinstance(law, str) and (bare := re.fullmatch(r"\s*(\w+)\s*(?:\(\s*\))?\s*", law)):
        name = family_name(bare[1])
        if name in _NAMED:
            return _named(name)
        if name == "piecewise_hazard":
            count = np.clip(np.sqrt(sample.left.counts.sum() / _EVIDENCE_FOR_A_PIECE), 2, 8)
            return _piecewise(sample, int(count))
        raise InputError(
            f"{brief(law)} does not say which parameters to fit",
            f"write a law with symbols, or name one of {', '.join(_NAMED)} and piecewise_hazard",
        )
    model = patience(law)
    if model.family == "generic":
        raise InputError("a fit needs a concrete law, not generic()")
    return Family(model.family, model)


def usual_families(sample: Sample) -> list[Family]:
    later = sample.hang_ups - sample.left_at_once
    plain = [_named(name) for name in _USUAL]
    plain = [f for f in plain if f is plain[0] or later >= _EVIDENCE * len(f.model.parameters)]
    if later >= 5 * _EVIDENCE_FOR_PHASES:
        plain.append(Family("hyperexponential, 3 phases", patience(_THREE_PHASES), has_phases=True))
    pieces = [_piecewise(sample, k) for k in (2, 4, 8) if later >= _EVIDENCE_FOR_A_PIECE * k]
    plain += {f.model: f for f in pieces if len(f.model.parameters) > 1}.values()
    return plain


def with_balking(family: Family, sample: Sample) -> Family:
    share = (sample.left_at_once + 0.5) / (sample.size + 1)
    return family._replace(
        name=f"balking {family.name}",
        model=patience(f"balking(probability, {family.model})"),
        start=family.start and family.start | {"probability": share},
    )


def _piecewise(sample: Sample, count: int) -> Family:
    """The pieces hold about equally many hang-ups, and end between two recorded times."""
    left, knots = sample.left, []
    if left.waits.size:
        ends = left.quantiles(np.arange(1, count) / count) + sample.to_end
        rounded = {float(f"{end:.4g}") for end in ends}
        knots = sorted(knot for knot in rounded if left.waits[0] < knot < left.waits[-1])
    start = {}
    for index, (low, high) in enumerate(pairwise([0, *knots, np.inf]), start=1):
        exposure = sum(
            (np.clip(t.waits, low, high) - low) @ t.counts for t in (left, sample.served)
        )
        events = left.counts[(low <= left.waits) & (left.waits < high)].sum()
        start[f"rate{index}"] = float(max(events, 0.5) / exposure)
    model = patience(f"piecewise_hazard(times={knots}, rates=[{', '.join(start)}])")
    return Family(f"piecewise hazard, {len(start)} pieces", model, start)
