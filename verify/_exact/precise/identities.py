"""Prove that a sum in a formula is exactly 0, which no precision can show.

Each weight is written out in integrals of single terms, between neighbouring cuts. A sum is 0 if it
is so whatever the values of those integrals.
"""

from collections import defaultdict
from itertools import pairwise

import sympy
from sympy import Expr, S, Symbol, oo

from derive._core import bounded, revealed, substitute
from derive._core.precise import sign
from derive._model import Outcome, Quantity, Weight
from derive.symbols import x
from verify._exact.cells import with_expression
from verify._exact.precise.density import Counts
from verify._exact.precise.factors import Queued, poisson_moment
from verify._exact.precise.law import precise_law
from verify._exact.precise.leaving import Leaving
from verify._exact.precise.means import cuts_of
from verify._exact.precise.terms import Cell, Queue, Term

_MOST_PIECES = 30


def without_zeros(quantity: Quantity, queue: Queue) -> Quantity:
    """The same quantity, with 0 for each sum that is found to be 0 in this queue."""
    leaving = Leaving(precise_law(queue.law))
    if len(leaving.law.pieces) > _MOST_PIECES:
        return quantity
    cells = {
        symbol: Cell(part, queue, leaving)
        for symbol, part in quantity.parts.items()
        if isinstance(part, Weight)
    }
    write = _without_servers if sign(queue.servers) == 0 else _written_out
    values = bounded(lambda: write(cells, queue, leaving))
    if values is None:
        return quantity

    def is_zero(node: Expr) -> bool:
        written = queue.at(substitute(node, values))
        above = sympy.expand(sympy.fraction(sympy.together(written))[0])
        # The integrals are unknowns. Their coefficients are numbers, which may be 0 in disguise.
        by_unknowns: dict[Expr, Expr] = defaultdict(lambda: S.Zero)
        for term in sympy.Add.make_args(above):
            coefficient, unknowns = term.as_independent(*above.free_symbols, as_Add=False)
            by_unknowns[unknowns] += coefficient
        return all(sympy.simplify(c) == 0 for c in by_unknowns.values())

    def visit(node: Expr) -> Expr:
        if not node.args or node.is_Symbol:
            return node
        node = node.func(*map(visit, node.args))
        return S.Zero if node.is_Add and bounded(lambda: is_zero(node)) else node

    try:
        return with_expression(quantity, visit(quantity.expression))
    except (ValueError, TypeError):  # sympy refuses to compare nan
        return with_expression(quantity, S.NaN)


def _without_servers(cells: dict[Symbol, Cell], queue: Queue, leaving: Leaving) -> dict[Expr, Expr]:
    values = {}
    for symbol, cell in cells.items():
        weight, counts = cell.weight, cell.counts
        if (
            weight.outcome is Outcome.SERVED
            or cell.offers.high
            or cell.waits.is_empty
            or not counts
        ):
            values[symbol] = S.Zero
        elif counts.is_whole and not weight.offer_power:
            queued = poisson_moment(counts.power, queue.arrival * queue.law.mean)
            value = _plain(cell.of_patience(), leaving) * (queued if counts.power else 1)
            values |= {} if value.has(oo, S.NaN) else {symbol: value}
    return values


def _written_out(cells: dict[Symbol, Cell], queue: Queue, leaving: Leaving) -> dict[Expr, Expr]:
    pieces = leaving.law.pieces
    terms = {symbol: list(cell.terms()) for symbol, cell in cells.items()}
    every = [term for own in terms.values() for term in own]
    cuts, places = cuts_of([*every, *(Term(S.One, (), p.start, p.end) for p in pieces)])
    starts = [S.Zero, *cuts]
    ranges: list[tuple[int | None, int | None]]
    ranges = [(t.counts.least, t.counts.most) for t in every if t.counts]
    ranges += [span for cell in cells.values() if (span := cell.idle)]
    edges = {0, *(e + side for span in ranges for side, e in enumerate(span) if e is not None)}
    empty = -int(sympy.floor(queue.servers + S.Half)) if queue.has_whole_servers else -oo
    bands = list(pairwise([empty, *sorted(edge for edge in edges if edge > empty), oo]))
    has_ranges = any(term.counts for term in every)
    unknowns: dict[object, Expr] = defaultdict(sympy.Dummy)

    def moment(band: tuple[int, int], power: int, *place: object) -> Expr:
        if band[1] - band[0] == 1:
            return S(band[0]) ** power * unknowns[band, 0, place]
        return unknowns[band, power, place]

    def idle(least: int | None, most: int, power: int) -> Expr:
        chosen = (b for b in bands if (least is None or least <= b[0]) and b[1] <= most + 1)
        return sympy.Add(*(moment(band, power) for band in chosen))

    def waiting(term: Term) -> Expr:
        product, counts, total = term.product, term.counts or Counts(0, 0, None), S.Zero
        if has_ranges and product and isinstance(product[-1], Queued):
            product, counts = product[:-1], Counts(product[-1].power, 1, None)
        least = 0 if counts.power and counts.least == 1 else counts.least
        chosen = [
            band
            for band in bands
            if least <= band[0] and (counts.most is None or band[1] <= counts.most + 1)
        ]
        for part in range(places[term.start], places[term.end]):
            piece = pieces.index_at(starts[part - 1])
            factors = (factor.formula(leaving, piece, queue.arrival) for factor in product)
            integrand = sympy.expand(_plain(sympy.Mul(term.constant, *factors), leaving))
            for addend in sympy.Add.make_args(integrand):
                constant, shape = addend.as_independent(x, as_Add=False)
                total += constant * sum(moment(b, counts.power, part, shape) for b in chosen)
        return total

    whole = idle(None, -1, 0) + waiting(Term(S.One, (), S.Zero, oo))
    return {
        symbol: sympy.Add(
            *map(waiting, terms[symbol]),
            idle(*cell.idle, cell.weight.count_power) if cell.idle else 0,
        )
        / whole
        for symbol, cell in cells.items()
    }


def _plain(formula: Expr, leaving: Leaving) -> Expr:
    """With the held places put in, unless their digits are so many that sympy would labour."""
    short = {
        name: value
        for name, value in leaving.definitions.items()
        if all(abs(r.p) < 10**4 and r.q < 10**6 for r in value.atoms(sympy.Rational))
    }
    return revealed(substitute(formula, short))
