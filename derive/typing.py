"""Names for what the public functions take, for annotations in your own code."""

from derive._core.types import Number, Numbers
from derive._model.measures import MeasureName
from derive._model.rate_reading import RateLike
from derive._model.regimes import RegimeName, ScalingName
from derive.laws._spec import LawLike

__all__ = ["LawLike", "MeasureName", "Number", "Numbers", "RateLike", "RegimeName", "ScalingName"]
