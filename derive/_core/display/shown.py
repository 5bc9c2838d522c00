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
    """A result's numbers, as its ``table``. It has a length, and an index gives a row.

    Attributes
    ----------
    columns : tuple of str
        The columns' names.
    rows : tuple of tuple
        The values, unrounded.
    digits : int
        The significant digits that are shown.
    abridged : bool
        Whether a very long table shows only its first and last rows.

    Examples
    --------
    >>> import verify
    >>> found = verify.optimal("uniform(0, 6)", arrival_rate=[20, 40], service_rate=1/3, delay=0.5)
    >>> found.table.columns, len(found.table)
    (('servers', 'fractional', 'target'), 2)
    """

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> tuple[Any, ...]:
        return self.rows[index]

    def __repr__(self) -> str:
        return text_page(Document("", (self,)))

    def _repr_html_(self) -> str:
        return html_page(Document("", (self,)))

    def to_pandas(self) -> "pandas.DataFrame":
        """The table as a frame. It needs pandas.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import verify
        >>> found = verify.optimal("uniform(0, 6)", arrival_rate=20, service_rate=1/3, abandon=0.02)
        >>> found.table.to_pandas()["servers"].tolist()
        [64]
        """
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
        """The table as a frame. It needs pandas.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import verify
        >>> found = verify.optimal("uniform(0, 6)", arrival_rate=20, service_rate=1/3, abandon=0.02)
        >>> found.to_pandas()["servers"].tolist()
        [64]
        """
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
