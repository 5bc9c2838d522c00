"""Judge a formula to the digits of its rounded constants.

Each constant is fitted to exact values far beyond the ladder. If the fit rounds to the digits that
were given, it is what they stood for, and the ladder then judges the formula that has it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import sympy
from sympy import Expr

from derive._core import PrecisionError, Real
from derive._core.precise import bits_for, context, number
from verify._checks.rates.claims import Claim
from verify._checks.rates.constants import Rounded
from verify._checks.rates.ladder import DEEPEST, RUNGS, Sampler, climb
from verify._checks.rates.plateau import FAILURES
from verify._checks.rates.verdict import judged, tolerance_of
from verify._checks.results import CONFIRMED, REFUTED, Check
from verify._optima.roots import as_fraction

Shifts = Mapping[str, Expr]
"""Values that take the place of a formula's rounded constants."""

_FIRST_RUNG, _SPACING = 2 * RUNGS[-1], 2
# A constant that was cut off, or rounded twice, is off by a little more than half a unit.
_REACH = 1.2


@dataclass(frozen=True)
class _Group:
    """Constants that move the same power of R, each with the sign that makes it rise."""

    power: float
    signs: dict[str, int]


@dataclass(frozen=True)
class Refinement:
    claim: Claim
    constants: Mapping[str, Rounded]
    sampler: Callable[[Shifts], Sampler]
    formula: Callable[[Shifts, Expr, int], Real]
    """The formula alone, scaled as in the samples, at a load and to some digits."""

    def verdict(self, seen: float | None = None) -> Check | None:
        """None if rounding does not account for an error of the power ``seen``, or at all.

        A refutation is of the formula with the fitted constants, so its cause is not rounding.
        """
        try:
            groups, tolerance = self._grouped(), 2 * tolerance_of(self.claim)
            if seen is not None and not any(abs(g.power - seen) < tolerance for g in groups):
                return None
            shifts = self._fitted(groups)
            if seen is not None and not shifts:
                return None
            ladder = climb(self.sampler(shifts), self.claim)
        except (*FAILURES, ZeroDivisionError):
            return None
        if not ladder.points or ladder.points[-1].log_load > math.log(10) * self._exponent(-2):
            return None
        check = judged(self.claim, ladder)
        # Constants of one group cannot be told apart, so a smaller error may still be theirs.
        shared = any(len(g.signs) > 1 and g.signs.keys() <= shifts.keys() for g in groups)
        if check.verdict != CONFIRMED and (shared or check.verdict != REFUTED):
            return None
        return replace(check, reason=check.reason + self._note(shifts, check.verdict))

    def could_account_for(self, check: Check) -> bool:
        """Whether the last error of a ladder is within what rounding can move the formula."""
        if not check.table.rows or not (error := check.table.rows[-1][3]):
            return False
        load = as_fraction(check.table.rows[-1][0])
        moved = ({name: c.value + c.slack} for name, c in self.constants.items())
        centre = self.formula({}, load, DEEPEST)
        reach = sum(abs(self.formula(shift, load, DEEPEST) - centre) for shift in moved)
        return bool(abs(error) <= _REACH * reach)

    def _note(self, shifts: Shifts, verdict: str) -> str:
        meant = [
            f"{self.constants[name].shown} for {sympy.N(value, self.constants[name].digits + 3)}"
            for name, value in shifts.items()
            if self.constants[name].digits < 20
        ]
        listed = f", with {' and '.join(meant[:3])}{', and so on' * (len(meant) > 3)}" * bool(meant)
        if verdict == CONFIRMED:
            return (
                f"; the formula's constants are rounded, and it holds to the digits given{listed}"
            )
        return f"; the rounding of its constants is allowed for{listed}"

    def _exponent(self, place: int) -> int:
        return self.claim.head_start + math.ceil((_FIRST_RUNG + _SPACING * place) / self.claim.gap)

    def _load(self, place: int) -> Expr:
        return self.claim.load(self._exponent(place))

    def _digits(self, groups: list[_Group]) -> int:
        fall = groups[0].power - groups[-1].power + self.claim.gap + self._lead(groups[0].power)
        digits = math.ceil(fall * self._exponent(len(groups))) + 64
        if digits > DEEPEST:
            raise PrecisionError("the constants cannot be fitted within the digits computed")
        return digits

    def _lead(self, power: float) -> float:
        """By how much the formula's own power exceeds this one."""
        sizes = [self.formula({}, self._load(k), 16) for k in (0, 1)]
        return max(self._power_of(*sizes) - power, 0) if all(sizes) else 0

    def _power_of(self, first: Real, second: Real) -> float:
        mp = first.context
        return float(mp.log(abs(second / first)) / mp.log(number(self._load(1) / self._load(0))))

    def _grouped(self) -> list[_Group]:
        """Those whose rounding is above the claimed error, the largest first."""
        loads = [self._load(k) for k in (0, 1)]
        groups: list[_Group] = []
        for name, constant in self.constants.items():
            moved = {name: constant.value + constant.slack}
            digits = 2 * DEEPEST + constant.digits
            pairs = [(self.formula(moved, r, digits), self.formula({}, r, digits)) for r in loads]
            if any(abs(a - b) <= abs(b) * b.context.mpf(10) ** (10 - digits) for a, b in pairs):
                continue
            first, second = (a - b for a, b in pairs)
            power = self._power_of(first, second)
            if power > max(self.claim.power + 1e-3, -DEEPEST):
                group = next((g for g in groups if abs(g.power - power) < 1e-3), _Group(power, {}))
                groups += [] if group.signs else [group]
                group.signs[name] = 1 if second > 0 else -1
        return sorted(groups, key=lambda group: -group.power)

    def _fitted(self, groups: list[_Group]) -> Shifts:
        """A group that would have to move by more than its rounding stays as it was given."""
        if not groups:
            return {}
        digits, sample = self._digits(groups), self.sampler({})
        loads = [self._load(k) for k in range(len(groups))]
        samples = {load: sample(load, digits) for load in loads}
        exact = {load: pair[0] for load, pair in samples.items() if pair}
        while groups and len(exact) == len(loads):
            moves = self._solved(groups, dict(list(exact.items())[-len(groups) :]), digits)
            wrong = next((g for g, m in zip(groups, moves, strict=True) if abs(m) > _REACH), None)
            if wrong is None:
                return self._shifts(groups, moves)
            groups = [group for group in groups if group is not wrong]
        return {}

    def _shifts(self, groups: list[_Group], moves: list[Real]) -> Shifts:
        return {
            name: self.constants[name].value
            + self.constants[name].slack * direction * (-1 if move < 0 else 1) * as_fraction(move)
            for group, move in zip(groups, moves, strict=True)
            for name, direction in group.signs.items()
        }

    def _solved(self, groups: list[_Group], exact: dict[Expr, Real], digits: int) -> list[Real]:
        """Newton's steps, in units of each group's slack. A move far out of reach ends them."""
        mp = context(2 * bits_for(digits))

        def errors(moves: list[Real]) -> Real:
            shifts = self._shifts(groups, moves)
            found = [mp.convert(self.formula(shifts, load, 2 * digits)) for load in exact]
            return mp.matrix(
                [a - mp.convert(b) for a, b in zip(found, exact.values(), strict=True)]
            )

        moves, nudge = [mp.zero] * len(groups), mp.mpf(10) ** (-digits // 2)
        for _ in range(12):
            here, slopes = errors(moves), mp.matrix(len(groups))
            for k in range(len(groups)):
                slopes[:, k] = (
                    errors([m + nudge * (j == k) for j, m in enumerate(moves)]) - here
                ) / nudge
            scales = mp.diag([1 / mp.norm(slopes[:, k]) for k in range(len(groups))])
            steps = scales * mp.lu_solve(slopes * scales, here)
            # A lower group's move means nothing until the higher ones have settled.
            moves = [
                min(max(m - step, -8), 8) + mp.zero for m, step in zip(moves, steps, strict=True)
            ]
            if all(abs(s) < nudge**2 or abs(m) == 8 for m, s in zip(moves, steps, strict=True)):
                break
        return moves
