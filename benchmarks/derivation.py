"""The time to derive each law of the gallery, beside plain sympy on the same law.

Each time is taken in a new process, after its imports, so that no cache helps.
"""

import multiprocessing
import time
from collections.abc import Callable
from typing import Any

import sympy
import sympy.stats

import derive
from derive.symbols import gamma, x
from tests.gallery import GALLERY

PATIENCE = 10


def ours(text: str) -> tuple[float, str]:
    """The law's closed forms, gamma*, delta*, and the three regimes at order 2."""
    start = time.perf_counter()
    derive.export(text, "json", order=2)
    return time.perf_counter() - start, ""


def integrate(text: str) -> tuple[float, str]:
    u = sympy.Symbol("u", positive=True)
    survival, start = _plain(derive.patience(text).survival).subs(x, u), time.perf_counter()
    found = sympy.integrate(survival, (u, 0, sympy.Symbol("y", positive=True)))
    return time.perf_counter() - start, "unevaluated" * found.has(sympy.Integral)


def quantile(text: str) -> tuple[float, str]:
    law = derive.patience(text)
    if law.atoms or law.never_leave:
        return 0, "has no density"
    u = sympy.Symbol("u", real=True)
    variable, start = (
        sympy.stats.ContinuousRV(u, _plain(law.density).subs(x, u), sympy.Interval(0, sympy.oo)),
        time.perf_counter(),
    )
    found = sympy.stats.quantile(variable)(gamma)
    return time.perf_counter() - start, "a set" * (
        not isinstance(found, sympy.Expr) or found.has(sympy.ConditionSet)
    )


def _plain(expression: Any) -> Any:
    """In sympy's own functions and numbers."""
    return expression.rewrite(sympy.erfc).replace(
        lambda node: type(node).__name__ == "Opaque", lambda node: node.args[0]
    )


def cell(work: Callable[[str], tuple[float, str]], text: str) -> str:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(_loaded)
        try:
            seconds, flaw = pool.apply_async(work, (text,)).get(PATIENCE)
        except multiprocessing.TimeoutError:
            return f"over {PATIENCE} s"
        except Exception as failure:  # sympy gives up in many ways
            return type(failure).__name__
    return f"{seconds:.2f} s {flaw}" if seconds else flaw


def _loaded() -> None:
    """Unpickling this function makes the process import everything."""


def main() -> None:
    print(f"Derivation\n  {'law':<52}{'mmng':<10}{'sympy integrate':<22}sympy quantile")
    for text in GALLERY:
        peers = f"{cell(integrate, text):<22}{cell(quantile, text)}"
        print(f"  {text[:50]:<52}{cell(ours, text):<10}{peers}", flush=True)


if __name__ == "__main__":
    main()
