"""Copied into an exported module in place of `Kernel`. It has no mpmath to turn to."""

import warnings
from typing import Any

import numpy as np


def _evaluate(given: dict[str, Any], formula: Any, names: list[str], tests: list[Any]) -> Any:
    """Check the arguments and assumptions, and evaluate. A formula gives (value, roundings)."""
    arrays = {
        name: np.asarray(value, dtype=float)
        for name, (value, _) in given.items()
        if value is not None
    }
    for name, array in arrays.items():
        kind = given[name][1]
        signed = {"positive": array > 0, "zero or positive": array >= 0}.get(kind, True)
        if not np.all(np.isfinite(array) & signed):
            raise ValueError(f"{name} must be finite and {kind}")
    with np.errstate(all="ignore"):
        for assumption, test, needs in tests:
            if arrays.keys() >= set(needs) and not np.all(
                test(*(arrays[name] for name in needs))[0] > 0
            ):
                raise ValueError(f"this formula needs {assumption}")
        value, roundings = formula(*(arrays[name] for name in names))
        if not np.all(1.1e-16 * roundings <= 1e-9 * np.abs(value)):
            warnings.warn(
                "some values have fewer than 9 digits in float64; use mmng's kernel", stacklevel=3
            )
    return (value + np.zeros(np.broadcast_shapes(*(array.shape for array in arrays.values()))))[()]
