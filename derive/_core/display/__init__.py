"""How results show: one document model, rendered as text, Markdown, HTML or LaTeX."""

from derive._core.display.blocks import Block, Document, Equation, Heading, Legend, Text
from derive._core.display.names import Names, escaped
from derive._core.display.plots import COLOURS, MARKERS, Panels, new_axes
from derive._core.display.printers import as_latex, as_source, as_text, figure, power_of_load
from derive._core.display.render import latex_blocks, text_page
from derive._core.display.shown import Displayable, Listed, Table, Tabular

__all__ = [
    "COLOURS",
    "MARKERS",
    "Block",
    "Displayable",
    "Document",
    "Equation",
    "Heading",
    "Legend",
    "Listed",
    "Names",
    "Panels",
    "Table",
    "Tabular",
    "Text",
    "as_latex",
    "as_source",
    "as_text",
    "escaped",
    "figure",
    "latex_blocks",
    "new_axes",
    "power_of_load",
    "text_page",
]
