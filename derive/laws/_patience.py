"""The ``Patience`` class."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any

import sympy
from sympy import Expr, S, oo

from derive._display import Displayable, Document, Equation, Text, as_text
from derive._errors import AssumptionError, InputError
from derive._numbers import exact
from derive._symbolic.inverses import inverse
from derive._symbolic.signs import compare
from derive._symbolic.special import Area
from derive._symbolic.trees import below, bind_parameters, cases, tidy
from derive._threads import keeps_precision
from derive.laws._audit import Audit
from derive.laws._pieces import Piece, Shape, joined
from derive.symbols import gamma, x


@dataclass(frozen=True, repr=False)
class Patience(Displayable):
    """The law of the time that a caller is willing to wait. Get one from `derive.patience`.

    >>> import derive
    >>> law = derive.patience("lomax(shape=3, scale=s)")
    >>> law.mean
    s/2
    >>> law.subs(s=4).hazard
    3/(x + 4)
    """

    family: str
    _arguments: tuple[tuple[str, Any], ...]
    _shape: Shape = field(compare=False)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.family, self._arguments))

    def __reduce__(self) -> tuple[Any, ...]:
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
    def _audit(self) -> Audit:
        return Audit(self.__repr__, self._shape, self.parameters, self.family != "generic")

    @cached_property
    @keeps_precision
    def _pieces(self) -> tuple[Piece, ...]:
        self._audit.functions()
        return self._shape.pieces

    @cached_property
    def survival(self) -> Expr:
        """``P{patience > x}``."""
        return joined(self._pieces, [piece.survival for piece in self._pieces])

    @cached_property
    def cdf(self) -> Expr:
        """``G(x) = P{patience <= x}``."""
        return joined(self._pieces, [piece.cdf for piece in self._pieces])

    @cached_property
    def density(self) -> Expr:
        """``g(x)``. It leaves out the `atoms`."""
        return joined(self._pieces, [piece.density for piece in self._pieces])

    @cached_property
    @keeps_precision
    def hazard(self) -> Expr:
        """Density over survival; nan where no caller is left."""
        rates = [hazard_rate(p) if p.survival != 0 else S.NaN for p in self._pieces]
        return joined(self._pieces, rates)

    @cached_property
    @keeps_precision
    def truncated_mean(self) -> Expr:
        """``H(x) = E[min(patience, x)]``, the integral of the survival function from 0 to x."""
        return joined(self._pieces, self._truncated_means)

    @cached_property
    def _truncated_means(self) -> list[Expr]:
        return [before + p.area for before, p in zip(self._areas_before, self._pieces, strict=True)]

    @cached_property
    def _areas_before(self) -> list[Expr]:
        self._audit.areas()
        return list(accumulate((p.whole_area for p in self._pieces[:-1]), initial=S.Zero))

    @cached_property
    @keeps_precision
    def mean(self) -> Expr:
        """The mean patience, which may be infinite."""
        return self._audit.mean((self._shape.mean or self._whole_area)())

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
        self._require_order("the quantile", steps_allowed=True)
        branches = []
        for piece, jump in zip(self._pieces, self._jumps, strict=True):
            if jump != 0:
                branches.append((piece.start, _reaches(piece.first)))
            if not piece.is_flat:
                point = inverse(piece.cdf, gamma, piece.start, piece.end)
                self._audit.inverse(piece, point)
                branches.append((point, _reaches(piece.last, strict=piece.end is oo)))
        return cases(*branches, (oo, True))

    @cached_property
    @keeps_precision
    def _jumps(self) -> list[Expr]:
        """The atom at the start of each piece."""
        before = [S.One, *(piece.last for piece in self._pieces)]
        return [
            S.Zero if compare(level, piece.first) == 0 else level - piece.first
            for level, piece in zip(before, self._pieces, strict=False)
        ]

    @property
    def atoms(self) -> dict[Expr, Expr]:
        """The times that have a positive probability, with that probability."""
        self._require_order("the list of atoms")
        pairs = zip(self._pieces, self._jumps, strict=True)
        return {piece.start: jump for piece, jump in pairs if jump != 0}

    @property
    def breakpoints(self) -> tuple[Expr, ...]:
        """The positive times at which the law changes its formula."""
        self._require_order("the list of breakpoints")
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

    def subs(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> "Patience":
        """Give parameters values, by name or by symbol. The new law is checked like any other."""
        known = {symbol.name: symbol for symbol in self.parameters}
        bindings = {}
        for key, value in {**(values or {}), **named}.items():
            if str(key) not in known:
                raise InputError(f"{self} has no parameter {key}; it has {sorted(known) or 'none'}")
            bindings[known[str(key)]] = exact(value, str(key))
        return _bound(self, bindings)

    def _require_order(self, what: str, *, steps_allowed: bool = False) -> None:
        if not steps_allowed and any(piece.steps for piece in self._pieces):
            raise AssumptionError(
                f"{what} needs a law with few breakpoints, and {self} has one at every step of "
                "its floor; use verify.exact or verify.optimal"
            )
        if not all(piece.smooth for piece in self._pieces):
            raise AssumptionError(
                f"{what} needs the order of the breakpoints of {self}, which turns on its symbols; "
                "give them values, or write the later breakpoint as a sum such as a + c"
            )

    def _require_numbers(self) -> None:
        if self.family == "generic":
            raise InputError("numeric work needs a concrete law, not generic()")
        if self.parameters:
            names = ", ".join(symbol.name for symbol in self.parameters)
            raise InputError(
                f"numeric work needs a value for the symbol {names} in {self}; write a number, "
                f"or use law.subs({self.parameters[0]}=...)"
            )

    def _closed_forms(self) -> dict[str, Expr]:
        names = ["survival", "density", "hazard", "truncated_mean", "quantile", "mean"]
        ordered = all(piece.smooth for piece in self._pieces)
        return {name: getattr(self, name) for name in names if ordered or name != "quantile"}

    def _document(self) -> Document:
        function = sympy.Function
        blocks: list[Any] = [
            Equation(function("Gbar")(x), self.survival),
            Equation(function("g")(x), self.density),
            Equation(function("H")(x), self.truncated_mean),
        ]
        if all(piece.smooth for piece in self._pieces):
            blocks.append(Equation(function("Ginv")(gamma), self.quantile))
        if all(piece.smooth and not piece.steps for piece in self._pieces):
            blocks += [
                Text(f"An atom of {as_text(p)} at x = {as_text(at)}.")
                for at, p in self.atoms.items()
            ]
        blocks.append(Equation("mean", self.mean))
        blocks += [Text(f"Assumes {as_text(c)}.") for c in self._shape.conditions]
        return Document(f"Patience {self}", tuple(blocks))


def hazard_rate(piece: Piece) -> Expr:
    """The hazard rate on a piece, with the factors that density and survival share cancelled."""
    ratio = piece.known_hazard
    if ratio is None:
        ratio = tidy(tidy(piece.density) / tidy(piece.survival))
    small = ratio.is_rational_function(x) and sympy.count_ops(ratio) < 40
    return sympy.factor(ratio) if small else ratio


def _is_positive(share: Expr) -> bool:
    """With symbols, ``exp(-integral)`` is not known to be: the integral may be infinite."""
    if any(area.free_symbols for area in share.atoms(Area)):
        return False
    others = (factor for factor in sympy.Mul.make_args(share) if not isinstance(factor, sympy.exp))
    return compare(share if share.has(oo, -oo) else sympy.Mul(*others), S.Zero) == 1


def _reaches(survival: Expr, *, strict: bool = False) -> Any:
    """Whether gamma is within the cdf's value, where the survival function is this."""
    return sympy.true if survival == 0 else below(gamma, 1 - survival, strict=strict)


def _spelled(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_spelled, value))}]"
    return repr(value) if isinstance(value, Patience) else as_text(value)


def _symbols(value: Any) -> set[sympy.Symbol]:
    if isinstance(value, tuple):
        return set().union(*map(_symbols, value))
    return set(value.parameters) if isinstance(value, Patience) else value.free_symbols


def _bound(value: Any, bindings: dict[Any, Expr]) -> Any:
    if isinstance(value, tuple):
        return tuple(_bound(entry, bindings) for entry in value)
    if isinstance(value, Patience):
        return _rebuild(value.family, tuple((k, _bound(v, bindings)) for k, v in value._arguments))
    return bind_parameters(value, bindings)


def _rebuild(family: str, arguments: tuple[tuple[str, Any], ...]) -> Patience:
    from derive.laws._registry import FAMILIES

    return FAMILIES[family](**dict(arguments))
