"""Warnings on standard error, and the bare numbers that were probably meant in another unit."""

import re
import sys

# A bare number from here on is likelier to be seconds than minutes.
_AS_SECONDS = {
    "--deadline": 5,
    "--wait": 5,
    "--asa": 5,
    "--service-time": 45,
    "--default-handling": 45,
    "--interval": 300,
}
_LONG_PATIENCE = 45
# And from here on a percentage, not a share.
_AS_PERCENT = {"--abandon": 0.5, "--delay": 1, "--tail": 1, "--forecast-error": 1}
_BARE = r"\d{1,9}(?:\.\d{0,9})?|\.\d{1,9}"


def warn(message: str) -> None:
    print(f"mmng: warning: {' '.join(message.split())}", file=sys.stderr)


def _suggest_seconds(place: str, bare: str) -> None:
    warn(f"{place}{bare} means {bare} minutes; did you mean {bare}s? Write {bare}min to confirm.")


def check_bare(typed: str, flag: str) -> None:
    bare = typed.strip()
    if not re.fullmatch(_BARE, bare):
        return
    if float(bare) >= _AS_SECONDS.get(flag, float("inf")):
        _suggest_seconds(f"{flag} ", bare)
    elif 1 >= float(bare) >= _AS_PERCENT.get(flag, 2):
        share = f"{100 * float(bare):g}%"
        warn(f"{flag} {bare} means {share}; did you mean {bare}%? Write {share} to confirm.")


def check_law(typed: str) -> None:
    for name, bare in re.findall(
        rf"(?i)(\b(?:mean|scale)\s*=\s*|erlang.?a\(\s*)({_BARE})\s*[,)]", typed
    ):
        if float(bare) >= _LONG_PATIENCE:
            _suggest_seconds(f"in the law, {name}", bare)
            return


def check_target(typed: str) -> None:
    """A wait that is held against a bare number."""
    wait = r"(?:\b[WV]|\bE\[[WV](?:\s*\|[^\]]{0,99})?\]|\bwait)"
    pattern = rf"{wait}\s*(?:[<>]=?|[≤≥])\s*({_BARE})\s*(?:$|[\]}}|,)])"
    for bare in re.findall(pattern, typed):
        if float(bare) >= _AS_SECONDS["--deadline"]:
            _suggest_seconds(f"in {typed!r}, ", bare)
