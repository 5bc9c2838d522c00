"""Turn generated source into functions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from sympy import Basic, Expr

from derive._core.floats import masses, runtime
from derive._core.floats.codegen import Module
from derive._core.threads import keeps_precision
from derive._core.types import FloatOrArray, Floats
from derive.symbols import x


@keeps_precision
def compiled(
    expression: Expr,
    symbols: Sequence[sympy.Symbol],
    definitions: Mapping[Basic, Basic] | None = None,
    *,
    track_errors: bool = True,
    track_underflow: bool = False,
) -> Callable[..., tuple[Any, FloatOrArray]]:
    """A function of float arrays that returns the value and its error in roundings."""
    module = Module(track_errors=track_errors, track_underflow=track_underflow)
    name = module.add(expression, symbols, definitions)
    namespace = vars(runtime) | vars(masses)
    # The source holds generated names and float literals only; no text of the user's reaches it.
    exec(compile(module.source, "<mmng kernel>", "exec"), namespace)
    return namespace[name]


def rough_function(expression: Expr, variable: sympy.Symbol = x) -> Callable[..., Floats]:
    """A function of one array, with no guard against rounding error."""
    function = compiled(expression, [variable], track_errors=False)

    def evaluate(points: FloatOrArray) -> Floats:
        with np.errstate(all="ignore"):
            return np.broadcast_to(function(points)[0], np.shape(points))

    return evaluate
