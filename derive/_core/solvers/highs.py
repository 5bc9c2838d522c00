"""Run HiGHS within one allowance of time, and keep its debugging lines off standard output."""

import ctypes
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from derive._core.threads import Shared
from derive._core.types import Floats

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_SECONDS = 15.0
# A run leaves some time for the next, which may have to mend its plan.
_SHARE_OF_A_RUN, _SHORTEST_RUN = 0.75, 0.05
_DEBUGGING = re.compile(rb"HighsMipSolverData::\w+ tmpSolver\.run\(\);")
_EMPTY_LINE = re.compile(rb"(?<![^\n])\r?\n")


class Highs:
    """The solver for one plan: all its runs together get `_SECONDS`."""

    def __init__(self) -> None:
        self._seconds_left = _SECONDS

    def __call__(self, costs: Floats, gap: float, **problem: object) -> "OptimizeResult | None":
        """The result of ``scipy.optimize.milp``, or None once the time is spent."""
        from scipy.optimize import milp

        limit, start = _SHARE_OF_A_RUN * self._seconds_left, time.monotonic()
        if limit < _SHORTEST_RUN:
            return None
        with _FILTERED_OUTPUT:
            result = milp(costs, **problem, options={"mip_rel_gap": gap, "time_limit": limit})
        self._seconds_left -= time.monotonic() - start
        return result


@contextmanager
def _filtered_output() -> Iterator[None]:
    """HiGHS prints from C, whatever its options. All else that is written is passed on at once."""
    try:
        output = os.dup(1)
    except OSError:  # the process has no standard output
        yield
        return
    _flush_c_output()
    (source, sink), done = os.pipe(), threading.Event()
    relay = threading.Thread(target=_relay, args=(source, os.dup(output)), daemon=True)
    try:
        relay.start()
        os.dup2(sink, 1)
        threading.Thread(target=_keep_flushed, args=(done,), daemon=True).start()
        yield
    finally:
        done.set()
        _flush_c_output()
        os.dup2(output, 1)
        os.close(output)
        os.close(sink)
        # A child process that was started meanwhile holds the pipe, and is served until it ends.
        relay.join(1)


def _flush_c_output() -> None:
    with suppress(OSError, ValueError):
        if sys.platform == "win32":
            ctypes.CDLL("ucrtbase").fflush(None)
        else:
            c = ctypes.CDLL(None)
            c.fflush(
                ctypes.c_void_p.in_dll(c, "__stdoutp" if sys.platform == "darwin" else "stdout")
            )


def _keep_flushed(done: threading.Event) -> None:
    """A buffer that filled up would be written with its last line cut."""
    while not done.wait(0.05):
        _flush_c_output()


def _relay(source: int, output: int) -> None:
    with suppress(OSError), open(source, "rb", buffering=0) as pipe, open(output, "wb") as out:
        unended = 0  # C may write the end of a line apart from its text
        # More than a pipe holds, so that no write is cut in two.
        while written := pipe.read(1 << 21):
            for index, part in enumerate(_DEBUGGING.split(written)):
                unended += index > 0
                if unended:
                    part, ended = _EMPTY_LINE.subn(b"", part, unended)
                    unended -= ended
                out.write(part)
            out.flush()


_FILTERED_OUTPUT = Shared(_filtered_output)
