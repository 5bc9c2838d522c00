"""The toolkit as a guest in a process: its threads, its settings and its standard output."""

import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import scipy.optimize
from threadpoolctl import threadpool_info, threadpool_limits

import derive
import verify
from derive._core.expressions.budget import bounded
from derive._core.solvers import highs
from verify._exact.floats.blocks import BLOCK, in_blocks


def day_for_highs(seed=4, intervals=6):
    """Two targets bind. With these defaults, HiGHS prints a debugging line."""
    random = np.random.default_rng(seed)
    return verify.optimal_plan(
        "exponential(mean=3)",
        arrival_rates=random.uniform(5, 60, intervals).round(1),
        costs=random.uniform(1, 2, intervals).round(3),
        service_rate=1 / 3,
        abandon=0.03,
        delay=0.3,
    )


def overlapping(call, meanwhile=lambda: None):
    """Two threads enter ``call(inside)``, and the first to come is the first to go."""
    entered, released = ([threading.Event(), threading.Event()] for _ in range(2))
    with ThreadPoolExecutor(2) as pool:
        running = []
        try:
            for came, go in zip(entered, released, strict=True):
                running.append(pool.submit(call, lambda c=came, g=go: (c.set(), g.wait(60))))
                assert came.wait(60)
            meanwhile()
        finally:
            for go, future in zip(released, running, strict=False):
                go.set()
                future.result()


def test_a_search_ignores_its_own_warnings_and_no_others():
    def search(inside):
        assert bounded(lambda: (inside(), warnings.warn("its own", stacklevel=1))) is not None

    def warn():
        with pytest.raises(UserWarning):
            warnings.warn("the user's", stacklevel=1)

    warnings.simplefilter("error")
    before = list(warnings.filters)
    overlapping(search, warn)
    assert warnings.filters == before


def test_no_call_swaps_the_warning_filters(monkeypatch):
    day_for_highs()  # imports may do so
    swaps, enter = [], warnings.catch_warnings.__enter__
    monkeypatch.setattr(warnings.catch_warnings, "__enter__", lambda s: swaps.append(s) or enter(s))
    derive.export("hazard(1/7 + x/9)", "text")
    day_for_highs()
    assert swaps == []


@pytest.mark.parametrize(
    "call",
    [
        lambda law: repr(derive.ed(law)),
        lambda law: law._repr_latex_(),
        lambda law: derive.export(law, "json", regime="ed"),
    ],
)
def test_the_precision_of_mpmath_is_left_as_it_was(call, monkeypatch):
    """sympy raises it to sort the terms of a sum. Here two threads are held at that point."""
    law, raised, pauses = derive.patience("hazard(1 + x)"), mpmath.workprec, threading.local()
    call(law)

    @contextmanager
    def held(bits):
        with raised(bits):
            vars(pauses).pop("once", lambda: None)()
            yield

    def work(inside):
        pauses.once = inside
        call(law)

    monkeypatch.setattr("sympy.core.function.mpmath.workprec", held)
    with raised(100):
        overlapping(work)
        assert mpmath.mp.prec == 100


def test_a_precision_that_the_user_sets_meanwhile_stays():
    with mpmath.workprec(100):
        bounded(lambda: setattr(mpmath.mp, "prec", 200))
        assert mpmath.mp.prec == 200


def test_checks_in_threads_do_not_lower_the_precision_of_a_formula():
    changes = []

    def formula(R, mu, gamma):
        before = mpmath.mp.prec
        time.sleep(0.002)  # lets the other thread run
        changes.append(mpmath.mp.prec - before)
        return 6 * gamma - 3 * gamma**2 - 1 / (2 * mu * R)

    def verdict(_):
        return verify.rate("uniform(0, 6)", "ed", "wait", formula=formula, remainder=-2).verdict

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(verdict, range(2))) == ["confirmed"] * 2
    assert set(changes) == {0}


def test_blas_gets_its_threads_back():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info()]

    with threadpool_limits(2):
        before = counts()
        overlapping(lambda inside: in_blocks(lambda block: inside(), BLOCK + 1))
        assert counts() == before


def test_highs_is_silent_and_other_output_passes(capfd, monkeypatch):
    solve, runs = scipy.optimize.milp, []

    def noisy(*arguments, **options):
        runs.append(threading.Thread(target=os.write, args=(1, b"from a thread\n")))
        runs[-1].start()
        runs[-1].join()
        return solve(*arguments, **options)

    monkeypatch.setattr(scipy.optimize, "milp", noisy)
    day_for_highs()
    assert runs
    assert capfd.readouterr().out == "from a thread\n" * len(runs)


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_highs_leaves_nothing_in_the_buffer_of_c(unbuffered):
    script = "from tests.test_process import *; print('before'); day_for_highs(); print('after')"
    output = subprocess.check_output(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parent.parent,
        env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
    )
    assert output.split() == [b"before", b"after"]


def test_overlapping_runs_of_highs_give_standard_output_back(capfd, monkeypatch):
    monkeypatch.setattr(scipy.optimize, "milp", lambda inside, options: inside())
    before = os.fstat(1).st_ino
    line = b"one HighsMipSolverData::step tmpSolver.run();\ntwo"
    overlapping(lambda inside: highs.Highs()(inside, 0), lambda: os.write(1, line))
    assert os.fstat(1).st_ino == before
    assert capfd.readouterr().out == "one two"


def test_highs_needs_no_standard_output(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    kept = os.dup(1)
    os.close(1)
    try:
        gap = day_for_highs().gap
    finally:
        os.dup2(kept, 1)
        os.close(kept)
    assert gap == 0


def test_the_time_limit_is_for_all_runs_together(monkeypatch):
    solve, limits = scipy.optimize.milp, []

    def taking_all_its_time(*arguments, **options):
        limits.append(options["options"]["time_limit"])
        return solve(*arguments, **options)

    monkeypatch.setattr(scipy.optimize, "milp", taking_all_its_time)
    monkeypatch.setattr(highs, "time", SimpleNamespace(monotonic=lambda: sum(limits)))
    day_for_highs(1, 12)
    assert len(limits) > 1
    assert sum(limits) <= 15


def test_a_plan_without_time_for_highs_is_feasible_and_claims_no_proof(monkeypatch):
    best = day_for_highs()
    monkeypatch.setattr(highs, "_SECONDS", 0)
    plan = day_for_highs()
    assert plan.overall["abandon"] <= 0.03
    assert plan.overall["delay"] <= 0.3
    assert plan.lower_bound <= best.cost < plan.cost
