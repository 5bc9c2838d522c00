"""`verify.exact_array` for arrays of a law's parameters."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from derive._core import Floats, Numbers, broadcast_shape, queue_floats
from derive._model import (
    Measure,
    MeasureArrays,
    are_laws,
    as_fields,
    mean_rates,
    measures_for,
    source_of,
    with_source,
)
from verify._exact.floats.blocks import in_blocks, part_of
from verify._exact.floats.measures import in_floats
from verify._exact.floats.members import Family
from verify._exact.floats.rows import Row, evaluate
from verify._exact.mixed.results import mixed_arrays


def family_arrays(
    family: Family, rates: Any, service: Numbers, servers: Numbers, deadline: Numbers | None
) -> MeasureArrays:
    given = queue_floats(
        deadline, arrival_rate=mean_rates(rates), service_rate=service, servers=servers
    )
    shape, measures = broadcast_shape(given | family.arrays), measures_for(deadline)
    inputs = [array.copy() for array in given.values()]
    source = _Source(family, shape, [rates if are_laws(rates) else inputs[0], *inputs[1:]])
    rows, out = [Row(measure) for measure in measures], np.empty((len(measures), math.prod(shape)))

    def work(block: slice) -> None:
        queues = (part_of(array, shape, block) for array in inputs)
        out[:, block] = evaluate(family.part(shape, block), rows, *queues)

    if are_laws(rates):
        out = source.singly(*measures)
    else:
        in_blocks(work, out.shape[1])
    values = {measure: row.reshape(shape)[()] for measure, row in zip(measures, out, strict=True)}
    return with_source(MeasureArrays(**as_fields(values)), source)


@dataclass(eq=False)
class _Source:
    family: Family
    shape: tuple[int, ...]
    inputs: list[Any]

    def singly(self, *measures: Measure) -> Floats:
        """One law at a time."""
        count = math.prod(self.shape)
        flat = [np.broadcast_to(array, self.shape).ravel() for array in self.inputs]
        out, find = (
            np.empty((len(measures), count)),
            mixed_arrays if are_laws(flat[0]) else in_floats,
        )
        for law, own in self.family.part(self.shape, slice(0, count)).singly() if count else ():
            rates, service, servers, *deadline = (array[own] for array in flat)
            found = find(law, rates, service, servers, deadline[0] if deadline else None)
            for row, measure in zip(out, measures, strict=True):
                held = vars(found).get(measure.name)
                row[own] = source_of(found)(measure) if held is None else held
        return out

    def __call__(self, measure: Measure) -> Floats:
        return self.singly(measure)[0].reshape(self.shape)[()]
