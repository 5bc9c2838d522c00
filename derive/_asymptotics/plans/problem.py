"""A day's integer programme, as arrays that can be merged over like intervals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from derive._asymptotics.staffing.cases import least_stable
from derive._asymptotics.staffing.placed import Queues
from derive._core.types import Floats, Indices
from derive._model.day import Day
from derive._model.pooling import Linear, Pooled
from derive._model.weights import Weight
from derive.laws._patience import Patience
from derive.laws._rough import rough_law

Means = Callable[[Sequence[Weight], Queues], Floats]
"""A row for each weight; nan where it has no value."""

# A mean that only tends to its bound must not meet it by rounding.
_MARGIN = 1e-12


@dataclass(frozen=True)
class Problem:
    """The least ``costs @ |n - anchors|`` at which each target's excess sums to at most 0."""

    law: Patience
    queues: Queues
    """Their servers are the fewest allowed."""
    costs: Floats
    anchors: Floats
    counts: Floats
    """How many of the day's intervals each entry stands for."""
    weights: list[Weight]
    excesses: Floats
    """With the axes (target, term, interval). The terms are 1, n and then the weights."""
    divisors: Floats
    """Likewise, the sums that must be positive."""

    @classmethod
    def of(cls, law: Patience, day: Day, targets: Sequence[Pooled]) -> Problem:
        weights = list(dict.fromkeys(w for target in targets for w in target.weights))
        size = day.load.size

        def coefficients(forms: Sequence[Linear]) -> Floats:
            out = np.zeros((len(forms), 2 + len(weights), size))
            for rows, form in zip(out, forms, strict=True):
                rows[0], terms = form.coefficients(day)
                for mean, values in terms.items():
                    rows[2 + weights.index(mean.weight) if mean.weight else 1] += values
            return out

        deadline = None if day.deadline is None else np.full(size, day.deadline)
        lowest = np.maximum(day.floors, _stable(law, day.load))
        excesses = coefficients([target.excess for target in targets])
        for rows, each in zip(excesses, targets, strict=True):
            may_tie = not rows[2:].any() and not getattr(each.target, "strict", False)
            rows[0] += _MARGIN * np.abs(rows[0]) * (-1 if may_tie else 1)
        return cls(
            law,
            Queues(day.load, day.service, lowest, deadline),
            day.costs,
            np.zeros(size),
            np.ones(size),
            weights,
            excesses,
            coefficients([form for target in targets for form in target.divisors]),
        )

    @property
    def size(self) -> int:
        return self.costs.size

    def terms(self, means: Means, owners: Indices, servers: Floats) -> Floats:
        """A column for each of the intervals' levels. Equal queues are worked out once."""
        queues = self.queues.among(owners)._replace(servers=servers)
        _, first, kind = np.unique(queues[:3], axis=1, return_index=True, return_inverse=True)
        values = means(self.weights, queues.among(first))[:, kind.ravel()]
        return np.vstack([np.ones(servers.size), servers, values])

    def excess(self, means: Means, servers: Floats) -> Floats:
        """By how much a plan misses each target."""
        every = np.arange(self.size)
        return parts(self.excesses, every, self.terms(means, every, servers)).sum(axis=1)

    def is_met_by_nobody(self, means: Means) -> bool:
        """Whether the targets hold with no servers at all, which may well be by a tie."""
        if self.queues.servers.any():
            return False
        every = np.arange(self.size)
        terms, margins = self.terms(means, every, self.queues.servers), self.excesses[:, 0]
        excess = parts(self.excesses, every, terms) - 2 * _MARGIN * np.abs(margins)
        return bool(
            np.all(excess.sum(axis=1) <= 0)
            and np.all(parts(self.divisors, every, terms).sum(axis=1) > 0)
        )

    def merged(self, most: int) -> Problem:
        """Groups of like intervals, each at its mean, so that errors of first order cancel."""
        load, service, lowest, deadline = self.queues
        features = [np.log(load), np.log(service), 3 * np.log(self.costs)]
        features += [6 * np.minimum(levels / (load + 1), 2) for levels in (lowest, self.anchors)]
        groups = _grouped(np.array(features), self.costs * (load + 1), most)

        def total(values: Floats) -> Floats:
            out = np.zeros((*values.shape[:-1], groups.max() + 1))
            np.add.at(out.T, groups, values.T)
            return out

        counts = total(self.counts)
        loads = total(load) / counts
        stable = _stable(self.law, load)
        floors = np.round(total(np.where(lowest > stable, lowest, 0)) / counts)
        queues = Queues(
            loads,
            total(load * service) / total(load),
            np.maximum(floors, _stable(self.law, loads)),
            None if deadline is None else deadline[: counts.size],
        )
        return replace(
            self,
            queues=queues,
            costs=total(self.costs * load) / loads,
            anchors=np.where(
                self.anchors.any(),
                np.maximum(np.round(total(self.anchors) / counts), queues.servers),
                0,
            ),
            counts=counts,
            excesses=total(self.excesses),
            divisors=total(self.divisors),
        )


def parts(coefficients: Floats, owners: Indices, terms: Floats) -> Floats:
    """A row for each sum, with what each level adds to it. An endless mean counts only if used."""
    out = np.zeros((len(coefficients), owners.size))
    with np.errstate(invalid="ignore"):
        for row, own in zip(out, coefficients, strict=True):
            for factors, values in zip(own, terms, strict=True):
                if factors.any():
                    row += factors[owners] * values
    return out


def _stable(law: Patience, load: Floats) -> Floats:
    return least_stable(load * rough_law(law).never_leave)


def _grouped(features: Floats, sizes: Floats, most: int) -> Indices:
    """Each interval's group, from halving the most scattered group along its widest feature."""

    def scatter(members: Indices) -> Floats:
        own = features[:, members] - features[:, members[:1]]
        return own.var(axis=1) * sizes[members].sum()

    groups = [np.arange(sizes.size)]
    scatters = [scatter(groups[0])]
    while len(groups) < most and np.max(scatters) > 1e-12 * sizes.sum():
        index, feature = np.unravel_index(np.argmax(scatters), np.shape(scatters))
        members = groups.pop(index)
        low = features[feature, members] <= features[feature, members].mean()
        groups += [members[low], members[~low]]
        del scatters[index]
        scatters += map(scatter, groups[-2:])
    labels = np.empty(sizes.size, np.intp)
    for label, members in enumerate(groups):
        labels[members] = label
    return labels
