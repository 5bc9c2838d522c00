"""Take a law's formulas away: as text, a LaTeX sheet, a Python module or JSON."""

from __future__ import annotations

import json
from collections.abc import Iterable
from functools import partial

from derive._asymptotics.export.contents import Contents, contents_of, read_measures
from derive._asymptotics.export.python_module import python_module
from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.relative import RelativeSeries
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
from derive._core.errors import AssumptionError, InputError
from derive._core.formula import needed
from derive._core.special.functions import plain
from derive._core.threads import keeps_precision
from derive._core.types import Number
from derive._model.measures import MEASURES
from derive._model.regimes import (
    QED,
    REGIMES,
    STAFFING_REGIMES,
    Regime,
    RegimeName,
    ScalingName,
    regime_named,
)
from derive._model.scalings import UNIVERSAL, Scaling, read_scaling
from derive.laws._patience import Patience, closed_forms, law_blocks
from derive.laws._spec import LawLike, law_or_generic

_MEANINGS = [f"{measure.name} is {measure.notation}" for measure in MEASURES]
_NOTATION = Text(
    "R is the offered load, mu the service rate and n the number of servers. "
    f"{', '.join(_MEANINGS[:-1])}, and {_MEANINGS[-1]}. Equation numbers are those of Mandelbaum & "
    "Zeltyn, Staffing many-server queues with impatient customers.",
    ("n", "W", *(measure.name for measure in MEASURES), "deadline"),
)

_GENERAL_NOTATION = Text(
    "R is the offered load, mu the service rate and n the number of servers. V is a caller's "
    "offered wait and W the actual one; Q and N are the numbers waiting and in the system. In a "
    "measure's name, T is the deadline.",
    ("n", "W"),
)


@keeps_precision
def export(
    law: LawLike | None = None,
    format: str = "latex",
    *,
    regime: RegimeName | None = None,
    order: int = 1,
    scaling: ScalingName = "standard",
    measures: str | Iterable[str] | None = None,
    servers: Number | None = None,
    deadline: Number | None = None,
    service_rate: Number | None = None,
) -> str:
    """The law's closed forms and expansions, as the text of a file.

    Parameters
    ----------
    law : str, Patience or distribution, optional
        The patience law, as `derive.patience` takes it. Without one, the generic law.
    format : {"latex", "python", "json", "text"}, default "latex"
        "latex" is a sheet for pdflatex, and "python" a module that needs only numpy and scipy.
    regime : {"qed", "ed", "ed_qed", "qd", "universal"}, optional
        The one regime to hold. Without it the file holds QED, ED and ED+QED, and says why if one
        of them does not apply.
    order : int, default 1
        The order of the expansions, from 1 to 10.
    scaling : {"standard", "critical"}, default "standard"
        As for `derive.qed`.
    measures : str or list of str, optional
        Any measures, such as ``"E[W | abandon]"``, in place of the five. The file says why if one
        is not derived. In a module, ``FUNCTIONS[regime, text]`` is a measure's function.
    servers : str or sympy.Expr, optional
        A formula for n, as `derive.expand` takes it, in place of a regime. The file calls this
        scaling "custom".
    deadline, service_rate : str or sympy.Expr, optional
        The other formulas of that scaling, as for `derive.expand`.

    Returns
    -------
    str
        The file's content. Nothing is written.

    Raises
    ------
    AssumptionError
        If the one regime or scaling that was asked for gives no series at all.

    Examples
    --------
    >>> print(export("uniform(0, 6)", "latex").splitlines()[0])
    \\documentclass{article}
    >>> module = export("uniform(0, 6)", "python", servers="R + c", measures="E[W | abandon]")
    >>> "def custom_E_W_given_abandon(" in module
    True
    """
    format = limits.one_of(format, "format", ("text", "latex", "python", "json"))
    law, order = law_or_generic(law), limits.checked_order(order)
    asked, scalings = (
        read_measures(measures),
        _scalings(law, regime, scaling, servers, deadline, service_rate),
    )
    expansions: list[Contents] = []
    refusals: dict[str, str] = {}
    for each in scalings:
        try:
            expansions.append(contents_of(derived(each, law, order), asked))
        except AssumptionError as refusal:
            if len(scalings) == 1:
                raise
            refusals[each.name] = str(refusal)
    notation = _NOTATION if asked is None else _GENERAL_NOTATION
    if format == "python":
        words = Names(law.parameters).in_prose(notation.text, ("n", "W"))
        return python_module(law, expansions, refusals, words)
    if format == "json":
        return json.dumps(_data(law, order, expansions, refusals), indent=2) + "\n"
    blocks: list[Block] = [notation, Heading("The law"), *law_blocks(law)]
    for found in expansions:
        title = f"{found.derivation.scaling.title} regime" if servers is None else "Your scaling"
        title = "Universal formulas" if found.derivation.scaling == UNIVERSAL else title
        blocks += [Heading(f"{title}, order {order}"), *found.blocks()]
    for name, reason in refusals.items():
        blocks += [Heading(f"No {name} expansion"), Text(f"{reason[0].upper()}{reason[1:]}.")]
    sheet = Document(f"M/M/n+G with patience {law}", tuple(blocks), law.parameters)
    return latex_file(sheet) if format == "latex" else text_page(sheet) + "\n"


def _scalings(
    law: Patience,
    regime: RegimeName | None,
    variant: ScalingName,
    servers: Number | None,
    *others: Number | None,
) -> list[Regime | Scaling]:
    name = limits.one_of(regime or QED.name, "regime", (*REGIMES, UNIVERSAL.name))
    is_universal = name == UNIVERSAL.name
    if is_universal and regime_named(QED.name, variant) is not QED:
        raise InputError("the universal formula has no critical scaling", "leave the scaling out")
    chosen = UNIVERSAL if is_universal else regime_named(name, variant)
    deadline, service_rate = others
    if servers is not None:
        if regime or chosen is not QED:
            raise InputError("give a regime or a formula for the servers, not both")
        return [read_scaling(servers, deadline, service_rate, law.parameters)]
    if deadline is not None or service_rate is not None:
        raise InputError(
            "a regime has its own deadline and service rate",
            'give a formula for the servers too, such as "R + beta*sqrt(R)"',
        )
    return [chosen] if regime else [chosen if s is QED else s for s in STAFFING_REGIMES]


def _data(
    law: Patience, order: int, expansions: list[Contents], refusals: dict[str, str]
) -> dict[str, object]:
    show = partial(as_source, names=Names(law.parameters))
    regimes = {
        found.name: {
            "servers": show(found.derivation.servers),
            "deadline": show(found.derivation.formulas.deadline),
            "service_rate": show(found.derivation.formulas.service_rate),
            "measures": {m.name: _series_data(series) for m, series in found.series.items()},
            "not_derived": found.missing,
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
        **({"relative": True} if isinstance(series, RelativeSeries) else {}),
        "assumptions": [assumption.worded(names) for assumption in series.assumptions],
    }
