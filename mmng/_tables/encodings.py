"""Tell a text file's encoding: by its mark, by words that are known, or by its letters."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from derive import InputError
from derive._core import brief
from mmng._tables.vocabulary import is_known

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
# In the order in which a tie is settled.
_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1255", "cp932", "gb18030", "cp950", "cp949", "cp1253",
    "cp1254", "cp1256", "cp1257", "cp874", "cp1258", "euc_jp", "iso8859_2", "koi8_r", "cp850",
    "mac_roman",
)  # fmt: skip
_GUESSED = _PAGES[:14]
_WESTERN = re.compile(
    r"[\x00-\x7f\xa0àáâãäåæçèéêëíîïñóôõöøœùúûüßÀÁÂÃÄÅÆÇÉÊÍÑÓÔÕÖØÚÜ€£°ºª«»’‘“”„–—…·©®]*"
)
_CHUNK, _SAMPLE = 1 << 22, 300


def encoding_of(
    path: Path, content: bytes, given: str | None, names: Iterable[str]
) -> tuple[str, tuple[str, ...]]:
    """The codec, and a note if it is a guess."""
    marked = next((name for mark, name in _BOMS.items() if content.startswith(mark)), None)
    start = content[:400]
    if not marked and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[0::2].count(0) else "utf-16-be"
    if given is not None:
        try:
            b"\n\n\n\n".decode(given, "replace")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding {brief(given)} is not known",
                "write it like utf-8, cp1255 or shift_jis",
            ) from None
        if marked and marked[:5] != codecs.lookup(given).name[:5]:
            raise InputError(f"{path} is {marked} text, not {given}", "leave --encoding out")
    stated = marked or given
    if _decodes(content, stated or "utf-8"):
        return stated or "utf-8", ()
    if stated:
        raise InputError(
            f"{path} is not valid {stated} text",
            "save it again as CSV" if marked else "give another --encoding",
        )
    page = _code_page(content, {name.casefold() for name in names})
    return page, (f"The text is read as {page}, which is a guess; --encoding states it.",)


def _decodes(content: bytes, codec: str) -> bool:
    decoder = codecs.getincrementaldecoder(codec)()
    try:
        for first in range(0, len(content), _CHUNK):
            decoder.decode(content[first : first + _CHUNK], first + _CHUNK >= len(content))
    except UnicodeError:
        return False
    return True


def _code_page(content: bytes, names: set[str]) -> str:
    first = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, first.start() if first else 0) + 1
    cells = re.split(rb'[,;\t"\r\n]', content[start : start + _CHUNK])[
        : -1 if len(content) > _CHUNK else None
    ]
    sample = [*dict.fromkeys(cell[:200] for cell in cells if not cell.isascii())][:_SAMPLE]
    known: dict[str, int] = {}
    for page in _PAGES:
        with suppress(UnicodeError):
            texts = [part.strip() for cell in sample for part in cell.decode(page).split("|")]
            known[page] = sum(
                t.casefold() in names or is_known(t) for t in texts if not t.isascii()
            )
    best = max(known.values())
    pages = [page for page, count in known.items() if count == best]
    joined = b" ".join(sample)
    # Western text has too few letters beyond ASCII for their statistics to say anything.
    if "cp1252" in pages and (best or _is_western(joined.decode("cp1252"))):
        return "cp1252"
    if best:
        return pages[0]
    from charset_normalizer import from_bytes

    in_latin_words = not re.search(rb"[\x80-\xff]{4}", joined) and re.search(rb"[a-z]{2}", joined)
    allowed = ("cp1250", "cp1254", "cp1257", "cp1252") if in_latin_words else _GUESSED
    pages = [page for page in allowed if page in pages] or pages
    # It needs some length to judge by.
    guess = from_bytes(
        b" ".join([joined] * (1 + 200 // (len(joined) + 1))), cp_isolation=pages
    ).best()
    alike = [page for page in pages if guess and joined.decode(page) in str(guess)]
    return (alike or pages)[0]


def _is_western(text: str) -> bool:
    return bool(_WESTERN.fullmatch(text)) and not re.search(r"[À-ÿ]{3}", text)
