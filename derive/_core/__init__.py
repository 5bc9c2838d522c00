"""What knows no queue: errors, limits, expressions, evaluators, readers, display and solvers.

This front, and those of ``precise``, ``floats``, ``display`` and ``solvers``, hold all that other
packages may use of it.
"""

from derive._core.calculus.limits import limit_at
from derive._core.closed_forms.integrals import complete_integral, integral
from derive._core.errors import AccuracyWarning, AssumptionError, Error, InputError, PrecisionError
from derive._core.expressions.budget import bounded
from derive._core.expressions.landmarks import landmarks
from derive._core.expressions.trees import (
    Bound,
    bind_parameters,
    cases,
    power,
    revealed,
    substitute,
)
from derive._core.formula import Formula, kind_of
from derive._core.limits import (
    DIGITS,
    brief,
    checked_digits,
    checked_order,
    listed,
    one_of,
    suggestion,
)
from derive._core.reading.numbers import (
    NONNEGATIVE,
    POSITIVE,
    as_float,
    broadcast_shape,
    constant,
    exact,
    queue_floats,
    require_countable,
    whole_servers,
)
from derive._core.reading.numbers import floats as read_floats
from derive._core.reading.parser import Reader, as_expression, read_formula, syntax_tree
from derive._core.special.functions import (
    Area,
    InverseNormalSurvival,
    NormalDensity,
    NormalHazard,
    NormalSurvival,
    Root,
)
from derive._core.threads import Shared, keeps_precision, without_warnings
from derive._core.types import (
    Default,
    Flags,
    FloatOrArray,
    FloatResult,
    Floats,
    Indices,
    Integers,
    IntResult,
    Number,
    Numbers,
    Real,
    WordResult,
)

__all__ = [
    "DIGITS",
    "NONNEGATIVE",
    "POSITIVE",
    "AccuracyWarning",
    "Area",
    "AssumptionError",
    "Bound",
    "Default",
    "Error",
    "Flags",
    "FloatOrArray",
    "FloatResult",
    "Floats",
    "Formula",
    "Indices",
    "InputError",
    "IntResult",
    "Integers",
    "InverseNormalSurvival",
    "NormalDensity",
    "NormalHazard",
    "NormalSurvival",
    "Number",
    "Numbers",
    "PrecisionError",
    "Reader",
    "Real",
    "Root",
    "Shared",
    "WordResult",
    "as_expression",
    "as_float",
    "bind_parameters",
    "bounded",
    "brief",
    "broadcast_shape",
    "cases",
    "checked_digits",
    "checked_order",
    "complete_integral",
    "constant",
    "exact",
    "integral",
    "keeps_precision",
    "kind_of",
    "landmarks",
    "limit_at",
    "listed",
    "one_of",
    "power",
    "queue_floats",
    "read_floats",
    "read_formula",
    "require_countable",
    "revealed",
    "substitute",
    "suggestion",
    "syntax_tree",
    "whole_servers",
    "without_warnings",
]
