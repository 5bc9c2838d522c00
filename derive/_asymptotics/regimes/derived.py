"""The derivation of a scaling, with the staffing rules that it has."""

from functools import lru_cache

from derive._asymptotics.regimes.derivation import Derivation
from derive._asymptotics.regimes.ed import EDDerivation
from derive._asymptotics.regimes.ed_qed import EDQEDDerivation
from derive._asymptotics.regimes.qed import QEDDerivation
from derive._asymptotics.regimes.unscaled import UniversalDerivation
from derive._core.errors import AssumptionError
from derive._core.threads import keeps_precision
from derive._model.regimes import Peak, Regime
from derive._model.scalings import UNIVERSAL, Scaling
from derive.laws._patience import Patience
from derive.symbols import R

_WITH_RULES: dict[Peak, type[Derivation]] = {
    Peak.ORIGIN: QEDDerivation,
    Peak.QUANTILE: EDDerivation,
    Peak.DEADLINE: EDQEDDerivation,
}


@lru_cache(maxsize=256)
@keeps_precision
def derived(scaling: Regime | Scaling, law: Patience, order: int) -> Derivation:
    """Raises `AssumptionError` at once for a law that cannot be expanded under the scaling."""
    if scaling == UNIVERSAL:
        return UniversalDerivation(scaling, law, order)
    if isinstance(scaling, Regime) and R not in law.parameters:
        return _WITH_RULES.get(scaling.peak, Derivation)(scaling, law, order)
    if isinstance(scaling, Regime) and scaling.is_critical:
        raise AssumptionError(
            "a law that changes with R has no critical scaling", "state n in derive.expand"
        )
    return Derivation(scaling, law, order)
