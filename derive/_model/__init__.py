"""What is asked, with no method for answering: measures, scalings, targets, a day and results.

This front holds all that other packages may use of it, and of a law's insides, since the front of
`derive.laws` is public.
"""

from derive._model.day import Day, common_step, ranges, read_day, unstaffed_note
from derive._model.inequalities import (
    Inequality,
    mean_of,
    measure_of,
    plain_formula,
    read_inequalities,
)
from derive._model.listing import holds_measures, takes_targets
from derive._model.measures import (
    ABANDON,
    ALL_MEASURES,
    DELAY,
    MEASURES,
    NAMED_QUANTITIES,
    SERVICE_LEVEL,
    TAIL,
    TARGETS,
    WAIT,
    AllMeasureFields,
    Bounds,
    Measure,
    MeasureName,
    Sense,
    measure_named,
    measures_for,
)
from derive._model.pooling import Pooled, over_the_day, pooled
from derive._model.programme import Programme
from derive._model.quantities import Part, Quantity, QuantityReader, at_queue, measure_tree
from derive._model.regimes import (
    CRITICAL_QED,
    ED,
    ED_QED,
    QD,
    QED,
    REGIMES,
    SCALINGS,
    STAFFING_REGIMES,
    Peak,
    Regime,
    RegimeName,
    ScalingName,
    regime_named,
)
from derive._model.results import (
    AnyMeasure,
    MeasureArrays,
    as_fields,
    columns_table,
    plain,
    source_of,
    with_source,
)
from derive._model.scalings import FREE_SERVERS, UNIVERSAL, Patient, Scaling, read_scaling
from derive._model.targets import Cost, Target, Targets, Texts, alone, read_targets, without_servers
from derive._model.trends import improves
from derive._model.variables import Quantile
from derive._model.weights import SERVERS, Cut, Event, Outcome, Range, Weight
from derive.laws._patience import Patience, is_named, pieces_of, statement_of
from derive.laws._piece import Piece
from derive.laws._rough import rough_law
from derive.laws._spec import LawLike, concrete_law, patience
from derive.laws._zeros import exact_zeros, scanned_zeros

__all__ = [
    "ABANDON",
    "ALL_MEASURES",
    "CRITICAL_QED",
    "DELAY",
    "ED",
    "ED_QED",
    "FREE_SERVERS",
    "MEASURES",
    "NAMED_QUANTITIES",
    "QD",
    "QED",
    "REGIMES",
    "SCALINGS",
    "SERVERS",
    "SERVICE_LEVEL",
    "STAFFING_REGIMES",
    "TAIL",
    "TARGETS",
    "UNIVERSAL",
    "WAIT",
    "AllMeasureFields",
    "AnyMeasure",
    "Bounds",
    "Cost",
    "Cut",
    "Day",
    "Event",
    "Inequality",
    "LawLike",
    "Measure",
    "MeasureArrays",
    "MeasureName",
    "Outcome",
    "Part",
    "Patience",
    "Patient",
    "Peak",
    "Piece",
    "Pooled",
    "Programme",
    "Quantile",
    "Quantity",
    "QuantityReader",
    "Range",
    "Regime",
    "RegimeName",
    "Scaling",
    "ScalingName",
    "Sense",
    "Target",
    "Targets",
    "Texts",
    "Weight",
    "alone",
    "as_fields",
    "at_queue",
    "columns_table",
    "common_step",
    "concrete_law",
    "exact_zeros",
    "holds_measures",
    "improves",
    "is_named",
    "mean_of",
    "measure_named",
    "measure_of",
    "measure_tree",
    "measures_for",
    "over_the_day",
    "patience",
    "pieces_of",
    "plain",
    "plain_formula",
    "pooled",
    "ranges",
    "read_day",
    "read_inequalities",
    "read_scaling",
    "read_targets",
    "regime_named",
    "rough_law",
    "scanned_zeros",
    "source_of",
    "statement_of",
    "takes_targets",
    "unstaffed_note",
    "with_source",
    "without_servers",
]
