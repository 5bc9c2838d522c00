"""The ways to check a result: confirm it, derive it, recompute a figure, refute a planted error."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import mpmath
import sympy
from sympy import Expr

import derive
import verify
from derive.symbols import R

CONFIRMED, DERIVED, FIGURE, PLANTED = "confirmed", "derived", "figure", "planted error"

# At this load each term is at least 1e10 times the next, so a wrong one stands out.
_DECADES, _LARGEST_CONSTANT = 40, 1000
_MOVES = ("1", "8/7", "5/7")


class Step(NamedTuple):
    kind: str
    passed: bool
    detail: str


Steps = Iterator[Step]


@dataclass(frozen=True)
class Result:
    origin: str
    name: str
    statement: str
    steps: Callable[[], Iterable[Step]]


def result(origin: str, name: str) -> Callable[[Callable[[], Iterable[Step]]], Result]:
    """The function's docstring is the statement."""
    return lambda steps: Result(origin, name, " ".join((steps.__doc__ or "").split()), steps)


def confirmed(check: verify.Check | verify.BoxCheck) -> Step:
    passed = check.verdict in ("confirmed", "proved")
    return Step(CONFIRMED, passed, f"{check.verdict}: {check.reason}")


def planted(error: str, check: verify.Check | verify.BoxCheck) -> Step:
    return Step(PLANTED, check.verdict == "refuted", f"{error}: {check.verdict}: {check.reason}")


def figure(quoted: str, value: Any, kind: str = FIGURE) -> Step:
    """Our value, rounded to as many decimals as are quoted."""
    ours = f"{float(value):.{len(quoted.partition('.')[2])}f}"
    return Step(kind, ours == quoted, f"{ours}, against {quoted}")


def misses(error: str, quoted: str, value: Any) -> Step:
    """A planted error in a result that is a figure."""
    step = figure(quoted, value)
    return Step(PLANTED, not step.passed, f"{error}: {step.detail}")


def value_of(formula: Expr, digits: int = 20, /, **values: object) -> Expr:
    # Exact fractions would have sympy work out powers such as (5/4)**R to the last digit.
    wide = 2 * digits + _DECADES
    numbers = {s: sympy.Rational(values[s.name]).evalf(wide) for s in formula.free_symbols}
    return formula.xreplace(numbers).evalf(digits, maxn=2 * wide)


def exactly(law: str, load: object, servers: object, **queue: Any) -> verify.Measures:
    """With mu = 1."""
    return verify.exact(law, arrival_rate=load, service_rate=1, servers=servers, digits=15, **queue)


@dataclass(frozen=True)
class Limit:
    """A law under a scaling, with mu = 1."""

    law: str
    scaling: str
    """A regime's name, or a formula for n."""
    at: Mapping[str, str]
    fixed: tuple[str, ...] = ()
    """The parameters to whose value the results are tied."""

    def rate(self, measure: str, formula: Expr | str, remainder: str) -> verify.Check:
        at = {"mu": "1", **self.at}
        return verify.rate(
            self.law, self.scaling, measure, formula=formula, remainder=remainder, at=at
        )

    def expansion(self, order: int) -> derive.Expansion:
        if self.scaling in ("qed", "ed", "ed_qed", "qd"):
            return getattr(derive, self.scaling)(self.law, order=order)
        return derive.expand(self.law, servers=self.scaling, order=order)

    def expands(
        self,
        measure: str,
        formula: Expr,
        remainder: str,
        *,
        wrong: Expr,
        order: int = 1,
        factor: Expr = sympy.S.One,
    ) -> Steps:
        """``measure = factor*(formula + O(R**remainder))``, which is false of ``wrong``."""
        yield confirmed(self.rate(measure, factor * formula, remainder))
        yield planted(
            f"another formula for {measure}", self.rate(measure, factor * wrong, remainder)
        )
        yield self.derived(measure, formula, sympy.Rational(remainder), order, factor)

    def derived(
        self, measure: str, formula: Expr, remainder: Expr, order: int, factor: Expr
    ) -> Step:
        """The engine's series and the formula agree but for the remainder, at three points."""
        series, load = self.expansion(order)[measure], sympy.Integer(10) ** _DECADES
        digits, worst = int(_DECADES * (1 - remainder)) + 5, sympy.S.Zero
        for move in _MOVES[: 1 if {*self.at} <= {*self.fixed} else None]:
            values = {
                k: sympy.S(v) * sympy.S(1 if k in self.fixed else move) for k, v in self.at.items()
            }
            values |= {"mu": sympy.S.One, "R": load}
            ours = sympy.Float(series.evaluate(digits, **values), digits)
            ours /= value_of(factor, digits, **values)
            worst = max(worst, abs(ours - value_of(formula, digits, **values)) / load**remainder)
        size = mpmath.nstr(mpmath.mpf(worst.evalf(5)), 2)
        detail = f"{measure} at order {order} is within {size}*{R**remainder} at R = 1e{_DECADES}"
        return Step(DERIVED, bool(worst < _LARGEST_CONSTANT), detail)
