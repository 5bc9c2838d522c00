"""Write a function that is near a constant as that constant and a small one, so nothing cancels."""

from collections.abc import Callable

import sympy
from sympy import Expr, oo

from derive._precise.context import BELOW_FLOATS, NotReal
from derive._precise.program import number
from derive._symbolic.special import NormalSurvival
from derive._symbolic.trees import distributed, size, substitute
from derive.symbols import x

TURNED: dict[type, tuple[Expr, Callable[..., Expr]]] = {
    sympy.erf: (oo, lambda z: 1 - sympy.erfc(z)),
    sympy.lowergamma: (oo, lambda a, z: sympy.gamma(a) - sympy.uppergamma(a, z)),
    sympy.erfc: (0, lambda z: 1 - sympy.erf(z)),
    sympy.uppergamma: (0, lambda a, z: sympy.gamma(a) - sympy.lowergamma(a, z)),
    NormalSurvival: (-oo, lambda z: 1 - NormalSurvival(-z)),
}
"""For each function, where its last argument brings it near a constant, and the form for there."""

_FAR = 5


def with_small_parts(constant: Expr) -> Expr:
    """A constant in which ``1 - Phibar(-100)`` has become ``Phibar(100)``."""
    turned = {}
    for node in constant.atoms(sympy.erf, NormalSurvival):
        edge, form = TURNED[node.func]
        try:
            far = number(node.args[0], 16, BELOW_FLOATS) if node.is_number else 0
        except NotReal:
            continue
        if (far if edge is oo else -far) > _FAR:
            turned[node] = form(*node.args)
    return substitute(constant, turned) if turned else constant


def complement(probability: Expr) -> Expr:
    """One minus a probability. Where it can be, it is written in the opposite tails."""
    tails = [node for node in sympy.ordered(probability.atoms(*TURNED)) if _turns(node)]
    plain = 1 - probability
    if tails and plain.as_independent(x, as_Add=True)[0] != 0 and size(probability, 200) < 200:
        factor, shape = probability.as_independent(x, as_Add=False)
        for chosen in (*([tail] for tail in tails), tails):
            turned = substitute(shape, {t: TURNED[t.func][1](*t.args) for t in chosen})
            rest = distributed(with_small_parts(1 / factor - turned))
            level = rest.as_independent(x, as_Add=True)[0]
            if all(term == 0 or term.has(*TURNED) for term in sympy.Add.make_args(level)):
                return factor * rest
    return plain


def _turns(node: Expr) -> bool:
    """An incomplete gamma function has a complement only for a positive shape."""
    return node.args[-1].has(x) and all(shape.is_positive for shape in node.args[:-1])
