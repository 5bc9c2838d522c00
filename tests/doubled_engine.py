"""Run as a module: ``mmng paper --json`` with every coefficient of the engine doubled.

It takes a process of its own, since the wrong series would stay in every cache.
"""

from derive._asymptotics.engine import laplace
from derive._asymptotics.engine.terms import plus
from derive._asymptotics.working.means import Means
from mmng.cli import main

if __name__ == "__main__":
    true = laplace.Quotient
    laplace.Quotient = lambda powers, coefficients, *rest: true(
        powers, tuple(2 * coefficient for coefficient in coefficients), *rest
    )
    # The means that are finite sums come from the balance of flows, and not from the quotient.
    finite = Means._finite_mean
    Means._finite_mean = lambda *found: (mean := finite(*found)) and plus(mean, mean)
    main(["paper", "--json"])
