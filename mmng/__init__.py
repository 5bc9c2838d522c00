"""The M/M/n+G toolkit under one name, and the ``mmng`` command.

Every public name of `derive` and `verify` is here too. They are imported on first use.
Both have a ``cheapest``: the one here is the exact one, and the rule is ``mmng.derive.cheapest``.

>>> import mmng
>>> mmng.optimal("uniform(0, 6)", arrival_rate=20, service_rate=1/3, abandon=0.02).servers
64
"""

from importlib import import_module as _import
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_PACKAGES = ("verify", "derive")

if TYPE_CHECKING:
    from verify import *  # noqa: F403, I001
    from derive import *  # type: ignore[assignment]  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__":
            return list(dict.fromkeys(n for package in _PACKAGES for n in _import(package).__all__))
        if name in _PACKAGES:
            return _import(name)
        # `from mmng import cli` asks here first, and must not wait for sympy.
        for package in () if name.startswith("_") or name == "cli" else map(_import, _PACKAGES):
            if name in package.__all__:
                return getattr(package, name)
        raise AttributeError(f"module 'mmng' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({"__version__", *_PACKAGES, *__getattr__("__all__")})
