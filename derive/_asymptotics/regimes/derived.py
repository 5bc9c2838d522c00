"""Which derivation serves a scaling."""

from functools import lru_cache

from derive._asymptotics.regimes.derivation import Derivation
from derive._asymptotics.regimes.ed import EDDerivation
from derive._asymptotics.regimes.ed_qed import EDQEDDerivation
from derive._asymptotics.regimes.qd import QDDerivation
from derive._asymptotics.regimes.qed import QEDDerivation
from derive._core.threads import keeps_precision
from derive._model.regimes import Peak, Regime
from derive.laws._patience import Patience

_BY_PEAK: dict[Peak, type[Derivation]] = {
    Peak.ORIGIN: QEDDerivation,
    Peak.QUANTILE: EDDerivation,
    Peak.DEADLINE: EDQEDDerivation,
    Peak.IDLE: QDDerivation,
}


@lru_cache(maxsize=256)
@keeps_precision
def derived(scaling: Regime, law: Patience, order: int) -> Derivation:
    """Raises `AssumptionError` at once for a law that the regime cannot expand."""
    return _BY_PEAK[scaling.peak](scaling, law, order)
