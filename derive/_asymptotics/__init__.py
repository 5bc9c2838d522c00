"""The expansions, and what is made of them: staffing rules, plans and exported files.

This front holds what the checks need of them. The exact measures and optima never import it.
"""

from derive._asymptotics.costs.rule import cost_rule
from derive._asymptotics.costs.uncertain import uncertain
from derive._asymptotics.named_series import NamedSeries, legend, written_out
from derive._asymptotics.plans.convexity import convexity
from derive._asymptotics.plans.plan import unjudged_plan
from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.regimes.expansion import Expansion, scaling_of
from derive._asymptotics.relative import RelativeSeries
from derive._asymptotics.series import Series, named_form

__all__ = [
    "Expansion",
    "NamedSeries",
    "RelativeSeries",
    "Series",
    "convexity",
    "cost_rule",
    "derived",
    "legend",
    "named_form",
    "scaling_of",
    "uncertain",
    "unjudged_plan",
    "written_out",
]
