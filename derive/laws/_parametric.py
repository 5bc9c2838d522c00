"""A law with symbols, compiled once for arrays of their values."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np
import sympy
from sympy import Expr

from derive._core.expressions.trees import substitute
from derive._core.floats.compiler import compiled
from derive._core.floats.rewriting import SHARES
from derive._core.types import Flags, FloatOrArray, Floats
from derive.laws._patience import Argument, Patience, pieces_of, statement_of
from derive.symbols import x

Values = Sequence[FloatOrArray] | Floats
"""A value or an array for each parameter, in the order of ``law.parameters``."""


class ParametricLaw:
    def __init__(self, law: Patience) -> None:
        self.law, self.symbols, self.pieces = law, law.parameters, pieces_of(law)
        self.names = [symbol.name for symbol in self.symbols]

    @cached_property
    def signed(self) -> Flags:
        """Text makes every symbol positive, but the mean of a logarithm may have any sign."""
        uses = list(_uses(self.law))
        elsewhere = {s for _, key, value in uses if key != "log_mean" for s in value.free_symbols}
        return np.array([s not in elsewhere or not s.is_nonnegative for s in self.symbols], bool)

    @cached_property
    def whole(self) -> Flags:
        counts = {v for family, key, v in _uses(self.law) if (family, key) == ("erlang", "shape")}
        return np.array([symbol in counts for symbol in self.symbols], bool)

    def function(
        self, formula: Expr, *, track_errors: bool = False
    ) -> Callable[[FloatOrArray, Values], tuple[Floats, FloatOrArray]]:
        """Of x and the parameters, which broadcast. It returns the error in roundings too."""
        kernel = compiled(
            with_shares(sympy.S(formula)),
            [x, *self.symbols],
            track_errors=track_errors,
            track_underflow=track_errors,
        )

        def evaluate(points: FloatOrArray, values: Values) -> tuple[Floats, FloatOrArray]:
            shape = np.broadcast_shapes(np.shape(points), *map(np.shape, values))
            with np.errstate(all="ignore"):
                found, error = kernel(points, *values)
            return np.broadcast_to(found, shape), error

        return evaluate

    @cached_property
    def _margins(self) -> list[Callable[..., tuple[Floats, FloatOrArray]]]:
        return [
            self.function(condition.gts - condition.lts) for condition in self.pieces.conditions
        ]

    def admits(self, values: Values) -> Flags:
        """Whether the values lie strictly inside the range that the law's formulas assume."""
        inside = np.ones(np.broadcast_shapes(*map(np.shape, values)), bool)
        for value, signed in zip(values, self.signed, strict=True):
            inside &= np.isfinite(value) & (signed | (np.asarray(value) > 0))
        for margin in self._margins:
            inside &= margin(1.0, values)[0] > 0
        return inside


def with_shares(formula: Expr) -> Expr:
    """With each incomplete gamma function as a share of the whole, which overflows from 172 on."""
    parts = (part for part in formula.atoms(*SHARES) if part.args[0].free_symbols)
    return substitute(
        formula,
        {
            p: SHARES[p.func](*p.args) * sympy.gamma(p.args[0])
            for p in parts
            if p.args[0].is_positive
        },
    )


def _uses(value: Argument, family: str = "", key: str = "") -> Iterator[tuple[str, str, Expr]]:
    """Each formula in a law, with the family and the argument that it is given to."""
    if isinstance(value, Patience):
        for name, entry in statement_of(value)[0].items():
            yield from _uses(entry, value.family, name)
    elif isinstance(value, tuple):
        for entry in value:
            yield from _uses(entry, family, key)
    else:
        yield family, key, value


parametric = lru_cache(maxsize=128)(ParametricLaw)
