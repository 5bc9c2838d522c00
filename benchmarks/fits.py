"""Fits against lifelines, their coverage, arrays of parameters, and large files."""

import contextlib
import csv
import io
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lifelines
import numpy as np

import derive
import verify
from benchmarks.timing import best_times, report
from mmng.cli import main as command
from tests.simulated_logs import censored

WEIBULL = "weibull(shape=k, scale=s)"
TRUTHS: dict[str, tuple[dict[str, float], Callable[..., Any]]] = {
    "exponential": ({"mean": 3}, lambda r, n: r.exponential(3, n)),
    "weibull": ({"scale": 3, "shape": 0.7}, lambda r, n: 3 * r.weibull(0.7, n)),
    "lognormal": ({"log_mean": 1, "log_sd": 1.5}, lambda r, n: r.lognormal(1, 1.5, n)),
    "balking": (
        {"mean": 3, "probability": 0.1},
        lambda r, n: r.exponential(3, n) * (r.random(n) > 0.1),
    ),
    "hyperexponential": (
        {"mean1": 0.3, "mean2": 6, "weight": 0.3},
        lambda r, n: r.exponential(np.where(r.random(n) < 0.3, 0.3, 6)),
    ),
}


def coverage() -> None:
    print("Coverage of 95% intervals, on 200 logs of 2,000 waits in whole seconds")
    for family, (truth, draw) in TRUTHS.items():
        fits = [derive.fit(*censored(seed, draw, step=1 / 60), family) for seed in range(200)]
        shares = {
            name: np.mean([f.intervals[name][0] < value < f.intervals[name][1] for f in fits])
            for name, value in truth.items()
        }
        print(f"  {family}: {', '.join(f'{name} {share:.1%}' for name, share in shares.items())}")


def speed() -> None:
    print("Fits and families")
    waits, left = censored(0, TRUTHS["weibull"][1], 100_000)
    ours, theirs = best_times(
        lambda: derive.fit(waits, left, "weibull"),
        lambda: lifelines.WeibullFitter().fit(waits, left),
        rounds=3,
    )
    report("a Weibull fit of 100,000 waits, against lifelines", ours / theirs, most=1)
    queue, random = (
        {"arrival_rate": 20, "service_rate": 1 / 3, "servers": 62},
        np.random.default_rng(0),
    )
    together, singly = best_times(
        lambda: verify.exact_array(
            WEIBULL, **queue, parameters={"k": random.uniform(0.5, 3, 10_000), "s": 3}
        ),
        lambda: [
            verify.exact_array(f"weibull({k}, 3)", **queue) for k in random.uniform(0.5, 3, 20)
        ],
        rounds=3,
    )
    report("laws a second by parameters, against one by one", 500 * singly / together, least=50)


def planned(*arguments: object) -> None:
    quiet = io.StringIO()
    with contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
        try:
            command(["plan", *map(str, arguments), "--abandon", "2%"])
        except SystemExit as stop:
            assert not stop.code, quiet.getvalue()


def files(folder: Path) -> None:
    print("Files")
    random, count, start = np.random.default_rng(0), 10**6, np.datetime64("2025-01-01T00:00:00")
    waits, left = censored(0, TRUTHS["weibull"][1], count, 0.5)
    times = start + np.sort(random.integers(0, 90 * 86_400, count))
    rows = zip(
        times, np.round(60 * waits), left, np.ceil(random.exponential(200, count)), strict=True
    )
    log = folder / "log.csv"
    log.write_text(
        "time,wait_s,abandoned,handling_s\n"
        + "".join(f"{t},{w:.0f},{a:d},{h * (not a):.0f}\n" for t, w, a, h in rows)
    )
    whole, split = best_times(
        lambda: planned(log, "--interval", "30min"),
        lambda: sum(map(len, csv.reader(log.read_text().splitlines()))),
        rounds=1,
    )
    report(
        "a million calls fitted and planned, against csv.reader",
        whole / split,
        most=60,
        detail=f"{whole:.0f} s",
    )
    for size in (17_520, 60_000):
        steps = np.arange(size)
        calls = random.poisson(40 + 600 * np.sin(np.pi * steps / 48) ** 2)
        lines = zip(start + 1800 * steps, calls, random.integers(240, 360, size), strict=True)
        text = "time,calls,aht_s\n" + "".join(f"{t},{n},{h}\n" for t, n, h in lines)
        (folder / f"{size}.csv").write_text(text)
    year, most = best_times(
        lambda: planned(folder / "17520.csv", "--patience", "erlang_a(mean=6)"),
        lambda: planned(folder / "60000.csv", "--patience", "erlang_a(mean=6)"),
        rounds=1,
    )
    report(
        "a table of 60,000 intervals, against 17,520", most / year, most=4, detail=f"{most:.0f} s"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    coverage()
    speed()
    with tempfile.TemporaryDirectory() as scratch:
        files(Path(scratch))
