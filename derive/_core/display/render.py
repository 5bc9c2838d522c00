"""Render a document as text, HTML, Markdown or LaTeX."""

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from html import escape

import sympy

from derive._core.display.blocks import Document, Equation, Grid, Heading, Legend, Text
from derive._core.display.layout import Layout, Row
from derive._core.display.names import Names, escaped
from derive._core.display.printers import as_latex, as_text, figure, function_name, typeset
from derive._core.threads import keeps_precision

_PAGE = 100
_MOST_ROWS = 200


def _laid_out(document: Document) -> Iterator[Text | Heading | Grid | list[Row]]:
    """The blocks, with each equation as a list of rows."""
    layout, names = Layout(), document.names
    for block in document.blocks:
        if isinstance(block, Equation):
            yield layout.rows(block.left, block.right)
            yield from layout.named_rows()
        elif isinstance(block, Legend):
            yield _legend(block, names)
        elif isinstance(block, Text):
            yield Text(names.in_prose(block.text, block.ours))
        else:
            yield block


def _legend(legend: Legend, names: Names) -> Text:
    meanings = sorted(
        function_name(function, names)
        + names.in_prose(function.meaning.removeprefix(function.text_name), ["Z"])
        for function in legend.functions
    )
    normal = any("Normal" in function.__name__ for function in legend.functions)
    opening = f"For a standard normal {names('Z')}," if normal else "Here"
    return Text(f"{opening} {'; '.join(meanings)}.")


def _sum(row: Row, show: Callable[[sympy.Expr], str], undefined: str, brackets: str) -> str:
    line = ""
    for term in row.terms:
        negative = not term.is_Add and term.could_extract_minus_sign()
        body = undefined if term is sympy.nan else show(-term if negative else term)
        if negative and (-term).is_Add:
            body = brackets % body
        if not line and row.starts:
            line = "-" * negative + body
        else:
            negative, body = (
                (True, body[1:].lstrip()) if term.is_Add and body[0] == "-" else (negative, body)
            )
            line += f" {'-' if negative else '+'} {body}"
    return line.strip()


def _cells(table: Grid) -> list[list[str]]:
    rows = list(table.rows)
    if len(rows) > _MOST_ROWS and table.abridged:
        rows = [*rows[:20], ("...",) * len(table.columns), *rows[-20:]]
    return [[figure(cell, table.digits) for cell in row] for row in rows]


def _is_numeric(table: Grid, column: int) -> bool:
    return not any(isinstance(row[column], str) for row in table.rows[:_MOST_ROWS])


@keeps_precision
def text_page(document: Document) -> str:
    lines = [*_wrapped(document.title), ""] if document.title else []
    for block in _laid_out(document):
        if isinstance(block, Heading):
            lines += ["", block.text, "-" * min(len(block.text), _PAGE)]
        elif isinstance(block, Text):
            lines += _wrapped(block.text)
        elif isinstance(block, Grid):
            lines += _text_table(block)
        else:
            lines += _text_rows(block, document.names)
    return "\n".join(lines).replace("\n\n\n", "\n\n").strip("\n")


def _wrapped(prose: str) -> list[str]:
    return textwrap.wrap(
        prose,
        _PAGE,
        subsequent_indent="  " * prose.startswith("* "),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _text_rows(rows: list[Row], names: Names) -> Iterator[str]:
    show = partial(as_text, names=names)
    left = show(rows[0].left)
    for row in rows:
        start = (
            f"  {left if row.left is not None else ' ' * len(left)} {'=' if row.starts else ' '} "
        )
        condition = ""
        if row.condition is not None:
            condition = (
                "   otherwise" if row.condition is sympy.true else f"   if {show(row.condition)}"
            )
        yield start + _sum(row, show, "undefined", "(%s)") + condition


def _text_table(table: Grid) -> Iterator[str]:
    cells = [list(table.columns), *_cells(table)]
    widths = [max(len(row[i]) for row in cells) for i in range(len(table.columns))]
    aligners = [str.rjust if _is_numeric(table, i) else str.ljust for i in range(len(widths))]
    for row in cells:
        yield "  ".join(
            align(cell, w) for align, cell, w in zip(aligners, row, widths, strict=True)
        ).rstrip()


def _html_text(words: str) -> str:
    """A dollar sign stands alone, since a notebook would typeset what lies between two."""
    return escape(words).replace("$", "<span>&#36;</span>")


@keeps_precision
def html_page(document: Document) -> str:
    parts = [f"<p><b>{_html_text(document.title)}</b></p>"] if document.title else []
    for block in _laid_out(document):
        if isinstance(block, Grid):
            sides = [
                "right" if _is_numeric(block, i) else "left" for i in range(len(block.columns))
            ]
            rows = [
                _html_row("th", block.columns, sides),
                *(_html_row("td", row, sides) for row in _cells(block)),
            ]
            parts.append(
                '<table style="table-layout: auto">'
                f"<thead>{rows[0]}</thead><tbody>{''.join(rows[1:])}</tbody></table>"
            )
        elif isinstance(block, list):
            lines = "\n".join(_text_rows(block, document.names))
            parts.append(f"<pre>{escape(lines)}</pre>")
        else:
            parts.append(f"<p>{_html_text(block.text)}</p>")
    return "\n".join(parts)


def _html_row(tag: str, cells: Sequence[str], sides: list[str]) -> str:
    pairs = zip(cells, sides, strict=True)
    return (
        "<tr>"
        + "".join(f'<{tag} style="text-align: {side}">{_html_text(c)}</{tag}>' for c, side in pairs)
        + "</tr>"
    )


def _latex_rows(rows: list[Row], names: Names) -> list[str]:
    lines, show = [], partial(as_latex, names=names)
    for row in rows:
        left = "" if row.left is None else show(row.left)
        body = _sum(row, show, r"\text{undefined}", r"\left(%s\right)")
        condition = ""
        if row.condition is not None:
            stated = (
                r"\text{otherwise}"
                if row.condition is sympy.true
                else rf"\text{{if }} {show(row.condition)}"
            )
            condition = rf" \qquad {stated}"
        joint = "=" if row.starts else r"\quad {}"
        lines.append(f"{left} &{joint} {body}{condition}")
    return lines


def _grouped(document: Document) -> Iterator[Text | Heading | Grid | list[str]]:
    """The blocks, with neighbouring equations as one list of LaTeX lines."""
    lines: list[str] = []
    for block in _laid_out(document):
        if isinstance(block, list):
            lines += _latex_rows(block, document.names)
            continue
        if lines:
            yield lines
        lines = []
        yield block
    if lines:
        yield lines


def _aligned(lines: list[str]) -> str:
    return "$\\displaystyle \\begin{aligned}" + " \\\\[4pt] ".join(lines) + "\\end{aligned}$"


def markdown_page(document: Document) -> str:
    def prose(words: str) -> str:
        words = escape(re.sub(r"\s", " ", words), quote=False)
        return re.sub(r"([\\`*_\[\]])", r"\\\1", words).replace("$", "<span>&#36;</span>")

    parts = [f"**{prose(document.title)}**"] if document.title else []
    for block in _grouped(document):
        if isinstance(block, list):
            parts.append(_aligned(block))
        elif isinstance(block, Grid):
            parts.append(html_page(Document("", (block,))))
        else:
            words = typeset(block.text, prose)
            parts.append(f"**{words}**" if isinstance(block, Heading) else words)
    return "\n\n".join(parts)


def latex_math(document: Document) -> str:
    """The equations alone, as one formula."""
    return _aligned(
        [line for block in _grouped(document) if isinstance(block, list) for line in block]
    )


def latex_file(document: Document) -> str:
    """A whole file, for pdflatex with amsmath and geometry."""
    parts = [
        r"\documentclass{article}",
        r"\usepackage{amsmath}",
        r"\usepackage[margin=18mm]{geometry}",
        r"\allowdisplaybreaks",
        r"\setlength{\parindent}{0pt}\setlength{\parskip}{4pt}",
        r"\begin{document}\raggedright",
        rf"{{\large\bfseries {escaped(document.title)}\par}}",
    ]
    return "\n".join([*parts, *latex_blocks(document), r"\end{document}", ""])


def latex_blocks(document: Document) -> list[str]:
    """Its prose and equations, for a page that has amsmath."""
    parts = []
    for block in _grouped(document):
        if isinstance(block, list):
            # TeX reads a whole environment into memory.
            for start in range(0, len(block), 40):
                parts.append(
                    "\\begin{align*}\n"
                    + " \\\\\n".join(block[start : start + 40])
                    + "\n\\end{align*}"
                )
        else:
            assert not isinstance(block, Grid), "a sheet holds no table"
            words = typeset(block.text, escaped)
            parts.append(
                rf"\subsection*{{{words}}}" if isinstance(block, Heading) else f"\n{words}\n"
            )
    return parts
