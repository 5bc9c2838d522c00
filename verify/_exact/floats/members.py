"""Many laws of one family in float64, one for each queue, from formulas that are compiled once.

They stand side by side where the march expects one law: piece p of member m has the number
``p*stride + m``. What these formulas cannot give to full accuracy is nan, and is then found from
the member's own `FloatLaw`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache

import numpy as np
from sympy import Expr, oo

from derive._core import (
    Area,
    Flags,
    FloatOrArray,
    Floats,
    Indices,
    InputError,
    Numbers,
    Root,
    brief,
    broadcast_shape,
    read_floats,
    substitute,
    suggestion,
)
from derive._model import Patience, is_named, parametric
from derive.symbols import x
from verify._exact.floats.blocks import part_of
from verify._exact.floats.law import Crossing, FloatLaw, float_law
from verify._exact.floats.parts import TINY

Compiled = Callable[[FloatOrArray, Floats], tuple[Floats, FloatOrArray]]

# The error allowed to a value, in roundings; as for a single law.
_ROUNDINGS = 200
# A peak is bracketed among these powers of 2, to a few percent.
_OCTAVES, _HALVINGS = 300, 14


class _Formulas:
    def __init__(self, law: Patience) -> None:
        self.family = family = parametric(law)
        pieces = family.pieces
        self.are_plain = (
            pieces.are_ordered and not pieces.have_steps and not law.survival.has(Area, Root)
        )
        self.pieces = pieces if self.are_plain else pieces[:1]
        self._known: dict[tuple[str, int, bool], Compiled] = {}

    def __call__(self, name: str, index: int, *, careful: bool = False) -> Compiled:
        """A piece's function of the offset from its start, or one of its constants."""
        if (name, index, careful) not in self._known:
            piece = self.pieces[index]
            formula: Expr = piece.end - piece.start if name == "length" else getattr(piece, name)
            local = substitute(formula, {x: x + piece.start})
            self._known[name, index, careful] = (
                self.family.function(local, track_errors=careful)
                if self.are_plain and formula is not oo
                else lambda points, values: (np.full(values[0].shape, np.inf), 0.0)
            )
        return self._known[name, index, careful]


_formulas = lru_cache(maxsize=128)(_Formulas)


class Family:
    """A law with symbols, and the arrays that a user gave for them."""

    def __init__(self, law: Patience, given: Mapping[str, Numbers]) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f"parameters must be a dict by name, not {brief(given)}")
        named, names = {str(key): value for key, value in given.items()}, parametric(law).names
        for name in named.keys() - names:
            raise InputError(
                f"{law} has no parameter {name}{suggestion(name, names)}",
                f"it has {', '.join(names) or 'none'}",
            )
        for name in set(names) - named.keys():
            raise InputError(f"parameters has no value for {name} in {law}")
        self.law = law
        self.arrays = {
            f"the parameter {name}": read_floats(named[name], f"the parameter {name}").copy()
            for name in names
        }
        shape = broadcast_shape(self.arrays)
        if all(shape):
            every = self.part(shape, slice(0, int(np.prod(shape))))
            extremes = {int(end(row)) for row in every.values for end in (np.argmin, np.argmax)}
            whole = every.values[parametric(law).whole]
            for index in [*extremes, *np.flatnonzero((whole % 1).any(axis=0))[:1]]:
                every.law_of(index)

    def part(self, shape: tuple[int, ...], block: slice) -> Members:
        return Members(self.law, np.array([part_of(a, shape, block) for a in self.arrays.values()]))


class Members:
    """``values`` has a row for each parameter and a column for each queue."""

    def __init__(self, law: Patience, values: Floats) -> None:
        self._law, self.values, self._formulas = law, values, _formulas(law)
        self.stride, self._count = values.shape[1], len(self._formulas.pieces)

    def take(self, chosen: Flags | Indices | slice) -> Members:
        """Of the laws, those that a search or a march goes on with."""
        taken = Members(self._law, self.values[:, chosen])
        if "is_regular" in vars(self):
            taken.is_regular = self.is_regular[chosen]
        return taken

    def law_of(self, index: int) -> Patience:
        values = dict(zip(self._formulas.family.names, self.values[:, index].tolist(), strict=True))
        try:
            return self._law.subs(values)
        except InputError as failure:
            where = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            raise InputError(f"at {where}, {failure.reason}", failure.remedy) from None

    def singly(self, chosen: Flags | None = None) -> Iterator[tuple[FloatLaw, Indices]]:
        """Each distinct law among the chosen, compiled for itself, with its queues."""
        cases = np.arange(self.stride) if chosen is None else np.flatnonzero(chosen)
        kinds = np.unique(self.values[:, cases], axis=1, return_inverse=True)[1].ravel()
        order = np.argsort(kinds, kind="stable")
        for own in np.split(cases[order], np.flatnonzero(np.diff(kinds[order])) + 1):
            if own.size:
                yield float_law(self.law_of(own[0])), own

    def _constants(self, name: str) -> Floats:
        """A row for each piece; nan where the value has lost its digits."""
        rows = []
        for index in range(self._count):
            values, errors = self._formulas(name, index, careful=True)(1.0, self.values)
            rows.append(np.where(errors <= _ROUNDINGS * np.abs(values) + 1e-290, values, np.nan))
        return np.array(rows)

    @cached_property
    def starts(self) -> Floats:
        return self._constants("start").ravel()

    @cached_property
    def lengths(self) -> Floats:
        return self._constants("length").ravel()

    @cached_property
    def _levels(self) -> Floats:
        return np.array([self._constants("first"), self._constants("last")])

    @cached_property
    def is_regular(self) -> Flags:
        """Whether the family's formulas are the member's, and are known to make a law."""
        if not self._formulas.are_plain:
            return np.zeros(self.stride, bool)
        lengths, (first, last) = self.lengths.reshape(self._count, -1), self._levels
        falling = np.diff(
            [np.ones(self.stride), *np.stack([first, last], 1).reshape(-1, self.stride)], axis=0
        )
        regular = self._formulas.family.admits(self.values) & (lengths > 0).all(axis=0)
        regular &= (falling <= 1e-15).all(axis=0) & (last[-1] >= 0)
        for index in () if is_named(self._law) else range(self._count):
            for part in np.array_split(np.geomspace(1e-12, 1e12, 1200)[:, None], 12):
                offsets = part / (1 + part / lengths[index])
                density = self._formulas("density", index)(offsets, self.values)[0]
                regular &= ~(density < 0).any(axis=0)
        return regular

    @cached_property
    def _ends(self) -> Floats:
        ends = np.array([self._levels[0, 0], self._levels[1, -1]])
        for law, own in self.singly(~self.is_regular):
            ends[:, own] = [[law.first[0]], [law.never_leave]]
        return ends

    @property
    def first(self) -> Floats:
        """Only the first piece's row, which is all that is asked for."""
        return self._ends[:1]

    @property
    def never_leave(self) -> Floats:
        return self._ends[1]

    def __call__(self, name: str, pieces: Indices, offsets: Floats) -> Floats:
        """As for a single law. A panel's nodes come in a column, and must keep their digits."""
        if name == "area":
            return self._area(pieces, offsets)
        out, (kinds, members) = np.empty_like(offsets), np.divmod(pieces, self.stride)
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            chosen = slice(None) if self._count == 1 else kinds == kind
            points = np.clip(offsets[..., chosen], TINY, self.lengths[pieces[chosen]] * (1 - 2e-16))
            function = self._formulas(name, kind, careful=offsets.ndim == 2)
            found, errors = function(points, self.values[:, members[chosen]])
            if offsets.ndim == 2:
                lost = ~(errors <= _ROUNDINGS * found.max(axis=0) + 1e-280).all(axis=0)
                found = np.where(lost, np.nan, found)
            out[..., chosen] = found
        return out

    def _area(self, pieces: Indices, offsets: Floats) -> Floats:
        from scipy.integrate import tanhsinh

        def height(points: Floats, places: Floats) -> Floats:
            own = np.broadcast_to(places, points.shape).astype(np.intp).ravel()
            return self("survival", own, points.ravel()).reshape(points.shape)

        out, inside = np.zeros(offsets.shape), offsets > 0
        if inside.any():
            places = pieces[inside].astype(float)
            found = tanhsinh(height, 0, offsets[inside], args=(places,), rtol=1e-14, minlevel=5)
            out[inside] = np.where(found.error <= 1e-13 * found.integral, found.integral, np.nan)
        return out

    def area_before(self, pieces: Indices) -> Floats:
        total, later = np.zeros(pieces.size), np.flatnonzero(pieces >= self.stride)
        if later.size:
            before = pieces[later] - self.stride
            total[later] = self.area_before(before) + self._area(before, self.lengths[before])
        return total

    def piece_at(self, times: Floats) -> Indices:
        passed = (self.starts.reshape(self._count, -1) <= times).sum(axis=0)
        return (passed - 1) * self.stride + np.arange(self.stride)

    def crossing(self, cases: Indices, levels: Floats) -> Crossing:
        """Where the survival function of each of these members falls through its level."""
        first, last = self._levels[:, :, cases]
        kinds = np.minimum((last >= levels).sum(axis=0), self._count - 1)
        pieces, start = kinds * self.stride + cases, first[kinds, np.arange(cases.size)]
        top = np.minimum(np.log2(self.lengths[pieces]), _OCTAVES)
        low, high = top - 2 * _OCTAVES, top
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            above = self("survival", pieces, np.exp2(middle)) > levels
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        ends = np.where(start > levels, np.minimum(np.exp2([low, high]), self.lengths[pieces]), 0)
        before, after = (self("survival", pieces, end) for end in ends)
        missed = (start > levels) & ~((before >= levels) & (levels >= after))
        return Crossing(pieces, ends[0], ends[1], np.maximum(before, levels), after, missed)

    def survival_at(self, points: Floats) -> Floats:
        """Accurate however small it is. Rounding does not decide the side of a breakpoint."""
        points, out = np.broadcast_to(points, self.stride), np.full(self.stride, np.nan)
        pieces = self.piece_at(points)
        near = np.abs(self.starts.reshape(self._count, -1) - points) < 1e-12 * points
        for kind in range(self._count):
            chosen = (pieces // self.stride == kind) & self.is_regular & ~near.any(axis=0)
            offsets = np.maximum(points[chosen] - self.starts[pieces[chosen]], TINY)
            found, errors = self._formulas("survival", kind, careful=True)(
                offsets, self.values[:, chosen]
            )
            out[chosen] = np.where(errors <= 1e4 * found + 1e-290, found, np.nan)
        out = np.where(points == 0, self.first[0], out)
        for law, own in self.singly(np.isnan(out)):
            out[own] = law.survival_at(points[own])
        return out

    def survival_at_mean(self, means: Floats) -> Floats:
        """A first guess, as H(x) is near x while few have left."""
        return self.survival_at(np.clip(means, 0, 1e100) * 1.0009765625)

    def mean_within(self, most: float) -> Floats:
        """Each mean; or inf, if it is known to exceed ``most``."""
        means, long = np.full(self.stride, np.inf), np.zeros(self.stride, bool)
        for times in (1.3, 2.1, 4.1) if most < 1e100 else ():
            long |= times * self.survival_at(np.array(times * most)) > 1
        for law, own in self.singly(~long):
            means[own] = law.mean_within(most)
        return means

    @property
    def mean(self) -> Floats:
        return self.mean_within(np.inf)


Laws = FloatLaw | Members
"""The law of a block of queues: one for all, or one for each."""
