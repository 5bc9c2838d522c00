"""The ``Patience`` class."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias, cast

import sympy
from sympy import Expr, S, oo

from derive._core.closed_forms.inverses import inverse
from derive._core.display import Block, Displayable, Document, Equation, Text, as_text
from derive._core.errors import InputError
from derive._core.expressions.trees import below, bind_parameters, cases, tidy
from derive._core.precise.signs import compare
from derive._core.reading.numbers import exact
from derive._core.special.functions import Area
from derive._core.threads import keeps_precision
from derive._core.types import Number
from derive.laws._audit import Audit
from derive.laws._piece import Shape
from derive.laws._pieces import Pieces
from derive.symbols import gamma, x

FAMILIES: dict[str, Callable[..., Patience]] = {}
"""The functions that law text may call, by name."""


@dataclass(frozen=True, repr=False)
class Patience(Displayable):
    """The law of the time that a caller is willing to wait. Get one from `derive.patience`.

    Its functions are sympy expressions in ``derive.symbols.x``. Its ``repr`` is law text.

    Attributes
    ----------
    family : str
        The function of `derive.laws` that made it.
    parameters : tuple of sympy.Symbol
        Its symbols, by name.
    survival, cdf, density, hazard : sympy.Expr
        ``P{patience > x}``, G(x), g(x) without the atoms, and density over survival.
    truncated_mean : sympy.Expr
        ``H(x) = E[min(patience, x)]``.
    mean : sympy.Expr
        The mean patience, which may be infinite.
    quantile : sympy.Expr
        The least x with ``G(x) >= gamma``, in ``derive.symbols.gamma``.
    atoms : dict
        The times that have a positive probability, with that probability.
    breakpoints : tuple of sympy.Expr
        The positive times at which the law changes its formula.
    never_leave : sympy.Expr
        The share of callers who would wait for ever.

    Examples
    --------
    >>> import derive
    >>> law = derive.patience("lomax(shape=3, scale=s)")
    >>> law.mean, law.parameters
    (s/2, (s,))
    """

    family: str
    _arguments: tuple[tuple[str, Argument], ...]
    _shape: Shape = field(compare=False)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.family, self._arguments))

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuild, (self.family, self._arguments)

    def __repr__(self) -> str:
        positional = self.family in (
            "survival",
            "cdf",
            "density",
            "hazard",
            "uniform",
            "deterministic",
            "balking",
            "shifted",
        )
        parts = (
            ("" if positional else f"{name}=") + _spelled(value) for name, value in self._arguments
        )
        return f"{self.family}({', '.join(parts)})"

    __str__ = __repr__

    @cached_property
    @keeps_precision
    def _pieces(self) -> Pieces:
        audit = Audit(self.__repr__, self._shape, self.parameters, self.family != "generic")
        return Pieces(self.__repr__, self._shape, audit)

    @cached_property
    def survival(self) -> Expr:
        """``P{patience > x}``."""
        return self._pieces.joined([piece.survival for piece in self._pieces])

    @cached_property
    def cdf(self) -> Expr:
        """``G(x) = P{patience <= x}``."""
        return self._pieces.joined([piece.cdf for piece in self._pieces])

    @cached_property
    def density(self) -> Expr:
        """``g(x)``. It leaves out the `atoms`."""
        return self._pieces.joined([piece.density for piece in self._pieces])

    @cached_property
    @keeps_precision
    def hazard(self) -> Expr:
        """Density over survival; nan where no caller is left."""
        rates = [p.hazard if p.survival != 0 else S.NaN for p in self._pieces]
        return self._pieces.joined(rates)

    @cached_property
    @keeps_precision
    def truncated_mean(self) -> Expr:
        """``H(x) = E[min(patience, x)]``, the integral of the survival function from 0 to x."""
        return self._pieces.joined(self._pieces.truncated_means)

    @cached_property
    @keeps_precision
    def mean(self) -> Expr:
        """The mean patience, which may be infinite."""
        return self._pieces.audit.mean((self._shape.mean or self._whole_area)())

    def _whole_area(self) -> Expr:
        staying = self.never_leave
        if _is_positive(staying) or self._pieces[-1].whole_area is oo:
            return oo
        branches = staying.args[:-1] if isinstance(staying, sympy.Piecewise) else ()
        endless = [(oo, when) for share, when in branches if _is_positive(share)]
        return cases(*endless, (tidy(sympy.Add(*(p.whole_area for p in self._pieces))), True))

    @cached_property
    @keeps_precision
    def quantile(self) -> Expr:
        """The least x with ``G(x) >= gamma``, for gamma between 0 and 1."""
        self._pieces.require_order("the quantile", steps_allowed=True)
        branches = []
        for piece, jump in zip(self._pieces, self._pieces.jumps, strict=True):
            if jump != 0:
                branches.append((piece.start, _reaches(piece.first)))
            if not piece.is_flat:
                point = inverse(piece.cdf, gamma, piece.start, piece.end)
                self._pieces.audit.inverse(piece, point)
                branches.append((point, _reaches(piece.last, strict=piece.end is oo)))
        return cases(*branches, (oo, True))

    @property
    def atoms(self) -> dict[Expr, Expr]:
        """The times that have a positive probability, with that probability."""
        self._pieces.require_order("the list of atoms")
        pairs = zip(self._pieces, self._pieces.jumps, strict=True)
        return {piece.start: jump for piece, jump in pairs if jump != 0}

    @property
    def breakpoints(self) -> tuple[Expr, ...]:
        """The positive times at which the law changes its formula."""
        self._pieces.require_order("the list of breakpoints")
        return tuple(piece.start for piece in self._pieces[1:])

    @property
    def never_leave(self) -> Expr:
        """The share of callers who would wait for ever."""
        return self._pieces[-1].last

    @cached_property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The symbolic parameters, by name."""
        found = set().union(*(_symbols(value) for _, value in self._arguments))
        return tuple(sorted(found - {x}, key=str))

    def subs(
        self, values: Mapping[str | sympy.Symbol, Number] | None = None, /, **named: Number
    ) -> Patience:
        """Give parameters values. The new law is checked like any other.

        Parameters
        ----------
        values : mapping, optional
            A number or a formula for each parameter, by its name or its symbol.
        **named : number
            The same, as keywords.

        Returns
        -------
        Patience

        Examples
        --------
        >>> import derive
        >>> derive.patience("lomax(shape=3, scale=s)").subs(s=4).hazard
        3/(x + 4)
        """
        known = {symbol.name: symbol for symbol in self.parameters}
        bindings = {}
        for key, value in {**(values or {}), **named}.items():
            if str(key) not in known:
                raise InputError(
                    f"{self} has no parameter {key}", f"it has {sorted(known) or 'none'}"
                )
            bindings[known[str(key)]] = exact(value, str(key))
        return cast(Patience, _bound(self, bindings))

    def _document(self) -> Document:
        return Document(f"Patience {self}", tuple(law_blocks(self)), self.parameters)


Argument: TypeAlias = "Expr | Patience | tuple[Argument, ...]"
"""What a family keeps of one of its arguments."""


def pieces_of(law: Patience) -> Pieces:
    """The way into a law for the rest of the toolkit. It is not part of the public interface."""
    return law._pieces  # noqa: SLF001


def _arguments_of(law: Patience) -> tuple[tuple[str, Argument], ...]:
    return law._arguments  # noqa: SLF001


def statement_of(law: Patience) -> tuple[dict[str, Argument], Shape]:
    """Its family's arguments, and what the family built of them, which nothing has audited."""
    return dict(_arguments_of(law)), law._shape  # noqa: SLF001


def is_named(value: Argument) -> bool:
    """Whether a law is made of named families alone, whose means need no search."""
    if isinstance(value, tuple):
        return all(map(is_named, value))
    if not isinstance(value, Patience):
        return True
    return all(name != "formula" and is_named(entry) for name, entry in _arguments_of(value))


def closed_forms(law: Patience) -> dict[str, Expr]:
    """The law's functions, by the names of their attributes."""
    names = ["survival", "density", "hazard", "truncated_mean", "quantile", "mean"]
    return {n: getattr(law, n) for n in names if pieces_of(law).are_ordered or n != "quantile"}


def law_blocks(law: Patience) -> list[Block]:
    """The law as it is shown on a page."""
    function, pieces = sympy.Function, pieces_of(law)
    blocks: list[Block] = [
        Equation(function("Gbar")(x), law.survival),
        Equation(function("g")(x), law.density),
        Equation(function("H")(x), law.truncated_mean),
    ]
    if pieces.are_ordered:
        blocks.append(Equation(function("Ginv")(gamma), law.quantile))
    if pieces.are_ordered and not pieces.have_steps:
        blocks += [
            Text(f"An atom of {as_text(p)} at x = {as_text(at)}.") for at, p in law.atoms.items()
        ]
    blocks.append(Equation("mean", law.mean))
    return blocks + [Text(f"Assumes {as_text(c)}.") for c in pieces.conditions]


def _is_positive(share: Expr) -> bool:
    """With symbols, ``exp(-integral)`` is not known to be: the integral may be infinite."""
    if any(area.free_symbols for area in share.atoms(Area)):
        return False
    others = (factor for factor in sympy.Mul.make_args(share) if not isinstance(factor, sympy.exp))
    return compare(share if share.has(oo, -oo) else sympy.Mul(*others), S.Zero) == 1


def _reaches(survival: Expr, *, strict: bool = False) -> sympy.Basic:
    """Whether gamma is within the cdf's value, where the survival function is this."""
    return sympy.true if survival == 0 else below(gamma, 1 - survival, strict=strict)


def _spelled(value: Argument) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_spelled, value))}]"
    return repr(value) if isinstance(value, Patience) else as_text(value)


def _symbols(value: Argument) -> set[sympy.Symbol]:
    if isinstance(value, tuple):
        return set().union(*map(_symbols, value))
    return set(value.parameters) if isinstance(value, Patience) else value.free_symbols


def _bound(value: Argument, bindings: dict[sympy.Symbol, Expr]) -> Argument:
    if isinstance(value, tuple):
        return tuple(_bound(entry, bindings) for entry in value)
    if isinstance(value, Patience):
        return _rebuild(
            value.family, tuple((k, _bound(v, bindings)) for k, v in _arguments_of(value))
        )
    return bind_parameters(value, bindings)


def _rebuild(family: str, arguments: tuple[tuple[str, Argument], ...]) -> Patience:
    """Pickled laws name this function and this module, so neither may move."""
    return FAMILIES[family](**dict(arguments))
