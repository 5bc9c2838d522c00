"""A derivation to read, made of the engine's own intermediate results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import sympy
from sympy import Expr, S

from derive._asymptotics.engine.laplace import Quotient
from derive._asymptotics.engine.moments import Shape, u
from derive._asymptotics.engine.regions import BOTH, LEFT, Region
from derive._asymptotics.named_series import shown_term, where
from derive._asymptotics.regimes.derivation import Derivation
from derive._asymptotics.working.attempt import Attempt
from derive._asymptotics.working.local import PEAK, Local
from derive._core.display import (
    Block,
    Displayable,
    Document,
    Equation,
    Heading,
    Listed,
    Names,
    Text,
)
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import Bound, Named, power, substitute
from derive._core.special.functions import plain
from derive._model.measures import ABANDON, DELAY
from derive.laws._generic import H
from derive.symbols import R, mu, x

_MOMENTS_SHOWN = 6
_NOTHING = Quotient((), (), -sympy.oo, {}, {}, {})
_PEAK = Text("As R grows, f less its value at u = 0 tends to f_0.", ("f", "u", "f_0"))
_EXPONENT = "The other terms vanish as R grows, so their exponential can be expanded."


@dataclass(frozen=True, repr=False)
class Step(Displayable):
    """One step of a derivation, from `Steps`.

    Attributes
    ----------
    title : str
        Its heading.
    equations : tuple
        Its equations, as (left, right). A left side is a name or an expression.

    Examples
    --------
    >>> import derive
    >>> derive.ed().steps[1].equations[0]
    ('n', R*(1 - gamma))
    """

    title: str
    _blocks: tuple[Block, ...]
    _parameters: tuple[sympy.Symbol, ...] = ()

    @property
    def equations(self) -> tuple[tuple[str | Expr, Expr], ...]:
        """The step's equations, as (left, right)."""
        names = Names(self._parameters)

        def renamed(side: str | Expr | tuple[Expr, ...]) -> str | Expr:
            if isinstance(side, str):
                return names(side)
            side = sympy.Add(*side) if isinstance(side, tuple) else side
            ours = (s for s in side.free_symbols if isinstance(s, Named | Bound))
            return substitute(
                side,
                {s: s.func(names.of(s), **s.assumptions0) for s in ours if names.of(s) != s.name},
            )

        equations = (block for block in self._blocks if isinstance(block, Equation))
        return tuple((renamed(e.left), renamed(e.right)) for e in equations)

    def _document(self) -> Document:
        return Document(self.title, self._blocks, self._parameters)


@dataclass(frozen=True, repr=False)
class Steps(Displayable, Listed[Step]):
    """The derivation of an `Expansion`, as its ``steps``: a sequence of `Step` that typesets.

    Examples
    --------
    >>> import derive
    >>> [step.title for step in derive.ed().steps]
    ['Integral', 'Scaling', 'Peak', 'Expanded exponent', 'Moments', 'Ratio']
    """

    _title: str
    _steps: tuple[Step, ...]
    _page: tuple[Block, ...]
    _parameters: tuple[sympy.Symbol, ...]

    @property
    def _items(self) -> tuple[Step, ...]:
        return self._steps

    def _document(self) -> Document:
        return Document(self._title, self._page, self._parameters)


def steps_of(derivation: Derivation) -> Steps:
    """Narrate the expansion of the abandonment probability, and list the other measures."""
    (quotient, delay), regions, local = derivation.attempted(partial(_working, derivation.order))
    names = dict(local.definitions)
    every = derivation.every_series()
    parts: dict[str, tuple[Block, ...]] = {
        "Integral": tuple(the_integral()),
        "Scaling": (Equation("n", derivation.servers), *_each(regions, _scaling, local)),
        "Peak": (_PEAK, *_each(regions, _peak, local)),
        "Expanded exponent": (Text(_EXPONENT), *_each(regions, _exponent, local)),
        "Moments": tuple(_moments(delay, quotient, local)),
        "Ratio": (
            *_ratio(quotient if quotient.powers else replace(delay, numerator={}), local),
            *(series.equation() for series in every),
        ),
    }
    used = [right for title, part in parts.items() for _, right in Step(title, part).equations]
    names |= {name: value for series in every for name, value in series.definitions.items()}
    parts["Ratio"] += tuple(where(sympy.Tuple(*used), names))
    return narrated(derivation, parts)


def narrated(derivation: Derivation, parts: dict[str, tuple[Block, ...]]) -> Steps:
    """The steps, from each one's title and blocks."""
    parameters = derivation.law.parameters
    page: list[Block] = []
    for title, part in parts.items():
        page += [Heading(title), *part]
    return Steps(
        f"Derivation of {derivation.subject} at order {derivation.order}",
        tuple(Step(title, part, parameters) for title, part in parts.items()),
        tuple(page),
        parameters,
    )


def _working(order: int, attempt: Attempt) -> tuple[list[Quotient], list[Region], Local]:
    """The quotients for abandonment and delay, their regions, and the values that they need."""
    means, weights = attempt.means, [m.quantity.weights[0] for m in (ABANDON, DELAY)]
    quotients = [means.quotient(weight, order) or _NOTHING for weight in weights]
    far = (c.region for c in means.find(weights[0], remote=means.peaks_when_idle).covered)
    regions = [_as_shown(region, order) for region in dict.fromkeys((*means.regions, *far))]
    sums = (s for q in quotients for s in (*q.numerator.values(), *q.denominator.values()))
    terms = (t.coefficient for r in regions for t in r.exponent)
    used = (*(s.as_expr() for s in sums), *terms, *(r.anchor for r in regions))
    try:
        return quotients, regions, attempt.local(*used, *attempt.definitions())
    except AssumptionError:  # a law with no density has a limit all the same
        return quotients, regions, attempt.local(limit_only=True)


def _as_shown(region: Region, order: int) -> Region:
    """With the terms of its exponent that the order needs, and the next."""
    sizes = [(region.rescaled(term).load_power, term) for term in region.exponent]
    centred = region.side == BOTH and region.drift == 0
    kept = sorted({size for size, _ in sizes}, reverse=True)[
        : 2 * order - 1 if centred else order + 1
    ]
    return replace(
        region, exponent=tuple(t for size, t in sizes if size in kept and not t.is_unread)
    )


def the_integral() -> Iterator[Block]:
    yield Text(
        "The steady state has a density proportional to exp(f(x)) on the real line. For x > 0, x "
        "is the offered wait. The mass on x < 0, where H(x) = (1 - exp(-mu*x))/mu, is the chance "
        "of a free server. Each measure is the mean of a weight; for abandonment the weight is "
        "G(x).",
        ("f",),
    )
    yield Equation(sympy.Function("f")(x), (R * mu * H(x), -Named("n") * mu * x))


def _each(
    regions: Sequence[Region], describe: Callable[[Region, Local], Equation], local: Local
) -> Iterator[Block]:
    for region in regions:
        if len(regions) > 1 or describe is _scaling:
            yield _caption(region)
        yield describe(region, local)


def _caption(region: Region) -> Text:
    return Text(
        f"{region.label[0].upper() if region.label[0] != 'x' else 'On x'}{region.label[1:]}:",
        (PEAK.name,),
    )


def _scaling(region: Region, local: Local) -> Equation:
    stretch = (
        local.filled(region.length)
        * power(R, -region.width)
        * u
        * (-1 if region.side == LEFT else 1)
    )
    return Equation(x, local.filled(region.anchor) + stretch)


def _peak(region: Region, local: Local) -> Equation:
    return Equation(sympy.Function("f_0")(u), local.filled(_in_u(Shape.of(region).exponent)))


def _in_u(function: Expr) -> Expr:
    return substitute(function, {x: u})


def _exponent(region: Region, local: Local) -> Equation:
    terms = sorted(region.perturbations, key=lambda term: -term.load_power)
    small = (
        shown_term(local.filled(t.coefficient * _in_u(t.factor)) * power(u, t.degree), t.load_power)
        for t in terms
    )
    return Equation(
        sympy.Function("f")(u), (sympy.Function("f_0")(u), *(term for term in small if term != 0))
    )


def _moments(delay: Quotient, abandon: Quotient, local: Local) -> Iterator[Block]:
    found = {**delay.moments, **abandon.moments}
    regions = dict.fromkeys(key[0] for key in found)
    yield Text(
        "Each power of u is averaged under the density exp(f_0(u)), normalised.", ("u", "f_0")
    )
    for region in regions:
        degrees = sorted(degree for r, degree in found if r == region)
        if len(regions) > 1:
            yield _caption(region)
        for degree in degrees[:_MOMENTS_SHOWN]:
            mean = local.filled(plain(found[region, degree]))
            yield Equation(sympy.Function("E")(power(u, degree)), mean)


def _ratio(quotient: Quotient, local: Local) -> Iterator[Block]:
    yield Text(
        "The weighted integral N and the whole mass D, both over the leading mass, "
        "for abandonment:",
        ("N", "D"),
    )
    for name, series in (("N", quotient.numerator), ("D", quotient.denominator)):
        terms = (
            shown_term(plain(local.filled(series[decay].as_expr())), -decay)
            for decay in sorted(series)
        )
        yield Equation(Named(name), tuple(term for term in terms if term != 0) or S.Zero)
    yield Text(
        "Long division gives N/D, and the other weights give the other measures:", ("N", "D")
    )
