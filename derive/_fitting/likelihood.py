"""The censored log-likelihood of a law with symbols, derived from its formulas and compiled."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
import sympy
from sympy import Expr

from derive._core.expressions.implicit import AreaNode, RootNode
from derive._core.expressions.trees import cases
from derive._core.special.functions import NormalDensity
from derive._core.types import Flags, Floats
from derive._fitting.sample import Sample
from derive.laws._parametric import Values, parametric, with_shares
from derive.laws._patience import Patience, is_named

_AT_ONCE = 400_000
# A caller who was served at w had a patience of at least w, even if some hang up just then.
_JUST_BEFORE = 1 - 1e-12
_TINY = 1e-300
# A step is cut into parts once about this share of those waiting are answered in one.
_SLOW, _PARTS = 0.05, 8


def logarithm(formula: Expr) -> Expr:
    """``log|formula|``, taken factor by factor so that a far tail does not underflow."""
    if isinstance(formula, sympy.Piecewise):
        return cases(*((logarithm(value), condition) for value, condition in formula.args))
    if formula == 0:
        return -sympy.oo
    if formula.is_Mul:
        return sympy.Add(*map(logarithm, formula.args))
    if isinstance(formula, sympy.exp):
        return formula.exp
    if formula.is_Pow:
        return formula.exp * logarithm(formula.base)
    if isinstance(formula, sympy.gamma) and formula.args[0].is_positive:
        return sympy.loggamma(formula.args[0])
    if isinstance(formula, NormalDensity):
        return -(formula.args[0] ** 2 + sympy.log(2 * sympy.pi)) / 2
    size = formula if formula.is_nonnegative else sympy.Abs(formula, evaluate=False)
    return sympy.log(size, evaluate=formula.is_number)


class Likelihood:
    """Log g over those who left, plus log Gbar over the rest."""

    def __init__(self, model: Patience) -> None:
        self.model, self.family = model, parametric(model)
        pieces = self.family.pieces
        self.has_later_atoms = (
            pieces.have_steps or not pieces.are_ordered or any(j != 0 for j in pieces.jumps[1:])
        )
        self._is_always_a_law = is_named(model)
        self.can_balk = pieces.survival_at_zero != 1
        self.is_implicit = model.survival.has(AreaNode, RootNode)

    def _function(self, formula: Expr) -> Callable[[Floats | float, Values], Floats]:
        function = self.family.function(formula)
        return lambda points, values: function(points, values)[0]

    @cached_property
    def _kernels(self) -> dict[str, Callable[[Floats | float, Values], Floats]]:
        model = self.model
        formulas = {
            "log_survival": logarithm(with_shares(model.survival)),
            "log_density": logarithm(model.density),
            "cdf": model.cdf,
            "density": model.density,
            "balking": 1 - self.family.pieces.survival_at_zero,
        }
        return {name: self._function(formula) for name, formula in formulas.items()}

    def log_survival(self, points: Floats, values: Values) -> Floats:
        return self._kernels["log_survival"](points, values)

    def moves_a_break(self, values: Values, low: float, high: float) -> Flags:
        """The parameters that carry a breakpoint between these times, which makes for corners."""
        pieces, moving = self.family.pieces, set()
        for piece in pieces[1:]:
            if not piece.smooth:
                relations = piece.survival.atoms(sympy.Rel)
                moving |= {symbol for each in relations for symbol in each.free_symbols}
            elif piece.start.free_symbols and low <= self._starts[piece.start](1.0, values) <= high:
                moving |= piece.start.free_symbols
        moving |= {
            symbol for piece in pieces for step in piece.steps for symbol in step.free_symbols
        }
        return np.array([symbol in moving for symbol in self.family.symbols], bool)

    @cached_property
    def _starts(self) -> dict[Expr, Callable[[Floats | float, Values], Floats]]:
        starts = (piece.start for piece in self.family.pieces if piece.smooth)
        return {start: self._function(start) for start in starts if start.free_symbols}

    def __call__(self, sample: Sample, rows: Floats) -> Floats:
        """For each row of parameters; -inf where they give no law, or rule the data out."""
        totals = np.full(len(rows), -np.inf)
        inside = np.flatnonzero(self.family.admits(rows.T) & np.ones(len(rows), bool))
        # An integral is far quicker for many ends at once than for many integrands.
        count = 1 if self.is_implicit else max(_AT_ONCE // (sample.points + 1), 1)
        with np.errstate(all="ignore"):
            for first in range(0, inside.size, count):
                chosen = inside[first : first + count]
                values = rows[chosen[0]] if count == 1 else rows[chosen].T[:, :, None]
                totals[chosen] = self._total(sample, values)
        return np.where(np.isfinite(totals), totals, -np.inf)

    def _total(self, sample: Sample, values: Values) -> Floats:
        left, served = sample.left, sample.served
        if sample.as_intervals and not self.has_later_atoms:
            total = self._in_intervals(sample, values)
        else:
            ends = served.waits + sample.to_middle
            total = self.log_survival(ends * _JUST_BEFORE, values) @ served.counts
            total = total + self._log_density(sample, values) @ left.counts
            if sample.left_at_once:
                first = np.array([sample.to_end * (1 - 1e-6)])
                share = self._kernels["cdf" if first[0] else "balking"](first, values)
                total = total + sample.left_at_once * np.log(share[..., 0])
        return (
            total
            if self._is_always_a_law
            else np.where(self._is_law(sample, values), total, np.nan)
        )

    def _log_density(self, sample: Sample, values: Values) -> Floats:
        if not self.has_later_atoms:
            return self._kernels["log_density"](sample.left.waits, values)
        width = sample.resolution or sample.atom_width
        # A step of the law at a recorded time belongs to the interval of that time.
        low = sample.left.waits - width * (sample.place + 1e-6 * (0.5 - sample.place))
        return self._log_mass(low, low + width, values) - np.log(width)

    def _in_intervals(self, sample: Sample, values: Values) -> Floats:
        """Within a step, answers compete with hang-ups, so its early part weighs more in both."""
        step, (left, served) = sample.resolution, (sample.left, sample.served)
        at_left, at_served, at_zero = sample.paces
        is_coarse = at_served @ served.counts > _SLOW * served.counts.sum()
        edges = np.linspace(0, 1, 1 + (_PARTS if is_coarse else 1))

        def gone(starts: Floats, width: float, paces: Floats | float) -> Floats:
            parts = [
                self._log_mass(starts + width * a, starts + width * b, values)
                - paces * (a + b - 1) / 2
                for a, b in pairwise(edges)
            ]
            return np.logaddexp.reduce(np.where(np.isnan(parts), -np.inf, parts), axis=0)

        def stayed(starts: Floats, width: float, paces: Floats | float) -> Floats:
            middles = (edges[1:] + edges[:-1]) / 2
            parts = [self.log_survival(starts + width * m, values) - paces * m for m in middles]
            whole = np.logaddexp.reduce([-paces * m for m in middles], axis=0)
            return np.logaddexp.reduce(parts, axis=0) - whole

        before = float(step * sample.place)
        total = (gone(left.waits - before, step, at_left) - np.log(step)) @ left.counts
        total = total + stayed(served.waits - before, step, at_served) @ served.counts
        zero, pace = np.zeros(1), float(at_zero * (1 - sample.place) * is_coarse)
        if sample.left_at_once:
            share = np.log(self._kernels["balking"](zero, values)) + pace / 2
            share = np.logaddexp(share, gone(zero, step - before, pace)) if step > before else share
            total = total + sample.left_at_once * share[..., 0]
        if sample.served_briefly:
            total = total + sample.served_briefly * stayed(zero, step - before, pace)[..., 0]
        return total

    def _log_mass(self, low: Floats, high: Floats, values: Values) -> Floats:
        low = np.maximum(low, _TINY)
        before, after = self.log_survival(low, values), self.log_survival(high, values)
        mass, early = before + np.log(-np.expm1(after - before)), after > -1e-3
        if early.any():
            cdf = self._kernels["cdf"]
            return np.where(early, np.log(cdf(high, values) - cdf(low, values)), mass)
        return mass

    def _is_law(self, sample: Sample, values: Values) -> Flags:
        """A formula may be a law for some values only, and the logarithms drop its signs."""
        points = sample.reach * np.geomspace(1e-9, 1e4, 130)
        cdf, density = (self._kernels[name](points, values) for name in ("cdf", "density"))
        return ~np.any((cdf < -1e-12) | (cdf > 1 + 1e-12) | (density < 0), axis=-1)


likelihood_of = lru_cache(maxsize=64)(Likelihood)
