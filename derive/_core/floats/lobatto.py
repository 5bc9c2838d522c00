"""The nodes and weights of Lobatto's rule."""

import numpy as np
from numpy.polynomial import legendre

from derive._core.types import Floats

# `legroots` finds eigenvalues, which are off by up to 4e-15.
_NEWTON_STEPS = 2


def lobatto_nodes(count: int) -> Floats:
    """On [-1, 1]: the ends, and the extrema of the Legendre polynomial of degree ``count - 1``."""
    polynomial = np.eye(count)[-1]
    slope, curvature = legendre.legder(polynomial), legendre.legder(polynomial, 2)
    # The roots are real, but from numpy 2.5 they come in a complex array.
    inner = legendre.legroots(slope).real
    for _ in range(_NEWTON_STEPS):
        inner -= legendre.legval(inner, slope) / legendre.legval(inner, curvature)
    return np.concatenate([[-1.0], inner, [1.0]])


def lobatto_weights(nodes: Floats) -> Floats:
    """They sum to 1."""
    count = nodes.size
    return 1 / (count * (count - 1) * legendre.Legendre.basis(count - 1)(nodes) ** 2)
