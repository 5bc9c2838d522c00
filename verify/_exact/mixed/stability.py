"""A queue under an uncertain rate must be stable at every rate that the law allows."""

import numpy as np
from sympy import Expr

from derive._core import InputError, as_float
from derive._core.precise import compare, sign
from derive._model import Patience, RateLaw, highest_rates


def unstable_at_highest(staying: float, highest: float, capacity: float) -> InputError:
    return InputError(
        f"the queue is unstable: a share {staying:.6g} of callers never leave, and the arrival "
        f"rate reaches {highest:.6g}, so servers * service_rate must exceed "
        f"{highest * staying:.6g}, but it is {capacity:.6g}"
    )


def require_stable(law: Patience, rate: RateLaw, capacity: Expr) -> None:
    if sign(law.never_leave) == 1:
        staying = as_float(law.never_leave)
        highest_rates(np.array(rate, dtype=object), staying)
        if compare(capacity, rate.exact_highest * law.never_leave) != 1:
            raise unstable_at_highest(staying, rate.highest, as_float(capacity))
