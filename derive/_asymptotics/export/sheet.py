"""Take a law's formulas away: as text, a LaTeX sheet, a Python module or JSON."""

import json
from functools import partial
from typing import Any

from derive._asymptotics.export.python_module import python_module
from derive._asymptotics.regimes.entry import expansion
from derive._asymptotics.regimes.expansion import Expansion
from derive._asymptotics.series import Series
from derive._core import limits
from derive._core.display import Document, Heading, Names, Text, as_latex, as_source, text_page
from derive._core.display.render import latex_file
from derive._core.errors import AssumptionError
from derive._core.kernel import needed
from derive._core.special.functions import plain
from derive._core.threads import keeps_precision
from derive.laws._generic import generic
from derive.laws._patience import Patience, closed_forms, law_blocks
from derive.laws._spec import patience

_NOTATION = Text(
    "R is the offered load, mu the service rate and n the number of servers. delay is P{W > 0}, "
    "abandon is P{Ab}, wait is E[W], tail is P{W > deadline}, "
    "and service_level is P{W <= deadline, "
    "served}. Equation numbers are those of Mandelbaum & Zeltyn, Staffing many-server queues with "
    "impatient customers.",
    ("n", "W", "delay", "abandon", "wait", "tail", "service_level", "deadline"),
)


@keeps_precision
def export(
    law: Any = None,
    format: str = "latex",
    *,
    regime: str | None = None,
    order: int = 1,
    scaling: str = "standard",
) -> str:
    """The law's closed forms and expansions, as the text of a file.

    ``format`` is "latex" (a sheet for pdflatex), "python" (a module that needs only numpy and
    scipy), "json" or "text". Without a ``regime`` it holds QED, ED and ED+QED, and says why if one
    of them does not apply.

    >>> print(export("uniform(0, 6)", "latex").splitlines()[0])
    \\documentclass{article}
    """
    format = limits.one_of(format, "format", ("text", "latex", "python", "json"))
    law = generic() if law is None else patience(law)
    expansions: list[Expansion] = []
    refusals: dict[str, str] = {}
    for name in [regime] if regime else ["qed", "ed", "ed_qed"]:
        try:
            found = expansion(name, law, order, scaling if regime or name == "qed" else "standard")
            dict(found)
        except AssumptionError as refusal:
            if regime:
                raise
            refusals[name] = str(refusal)
        else:
            expansions.append(found)
    if format == "python":
        return python_module(
            law, expansions, refusals, Names(law.parameters).in_prose(_NOTATION.text, ("n", "W"))
        )
    if format == "json":
        return json.dumps(_data(law, order, expansions, refusals), indent=2) + "\n"
    blocks: list[Any] = [_NOTATION, Heading("The law"), *law_blocks(law)]
    for found in expansions:
        blocks += [Heading(f"{found._title} regime, order {order}"), *found._blocks()]
    for name, reason in refusals.items():
        blocks += [Heading(f"No {name} expansion"), Text(f"{reason[0].upper()}{reason[1:]}.")]
    sheet = Document(f"M/M/n+G with patience {law}", tuple(blocks), law.parameters)
    return latex_file(sheet) if format == "latex" else text_page(sheet) + "\n"


def _data(
    law: Patience, order: int, expansions: list[Expansion], refusals: dict[str, str]
) -> dict[str, Any]:
    show = partial(as_source, names=Names(law.parameters))
    regimes = {
        found.regime: {
            "servers": show(found.servers),
            "deadline": str(found.deadline),
            "measures": {name: _series_data(series) for name, series in found.items()},
            **{name: show(series.expr) for name, series in found._optima().items()},
        }
        for found in expansions
    }
    forms = {name: show(form) for name, form in closed_forms(law).items()}
    return {
        "law": str(law),
        "order": order,
        **forms,
        "regimes": regimes,
        "not_applicable": refusals,
    }


def _series_data(series: Series) -> dict[str, Any]:
    """In named pieces: written out in full, a high order would run to megabytes."""
    expression = series._formula.expression
    pieces = needed(expression, series._definitions)[1]
    names = series._names
    terms = (as_latex(term, names) for term in series._equation().right)
    return {
        "expr": as_source(plain(expression), names),
        "latex": " + ".join(terms).replace("+ -", "-"),
        "where": {names.of(name): as_source(plain(value), names) for name, value in pieces.items()},
        "powers": [str(power) for power in series.powers],
        "remainder": str(series.remainder),
        "assumptions": list(series.assumptions),
    }
