"""A concrete law as numbers of any precision."""

from functools import cached_property, lru_cache

from sympy import Expr

from derive._core import InputError, Real
from derive._core.precise import Program, compare, number, sign
from derive._model import Patience, concrete_law, pieces_of
from derive.symbols import x


class PreciseLaw:
    """The survival function, the cdf and the truncated mean of a law, piece by piece."""

    def __init__(self, law: Patience) -> None:
        self.law, self.pieces = concrete_law(law), pieces_of(law)
        self.pieces.audit.areas()
        self._programs: dict[int, Program] = {}
        self.edges = lru_cache(maxsize=16)(self._edges)

    def program(self, index: int) -> Program:
        """Computes survival, cdf and the area under the survival function in this piece."""
        if index not in self._programs:
            piece = self.pieces[index]
            self._programs[index] = Program([piece.survival, piece.cdf, piece.area], [x])
        return self._programs[index]

    @cached_property
    def _edge_program(self) -> Program:
        rows = zip(self.pieces, self.pieces.areas_before, strict=True)
        return Program(
            [
                zeroed(v)
                for p, area in rows
                for v in (p.start, area, p.first, 1 - p.first, p.last, 1 - p.last)
            ]
        )

    def _edges(self, bits: int) -> list[list[Real]]:
        """For each piece: its start, H there, and survival and cdf at its start and at its end."""
        values = self._edge_program([], bits)
        return [values[i : i + 6] for i in range(0, len(values), 6)]

    def lines(self, index: int, bits: int) -> list[list[Real]]:
        """The piece has a step wherever ``a + b*x`` is a whole number, for one of these (a, b)."""
        steps = self.pieces[index].steps if index >= 0 else []
        return [[number(v, bits) for v in (step.subs(x, 0), step.diff(x))] for step in steps]

    def require_stable(self, arrival_rate: Expr, capacity: Expr) -> None:
        """Callers who never leave must not bring more work than the servers can do."""
        staying = self.law.never_leave
        if staying != 0 and sign(staying) == 1 and compare(capacity, arrival_rate * staying) != 1:
            raise unstable(
                float(number(staying)), float(number(arrival_rate)), float(number(capacity))
            )


def unstable(staying: float, arrival_rate: float, capacity: float) -> InputError:
    return InputError(
        f"the queue is unstable: a share {staying:.6g} of callers never leave, so servers * "
        f"service_rate must exceed {arrival_rate * staying:.6g}, but it is {capacity:.6g}"
    )


def zeroed(value: Expr) -> Expr:
    """A sum that cancels exactly has no relative precision to reach."""
    return value * 0 if value.is_Add and len(value.args) < 12 and sign(value) == 0 else value


@lru_cache(maxsize=128)
def precise_law(law: Patience) -> PreciseLaw:
    return PreciseLaw(law)
