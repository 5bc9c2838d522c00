"""Take a law's formulas away: as text, a LaTeX sheet, a Python module or JSON."""

from __future__ import annotations

import json
from functools import partial

from derive._asymptotics.export.python_module import python_module
from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.derivation import Derivation
from derive._asymptotics.regimes.derived import derived
from derive._core import limits
from derive._core.display import (
    Block,
    Document,
    Heading,
    Names,
    Text,
    as_latex,
    as_source,
    text_page,
)
from derive._core.display.render import latex_file
from derive._core.errors import AssumptionError
from derive._core.formula import needed
from derive._core.special.functions import plain
from derive._core.threads import keeps_precision
from derive._model.measures import MEASURES
from derive._model.regimes import QED, STAFFING_REGIMES, RegimeName, ScalingName, regime_named
from derive.laws._patience import Patience, closed_forms, law_blocks
from derive.laws._spec import LawLike, law_or_generic

_MEANINGS = [f"{measure.name} is {measure.notation}" for measure in MEASURES]
_NOTATION = Text(
    "R is the offered load, mu the service rate and n the number of servers. "
    f"{', '.join(_MEANINGS[:-1])}, and {_MEANINGS[-1]}. Equation numbers are those of Mandelbaum & "
    "Zeltyn, Staffing many-server queues with impatient customers.",
    ("n", "W", *(measure.name for measure in MEASURES), "deadline"),
)


@keeps_precision
def export(
    law: LawLike | None = None,
    format: str = "latex",
    *,
    regime: RegimeName | None = None,
    order: int = 1,
    scaling: ScalingName = "standard",
) -> str:
    """The law's closed forms and expansions, as the text of a file.

    Parameters
    ----------
    law : str, Patience or distribution, optional
        The patience law, as `derive.patience` takes it. Without one, the generic law.
    format : {"latex", "python", "json", "text"}, default "latex"
        "latex" is a sheet for pdflatex, and "python" a module that needs only numpy and scipy.
    regime : {"qed", "ed", "ed_qed", "qd"}, optional
        The one regime to hold. Without it the file holds QED, ED and ED+QED, and says why if one
        of them does not apply.
    order : int, default 1
        The order of the expansions, from 1 to 10.
    scaling : {"standard", "critical"}, default "standard"
        As for `derive.qed`.

    Returns
    -------
    str
        The file's content. Nothing is written.

    Examples
    --------
    >>> print(export("uniform(0, 6)", "latex").splitlines()[0])
    \\documentclass{article}
    """
    format = limits.one_of(format, "format", ("text", "latex", "python", "json"))
    law, order = law_or_generic(law), limits.checked_order(order)
    chosen = regime_named(regime or QED.name, scaling)
    expansions: list[Derivation] = []
    refusals: dict[str, str] = {}
    for each in [chosen] if regime else [chosen if s is QED else s for s in STAFFING_REGIMES]:
        try:
            found = derived(each, law, order)
            found.every_series()
        except AssumptionError as refusal:
            if regime:
                raise
            refusals[each.name] = str(refusal)
        else:
            expansions.append(found)
    if format == "python":
        return python_module(
            law, expansions, refusals, Names(law.parameters).in_prose(_NOTATION.text, ("n", "W"))
        )
    if format == "json":
        return json.dumps(_data(law, order, expansions, refusals), indent=2) + "\n"
    blocks: list[Block] = [_NOTATION, Heading("The law"), *law_blocks(law)]
    for found in expansions:
        blocks += [Heading(f"{found.scaling.title} regime, order {order}"), *found.blocks()]
    for name, reason in refusals.items():
        blocks += [Heading(f"No {name} expansion"), Text(f"{reason[0].upper()}{reason[1:]}.")]
    sheet = Document(f"M/M/n+G with patience {law}", tuple(blocks), law.parameters)
    return latex_file(sheet) if format == "latex" else text_page(sheet) + "\n"


def _data(
    law: Patience, order: int, expansions: list[Derivation], refusals: dict[str, str]
) -> dict[str, object]:
    show = partial(as_source, names=Names(law.parameters))
    regimes = {
        found.scaling.name: {
            "servers": show(found.servers),
            "deadline": str(found.scaling.deadline),
            "measures": {series.name: _series_data(series) for series in found.every_series()},
            **{name: show(series.expr) for name, series in found.optima().items()},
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


def _series_data(series: NamedSeries) -> dict[str, object]:
    """In named pieces: written out in full, a high order would run to megabytes."""
    expression = series.formula.expression
    pieces = needed(expression, series.definitions)[1]
    names = series.names
    terms = (as_latex(term, names) for term in series.equation().right)
    return {
        "expr": as_source(plain(expression), names),
        "latex": " + ".join(terms).replace("+ -", "-"),
        "where": {names.of(name): as_source(plain(value), names) for name, value in pieces.items()},
        "powers": [str(power) for power in series.powers],
        "remainder": str(series.remainder),
        "assumptions": [assumption.worded(names) for assumption in series.assumptions],
    }
