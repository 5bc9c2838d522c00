"""The exact value of a measure in one queue of a setting."""

from sympy import Expr

from derive._core import Real
from derive._model import Measure
from verify._checks.rates.settings import Setting
from verify._exact.precise.measures import measures_to_at_least


def exact_value(
    setting: Setting, measure: Measure, load: Expr, digits: int, servers: Expr | None = None
) -> Real:
    """With the setting's own servers, unless others are given."""
    arrival, service, deadline = setting.queue(load)
    if servers is None:
        servers = setting.servers(load)
    elif not measure.needs_deadline:
        deadline = None
    found = measures_to_at_least(setting.law_at(load), arrival, service, servers, deadline, digits)
    return found[measure.name] if hasattr(found, "__getitem__") else getattr(found, measure.name)
