"""Results that are numbers for one queue, or arrays for many."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from derive._core.display import Table, Tabular


def columns_table(columns: dict[str, Any]) -> Table:
    """One row for each element of the arrays. A column that is None is left out."""
    present = {name: values for name, values in columns.items() if values is not None}
    arrays = (array.ravel().tolist() for array in np.broadcast_arrays(*present.values()))
    return Table(tuple(present), tuple(zip(*arrays, strict=True)))


@dataclass(frozen=True, repr=False, eq=False)
class MeasureArrays(Tabular):
    """The five measures in float64. ``tail`` and ``service_level`` are None without a deadline."""

    delay: Any
    abandon: Any
    wait: Any
    tail: Any
    service_level: Any

    @property
    def table(self) -> Table:  # type: ignore[override]
        return columns_table(vars(self))


@dataclass(frozen=True, repr=False, eq=False)
class Approximation(MeasureArrays):
    """The five measures by an expansion, and the regime that gave them."""

    regime: Any
    order: int


@dataclass(frozen=True, repr=False, eq=False)
class Staffing(Tabular):
    """A staffing level by a rule."""

    servers: Any
    """The rule, rounded up."""
    fractional: Any
    """The rule before rounding."""
    regime: Any
    """The regime used; "none" where the target is met with no servers."""
    parameters: dict[str, Any]
    """``beta``, ``gamma`` or ``delta``, by regime; nan in an array where it does not apply."""
    target: Any
    """The name of the target that decides."""
    order: int

    @property
    def table(self) -> Table:  # type: ignore[override]
        columns = {name: value for name, value in vars(self).items() if name != "parameters"}
        return columns_table(columns | self.parameters)


def plain(array: Any) -> Any:
    """A Python scalar for one queue, and the array for many."""
    return array.item() if np.ndim(array) == 0 else array
