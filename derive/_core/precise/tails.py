"""Write a function that is near a constant as that constant and a small one, so nothing cancels."""

from collections.abc import Callable

import sympy
from sympy import Expr, oo

from derive._core.expressions.trees import distributed, size, substitute
from derive._core.precise.contexts import BELOW_FLOATS, NotReal
from derive._core.precise.program import number
from derive.symbols import x

# For each function, where its last argument brings it near a constant, and its form for there.
_TURNED: dict[str, tuple[Expr, Callable[[Expr], Expr]]] = {
    "erf": (oo, lambda f: 1 - sympy.erfc(*f.args)),
    "lowergamma": (oo, lambda f: sympy.gamma(f.args[0]) - sympy.uppergamma(*f.args)),
    "erfc": (0, lambda f: 1 - sympy.erf(*f.args)),
    "uppergamma": (0, lambda f: sympy.gamma(f.args[0]) - sympy.lowergamma(*f.args)),
    "NormalSurvival": (-oo, lambda f: 1 - f.func(-f.args[0])),
}
_FAR = 5


def edge_of(function: Expr) -> Expr | None:
    """Where the last argument brings a function near a constant, if it can be `turned`."""
    return _TURNED.get(type(function).__name__, (None,))[0]


def turned(function: Expr) -> Expr:
    """The same function, written in its opposite tail."""
    return _TURNED[type(function).__name__][1](function)


def _tails(expr: Expr) -> set[Expr]:
    return {node for node in expr.atoms(sympy.Function) if edge_of(node) is not None}


def with_small_parts(constant: Expr) -> Expr:
    """A constant in which ``1 - Phibar(-100)`` has become ``Phibar(100)``."""
    forms = {}
    for node in _tails(constant):
        edge = edge_of(node)
        if edge == 0 or len(node.args) > 1:
            continue
        try:
            far = number(node.args[0], 16, BELOW_FLOATS) if node.is_number else 0
        except NotReal:
            continue
        if (far if edge is oo else -far) > _FAR:
            forms[node] = turned(node)
    return substitute(constant, forms) if forms else constant


def complement(probability: Expr) -> Expr:
    """One minus a probability. Where it can be, it is written in the opposite tails."""
    tails = [node for node in sympy.ordered(_tails(probability)) if _turns(node)]
    plain = 1 - probability
    if tails and plain.as_independent(x, as_Add=True)[0] != 0 and size(probability, 200) < 200:
        factor, shape = probability.as_independent(x, as_Add=False)
        for chosen in (*([tail] for tail in tails), tails):
            opposite = substitute(shape, {tail: turned(tail) for tail in chosen})
            rest = distributed(with_small_parts(1 / factor - opposite))
            level = rest.as_independent(x, as_Add=True)[0]
            if all(term == 0 or _tails(term) for term in sympy.Add.make_args(level)):
                return factor * rest
    return plain


def _turns(node: Expr) -> bool:
    """An incomplete gamma function has a complement only for a positive shape."""
    return node.args[-1].has(x) and all(shape.is_positive for shape in node.args[:-1])
