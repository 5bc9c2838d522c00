from derive._core.special.functions import (
    Area,
    InverseNormalSurvival,
    NormalBeyond,
    NormalDensity,
    NormalExcess,
    NormalHazard,
    NormalSurvival,
    NormalWithin,
    Root,
    hyper,
)

__all__ = [
    "Area",
    "InverseNormalSurvival",
    "NormalBeyond",
    "NormalDensity",
    "NormalExcess",
    "NormalHazard",
    "NormalSurvival",
    "NormalWithin",
    "Root",
    "hyper",
]
