"""Tables, and the base classes that give results their display."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, overload

from derive._core.display.blocks import Document, Grid
from derive._core.display.render import html_page, latex_math, markdown_page, text_page
from derive._core.errors import InputError
from derive._core.threads import keeps_precision

if TYPE_CHECKING:
    import pandas

Item = TypeVar("Item")


@dataclass(frozen=True, repr=False)
class Table(Grid):
    """Named columns, and rows that are tuples."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> tuple[Any, ...]:
        return self.rows[index]

    def __repr__(self) -> str:
        return text_page(Document("", (self,)))

    def _repr_html_(self) -> str:
        return html_page(Document("", (self,)))

    def to_pandas(self) -> "pandas.DataFrame":
        """The table as a ``pandas.DataFrame``."""
        try:
            import pandas
        except ImportError:
            raise InputError("to_pandas needs pandas", "install it, or read .table.rows") from None
        return pandas.DataFrame(list(self.rows), columns=list(self.columns))


class Displayable:
    """A result made of formulas: it typesets in Jupyter and reads as text in a terminal."""

    def _document(self) -> Document:
        raise NotImplementedError

    @keeps_precision
    def __repr__(self) -> str:
        return text_page(self._document())

    @keeps_precision
    def _repr_markdown_(self) -> str:
        return markdown_page(self._document())

    @keeps_precision
    def _repr_latex_(self) -> str:
        return latex_math(self._document())


class Tabular:
    """A result made of numbers, which a subclass gives as ``table``."""

    @property
    def table(self) -> Table:
        """The result as named columns and rows."""
        raise NotImplementedError

    def _document(self) -> Document:
        return Document("", (self.table,))

    def __repr__(self) -> str:
        return text_page(self._document())

    def _repr_html_(self) -> str:
        return html_page(self._document())

    def to_pandas(self) -> "pandas.DataFrame":
        """The table as a ``pandas.DataFrame``. Needs pandas."""
        return self.table.to_pandas()


class Listed(Sequence[Item]):
    """A result that is a sequence of others, which a subclass gives as ``_items``."""

    @property
    def _items(self) -> tuple[Item, ...]:
        raise NotImplementedError

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Item, ...]: ...
    def __getitem__(self, index: int | slice) -> Item | tuple[Item, ...]:
        return self._items[index]

    def __len__(self) -> int:
        return len(self._items)
