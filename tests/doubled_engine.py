"""Run as a module: ``mmng paper --json`` with every coefficient of the engine doubled.

It takes a process of its own, since the wrong series would stay in every cache.
"""

from derive._asymptotics.engine import laplace
from mmng.cli import main

if __name__ == "__main__":
    true = laplace.Quotient
    laplace.Quotient = lambda powers, coefficients, *rest: true(
        powers, tuple(2 * coefficient for coefficient in coefficients), *rest
    )
    main(["paper", "--json"])
