"""The document model, and the base classes that give results their display."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sympy import Expr

from derive._display.names import Names
from derive._errors import InputError
from derive._pickling import PicklesWithoutCaches
from derive._threads import keeps_precision


@dataclass(frozen=True)
class Text:
    text: str
    ours: tuple[str, ...] = ()
    """The words in it that name pieces of ours, and so make way for a user's symbols."""


@dataclass(frozen=True)
class Legend:
    """Says what the special functions mean, by the names that they have on the page."""

    functions: tuple[Any, ...]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Equation(PicklesWithoutCaches):
    """``left = right``. A tuple on the right is a sum whose terms keep their order."""

    left: Any
    right: Expr | tuple[Expr, ...]


@dataclass(frozen=True, repr=False)
class Table:
    """Named columns, and rows that are tuples."""

    columns: tuple[str, ...]
    rows: tuple[tuple[Any, ...], ...]
    digits: int = 6
    abridged: bool = True
    """Whether a very long table shows only its first and last rows."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> tuple[Any, ...]:
        return self.rows[index]

    def __repr__(self) -> str:
        return Document("", (self,)).text()

    def _repr_html_(self) -> str:
        return Document("", (self,)).html()

    def to_pandas(self) -> Any:
        """The table as a ``pandas.DataFrame``."""
        try:
            import pandas
        except ImportError:
            raise InputError("to_pandas needs pandas; install it, or read .table.rows") from None
        return pandas.DataFrame(list(self.rows), columns=list(self.columns))


@dataclass(frozen=True)
class Document:
    title: str
    blocks: tuple[Text | Legend | Heading | Equation | Table, ...]
    parameters: tuple[Any, ...] = ()
    """The user's symbols, as far as they may be missing from the equations."""

    @cached_property
    def names(self) -> Names:
        sides = ((b.left, b.right) for b in self.blocks if isinstance(b, Equation))
        return Names(self.parameters, *sides)

    def text(self) -> str:
        from derive._display.render import text

        return text(self)

    def html(self) -> str:
        from derive._display.render import html

        return html(self)


class Displayable:
    """A result made of formulas: it typesets in Jupyter and reads as text in a terminal."""

    def _document(self) -> Document:
        raise NotImplementedError

    @keeps_precision
    def __repr__(self) -> str:
        return self._document().text()

    @keeps_precision
    def _repr_markdown_(self) -> str:
        from derive._display.render import markdown

        return markdown(self._document())

    @keeps_precision
    def _repr_latex_(self) -> str:
        from derive._display.render import latex_math

        return latex_math(self._document())


class Tabular:
    """A result made of numbers, which a subclass gives as ``table``."""

    table: Table

    def _document(self) -> Document:
        return Document("", (self.table,))

    def __repr__(self) -> str:
        return self._document().text()

    def _repr_html_(self) -> str:
        return self._document().html()

    def to_pandas(self) -> Any:
        """The table as a ``pandas.DataFrame``. Needs pandas."""
        return self.table.to_pandas()
