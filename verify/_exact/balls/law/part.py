"""One smooth piece of a survival function, in exact terms."""

from dataclasses import dataclass
from functools import cached_property

from sympy import Expr

from derive._core import brief
from verify._exact.balls.real.arithmetic import Unproved
from verify._exact.balls.real.constants import limit_of, sign_of
from verify._exact.balls.real.signs import sign_on

MOST_PARTS = 20_000


@dataclass(frozen=True)
class Part:
    """The survival function is this formula, which is analytic, between start and end."""

    start: Expr
    end: Expr
    survival: Expr

    @cached_property
    def first(self) -> Expr:
        return limit_of(self.survival, self.start, 1)

    @cached_property
    def last(self) -> Expr:
        return limit_of(self.survival, self.end, -1)

    def __str__(self) -> str:
        return f"from x = {brief(self.start)} to {brief(self.end)}"

    def require_nonnegative(self) -> None:
        """Given that it falls."""
        if sign_on(self.survival, self.start, self.end) in (0, 1) or sign_of(self.last) in (0, 1):
            return
        raise Unproved(f"its survival function is not shown to stay above 0 {self}")
