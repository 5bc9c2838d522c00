"""The families whose arguments are laws, stated in any way."""

from collections.abc import Iterable

from derive._core import limits
from derive._core.errors import InputError
from derive._core.types import Number
from derive.laws._combined import mixture_of, shifted_by, with_balking
from derive.laws._patience import Patience
from derive.laws._registry import family, sequence
from derive.laws._spec import patience


@family
def mixture(weights: Iterable[Number], laws: Iterable[object]) -> Patience:
    """Each caller follows one of the ``laws``, with the probabilities ``weights``."""
    return mixture_of(weights, [_member(law) for law in sequence(laws, "laws")])


@family
def balking(probability: Number, law: object) -> Patience:
    """A caller who must wait leaves at once with this probability, and else follows ``law``."""
    return with_balking(probability, _member(law))


@family
def shifted(delay: Number, law: object) -> Patience:
    """Nobody leaves before ``delay``; from then on patience follows ``law``."""
    return shifted_by(delay, _member(law))


def _member(spec: object) -> Patience:
    law = patience(spec)
    if law.family == "generic":
        raise InputError("generic() cannot be part of another law", "use a family with symbols")
    if repr(law).count("(") > 100 * limits.NESTING:
        raise InputError("the law is made of too many others", "simplify it")
    return law
