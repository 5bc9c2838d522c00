"""Pickle an object as it was made, without what it has computed and kept since."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, TypeVar

import sympy
from sympy import Basic

Kind = TypeVar("Kind")

# sympy builds each node anew on loading, and would merge branches and turn conditions round.
_KEPT_AS_WRITTEN = (sympy.Piecewise, sympy.Rel, sympy.Min, sympy.Max)


class _Node:
    """Stands for a sympy node that is, or holds, one of those to be kept as written."""

    def __init__(self, kind: type, parts: tuple["Basic | _Node", ...]) -> None:
        self.kind, self.parts = kind, parts


class PicklesWithoutCaches:
    """Leaves out the values of cached properties: compiled code does not pickle."""

    def __getstate__(self) -> dict[str, object]:
        @cache
        def packed(node: Basic) -> Basic | _Node:
            parts = tuple(map(packed, node.args))
            if isinstance(node, _KEPT_AS_WRITTEN) or any(isinstance(p, _Node) for p in parts):
                return _Node(node.func, parts)
            return node

        return {
            name: _mapped(packed, Basic, value)
            for name, value in vars(self).copy().items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def __setstate__(self, state: dict[str, object]) -> None:
        @cache
        def built(node: _Node) -> Basic:
            options = {"evaluate": False} if issubclass(node.kind, _KEPT_AS_WRITTEN) else {}
            return node.kind(*_mapped(built, _Node, node.parts), **options)

        vars(self).update(_mapped(built, _Node, state))


def _mapped(change: Callable[[Kind], object], kind: type[Kind], value: object) -> Any:
    """Change each value of one kind, inside plain tuples and dictionaries too."""
    if type(value) is tuple:
        return tuple(_mapped(change, kind, entry) for entry in value)
    if type(value) is dict:
        return {key: _mapped(change, kind, entry) for key, entry in value.copy().items()}
    return change(value) if isinstance(value, kind) else value
