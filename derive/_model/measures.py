"""Measures, and the one list of those that have names."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, make_dataclass
from enum import IntEnum
from functools import cached_property, lru_cache
from itertools import takewhile
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeAlias, TypedDict, TypeVar

from derive._core.errors import InputError
from derive._core.limits import brief
from derive._core.threads import keeps_precision
from derive._core.types import Numbers
from derive._model.quantities import Quantity, QuantityReader, measure_tree, spelled_for_reading

_SERVERS = re.compile(r"(?<![^\W\d])n\b")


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


@dataclass(frozen=True, eq=False)
class Measure:
    """A formula in weights and quantiles. One that is not listed below has its text for a name."""

    name: str
    notation: str
    """Its definition, as text."""
    description: str = ""
    sense: Sense | None = None
    """Given only if it improves with every server. It is then a keyword of the staffing calls."""
    exact_only: bool = False
    """Whether it is left out of what an expansion and the float64 results list unasked."""

    def __reduce__(self) -> tuple[object, ...]:
        return measure_named, (self.name,)

    @cached_property
    def quantity(self) -> Quantity:
        return QuantityReader(_Listed(self)).quantity(measure_tree(self.notation))

    @cached_property
    def listed(self) -> "Measure | None":
        """The listed measure that is the same, however this one was written."""
        return next((m for m in ALL_MEASURES if m.quantity == self.quantity), None)

    def for_servers(self, servers: object) -> "Measure":
        """Text is read for n > 0, so with no servers it is read again, with 0 written in."""
        if servers != 0 or self in ALL_MEASURES or not _SERVERS.search(self.notation):
            return self
        return measure_named(_SERVERS.sub("(0)", self.notation))

    @property
    def needs_deadline(self) -> bool:
        return self.quantity.needs_deadline

    @property
    def is_probability(self) -> bool:
        return self.quantity.is_probability

    @property
    def is_time(self) -> bool:
        return bool(self.quantity.time_degree == 1)

    @property
    def rises(self) -> bool:
        """Whether a target for it is a lower bound."""
        return self.sense is Sense.AT_LEAST

    @property
    def on_flow(self) -> bool:
        """Whether it is one of the two that the balance of flows fixes (Theorem 4.2)."""
        return self.listed in (ABANDON, WAIT)

    @property
    def at_deadline(self) -> bool:
        """Whether its weight jumps at the deadline, between 0 and Gbar(T) (Theorem 4.4)."""
        return self.listed in (TAIL, SERVICE_LEVEL)


class _Listed(Mapping[str, Quantity]):
    """The names that a measure's text may use: for a listed one, those listed before it."""

    def __init__(self, reading: Measure | None = None) -> None:
        before = takewhile(lambda measure: measure is not reading, ALL_MEASURES)
        self._measures = {measure.name: measure for measure in before}

    def __getitem__(self, name: str) -> Quantity:
        return self._measures[name].quantity

    def __iter__(self) -> Iterator[str]:
        return iter(self._measures)

    def __len__(self) -> int:
        return len(self._measures)


DELAY = Measure("delay", "P{W > 0}", "the share of callers who wait at all", Sense.AT_MOST)
ABANDON = Measure("abandon", "P{Ab}", "the share of callers who hang up", Sense.AT_MOST)
WAIT = Measure("wait", "E[W]", "the mean wait of all callers", Sense.AT_MOST)
TAIL = Measure(
    "tail", "P{W > deadline}", "the share of callers who wait past the deadline", Sense.AT_MOST
)
SERVICE_LEVEL = Measure(
    "service_level", "P{W <= deadline, served}", "the share of callers served within the deadline",
    Sense.AT_LEAST,
)  # fmt: skip

ALL_MEASURES = (
    DELAY,
    ABANDON,
    WAIT,
    TAIL,
    SERVICE_LEVEL,
    *(
        Measure(*entry, exact_only=True)
        for entry in (
            ("offered_wait", "E[V]", "the mean wait of a caller who would never leave"),
            ("served_wait", "E[W | served]", "the mean wait of the callers who are served"),
            ("queue_length", "E[Q]", "the mean number of callers waiting"),
            ("occupancy", "P{served}*R/n", "the share of time that a server is busy"),
        )
    ),
)

MEASURES = tuple(measure for measure in ALL_MEASURES if not measure.exact_only)
"""Those that every regime expands, and that the float64 results hold."""

TARGETS = tuple(sorted((m for m in MEASURES if m.sense), key=lambda m: not m.on_flow))
"""Those that take a bound. Where two targets call for the same staffing, the first decides."""


NAMED_QUANTITIES: Mapping[str, Quantity] = _Listed()


def measure_named(name: object) -> Measure:
    """A listed measure by its name, or any measure by its text."""
    if not isinstance(name, str):
        raise InputError(f'a measure is text, such as "wait" or "Var[W]", not {brief(name)}')
    return _read(" ".join(name.split()))


@lru_cache(maxsize=1024)
@keeps_precision
def _read(text: str) -> Measure:
    spelled = text.lower().replace("-", "_").replace(" ", "_")
    measure = next((m for m in ALL_MEASURES if m.name == spelled), None) or Measure(text, text)
    if not (measure.quantity.parts or "[" in spelled_for_reading(text) or _names_one(text)):
        raise InputError(f"{brief(text)} holds no measure", "write one such as E[W | abandon]")
    return measure


def _names_one(text: str) -> bool:
    return any(measure.name in text.lower() for measure in ALL_MEASURES)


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
