"""Simulated logs of calls. ``python -m tests.simulated_logs`` writes the one that is shipped."""

import datetime
import heapq
import math
import random

import numpy as np

SHAPE, SCALE = 0.8, 6.0


def censored(seed, patience, count=2000, offered=2.0, step=0):
    """Waits and outcomes, for a function that draws so many patience times from a generator."""
    generator = np.random.default_rng(seed)
    own, offer = patience(generator, count), generator.exponential(offered, count)
    waits = np.minimum(own, offer)
    return (np.round(waits / step) * step if step else waits), own < offer


def example_text():
    """Three days of a queue with Weibull patience, a mean service of 3 min and 10 agents."""
    draw = random.Random(2008).random
    lines = [
        f"# Simulated calls, not real ones. Patience is Weibull, of shape {SHAPE} and scale 6 min.",
        "date,time,wait_s,outcome,handling_s",
    ]
    for day in range(3):
        date, now, free = datetime.date(2025, 3, 3 + day), 480.0, [0.0] * 10
        while (now := now - math.log(draw()) / 4.4) < 1080:
            if draw() * 4.4 > 1.4 + 3 * math.sin(math.pi * (now - 480) / 600) ** 2:
                continue
            offer, patience = max(free[0] - now, 0), SCALE * (-math.log(draw())) ** (1 / SHAPE)
            service = -3 * math.log(draw())
            if offer <= patience:
                heapq.heapreplace(free, now + offer + service)
            end = f"answered,{math.ceil(60 * service)}" if offer <= patience else "abandoned,"
            clock = datetime.timedelta(seconds=int(60 * now))
            lines.append(f"{date},{clock},{round(60 * min(offer, patience))},{end}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    import paper_checks

    paper_checks.EXAMPLE_LOG.write_text(example_text())
