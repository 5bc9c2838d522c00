"""Find the header row, and which column holds what."""

import re
from dataclasses import dataclass
from pathlib import Path

from derive import InputError
from derive._core import brief, suggestion
from mmng._tables.files import Grid, grids
from mmng._units import MINUTES

_NAMES = {
    "time": "time, interval, start, start time, time start, interval start, interval time, "
    "time interval, datetime, date time, timestamp, time stamp, period, period start, hour, half "
    "hour, slot, time slot, time of day, from, zeit, uhrzeit, heure, hora",
    "date": "date, day, weekday, datum, fecha",
    "calls": "calls, call, offered, calls offered, offered calls, volume, call volume, arrivals, "
    "contacts, contacts offered, count, call count, incoming, incoming calls, inbound calls, "
    "received, calls received, forecast, forecast calls, demand, nco, anrufe, appels, llamadas",
    "handling": "aht, handling, handling time, handle time, service time, call duration, duration, "
    "bearbeitungszeit",
    "cost": "cost, costs, wage, agent cost, cost per agent, unit cost, staffing cost, hourly cost, "
    "cost per, cost per interval, cost per agent interval, cost per agent hour, kosten",
}
_KNOWN = {
    name.replace(" ", ""): role for role, names in _NAMES.items() for name in names.split(", ")
}
_FILLERS = {
    "average",
    "avg",
    "mean",
    "total",
    "number",
    "num",
    "no",
    "n",
    "of",
    "in",
    "hh",
    "mm",
    "ss",
    "usd",
    "eur",
    "gbp",
}
_HEADER_ROWS = 50


@dataclass(frozen=True)
class Layout:
    """``places`` gives the column of each role found; ``rows`` are those below the header."""

    path: Path
    grid: Grid
    header: list[str]
    places: dict[str, int]
    rows: list[tuple[int, list[str]]]

    def cell(self, cells: list[str], role: str) -> str:
        place = self.places.get(role, len(cells))
        return cells[place] if place < len(cells) else ""

    def name(self, role: str) -> str:
        return self.header[self.places[role]]

    def fault(self, row: int, role: str, problem: str, remedy: str = "") -> InputError:
        return InputError(
            f"{self.path}, row {row}, column {brief(self.name(role))}: {problem}", remedy
        )


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _role(name: str) -> str | None:
    parts = words(name)
    bare = "".join(word for word in parts if word not in _FILLERS)
    if "%" in name or "".join(parts) in _KNOWN or bare in _KNOWN:
        return None if "%" in name else _KNOWN.get("".join(parts)) or _KNOWN[bare]
    # A unit may follow, but not after the calls: "calls per hour" are not an interval's calls.
    role = _KNOWN.get(
        "".join(word for word in parts if word not in _FILLERS and word not in MINUTES)
    )
    return role if role != "calls" else None


def _places(cells: list[str], chosen: dict[str, str]) -> dict[str, list[int]]:
    found = {
        role: [i for i, cell in enumerate(cells) if cell.casefold() == name.strip().casefold()]
        for role, name in chosen.items()
    }
    taken = {place for places in found.values() for place in places}
    for place, cell in enumerate(cells):
        role = _role(cell)
        if role and role not in chosen and place not in taken:
            found.setdefault(role, []).append(place)
    return {role: places for role, places in found.items() if places}


def find_layout(path: Path, sheet: str | None, chosen: dict[str, str], *, timed: bool) -> Layout:
    """``chosen`` maps a role to the name that the user gave for its column."""
    headers, widest = [], [""]
    for grid in grids(path, sheet):
        rows = [
            (_places(cells, chosen), index)
            for index, (_, cells) in enumerate(grid.rows[:_HEADER_ROWS])
        ]
        widest = max(
            [widest, *(cells for _, cells in grid.rows[:_HEADER_ROWS])],
            key=lambda cells: sum(map(bool, cells)),
        )
        places, index = max(
            rows, key=lambda row: ("calls" in row[0], len(row[0]), -row[1]), default=({}, 0)
        )
        if "calls" in places:
            headers.append((places, index, grid))
    if not headers:
        raise _missing(path, "calls", chosen, widest)
    if len(headers) > 1 and headers[0][2].sheet:
        raise InputError(
            f"{path} has calls on the sheets {', '.join(grid.sheet for _, _, grid in headers)}",
            "choose one with --sheet",
        )
    places, index, grid = max(headers, key=lambda header: len(header[0]))
    number, header = grid.rows[index]
    if "time" not in places and "date" in places and "time" not in chosen:
        places["time"] = places.pop("date")
    for role in (*chosen, *["time"] * timed):
        if role not in places:
            raise _missing(path, role, chosen, header)
    for role, found in places.items():
        if len(found) > 1 and role != "date":
            names = " and ".join(brief(header[place]) for place in found)
            raise InputError(
                f"{path}, row {number}: the columns {names} could both be the {role}",
                f"choose with --{role}-column",
            )
    return Layout(
        path,
        grid,
        header,
        {role: found[0] for role, found in places.items()},
        grid.rows[index + 1 :],
    )


def _missing(path: Path, role: str, chosen: dict[str, str], header: list[str]) -> InputError:
    if not any(header):
        return InputError(f"{path} is empty")
    seen = brief(", ".join(filter(None, header)))
    if role in chosen:
        return InputError(
            f"{path} has no column {brief(chosen[role])}{suggestion(chosen[role], header)}",
            f"it has {seen}",
        )
    return InputError(
        f"{path} has no column of {role} among {seen}",
        f"name it with --{role}-column" + ", or give --interval" * (role == "time"),
    )
