"""Cut a formula with ``Piecewise``, ``Min``, ``Max``, ``Abs`` or ``floor`` into smooth pieces."""

import warnings
from functools import cmp_to_key
from itertools import combinations, pairwise

import numpy as np
import sympy
from sympy import Expr, S, oo

from derive._core import limits
from derive._core.calculus.samples import Sample, evaluator, interior_points, samples
from derive._core.closed_forms.inverses import inverse
from derive._core.errors import AssumptionError, InputError
from derive._core.expressions.trees import below, substitute
from derive._core.floats.compiler import rough_function
from derive._core.limits import brief
from derive._core.precise.signs import compare, sign
from derive._core.reading.numbers import exact
from derive._core.special.functions import Root
from derive.laws._piece import Conditions
from derive.laws._validation import probe_points
from derive.symbols import x

Span = tuple[Expr, Expr, Expr]
"""Start, end and formula."""

_MOST_STEPS = 100
_SWITCHES = (sympy.Piecewise, sympy.Min, sympy.Max, sympy.Abs)


def split(formula: Expr) -> tuple[list[Span], Conditions]:
    """Return the spans that cover x >= 0, and the order assumed of symbolic breakpoints."""
    splitter = _Splitter(formula)
    spans: list[Span] = []
    switched = splitter.spans(_rising_floors(formula), S.Zero, oo)
    for start, end, body in (step for span in switched for step in splitter.steps(*span)):
        if body.has(S.NaN):
            raise InputError(
                f"the formula has no value from x = {start} to {end}", "add a branch with True"
            )
        if compare(start, end) == 0:
            continue
        if spans and spans[-1][2] == body:
            start = spans.pop()[0]
        spans.append((start, end, body))
        if len(spans) > limits.PIECES + 1:
            raise InputError(f"the formula has more than {limits.PIECES} pieces")
    if splitter.guesses:
        order = " and ".join(map(brief, splitter.guesses))
        warnings.warn(
            f"the closed forms of this law hold only if {order}; "
            "law.subs(...) gives the law for any values",
            stacklevel=2,
        )
    return spans, tuple(splitter.conditions)


def _rising_floors(formula: Expr) -> Expr:
    """Each step as the floor of a rising line. At a jump, a law takes its value from the right."""
    forms = {}
    for node in formula.atoms(sympy.floor, sympy.ceiling):
        line = node.args[0]
        if not line.has(x):
            continue
        direction = None if line.diff(x).has(x) else sign(line.diff(x))
        if not direction or line.subs(x, 0).free_symbols:
            raise InputError(
                f"{brief(node)} must be of a + b*x with a number for a",
                "write other steps with Piecewise",
            )
        rising = sympy.floor(sympy.expand(direction * line))
        lower = rising if direction > 0 else -rising - 1
        forms[node] = lower + int(isinstance(node, sympy.ceiling))
    return substitute(formula, forms)


class _Splitter:
    def __init__(self, formula: Expr) -> None:
        self.conditions: list[sympy.Rel] = []
        self.guesses: list[sympy.Rel] = []
        self._samples: list[Sample] = samples(formula.free_symbols - {x}, 200)

    def spans(self, formula: Expr, start: Expr, end: Expr) -> list[Span]:
        switch = _next_switch(formula)
        if switch is None:
            return [(start, end, formula)]
        zeros = dict.fromkeys(z for gap in _gaps(switch) for z in self._zeros(gap, start, end))
        before = len(self.conditions)
        inside = [z for z in zeros if self._order(start, z) < 0 and self._order(z, end) < 0]
        # Branches of one switch are listed in order, but nothing orders those of two.
        if (start, end) != (0, oo):
            self.guesses += self.conditions[before:]
        rank = {zero: index for index, zero in enumerate(inside)}

        def listed_order(left: Expr, right: Expr) -> int:
            return (
                self._order(left, right) if rank[left] < rank[right] else -self._order(right, left)
            )

        edges = [start, *sorted(inside, key=cmp_to_key(listed_order)), end]
        choose = _Chooser(switch)
        found = []
        for low, high in pairwise(edges):
            if compare(low, high) != 0:
                branch = choose(self._samples[:8], low, high)
                found += self.spans(substitute(formula, {switch: branch}), low, high)
        return found

    def steps(self, start: Expr, end: Expr, formula: Expr) -> list[Span]:
        """A few steps become a span each. Of many, only the first does: it decides QED."""
        floors = [node for node in sympy.ordered(formula.atoms(sympy.floor)) if node.has(x)]
        count = sympy.Add(*((end - start) * node.args[0].diff(x) for node in floors))
        few = bool(floors) and count.is_number and count <= _MOST_STEPS
        found = []
        while floors and (few or start == 0) and self._order(start, end) < 0:
            levels = {node: substitute(node, {x: start}) for node in floors}
            if any(level.has(sympy.floor) for level in levels.values()):
                break
            jumps = ((k + 1 - f.args[0].subs(x, 0)) / f.args[0].diff(x) for f, k in levels.items())
            stop = min([*jumps, end], key=cmp_to_key(self._order))
            found.append((start, stop, substitute(formula, levels)))
            start = stop
        return found if start == end else [*found, (start, end, formula)]

    def _order(self, left: Expr, right: Expr) -> int:
        """Where symbols leave it open, assume that ``left`` comes first."""
        order = compare(left, right)
        if order is not None:
            return order
        gap = evaluator([right - left], x)
        agreeing = [s for s in self._samples if (value := gap(s, 0)) and value[0] > 0]
        if not agreeing:
            return 1
        if len(agreeing) < len(self._samples):
            self.conditions.append(below(left, right))
            self._samples = agreeing
        return -1

    def _zeros(self, gap: Expr, start: Expr, end: Expr) -> list[Expr]:
        slope = gap.diff(x)
        if not slope.has(x):
            return [] if slope == 0 else [sympy.expand(-gap.subs(x, 0) / slope)]
        if sign(gap.xreplace({x: sympy.Dummy(positive=True)})) is not None:
            return []
        if (gap.free_symbols | start.free_symbols | end.free_symbols) - {x}:
            zero = inverse(gap, S.Zero, start, end)
            if isinstance(zero, Root):
                raise AssumptionError(
                    f"where {brief(gap)} changes sign turns on its symbols", "give them values"
                )
            return [zero]
        points = probe_points(gap, start, end)
        values = rough_function(gap)(points)
        usable = np.isfinite(values) & (values != 0)
        points, rising = points[usable], values[usable] > 0
        changes = np.flatnonzero(rising[1:] != rising[:-1])
        if len(changes) > limits.PIECES // 10:
            raise InputError(f"{brief(gap)} changes sign too often to be cut into pieces")
        zeros = []
        for i in changes:
            low, high = (exact(float(f"{p:.17g}"), "x") for p in points[i : i + 2])
            if sign(gap.subs(x, low)) != sign(gap.subs(x, high)):
                zeros.append(inverse(gap if rising[i + 1] else -gap, S.Zero, low, high))
        return zeros


def _next_switch(formula: Expr) -> Expr | None:
    """A switch in x whose own conditions hold no other."""
    for node in sympy.preorder_traversal(formula):
        if isinstance(node, _SWITCHES) and any(gap.has(x) for gap in _gaps(node)):
            inner = (_next_switch(gap) for gap in _gaps(node) if gap.has(*_SWITCHES))
            return next((found for found in inner if found is not None), node)
    return None


def _gaps(switch: Expr) -> list[Expr]:
    """The expressions whose signs decide the branch."""
    if isinstance(switch, sympy.Piecewise):
        relations = [r for _, c in switch.args for r in sympy.ordered(c.atoms(sympy.Rel))]
        return [relation.lhs - relation.rhs for relation in relations]
    if isinstance(switch, sympy.Abs):
        return [switch.args[0]]
    return [left - right for left, right in combinations(switch.args, 2)]


class _Chooser:
    """Tells which branch of a switch holds between two neighbouring breakpoints."""

    def __init__(self, switch: Expr) -> None:
        self._switch = switch
        if isinstance(switch, sympy.Piecewise):
            self._branches = [value for value, _ in switch.args]
            tests = [condition for _, condition in switch.args]
        else:
            is_abs = isinstance(switch, sympy.Abs)
            self._branches = [switch.args[0], -switch.args[0]] if is_abs else list(switch.args)
            tests = self._branches
        self._evaluate = evaluator(tests, x)

    def __call__(self, tried: list[Sample], start: Expr, end: Expr) -> Expr:
        chosen = set()
        for sample in tried:
            points = interior_points(sample, start, end, x)
            values = self._evaluate(sample, points[2]) if points else None
            if values is None:
                continue
            if isinstance(self._switch, sympy.Piecewise):
                chosen.add(
                    next(
                        (b for b, holds in zip(self._branches, values, strict=True) if holds), S.NaN
                    )
                )
            else:
                best = min(values) if isinstance(self._switch, sympy.Min) else max(values)
                chosen.add(self._branches[values.index(best)])
        if len(chosen) > 1:
            raise AssumptionError(
                f"the branch of {brief(self._switch)} turns on its symbols", "give them values"
            )
        if not chosen:
            raise InputError(f"{brief(self._switch)} is not real from x = {start} to {end}")
        return chosen.pop()
