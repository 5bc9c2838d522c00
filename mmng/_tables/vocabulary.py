"""The words by which files name their columns, their days, their totals and a call's outcome."""

import re
import tomllib
import unicodedata
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from mmng._units import MINUTES

_WORDS = tomllib.loads(Path(__file__).with_name("words.toml").read_text(encoding="utf-8"))


def _split(listed: str) -> list[str]:
    return [name.strip() for name in listed.split(",")]


_EASTERN_WEEKDAY = re.compile(
    r"[月火水木金土日](曜日?)?|(星期|[周週])[一二三四五六日天]|"
    r"[월화수목금토일](요일)?|יום [א-ו]['׳]?"
)
TOTAL = re.compile(
    r"^\W*all\b|\b((sub-?)?total(s|e|es)?|totaal|sum|suma|summa|(zwischen)?summe|gesamt\w*|overall|"
    r"average|avg|mean|summary|razem|celkem|összesen|toplam|итого|всего|סה\W?כ)\b|[合小総总總][計计]|합계",
    re.IGNORECASE,
)
MEANS = {"average", "avg", "mean", "aht", "att", "tma", "tmo", "dmt", "per"}
SUMS = {"total", "sum", "tot", "summe", "gesamt"}
SERIAL = {"no", "nr", "number", "num", "id"}
_FILLERS = {*_split("average, avg, mean, n, of, in, at, hh, mm, ss, no, number, num"), *SUMS}
_FILLERS |= {"usd", "eur", "gbp", "utc", "gmt", "local"}
UNITS = MINUTES | {
    name: MINUTES[unit] for unit, names in _WORDS["units"].items() for name in _split(names)
}
ALPHABETS = {page: [*map(set, _split(each))] for page, each in _WORDS["alphabets"].items()}


def words(name: str) -> list[str]:
    """In lower case, with ``CamelCase`` taken apart."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


def _key(parts: list[str]) -> str:
    """Without spaces or accents."""
    letters = unicodedata.normalize("NFD", "".join(parts))
    return "".join(c for c in letters if not unicodedata.combining(c))


def _index(groups: dict[str, str]) -> dict[str, str]:
    return {_key(words(name)): kind for kind, names in groups.items() for name in _split(names)}


_ROLE_OF, _OUTCOME_OF = _index(_WORDS["roles"]), _index(_WORDS["outcomes"])
_DAYS = {_key([day]) for day in _split(_WORDS["weekdays"])}
_LISTS = (*_WORDS["roles"].values(), *_WORDS["outcomes"].values(), _WORDS["weekdays"])
_SPELLED = {*(name for names in _LISTS for name in _split(names)), *UNITS}


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    parts = words(name)
    if "%" in name or len(name) > 100 or "cumulative" in parts:
        return None
    bare = [word for word in parts if word not in _FILLERS]
    plain = _ROLE_OF.get(_key(parts)) or _ROLE_OF.get(_key(bare))
    if plain:
        # The mean or the total of a time is no time of day, and that of a queue no name.
        return (
            None
            if plain in ("time", "end", "queue", "minute") and {*parts} & (MEANS | SUMS)
            else plain
        )
    # A unit may follow, but not after a count: "calls per hour" are not an interval's calls.
    role = _ROLE_OF.get(_key([word for word in bare if word not in UNITS]))
    timed = {"calls": None, "answered": "answer", "abandoned": "hang up", "queue": "wait"}
    return timed.get(role or "", role)


def unit_in(heading: str) -> Fraction | None:
    """The first unit that is named, but not as the 30 min of an interval is."""
    pairs = pairwise(["", *words(heading)])
    return next(
        (UNITS[word] for before, word in pairs if word in UNITS and not before.isdigit()), None
    )


def outcome_of(cell: str) -> str | None:
    return _OUTCOME_OF.get(_key(words(re.sub(r"^([01])[.,]0+$", r"\1", cell))))


def is_weekday(cell: str) -> bool:
    parts = [word for word in words(cell) if word not in ("feira", "יום")]
    return _key(parts) in _DAYS or bool(_EASTERN_WEEKDAY.fullmatch(cell))


def is_known(text: str) -> bool:
    """Whether it has one of these words beyond ASCII, accents and all."""
    parts = words(text)
    spelled = (word for word in (" ".join(parts), *parts) if not word.isascii() and len(word) > 1)
    return any(word in _SPELLED for word in spelled) or bool(_EASTERN_WEEKDAY.fullmatch(text))
