"""What a page is made of, as plain data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sympy import Expr, Function, Symbol

from derive._core.display.names import Names
from derive._core.pickling import PicklesWithoutCaches


@dataclass(frozen=True)
class Text:
    text: str
    ours: tuple[str, ...] = ()
    """The words in it that name pieces of ours, and so make way for a user's symbols."""


@dataclass(frozen=True)
class Legend:
    """Says what the special functions mean, by the names that they have on the page."""

    functions: tuple[type[Function], ...]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Equation(PicklesWithoutCaches):
    """``left = right``. A tuple on the right is a sum whose terms keep their order."""

    left: str | Expr
    right: Expr | tuple[Expr, ...]


@dataclass(frozen=True, repr=False)
class Grid:
    """Named columns, and rows that are tuples."""

    columns: tuple[str, ...]
    rows: tuple[tuple[Any, ...], ...]
    digits: int = 6
    abridged: bool = True
    """Whether a very long table shows only its first and last rows."""


Block = Text | Legend | Heading | Equation | Grid


@dataclass(frozen=True)
class Document:
    title: str
    blocks: tuple[Block, ...]
    parameters: tuple[Symbol, ...] = ()
    """The user's symbols, as far as they may be missing from the equations."""

    @cached_property
    def names(self) -> Names:
        sides = ((b.left, b.right) for b in self.blocks if isinstance(b, Equation))
        servers = {"n"} - {symbol.name for symbol in self.parameters}
        return Names(self.parameters, *sides, ours=servers)
