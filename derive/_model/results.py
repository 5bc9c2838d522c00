"""Results that are numbers for one queue, or arrays for many."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from derive._core.display import Table, Tabular
from derive._core.errors import InputError
from derive._core.threads import keeps_precision
from derive._core.types import FloatOrArray, FloatResult, Integers, IntResult, WordResult
from derive._model.listing import holds_measures
from derive._model.measures import MEASURES, Measure, MeasureFields, measure_named

_UNKNOWN: Any = np.nan

Value = TypeVar("Value")
Result = TypeVar("Result", bound="AnyMeasure[Any]")


class AnyMeasure(Generic[Value]):
    """A result that gives any measure by its text, from a source that `with_source` attaches."""

    # A slot keeps the source out of `vars`, and so out of tables and JSON.
    __slots__ = ("_source",)
    # Python would otherwise iterate by asking for the measures 0, 1, 2, ...
    __iter__ = None

    @keeps_precision
    def __getitem__(self, text: str) -> Value:
        """Any measure, by its name or as a paper writes it: ``found["E[W | abandon]"]``."""
        measure = measure_named(text)
        held = vars(self).get(measure.listed.name) if measure.listed else None
        if held is not None:
            return held
        source = source_of(self)
        if source is None:
            raise InputError(
                f"this result does not hold {measure.name}",
                "use verify.exact or verify.exact_array",
            )
        return source(measure)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_source": source_of(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)


def with_source(result: Result, source: Callable[[Measure], Any]) -> Result:
    """Let ``result[text]`` call ``source`` for a measure that it does not hold. It must pickle."""
    object.__setattr__(result, "_source", source)
    return result


def source_of(result: AnyMeasure[Any]) -> Any:
    return getattr(result, "_source", None)


def columns_table(columns: Mapping[str, Any]) -> Table:
    """One row for each element of the arrays. A column that is None is left out."""
    present = {name: values for name, values in columns.items() if values is not None}
    arrays = (array.ravel().tolist() for array in np.broadcast_arrays(*present.values()))
    return Table(tuple(present), tuple(zip(*arrays, strict=True)))


def as_fields(values: Mapping[Measure, FloatOrArray]) -> dict[str, Any]:
    """The arguments of `MeasureArrays`, with None for a measure that has no value."""
    return {measure.name: values.get(measure) for measure in MEASURES}


def plain(array: NDArray[Any]) -> Any:
    """A Python scalar for one queue, and the array for many."""
    return array.item() if np.ndim(array) == 0 else array


def order_used(orders: Integers, asked: int) -> IntResult:
    """One number, unless the cases differ."""
    distinct = np.unique(orders)
    return plain(orders if distinct.size > 1 else np.append(distinct, asked)[0])


@holds_measures(MEASURES)
@dataclass(frozen=True, repr=False, eq=False)
class MeasureArrays(Tabular, MeasureFields[FloatResult], AnyMeasure[FloatResult]):
    """The measures in float64, in the shape to which the inputs broadcast.

    An index gives any other measure by its text, such as ``found["Var[W]"]``, in the same shape.

    Attributes
    ----------
    *measures : float or ndarray
        One attribute for each measure; ``help`` lists them.
    table : Table
        One row for each queue. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> import verify
    >>> found = verify.exact_array("uniform(0, 6)", arrival_rate=20, service_rate=1/3, servers=63)
    >>> print(found.abandon.round(4), found.tail)
    0.024 None
    """

    @property
    def table(self) -> Table:
        """One row for each queue."""
        return columns_table(vars(self))


@holds_measures(MEASURES)
@dataclass(frozen=True, repr=False, eq=False)
class Approximation(MeasureArrays):
    """The measures by an expansion, from `derive.approximate`.

    Attributes
    ----------
    *measures : float or ndarray
        One attribute for each measure; ``help`` lists them.
    regime : str or ndarray of str
        The regime that gave each queue's values.
    order : int or ndarray of int
        The order of the expansion. It is an array only where "auto" took another in some queues.
    error : mapping
        From each measure, by its name or text, to its estimated absolute error; nan where that
        could not be estimated.
    method : mapping
        Likewise, to the regime and the order that gave it. Under "auto" these may be a measure's
        own: for one that an index asks for, or a probability below 1e-6.
    table : Table
        One row for each queue. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> import derive
    >>> queues = dict(arrival_rate=400, service_rate=1/3, servers=[900, 1200])
    >>> found = derive.approximate("exponential(mean=3)", **queues)
    >>> found.regime.tolist(), found.abandon.round(4).tolist()
    (['ed', 'qed'], [0.25, 0.0115])
    """

    regime: WordResult
    order: IntResult

    @property
    def error(self) -> Mapping[str, FloatResult]:
        """Each measure's estimated absolute error."""
        return self._by_measure("error")

    @property
    def method(self) -> Mapping[str, WordResult]:
        """The regime and the order that gave each measure."""
        return self._by_measure("method")

    def _by_measure(self, detail: str) -> Mapping[str, Any]:
        source = source_of(self)
        names = [m.name for m in MEASURES if vars(self)[m.name] is not None]
        return _ByMeasure(names, getattr(source, detail)) if source else {}


class _ByMeasure(Mapping[str, Value]):
    """It lists the measures that a result holds, and takes any other by its text."""

    def __init__(self, names: list[str], find: Callable[[Measure], Value]) -> None:
        self._names, self._find = names, find

    @keeps_precision
    def __getitem__(self, text: str) -> Value:
        measure = measure_named(text)
        return self._find(measure.listed or measure)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self._names else default

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True, repr=False, eq=False)
class Staffing(Tabular):
    """A staffing level by an asymptotic rule, from `derive.staff`.

    Attributes
    ----------
    servers : int or ndarray of int
        The rule, rounded up, and no fewer than keep the queue stable.
    fractional : float or ndarray
        The rule before rounding.
    regime : str or ndarray of str
        The regime used; "none" where the target needs no rule, since it always holds.
    parameters : dict
        The optimal ``beta``, ``gamma`` or ``delta``, by regime, and with ``delta`` the ``gamma``
        that is G at the deadline. In an array, a value is nan where it does not apply.
    target : str or ndarray of str
        The name of the target that decides.
    order : int or ndarray of int
        The order of the rule. It is an array only where "auto" took another order in some cases.
    error : float or ndarray
        The estimated distance, in servers, from ``fractional`` to the exact real optimum; nan or
        inf where it could not be estimated.
    table : Table
        One row for each queue. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> import derive
    >>> rule = derive.staff("uniform(0, 6)", arrival_rate=20, service_rate=1/3, abandon=0.02)
    >>> rule.servers, rule.regime, round(rule.parameters["beta"], 2)
    (64, 'qed', 0.48)
    """

    servers: IntResult
    fractional: FloatResult
    regime: WordResult
    parameters: dict[str, FloatResult]
    target: WordResult
    order: IntResult
    error: FloatResult = _UNKNOWN

    @property
    def table(self) -> Table:
        """One row for each queue."""
        columns = {name: value for name, value in vars(self).items() if name != "parameters"}
        return columns_table(columns | self.parameters)
