"""What planners ask for besides: a speed of answer, a cap on occupancy, shrinkage."""

import math
from fractions import Fraction
from typing import Annotated

from derive import InputError
from mmng import _units
from mmng._flags import text

Asa = Annotated[
    str | None, text("Target: the mean wait of the calls answered is at most this: 20s.", "TIME")
]
MaxOccupancy = Annotated[
    str | None, text("Target: in every interval, occupancy is at most this: 85%.", "SHARE")
]
Shrinkage = Annotated[
    str | None, text("The share of scheduled agents who are not on the phones: 30%.", "SHARE")
]
_MANY_LOST = 0.2


def speed_target(typed: str | None) -> list[str]:
    if typed is None:
        return []
    time = _units.positive_duration(typed, "--asa")
    return [f"E[W | served] <= {time}" + "min" * (time.denominator == 1)]


def occupancy_target(typed: str | None) -> list[str]:
    if typed is None:
        return []
    share = _units.share(typed, "--max-occupancy", "the time")
    if share <= 0:
        raise InputError(f"--max-occupancy must be positive, not {typed}")
    return [f"occupancy <= {share}"]


def shrinkage(typed: str | None) -> Fraction | None:
    share = None if typed is None else _units.share(typed, "--shrinkage", "the agents")
    if share is not None and not 0 <= share < 1:
        raise InputError(f"--shrinkage must be from 0 to under 100%, not {typed}")
    return share


def scheduled(servers: int, share: Fraction) -> int:
    """Exactly, since 14/0.7 is above 20 in floats."""
    return math.ceil(servers / (1 - share))


def lost_calls_note(asa: str | None, abandon: float) -> list[str]:
    note = (
        f"--asa counts the answered calls alone, and at this staffing {abandon:.0%} of the calls "
        "hang up. Add --abandon or --service-level."
    )
    return [note] * (asa is not None and abandon > _MANY_LOST)
