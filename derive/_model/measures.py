"""The measures. This is the one file that lists them."""

from dataclasses import dataclass, make_dataclass
from enum import Enum, IntEnum
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeAlias, TypedDict, TypeVar

from derive._core.limits import one_of
from derive._core.types import Numbers
from derive._model.weights import Factor, Span, Weight, time_degree


class Sense(IntEnum):
    """Which way a bound points. The value is the sign that turns it into an upper bound."""

    AT_MOST = 1
    AT_LEAST = -1

    @property
    def words(self) -> str:
        return "at most" if self is Sense.AT_MOST else "at least"

    @property
    def sign(self) -> str:
        return "<=" if self is Sense.AT_MOST else ">="


class Scale(Enum):
    """What turns a mean over callers into a mean over time, by Little's law."""

    ARRIVAL_RATE = "lambda"
    LOAD_PER_SERVER = "R/n"


@dataclass(frozen=True, eq=False)
class Measure:
    """The mean of a weight under the steady state's density."""

    name: str
    notation: str
    description: str
    weight: Weight
    sense: Sense | None = None
    """Given only if the measure improves with every server, so that it can be a target."""
    exact_only: bool = False
    """Whether `verify.exact` alone gives it. Only then may it have the two fields below."""
    given: Weight | None = None
    """The weight of the event that it is conditioned on."""
    scale: Scale | None = None

    def __post_init__(self) -> None:
        if (self.sense if self.exact_only else self.given or self.scale) is not None:
            raise ValueError(f"{self.name}: given and scale need exact_only, which rules out sense")
        early = self.weight.span is Span.BELOW
        if self.rises and not (self.is_probability and early and self.weight.idle):
            raise ValueError(f"{self.name}: a lower bound needs a probability, BELOW and idle=True")
        if self.sense is Sense.AT_MOST and (self.weight.idle or self.weight.dies_out):
            raise ValueError(f"{self.name}: an upper bound needs a weight that grows with the wait")

    def __reduce__(self) -> tuple[object, ...]:
        return measure_named, (self.name, True)

    @property
    def needs_deadline(self) -> bool:
        return self.weight.needs_deadline or bool(self.given and self.given.needs_deadline)

    @property
    def is_probability(self) -> bool:
        return not time_degree(self.weight.factors) and self.scale is None

    @property
    def is_time(self) -> bool:
        return time_degree(self.weight.factors) == 1 and self.scale is None

    @property
    def rises(self) -> bool:
        """Whether a target for it is a lower bound."""
        return self.sense is Sense.AT_LEAST

    @property
    def counts_served(self) -> bool:
        """Whether it is a share of the callers who are served, and so stays below n/R."""
        return self.is_probability and Factor.SURVIVAL in self.weight.factors

    @property
    def on_flow(self) -> bool:
        """Whether it is one of the two that the balance of flows fixes (Theorem 4.2)."""
        return self in (ABANDON, WAIT)

    @property
    def at_deadline(self) -> bool:
        """Whether its weight jumps at the deadline, between 0 and Gbar(T) (Theorem 4.4)."""
        patient = self.weight.factors in ((Factor.SURVIVAL,), (Factor.SURVIVAL_AT_DEADLINE,))
        return patient and self.weight.span is not Span.ALL


_SERVED = Weight((Factor.SURVIVAL,), idle=True)

DELAY = Measure(
    "delay", "P{W > 0}", "the share of callers who wait at all",
    Weight((Factor.SURVIVAL_AT_ZERO,)), Sense.AT_MOST,
)  # fmt: skip
ABANDON = Measure(
    "abandon", "P{Ab}", "the share of callers who hang up",
    Weight((Factor.CDF,)), Sense.AT_MOST,
)  # fmt: skip
WAIT = Measure(
    "wait", "E[W]", "the mean wait of all callers",
    Weight((Factor.TRUNCATED_MEAN,)), Sense.AT_MOST,
)  # fmt: skip
TAIL = Measure(
    "tail", "P{W > deadline}", "the share of callers who wait past the deadline",
    Weight((Factor.SURVIVAL_AT_DEADLINE,), Span.ABOVE), Sense.AT_MOST,
)  # fmt: skip
SERVICE_LEVEL = Measure(
    "service_level", "P{W <= deadline, served}", "the share of callers served within the deadline",
    Weight((Factor.SURVIVAL,), Span.BELOW, idle=True), Sense.AT_LEAST,
)  # fmt: skip

ALL_MEASURES = (
    DELAY,
    ABANDON,
    WAIT,
    TAIL,
    SERVICE_LEVEL,
    Measure(
        "offered_wait", "E[V]", "the mean wait of a caller who would never leave",
        Weight((Factor.OFFERED_WAIT,)), exact_only=True,
    ),
    Measure(
        "served_wait", "E[W | served]", "the mean wait of the callers who are served",
        Weight((Factor.SURVIVAL, Factor.OFFERED_WAIT)), exact_only=True, given=_SERVED,
    ),
    Measure(
        "queue_length", "E[Q]", "the mean number of callers waiting",
        WAIT.weight, exact_only=True, scale=Scale.ARRIVAL_RATE,
    ),
    Measure(
        "occupancy", "P{served}*R/n", "the share of time that a server is busy",
        _SERVED, exact_only=True, scale=Scale.LOAD_PER_SERVER,
    ),
)  # fmt: skip

MEASURES = tuple(measure for measure in ALL_MEASURES if not measure.exact_only)
"""Those that every regime expands, and that the float64 results hold."""

TARGETS = tuple(sorted((m for m in MEASURES if m.sense), key=lambda m: not m.on_flow))
"""Those that take a bound. Where two targets call for the same staffing, the first decides."""


def measure_named(name: object, exact_only_too: bool = False) -> Measure:
    known = {measure.name: measure for measure in (ALL_MEASURES if exact_only_too else MEASURES)}
    return known[one_of(name, "measure", known)]


def measures_for(deadline: object) -> tuple[Measure, ...]:
    """The `MEASURES` that have a value, where ``deadline`` may be None."""
    return tuple(m for m in MEASURES if deadline is not None or not m.needs_deadline)


# The rest spells the names out for editors, which do not run the table. No behaviour rests on it.

MeasureName: TypeAlias = Literal["delay", "abandon", "wait", "tail", "service_level"] | str
Value = TypeVar("Value", covariant=True)


class Bounds(TypedDict, total=False):
    abandon: Numbers | None
    wait: Numbers | None
    delay: Numbers | None
    tail: Numbers | None
    service_level: Numbers | None


if TYPE_CHECKING:

    @dataclass(frozen=True)
    class MeasureFields(Generic[Value]):
        delay: Value
        abandon: Value
        wait: Value
        # None without a deadline. Any spares a caller who gave one from proving it.
        tail: Value | Any
        service_level: Value | Any

    @dataclass(frozen=True)
    class AllMeasureFields(MeasureFields[Value]):
        offered_wait: Value
        served_wait: Value | None
        queue_length: Value
        occupancy: Value | None

else:
    MeasureFields, AllMeasureFields = (
        make_dataclass(
            name, [(m.name, Value) for m in measures], bases=(Generic[Value],),
            frozen=True, repr=False, eq=False,
        )
        for name, measures in (("MeasureFields", MEASURES), ("AllMeasureFields", ALL_MEASURES))
    )  # fmt: skip
