"""Run a sympy search for a bounded number of steps.

Steps are Python calls, counted by a trace function of the calling thread. Unlike an alarm signal
or a child process, that works in any thread, in a notebook and on Windows.
"""

import inspect
import sys
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

from derive._core.threads import keeps_precision, without_warnings

Result = TypeVar("Result")

CALLS = 400_000


class _Spent(BaseException):
    """Not an ``Exception``, so that sympy's own handlers let it pass."""


@keeps_precision
def bounded(search: Callable[[], Result], calls: int = CALLS) -> Result | None:
    """Return what ``search`` finds, or None if it fails or takes more than ``calls`` calls."""
    remaining = calls
    outermost = sys._getframe()

    def count(frame: FrameType, event: str, argument: object) -> None:
        nonlocal remaining
        remaining -= 1
        if remaining < 0:
            if _safe_to_leave(frame, outermost):
                raise _Spent
            remaining = 50

    previous = sys.gettrace()
    try:
        with without_warnings():
            sys.settrace(count)
            try:
                return search()
            finally:
                sys.settrace(previous)
    except (_Spent, Exception):  # sympy reports "no answer" through errors of every kind
        return None


def _safe_to_leave(frame: FrameType, outermost: FrameType) -> bool:
    """Python swallows an error in a closing generator, and sympy's lazy tables must be finished."""
    if frame.f_code.co_flags & inspect.CO_GENERATOR:
        return False
    module = frame.f_globals.get("__name__", "")
    if not module.startswith("sympy.") or module == "sympy.core.parameters":
        return False
    caller: FrameType | None = frame
    while caller is not None and caller is not outermost:
        if caller.f_code.co_name in ("<module>", "_create_lookup_table", "__exit__", "__del__"):
            return False
        caller = caller.f_back
    return True
