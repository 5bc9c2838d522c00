"""What every regime offers: a series for each measure, the steps behind it, and staffing rules."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import sympy
from sympy import Expr, S

from derive._asymptotics.engine.laplace import Quotient, expand, shares
from derive._asymptotics.engine.weights import WEIGHTS, Setting
from derive._asymptotics.regimes.local import UNREAD, Local
from derive._asymptotics.regimes.steps import Steps, steps_of
from derive._asymptotics.series import Series, legend, where
from derive._core import limits
from derive._core.display import Displayable, Document, Equation, Names, Text
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import Named, size, substitute
from derive._core.kernel import Assumption
from derive._core.pickling import PicklesWithoutCaches
from derive._core.threads import keeps_precision
from derive._model.targets import symbolic_target
from derive.laws._patience import Patience
from derive.symbols import alpha

Corrections = tuple[tuple[Expr, Expr], ...]
"""Further terms (power of R, coefficient) of the number of servers."""


@dataclass(frozen=True)
class Rule:
    """A staffing series, in the regime's own parameter, which has the value ``optimum``."""

    parameter: Named
    optimum: Expr
    powers: tuple[Expr, ...]
    coefficients: tuple[Expr, ...]
    remainder: Expr
    definitions: dict[Any, Expr]
    assumptions: tuple[Assumption, ...]
    equation: Equation | None = None
    """Shown in place of an optimum that is only a root."""


@dataclass(frozen=True, repr=False)
class Expansion(Displayable, PicklesWithoutCaches, Mapping[str, Series]):
    """The measures of one regime for one law: a mapping from a measure's name to its `Series`."""

    law: Patience
    order: int

    regime: ClassVar[str]
    _title: ClassVar[str]
    _targets: ClassVar[tuple[str, ...]] = ()
    """The single measures that the regime has a staffing rule for."""

    @property
    def servers(self) -> Expr:
        """The number of servers, in terms of R and the regime's parameter."""
        raise NotImplementedError

    @property
    def deadline(self) -> Expr:
        """The deadline that "tail" and "service_level" refer to."""
        raise NotImplementedError

    def _setting(self, measure: str, corrections: Corrections = ()) -> Setting:
        raise NotImplementedError

    def _local(self, measure: str) -> Local:
        raise NotImplementedError

    def _rule(self, weights: tuple[tuple[str, Expr], ...], bound: Expr) -> Rule:
        raise AssumptionError(
            f"the {self._title} regime has no staffing rule", "use verify.optimal"
        )

    def _count(self, measure: str) -> int:
        return self.order

    def _conditions(self, measure: str) -> tuple[Assumption, ...]:
        return self._local(measure).assumptions

    def _quotient(self, measure: str) -> Quotient:
        return expand(self._setting(measure), measure, self._count(measure))

    def _stable_form(self, measure: str) -> Callable[[], Expr] | None:
        return None

    def _prefactor(self, measure: str) -> Expr:
        return S.One

    def _names(self, setting: Setting, local: Local) -> dict[Any, Expr]:
        """The law's named pieces, and then the engine's."""
        drifts = {r.drift_name: r.drift_value for r in setting.regions if r.drift_name is not None}
        pieces = {**drifts, **shares(setting)[1]}
        return {
            **local.definitions,
            **{name: local.filled(value) for name, value in pieces.items()},
        }

    @keeps_precision
    def _series(self, measure: str) -> Series:
        quotient, local = self._quotient(measure), self._local(measure)
        self._require_read(quotient.coefficients)
        drifts = {
            r.drift_name: r.drift_value for r in self._setting(measure).regions if r.drift_name
        }
        coefficients = (
            min(c, substitute(c, drifts), key=size) if size(c, 20) < 20 else c
            for c in quotient.coefficients
        )
        return Series(
            measure,
            self.order,
            quotient.powers,
            quotient.remainder,
            tuple(local.guarded(local.filled(c)) for c in coefficients),
            self._names(self._setting(measure), local),
            self._conditions(measure),
            self.law.parameters,
            self._prefactor(measure),
            self._stable_form(measure),
            local.logarithmic and self._next_is_unread(measure),
        )

    def _next_is_unread(self, measure: str) -> bool:
        longer = expand(self._setting(measure), measure, self._count(measure) + 1)
        return any(coefficient.has(UNREAD) for coefficient in longer.coefficients)

    def _require_read(self, coefficients: tuple[Expr, ...]) -> None:
        if any(c.has(UNREAD) for c in coefficients):
            raise AssumptionError(
                f"order {self.order} needs more terms of G(x) = c1*x**k1 + c2*x**k2 + ... at 0 "
                "than this law has without a logarithm",
                "use a lower order, or verify.exact",
            )

    @cached_property
    def _derived(self) -> dict[Any, Any]:
        return {}

    def __getitem__(self, measure: str) -> Series:
        name = limits.one_of(measure, "measure", WEIGHTS)
        if name not in self._derived:
            self._derived[name] = self._series(name)
        return self._derived[name]

    def __iter__(self) -> Iterator[str]:
        return iter(WEIGHTS)

    def __len__(self) -> int:
        return len(WEIGHTS)

    def __contains__(self, measure: object) -> bool:
        return measure in WEIGHTS

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the expansions hold under."""
        names = Names(self.law.parameters)
        return tuple(dict.fromkeys(a.worded(names) for m in self for a in self._conditions(m)))

    @cached_property
    @keeps_precision
    def steps(self) -> Steps:
        """The derivation, from the engine's own intermediate results."""
        return steps_of(self)

    def staffing(self, target: Any, bound: Any = alpha) -> Series:
        """The real-valued number of servers at which a measure equals ``bound``, as a series.

        ``target`` is a measure's name or a `Cost`. The bound is not scaled: in the QED regime it
        shrinks with R in such a way that ``beta_star`` stays bounded (Remark 4.3).
        """
        rule = self._cached_rule(*symbolic_target(target, bound))
        return Series(
            "n_star",
            self.order,
            rule.powers,
            rule.remainder,
            rule.coefficients,
            rule.definitions,
            rule.assumptions,
            self.law.parameters,
            _shown={rule.parameter: rule.equation} if rule.equation else {},
        )

    @keeps_precision
    def _cached_rule(self, weights: tuple[tuple[str, Expr], ...], bound: Expr) -> Rule:
        if (weights, bound) not in self._derived:
            self._derived[weights, bound] = self._rule(weights, bound)
        return self._derived[weights, bound]

    def _optima(self) -> dict[str, Series]:
        """The regime's optimal parameters in closed form, such as delta*."""
        return {}

    def _optimum(self, target: str) -> Series:
        rule = self._cached_rule(((target, S.One),), alpha)
        name, parameters = rule.parameter.name, self.law.parameters
        return Series(
            name,
            1,
            (S.Zero,),
            None,
            (rule.optimum,),
            rule.definitions,
            rule.assumptions,
            parameters,
        )

    def _summary(self) -> list[Any]:
        """Equations that the regime shows after its measures."""
        return []

    def _blocks(self) -> list[Any]:
        series = list(self.values())
        definitions = {name: value for s in series for name, value in s._definitions.items()}
        everything = sympy.Tuple(*(s._formula.expression for s in series))
        blocks = [
            Equation("n", self.servers),
            *([] if self.deadline.is_Symbol else [Equation("deadline", self.deadline)]),
            *(s._equation() for s in series),
            *where(everything, definitions),
            *self._summary(),
        ]
        return [*blocks, *legend(blocks), Text(f"Assumes {'; '.join(self.assumptions)}.")]

    def _document(self) -> Document:
        title = f"{self._title} regime at order {self.order}, for {self.law}"
        return Document(title, tuple(self._blocks()), self.law.parameters)
