"""From censored waits to a law. This front holds all that other packages may use of it."""

from derive._fitting.remarks import beyond_reach
from derive._fitting.results import Fit, Region, document_of, region_of

__all__ = ["Fit", "Region", "beyond_reach", "document_of", "region_of"]
