"""Settings that belong to the whole process, changed so that threads cannot leave them changed."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ContextDecorator, ExitStack, contextmanager, suppress
from typing import Any

import mpmath

_EVERYTHING, _NOTHING = re.compile("").match, re.compile("(?!)").match


class Shared:
    """A context that the first thread to come enters, and the last to go leaves."""

    def __init__(self, context: Callable[[], AbstractContextManager[object]]) -> None:
        self._context, self._entered = context, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._entered.enter_context(self._context())
            self._users += 1

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._entered.close()


class _PrecisionKeeper(ContextDecorator):
    """Puts ``mp.prec`` back after calls that overlapped.

    sympy raises it for a moment, even to print a sum, and then restores what it found. In two
    threads at once, that may be the other's raised value.
    """

    def __init__(self) -> None:
        self._lock, self._found, self._overlapped = threading.RLock(), mpmath.mp.prec, False
        self._callers: list[int] = []  # the thread of each call under way

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._found, self._overlapped = mpmath.mp.prec, False
            self._callers.append(threading.get_ident())
            self._overlapped |= self._callers[0] != self._callers[-1]

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._callers.remove(threading.get_ident())
            if self._overlapped and not self._callers:
                mpmath.mp.prec = self._found


keeps_precision = _PrecisionKeeper()


class _InOneThread(threading.local):
    """Takes the place of a filter's pattern. Only the thread that sets ``match`` has a match."""

    match: Callable[[str], re.Match[str] | None] = _NOTHING


@contextmanager
def without_warnings(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore this thread's warnings. ``catch_warnings`` would swap the filters of all threads."""
    pattern = _InOneThread()
    pattern.match = _EVERYTHING
    filters: Any = warnings.filters
    entry = ("ignore", pattern, category, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.match = _NOTHING  # another thread may have copied the list
        with suppress(ValueError):
            filters.remove(entry)
