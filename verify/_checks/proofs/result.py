"""A proof's outcome, and how it reads as a theorem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import sympy
from sympy import Expr

from derive._core import InputError, keeps_precision
from derive._core.display import (
    Block,
    Displayable,
    Document,
    Text,
    as_latex,
    as_text,
    escaped,
    figure,
    latex_blocks,
    power_of_load,
)

Verdict = Literal["proved", "refuted", "not proved"]
PROVED: Verdict = "proved"
REFUTED: Verdict = "refuted"
NOT_PROVED: Verdict = "not proved"

_MEASURES = {
    "delay": r"P\{W > 0\}",
    "abandon": r"P\{\mathrm{Ab}\}",
    "wait": r"E[W]",
    "tail": r"P\{W > T\}",
    "service_level": r"P\{W \le T,\ \text{served}\}",
}


@dataclass(frozen=True)
class Wording:
    """A theorem's hypotheses, with the parameters as symbols."""

    law: str
    notation: str
    servers: Expr
    deadline: Expr | None
    ranges: Mapping[sympy.Symbol, tuple[Expr, Expr]]
    """A parameter that has one value has it at both ends."""
    power: Expr | None
    min_load: Expr
    definitions: tuple[Block, ...]


@dataclass(frozen=True, repr=False)
class Proof(Displayable):
    """A bound on the error of a formula, from `verify.prove`. It prints as a theorem.

    If it is proved, ``abs(exact - formula) <= constant * R**power`` for every real
    ``R >= min_load``, and for every value of a parameter in its interval. It is true only then.

    Attributes
    ----------
    verdict : {"proved", "refuted", "not proved"}
        "refuted" is itself proved: no constant will do. "not proved" says nothing of the claim.
    reason : str
        The bound; the term by which the formula is wrong; or the step that failed.
    measure : str
        The measure's name.
    constant : float or None
        Rounded up to four digits. None unless it is proved.
    attained : float or None
        No constant below this one will do, so it shows how sharp ``constant`` is.
    power, min_load : float
        Where no float is exact, the nearest for which the bound still holds. ``power`` is nan if
        the engine has no expansion to take it from.
    formula : sympy.Expr or None
        In R and in the parameters that lie in intervals.
    term : sympy.Expr or None
        If it is refuted, the highest term of ``exact - formula`` that is shown not to vanish.

    Examples
    --------
    >>> import verify
    >>> proof = verify.prove("uniform(0, 6)", "ed", "wait", at={"mu": "1/3", "gamma": "1/5"})
    >>> proof.verdict, proof.power, proof.attained <= proof.constant
    ('proved', -1.0, True)
    """

    verdict: Verdict
    reason: str
    measure: str
    constant: float | None
    attained: float | None
    power: float
    min_load: float
    formula: Expr | None
    term: Expr | None
    _wording: Wording = field(compare=False)

    def __bool__(self) -> bool:
        return self.verdict == PROVED

    def _document(self) -> Document:
        words = self._wording
        given = ", ".join(
            f"{symbol} = {as_text(low)}"
            if low == high
            else f"{as_text(low)} <= {symbol} <= {as_text(high)}"
            for symbol, (low, high) in words.ranges.items()
        )
        deadline = "" if words.deadline is None else f", the deadline T = {as_text(words.deadline)}"
        queue = (
            f"the M/M/n+G queue with the patience {words.law}, the service rate mu, the arrival "
            f"rate R*mu{deadline} and n = {as_text(words.servers)} servers, where {given}"
        )
        if not self:
            opening = [
                Text(f"{self.verdict.capitalize()}: {self.reason}."),
                Text(f"This is in {queue}."),
            ]
            return Document("", (*opening, *words.definitions))
        bound = f"|{words.notation} - f| <= {figure(self.constant)}*{power_of_load(words.power)}"
        statement = Text(f"In {queue}, for every real R >= {as_text(words.min_load)}:")
        return Document("Theorem (proved)", (statement, Text(bound), *words.definitions))

    @keeps_precision
    def latex(self) -> str:
        r"""The theorem, for a paper that has amsmath and a ``theorem`` environment.

        Returns
        -------
        str

        Raises
        ------
        InputError
            Unless it is proved.

        Examples
        --------
        >>> import verify
        >>> proof = verify.prove("uniform(0, 6)", "ed", "wait", at={"mu": "1/3", "gamma": "1/5"})
        >>> proof.latex().splitlines()[0]
        '\\begin{theorem}'
        """
        if not self:
            raise InputError(f"the claim is {self.verdict}, so there is no theorem", self.reason)
        words = self._wording
        given = ", ".join(
            f"${as_latex(symbol)} = {as_latex(low)}$"
            if low == high
            else rf"${as_latex(low)} \le {as_latex(symbol)} \le {as_latex(high)}$"
            for symbol, (low, high) in words.ranges.items()
        )
        deadline = (
            "" if words.deadline is None else f", the deadline $T = {as_latex(words.deadline)}$"
        )
        digits, _, exponent = figure(self.constant).partition("e")
        constant = digits + (rf" \cdot 10^{{{int(exponent)}}}" if exponent else "")
        lines = [
            r"\begin{theorem}",
            rf"In the M/M/$n$+G queue with the patience \texttt{{{escaped(words.law)}}},",
            rf"the service rate $\mu$, the arrival rate $R\mu${deadline}",
            f"and $n = {as_latex(words.servers)}$ servers, where {given},",
            rf"for every real $R \ge {as_latex(words.min_load)}$:",
            rf"\[ \left| {_MEASURES[self.measure]} - f \right| \le {constant} \, R^{{{words.power}}}. \]",
            *latex_blocks(Document("", words.definitions)),
            r"\end{theorem}",
        ]
        return "\n".join(lines)
