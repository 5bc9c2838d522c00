"""An asymptotic series that knows its remainder and its assumptions."""

from __future__ import annotations

from dataclasses import dataclass

import mpmath
from sympy import Expr

from derive._asymptotics.named_series import NamedSeries, written_out
from derive._core.display import Displayable, Document
from derive._core.expressions.trees import substitute
from derive._core.kernel import Kernel
from derive._core.limits import checked_digits
from derive._core.precise.contexts import bits_for, public
from derive._core.precise.program import Unresolved
from derive._core.types import Number


@dataclass(frozen=True, repr=False, eq=False)
class Series(Displayable):
    """A measure or a staffing level, expanded in powers of the load R.

    Get one from an `Expansion`, by a measure's name or from its ``staffing``.

    Attributes
    ----------
    name : str
        The measure's name, or "n_star" for a staffing level.
    order : int
        The order of the expansion.
    expr : sympy.Expr
        The sum of the terms, in the symbols of `derive.symbols` and the law's.
    terms : tuple of sympy.Expr
        The terms kept, largest first. One whose coefficient vanishes is 0.
    powers : tuple of sympy.Expr
        The power of R in each term.
    remainder : sympy.Expr
        The power of R in the absolute error, after `prefactor`; ``-oo`` if below all powers.
    prefactor : sympy.Expr
        The exponentially small factor of the terms and the error in the QD regime; else 1.
    assumptions : tuple of str
        What the series holds under.

    Examples
    --------
    >>> import derive
    >>> series = derive.ed("uniform(0, 6)", order=2)["wait"]
    >>> series.powers, series.remainder
    ((0, -1), -2)
    >>> print(series.kernel()(R=1200, mu=1/3, gamma=0.1).round(12))
    0.56875
    """

    _named: NamedSeries

    @property
    def name(self) -> str:
        """The measure's name, or "n_star" for a staffing level."""
        return self._named.name

    @property
    def order(self) -> int:
        """The order of the expansion."""
        return self._named.order

    @property
    def expr(self) -> Expr:
        """The sum of the terms."""
        return self._named.expr

    @property
    def terms(self) -> tuple[Expr, ...]:
        """The terms kept, largest first."""
        return self._named.terms

    @property
    def powers(self) -> tuple[Expr, ...]:
        """The power of R in each term."""
        return self._named.powers

    @property
    def remainder(self) -> Expr:
        """The power of R in the absolute error."""
        return self._named.remainder

    @property
    def prefactor(self) -> Expr:
        """The factor that the terms and the error share."""
        return written_out(self._named.prefactor, self._named.definitions)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the series holds under."""
        return tuple(assumption.worded(self._named.names) for assumption in self._named.assumptions)

    def kernel(self) -> Kernel:
        """Compile the series for arrays.

        Returns
        -------
        Kernel
            A vectorised float64 function, with one keyword for each free symbol.

        Examples
        --------
        >>> import derive
        >>> derive.qed("exponential(mean=1)")["delay"].kernel()(mu=1, beta=[0, 1]).round(4)
        array([0.5   , 0.1587])
        """
        return self._named.kernel

    def evaluate(self, /, digits: int = 30, **values: Number) -> mpmath.mpf:
        """The value of the series at one point, in high precision.

        Parameters
        ----------
        digits : int, default 30
            Significant digits, up to 1000.
        **values : number
            A value for each free symbol, by its name.

        Returns
        -------
        mpmath.mpf

        Raises
        ------
        AssumptionError
            If an assumption of the series fails at this point.

        Examples
        --------
        >>> import derive, mpmath
        >>> delay = derive.qed("exponential(mean=1)")["delay"]
        >>> mpmath.nstr(delay.evaluate(digits=20, mu=1, beta=1), 20)
        '0.15865525393145705141'
        """
        bits, kernel = bits_for(checked_digits(digits) + 2), self.kernel()
        try:
            return public(kernel.precisely(values, bits))
        except Unresolved:
            point = kernel.checked_point(values)
            if substitute(self.expr, {s: point[s.name] for s in self._named.formula.symbols}) != 0:
                raise
            return mpmath.mpf(0)

    def _sympy_(self) -> Expr:
        return self.expr

    def _document(self) -> Document:
        return self._named.document()


def named_form(series: Series) -> NamedSeries:
    """The way into a series for the rest of the toolkit."""
    return series._named  # noqa: SLF001
