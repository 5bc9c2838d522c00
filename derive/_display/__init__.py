"""How results show: one document model, rendered as text, Markdown, HTML or LaTeX."""

from derive._display.document import (
    Displayable,
    Document,
    Equation,
    Heading,
    Legend,
    Table,
    Tabular,
    Text,
)
from derive._display.names import Names
from derive._display.printers import as_latex, as_source, as_text, figure, power_of_load

__all__ = [
    "Displayable",
    "Document",
    "Equation",
    "Heading",
    "Legend",
    "Names",
    "Table",
    "Tabular",
    "Text",
    "as_latex",
    "as_source",
    "as_text",
    "figure",
    "power_of_load",
]
