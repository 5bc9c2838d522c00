"""The step to which waits are rounded, and what rounding hides of the offered wait."""

import numpy as np

from derive._core.types import Floats

_MOST_STEPS, _ENOUGH_SERVED = 1e7, 200
# Answers at this rate a step leave next to nobody, and any higher would change nothing.
_FASTEST = 4.0


def step_of(waits: Floats) -> float:
    """The step of which these positive waits are multiples, but for a few strays; or 0."""
    distinct, counts = np.unique(waits, return_counts=True)
    if counts[counts > 1].sum() > waits.size / 2:
        step = grid_step(distinct[counts > 1])
        if step and np.mean(np.abs(waits / step - np.round(waits / step)) > 0.31) < 0.005:
            return step
    return grid_step(distinct)


def grid_step(distinct: Floats) -> float:
    """The step of which these rising values are all multiples, or 0."""
    gaps = np.diff(distinct, prepend=0)
    gaps = gaps[gaps > 1e-12 * distinct]
    if distinct[-1] > _MOST_STEPS * gaps.min():
        return 0.0
    # Dense values show a step through a second rounding, as seconds do in minutes to two decimals.
    for guess in (1 / 60, gaps.min()) if distinct.size > 60 else ():
        step = _refined(distinct, guess)
        if 0.5 < np.median(gaps[:30]) / step < 1.5 and on_grid(distinct / step, 0.31):
            return 1 / 60 if abs(60 * step - 1) < 1e-3 else step
    for parts in range(1, 61):
        step = _refined(distinct, gaps.min() / parts)
        if on_grid(distinct / step, 1e-4 if parts == 1 else 1e-6):
            return step
    return 0.0


def _refined(distinct: Floats, step: float) -> float:
    """By least squares on ever more values, so that no count of steps is ever in doubt."""
    size = 1
    while size < 2 * distinct.size:
        counts = np.round(distinct[:size] / step)
        step = float(counts @ distinct[:size] / (counts @ counts)) if counts.any() else step
        size *= 2
    return step


def on_grid(counts: Floats, blur: float) -> bool:
    return bool(np.all(np.abs(counts - np.round(counts)) <= blur))


def answer_rates(left: Floats, served: Floats) -> Floats:
    """The offered wait's hazard in each step, if both hazards are constant within it."""
    at_risk, gone = (left + served)[::-1].cumsum()[::-1], np.maximum(left + served, 1)
    with np.errstate(divide="ignore"):
        whole = np.minimum(-np.log1p(-(left + served) / at_risk), _FASTEST)
    return whole * served / gone


def served_briefly(
    left_at_once: int, left: Floats, served: Floats, steps: Floats, width: float
) -> float:
    """Of those served with a recorded wait of 0, how many waited for part of a step.

    The counts are by the later ``steps``. The hazard of the first few is taken to hold from 0.
    """
    first = min(int(np.searchsorted(served.cumsum(), _ENOUGH_SERVED)), served.size - 1)
    rate = width * answer_rates(left, served)[: first + 1].sum() / max(steps[first], 1)
    staying, count = (left + served).sum(), 0.0
    for _ in range(30):
        gone = count + left_at_once
        count = rate * (gone / np.log1p(gone / staying) if gone else staying)
    return count
