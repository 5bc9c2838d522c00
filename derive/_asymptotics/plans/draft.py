"""A plan for the intervals that have calls, before it is judged."""

from dataclasses import dataclass, field

from derive._asymptotics.plans.curves import Curve
from derive._core.types import Floats


@dataclass(frozen=True)
class Draft:
    """The fields are those of `Plan`."""

    servers: Floats
    fractional: Floats
    regime: str
    order: int
    parameters: dict[str, Floats] = field(default_factory=dict)
    delta_star: float | None = None
    multipliers: dict[str, float] = field(default_factory=dict)
    curves: list[Curve] = field(default_factory=list)
