"""Pickle an object without what it has computed and kept: compiled code does not pickle."""

from functools import cached_property
from typing import Any


class PicklesWithoutCaches:
    """Leaves out the values of cached properties, which are computed again on demand."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).copy().items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
