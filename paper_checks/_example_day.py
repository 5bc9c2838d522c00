"""A made-up day, in the shape of the one in Example 2.1."""

import csv
from pathlib import Path

EXAMPLE_DAY = Path(__file__).with_name("made_up_day.csv")
EXAMPLE_LOG = Path(__file__).with_name("simulated_calls.csv")
"""Three simulated days, one row a call. Patience is ``weibull(shape=0.8, scale=6)`` in minutes."""


def example_day() -> dict[str, float]:
    """The made-up day's arrival rates.

    Returns
    -------
    dict of float
        Calls a minute, by the hour at which they start.

    Examples
    --------
    >>> len(example_day())
    24
    """
    _title, *table = EXAMPLE_DAY.read_text(encoding="utf-8").splitlines()
    return {row["time"]: int(row["calls"]) / 60 for row in csv.DictReader(table)}
