"""The checked input of a plan."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from derive._core.errors import InputError
from derive._core.floats.fractions import fraction_of
from derive._core.reading.numbers import (
    MOST_SERVERS,
    NONNEGATIVE,
    POSITIVE,
    floats,
    require_countable,
)
from derive._core.types import Flags, Floats, Indices, Integers, Number, Numbers
from derive._model.arrivals import Rates, are_laws, mean_rates, upper_rates
from derive._model.targets import Target


@dataclass(frozen=True)
class Day:
    """Intervals of equal length, as arrays with one entry each."""

    arrival: Floats
    service: Floats
    costs: Floats
    floors: Floats
    deadline: float | None
    laws: Rates | None = None
    """Where the rates are uncertain. ``arrival`` then holds their means."""

    @property
    def rates(self) -> Rates:
        return self.arrival if self.laws is None else self.laws

    def well_above(self, spare: float) -> Integers:
        """Servers for the load, and so many standard deviations more."""
        load = upper_rates(self.rates, spare) / self.service
        return np.ceil(load + spare * (np.sqrt(load) + 1)).astype(np.int64)

    def distinct(self, lowest: Integers) -> tuple[Indices, Indices]:
        """The first interval of each kind, and the kind of each interval."""
        places: dict[object, int] = {}
        laws = [places.setdefault(rate, len(places)) for rate in self.rates]
        columns = np.array([laws, self.service, lowest])
        _, first, kind = np.unique(columns, axis=1, return_index=True, return_inverse=True)
        return first, kind.ravel()

    @property
    def load(self) -> Floats:
        return self.arrival / self.service

    @property
    def shares(self) -> Floats:
        """Each interval's share of the day's calls, the r_i of the paper."""
        return self.arrival / self.arrival.sum()

    @property
    def busy(self) -> Flags:
        return self.arrival > 0

    def with_calls(self) -> "Day":
        """The intervals that have calls. The others need no more than their floor."""
        busy = self.busy
        return Day(
            self.arrival[busy],
            self.service[busy],
            self.costs[busy],
            self.floors[busy],
            self.deadline,
            None if self.laws is None else self.laws[busy],
        )

    def spread(self, values: ArrayLike, elsewhere: ArrayLike) -> NDArray[Any]:
        """Values for the intervals with calls, put back among all the intervals."""
        whole = np.array(
            np.broadcast_to(elsewhere, self.arrival.shape), dtype=np.asarray(values).dtype
        )
        whole[self.busy] = values
        return whole


def read_day(
    arrival_rates: Numbers | Rates,
    service_rate: Numbers,
    costs: Numbers | None,
    min_servers: Numbers,
    deadline: Number | None,
    targets: list[Target],
) -> Day:
    arrival = floats(mean_rates(arrival_rates), "arrival_rates", NONNEGATIVE)
    if arrival.ndim != 1 or not arrival.any():
        raise InputError(
            "arrival_rates must be a list with one rate for each interval, and some calls in it"
        )

    def each(value: Numbers, name: str, kind: str) -> Floats:
        array = floats(value, name, kind)
        if array.shape not in ((), arrival.shape):
            raise InputError(
                f"{name} has the shape {array.shape}",
                f"give one value, or one for each of the {arrival.size} intervals",
            )
        return np.broadcast_to(array, arrival.shape)

    shared = {name: array for target in targets for name, array in target.arrays().items()}
    time = None if deadline is None else floats(deadline, "deadline", NONNEGATIVE)
    for name, array in (shared | {"deadline": time}).items():
        if array is not None and np.ndim(array):
            raise InputError(f"{name} holds for the whole day, so it must be one number")
    floors = each(min_servers, "min_servers", NONNEGATIVE)
    if np.any(floors != np.round(floors)):
        raise InputError(
            f"min_servers must be whole, not {floors[floors != np.round(floors)][0]:g}"
        )
    if floors.max() > MOST_SERVERS:
        raise InputError(f"min_servers must be at most {MOST_SERVERS:g}, not {floors.max():g}")
    service = each(service_rate, "service_rate", POSITIVE)
    require_countable(arrival, service)
    return Day(
        arrival,
        service,
        each(1 if costs is None else costs, "costs", POSITIVE),
        floors,
        None if time is None else float(time),
        np.asarray(arrival_rates) if are_laws(arrival_rates) else None,
    )


def unstaffed_note(day: Day, servers: Integers, option: str = "min_servers") -> list[str]:
    """A warning, if the plan leaves callers with nobody to answer them."""
    empty = day.busy & (servers == 0)
    if not empty.any():
        return []
    return [
        f"{empty.sum()} of the {servers.size} intervals, with {day.shares[empty].sum():.1%} of the "
        f"calls, get no servers at all. That is the mathematical optimum; set {option} for a floor "
        "in each interval."
    ]


def common_step(costs: Floats) -> float:
    """The greatest number that divides every cost, or 0 if it is too small to be of use."""
    step = Fraction(0)
    for cost in map(fraction_of, np.unique(costs).tolist()):
        step = Fraction(
            math.gcd(step.numerator, cost.numerator), math.lcm(step.denominator, cost.denominator)
        )
        if step < 1e-5 * costs.min():
            return 0.0
    return float(step)


def ranges(first: Integers, last: Integers) -> tuple[Indices, Integers]:
    """The whole numbers from each ``first`` to its ``last``, end to end, and whose they are."""
    owners = np.repeat(np.arange(first.size), last - first + 1)
    return owners, first[owners] + np.arange(owners.size) - np.searchsorted(
        owners, np.arange(first.size)
    )[owners]
