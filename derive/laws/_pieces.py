"""A law as smooth pieces. A jump of the survival function between two of them is an atom."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate
from typing import overload

from sympy import Expr, S

from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import below, cases, substitute
from derive._core.precise.signs import compare
from derive._core.threads import keeps_precision
from derive.laws._audit import Audit
from derive.laws._piece import Piece, Shape
from derive.symbols import x


class Pieces(Sequence[Piece]):
    """All that the expansions and the exact measures may know of a law's insides.

    Both sides of a check read these pieces, so they are held against the law as it was stated.
    """

    def __init__(self, name: Callable[[], str], shape: Shape, audit: Audit) -> None:
        self._name, self._each, self.audit = name, shape.pieces, audit
        self.conditions = shape.conditions
        """What symbolic parameters must satisfy, beyond being positive."""
        audit.functions()

    @overload
    def __getitem__(self, index: int) -> Piece: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Piece]: ...
    def __getitem__(self, index: int | slice) -> Piece | Sequence[Piece]:
        return self._each[index]

    def __iter__(self) -> Iterator[Piece]:
        return iter(self._each)

    def __len__(self) -> int:
        return len(self._each)

    @property
    def falling(self) -> list[Piece]:
        """The pieces on which some callers leave."""
        return [piece for piece in self if not piece.is_flat]

    @property
    def survival_at_zero(self) -> Expr:
        """The share of callers who do not balk."""
        return self[0].first

    @property
    def are_ordered(self) -> bool:
        """False where the order of the breakpoints turns on a symbol."""
        return all(piece.smooth for piece in self)

    @property
    def have_steps(self) -> bool:
        """Whether a piece hides a breakpoint at every step of a ``floor``."""
        return any(piece.steps for piece in self)

    @cached_property
    @keeps_precision
    def jumps(self) -> list[Expr]:
        """The atom at the start of each piece."""
        before = [S.One, *(piece.last for piece in self)]
        return [
            S.Zero if compare(level, piece.first) == 0 else level - piece.first
            for level, piece in zip(before, self, strict=False)
        ]

    @cached_property
    def areas_before(self) -> list[Expr]:
        """H at the start of each piece."""
        self.audit.areas()
        return list(accumulate((piece.whole_area for piece in self[:-1]), initial=S.Zero))

    @cached_property
    def truncated_means(self) -> list[Expr]:
        """H(x) on each piece."""
        return [before + p.area for before, p in zip(self.areas_before, self, strict=True)]

    def joined(self, values: Iterable[Expr]) -> Expr:
        """One expression in x that takes each value on its piece."""
        return cases(*((value, below(x, p.end)) for p, value in zip(self, values, strict=True)))

    def index_at(self, point: Expr) -> int:
        """The piece that holds an exact point."""
        low, high = 0, len(self) - 1
        while low < high:
            middle = (low + high + 1) // 2
            if compare(point, self[middle].start) == -1:
                high = middle - 1
            else:
                low = middle
        return low

    def survival_at(self, point: Expr) -> Expr:
        """The survival function at an exact point, right-continuous."""
        piece = self[self.index_at(point)]
        at_start = compare(point, piece.start) == 0
        return piece.first if at_start else substitute(piece.survival, {x: point})

    def require_order(self, what: str, *, steps_allowed: bool = False) -> None:
        """Refuse to do ``what`` unless the pieces show every breakpoint, in order."""
        if not steps_allowed and self.have_steps:
            raise AssumptionError(
                f"{what} needs a law with few breakpoints, and {self._name()} has one at every "
                "step of its floor",
                USE_EXACT,
            )
        if not self.are_ordered:
            raise AssumptionError(
                f"{what} needs the order of the breakpoints of {self._name()}, which turns on its "
                "symbols",
                "give them values, or write the later breakpoint as a sum such as a + c",
            )
