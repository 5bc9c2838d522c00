"""A proof's outcome, and how it reads as a theorem."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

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
from derive.symbols import R, mu
from verify._exact.balls.real.arithmetic import PROVED

_MEASURES = {
    "delay": r"P\{W > 0\}",
    "abandon": r"P\{\mathrm{Ab}\}",
    "wait": r"E[W]",
    "tail": r"P\{W > T\}",
    "service_level": r"P\{W \le T,\ \text{served}\}",
}


def bound_text(constant: float | None, power: Expr) -> str:
    return f"{figure(constant)}*{power_of_load(power)}".removesuffix("*1")


@dataclass(frozen=True)
class Wording:
    """A theorem's hypotheses, with the parameters as symbols."""

    law: str
    is_rescaled: bool
    notation: str
    servers: tuple[Expr, Expr]
    """Its terms in R and in sqrt(R)."""
    deadline: Expr | None
    ranges: Mapping[sympy.Symbol, tuple[Expr, Expr]]
    """A parameter that has one value has it at both ends."""
    power: Expr | None
    min_load: Expr
    definitions: tuple[Block, ...]

    def page(self, title: str, *opening: Text) -> Document:
        return Document(title, (*opening, *self.definitions), tuple(self.ranges))

    @property
    def name(self) -> str:
        """The formula's, which makes way for a parameter's."""
        return self.page("").names("f")

    def queue(self, law: str, show: Callable[[Expr], str], math: str, at_most: str) -> str:
        """``math`` is the pattern that sets a formula in prose."""
        given = (
            f"{show(symbol)} = {show(low)}"
            if low == high
            else f"{show(low)} {at_most} {show(symbol)} {at_most} {show(high)}"
            for symbol, (low, high) in self.ranges.items()
        )
        servers = " + ".join(show(term) for term in self.servers if term != 0)
        parts = [
            f"the patience {law}" + ", with each density divided by its mass" * self.is_rescaled,
            f"the service rate {math.format(show(mu))}",
            f"the arrival rate {math.format(show(R * mu))}",
            f"{math.format(f'n = {servers}')} servers",
        ]
        if self.deadline is not None:
            parts.append(f"the deadline {math.format(f'T = {show(self.deadline)}')}")
        values = ", ".join(map(math.format, given))
        return f"Take the M/M/n+G queue with {', '.join(parts[:-1])} and {parts[-1]}. Let {values}."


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

    verdict: str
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
        queue = words.queue(words.law, as_text, "{}", "<=")
        if not self:
            opening = f"{self.verdict.capitalize()}: {self.reason}."
            return words.page("", Text(opening), Text(queue))
        error = f"|{words.notation} - {words.name}|"
        bound = f"{error} <= {bound_text(self.constant, words.power)}"
        claim = Text(f"For every real R >= {as_text(words.min_load)}: {bound}, with")
        return words.page("Theorem (proved)", Text(queue), claim)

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
        digits, _, exponent = figure(self.constant).partition("e")
        constant = digits + (rf" \cdot 10^{{{int(exponent)}}}" if exponent else "")
        error = rf"\left| {_MEASURES[self.measure]} - {as_latex(sympy.Symbol(words.name))} \right|"
        lines = [
            r"\begin{theorem}",
            words.queue(rf"\texttt{{{escaped(words.law)}}}", as_latex, "${}$", r"\le"),
            rf"For every real $R \ge {as_latex(words.min_load)}$:",
            rf"\[ {error} \le {constant} \, R^{{{words.power}}}, \]",
            "with",
            *latex_blocks(words.page("")),
            r"\end{theorem}",
        ]
        return "\n".join(lines)
