"""From censored waits to a law. This front holds all that other packages may use of it."""

from derive._fitting.results import Fit, Region, document_of, region_of

__all__ = ["Fit", "Region", "document_of", "region_of"]
