"""One queue in exact numbers, and what a weight may ask of its servers. Nothing here evaluates."""

from dataclasses import dataclass
from typing import Self

from sympy import Expr

from derive._core import NONNEGATIVE, POSITIVE, InputError, Number, brief, constant
from derive._model import BEFORE_ZERO, Cut, LawLike, Patience, Weight, at_queue, patience


@dataclass(frozen=True)
class StatedQueue:
    law: Patience
    arrival: Expr
    service: Expr
    servers: Expr
    deadline: Expr | None

    @classmethod
    def read(
        cls,
        law: LawLike,
        arrival: Number,
        service: Number,
        servers: Number,
        deadline: Number | None,
    ) -> Self:
        """From a user's arguments."""
        return cls(
            patience(law),
            constant(arrival, "arrival_rate", POSITIVE),
            constant(service, "service_rate", POSITIVE),
            constant(servers, "servers", NONNEGATIVE),
            None if deadline is None else constant(deadline, "deadline", NONNEGATIVE),
        )

    def at(self, formula: Expr) -> Expr:
        if formula.is_Number:
            return formula
        return at_queue(formula, self.arrival, self.service, self.servers, self.deadline)


def is_on_the_system(cut: Cut) -> bool:
    """Whether a cut of Z = N - n is one that the queue alone does not decide."""
    return not BEFORE_ZERO.precedes(cut)


def needs_a_server(weight: Weight) -> bool:
    """Whether it is a moment of N that may come out negative for n between 0 and 1."""
    return weight.count_power > 0 and weight != Weight(count_power=1)


def not_whole(servers: object) -> InputError:
    return InputError(
        f"the law of N needs a whole number of servers, not {brief(servers)}",
        "events on Q, and moments of N, take any number",
    )


def too_few_servers() -> InputError:
    return InputError(
        "with less than one server, N has a mean but no law", "give at least one server"
    )
