"""Speed and memory as ratios, against the peers and against plain code."""

import itertools
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import mpmath
import numpy as np
from line_solver.api.qsys import qsys_erlanga, qsys_mgisrgi_whitt
from most_queue.theory.impatience.mmn import MMnImpatienceCalc
from scipy import special

import derive
import verify
from benchmarks.timing import best_times, report
from tests.gallery import HYPEREXPONENTIAL

EXPONENTIAL, MU = "exponential(mean=3)", 1 / 3


def cases(load: float, count: int) -> dict[str, Any]:
    """Loads within a tenth of ``load``, staffed from 3 standard deviations under to 2 over."""
    rng = np.random.default_rng(0)
    loads = load * rng.uniform(0.9, 1.1, count)
    return {
        "arrival_rate": loads * MU,
        "service_rate": MU,
        "servers": np.round(loads + rng.uniform(-3, 2, count) * np.sqrt(loads)),
    }


def array_work(law: str, load: float, count: int = 100_000) -> Callable[[], Any]:
    return partial(verify.exact_array, law, **cases(load, count))


def against_line_solver() -> None:
    def hazard(t: float) -> float:
        return float((np.exp(-0.8 * t) + 0.2) / (np.exp(-0.8 * t) + 1))

    few = cases(1200, 20)
    pairs = list(zip(few["arrival_rate"], few["servers"].astype(int), strict=True))
    peers = {
        EXPONENTIAL: lambda: [qsys_erlanga(rate, MU, 1 / 3, n) for rate, n in pairs],
        HYPEREXPONENTIAL: lambda: [
            qsys_mgisrgi_whitt(rate, MU, n, np.inf, hazard) for rate, n in pairs
        ],
    }
    for law, peer in peers.items():
        theirs, ours = best_times(peer, array_work(law, 1200), rounds=20)
        theirs, ours = theirs / len(pairs), ours / 100_000
        report(
            f"exact_array over line-solver, {law.partition('(')[0]}",
            theirs / ours,
            least=5000,
            detail=f"{ours * 1e6:.2f} us against {theirs * 1e3:.1f} ms",
        )


def scalar_calls() -> None:
    ours = partial(verify.exact_array, EXPONENTIAL, service_rate=MU)

    def most_queue() -> float:
        queue = MMnImpatienceCalc(62, 1 / 3)
        queue.set_sources(20)
        queue.set_servers(MU)
        return float(queue.get_abandonment_probability())

    theirs, time = best_times(most_queue, partial(ours, arrival_rate=20, servers=62), calls=500)
    report(
        "one Erlang-A call over most-queue, R = 60",
        theirs / time,
        least=1,
        detail=f"{time * 1e6:.0f} us",
    )
    theirs, time = best_times(
        partial(qsys_erlanga, 400, MU, 1 / 3, 1190),
        partial(ours, arrival_rate=400, servers=1190),
        calls=20,
    )
    report("one Erlang-A call over line-solver, R = 1,200", theirs / time, least=50)


def scaling() -> None:
    law = HYPEREXPONENTIAL
    large, small = best_times(array_work(law, 1e6), array_work(law, 100))
    report("cost at R = 1e6 over R = 100", large / small, most=2)
    many, few = best_times(array_work(law, 1200, 10**6), array_work(law, 1200), rounds=5)
    report("time for 1e6 cases over 1e5", many / few, most=11)
    script = (
        "import numpy, verify; n = numpy.linspace(1100, 1300, 10**6);"
        f"verify.exact_array({law!r}, arrival_rate=400, service_rate=1/3, servers=n, deadline=1/3);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    if sys.platform == "linux":
        kilobytes = subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout
        report("peak memory of the process for 1e6 cases, in MB", int(kilobytes) / 1000, most=400)
    queues = cases(1200, 100_000)
    queues.pop("servers")
    for target in ({"abandon": 0.02}, {"wait": 1 / 3}, {"tail": 0.2, "deadline": 1 / 3}):
        search = partial(verify.optimal, law, **queues, **target)
        at_optimum = {**queues, "servers": search().servers, "deadline": target.get("deadline")}
        searched, once = best_times(
            search, partial(verify.exact_array, law, **at_optimum), rounds=5
        )
        report(f"optimal over exact_array, {next(iter(target))} target", searched / once, most=10)


def kernel() -> None:
    def by_hand(load: Any, grade: Any, density: float = 0.6) -> Any:
        scaled = grade * np.sqrt(MU / density)
        waiting = np.sqrt(2 / np.pi) / special.erfcx(scaled / np.sqrt(2))
        idle = np.sqrt(2 / np.pi) / special.erfcx(-grade / np.sqrt(2))
        return (
            np.sqrt(density)
            * (waiting - scaled)
            / (1 + np.sqrt(density / MU) * waiting / idle)
            / np.sqrt(load * MU)
        )

    rng = np.random.default_rng(0)
    load, grade = rng.uniform(50, 5000, 10**6), rng.uniform(-3, 3, 10**6)
    generated = derive.qed(HYPEREXPONENTIAL)["abandon"].kernel()
    np.testing.assert_allclose(
        generated(R=load, mu=MU, beta=grade), by_hand(load, grade), rtol=1e-12
    )
    ours, theirs = best_times(
        lambda: generated(R=load, mu=MU, beta=grade), lambda: by_hand(load, grade)
    )
    report("order-1 QED kernel over the formula by hand", ours / theirs, most=1.2)


def by_quad(servers: int) -> list[Any]:
    """One ``mpmath.quad`` for each of the five measures, split at the peak."""
    mp = mpmath.mp
    rate, mu, deadline = mp.mpf(400), mp.mpf(1) / 3, mp.mpf(1) / 3

    def survival(v: Any) -> Any:
        return (mp.exp(-v) + mp.exp(-v / 5)) / 2

    def area(v: Any) -> Any:
        return 3 - (mp.exp(-v) + 5 * mp.exp(-v / 5)) / 2

    peak = mp.findroot(lambda v: rate * survival(v) - servers * mu, 0.1)
    top = rate * area(peak) - servers * mu * peak

    def integral(weight: Any, *edges: Any) -> Any:
        return mp.quad(lambda v: weight(v) * mp.exp(rate * area(v) - servers * mu * v - top), edges)

    idle = mp.exp(rate / mu - top) * (rate / mu) ** -servers * mp.gammainc(servers, rate / mu) / mu
    waiting = integral(lambda v: 1, 0, peak, mp.inf)
    parts = [
        waiting,
        integral(lambda v: 1 - survival(v), 0, peak, mp.inf),
        integral(area, 0, peak, mp.inf),
        survival(deadline) * integral(lambda v: 1, deadline, mp.inf),
        idle + integral(survival, 0, peak, deadline),
    ]
    return [part / (idle + waiting) for part in parts]


def precise() -> None:
    counts = itertools.cycle(range(1050, 1100, 5))

    def ours(servers: int) -> verify.Measures:
        return verify.exact(
            HYPEREXPONENTIAL, arrival_rate=400, service_rate="1/3", servers=servers, deadline="1/3"
        )

    # The least working precision at which quad gives 30 digits.
    with mpmath.workdps(32):
        pairs = zip(by_quad(1080), ours(1080).table.rows, strict=False)
        if not all(abs(plain / value - 1) < 1e-30 for plain, (_, value) in pairs):
            raise ArithmeticError("the two methods disagree")
        theirs, time = best_times(
            lambda: by_quad(next(counts)), lambda: ours(next(counts)), calls=10
        )
    report(
        "verify.exact at 30 digits over one quad a measure",
        theirs / time,
        least=5,
        detail=f"{time * 1e3:.0f} ms against {theirs * 1e3:.0f} ms",
    )


def any_measure() -> None:
    queues = cases(1200, 2000)
    found = verify.exact_array(HYPEREXPONENTIAL, **queues)
    # The arrival rate is new each time, since values in mpmath are kept.
    rates = itertools.count()

    def in_mpmath(text: str) -> Any:
        queue = {"arrival_rate": 400 + next(rates) / 1000, "service_rate": MU, "servers": 1180}
        return verify.exact(HYPEREXPONENTIAL, **queue, digits=10)[text]

    for text in ("E[W | abandon]", "Var[W]", "P[Q > 30]", "Quantile[W, 0.9]"):
        theirs, ours = best_times(
            partial(in_mpmath, text), partial(found.__getitem__, text), rounds=3
        )
        report(
            f"{text} in float64 over mpmath at 10 digits",
            theirs / ours * 2000,
            least=50,
            detail=f"{ours / 2000 * 1e6:.0f} us against {theirs * 1e3:.0f} ms",
        )


def main() -> None:
    print("Speed and memory")
    for part in (against_line_solver, scalar_calls, scaling, kernel, precise, any_measure):
        part()


if __name__ == "__main__":
    main()
