"""Look into a user's function as it runs: what it costs, and which floats it mixes into mpmath."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

from mpmath import libmp

_KNOW_THEIR_ERRORS = ("derive", "verify", "sympy")


@dataclass
class Watch:
    calls: int = 0
    """Of Python functions. Unlike a time, this is the same on every machine."""
    largest_float: float = 0
    """Of the rounded floats that became mpmath numbers, such as the 1/3 of ``x*(1/3)``."""

    def __call__(self, frame: FrameType, event: str, argument: object) -> None:
        self.calls += 1
        if frame.f_code is libmp.from_float.__code__ and _is_the_users(frame):
            size = abs(float(frame.f_locals["x"]))
            if size * 2**20 % 1:
                self.largest_float = max(self.largest_float, size)


def _is_the_users(frame: FrameType) -> bool:
    caller = frame.f_back
    while caller is not None and _package(caller) == "mpmath":
        caller = caller.f_back
    return caller is not None and _package(caller) not in _KNOW_THEIR_ERRORS


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]


@contextmanager
def watched() -> Iterator[Watch]:
    watch, previous = Watch(), sys.gettrace()
    sys.settrace(watch)
    try:
        yield watch
    finally:
        sys.settrace(previous)
