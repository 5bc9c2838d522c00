"""Tell a text file's encoding: by its mark, by words that are known, or by its letters."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from derive import InputError
from derive._core import brief
from mmng._tables.vocabulary import ALPHABETS, is_known

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
# In the order in which a tie is settled.
_PAGES = (
    "cp1252", "cp1250", "cp1255", "cp1251", "cp932", "cp949", "gb18030", "cp950", "cp1253",
    "cp1254", "cp1256", "cp1257", "cp874", "euc_jp", "iso8859_2", "koi8_r", "cp850", "mac_roman",
)  # fmt: skip
# A word of each script. Hebrew's final letters end one.
_SCRIPTS = {
    "cp1251": "[А-ЯЁІЇЄ]?[а-яёіїєґ]*|[А-ЯЁІЇЄ]+",
    "cp1253": "[Ά-Ω]?[ά-ρσ-ώ]*ς?|[Ά-Ω]+",
    "cp1255": "[א-יכלמנ-עפצ-ת]*[ךםןףץ]?",
    "cp1256": "[\u0621-\u0652پچژگک]+",
    "cp874": "[ก-๎]+",
}
# The first bytes of the characters in daily use, in a standard that ranks them.
_DAILY = {
    "cp932": ("euc_jp", {0xA1, 0xA3, 0xA4, 0xA5, *range(0xB0, 0xD0)}),
    "cp949": ("euc_kr", {*range(0xB0, 0xC9)}),
    "gb18030": ("gb2312", {0xA1, 0xA3, *range(0xB0, 0xD8)}),
    "cp950": ("big5", {0xA1, *range(0xA4, 0xC7)}),
}
_BETWEEN_WORDS = re.compile(r"[\s\d!-/:-@\[-`{-~€’–—₪]+|£(?![^\W\d])")
_AROUND_WORDS = "°«»‘“”„…·©®"
_CHUNK, _SAMPLE, _ENOUGH_LETTERS = 1 << 22, 300, 100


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
    scores: dict[str, tuple[int, float]] = {}
    for page in _PAGES:
        with suppress(UnicodeError):
            texts = [part.strip() for cell in sample for part in cell.decode(page).split("|")]
            known = sum(t.casefold() in names or is_known(t) for t in texts if not t.isascii())
            found = [w.strip(_AROUND_WORDS) for t in texts for w in _BETWEEN_WORDS.split(t)]
            found = [word for word in found if not word.isascii()]
            likely = sum(_is_likely(word, page) for word in found) / len(found) if found else 1
            scores[page] = known, round(likely, 1)
    pages = [page for page in scores if scores[page] == max(scores.values())]
    joined = b" ".join(sample)
    if len(pages) > 1 and pages[0] not in ALPHABETS and len(joined) > _ENOUGH_LETTERS:
        from charset_normalizer import from_bytes

        guess = str(from_bytes(joined, cp_isolation=pages).best())
        pages.sort(key=lambda page: joined.decode(page) != guess)
    return pages[0]


def _is_likely(word: str, page: str) -> float:
    """Whether a language of this code page could have the word; or the share of its characters."""
    if page in _SCRIPTS:
        return bool(re.fullmatch(_SCRIPTS[page], word))
    if page in _DAILY:
        codec, leads = _DAILY[page]
        firsts = [letter.encode(codec, "replace")[0] for letter in word if not letter.isascii()]
        return sum(first in leads for first in firsts) / (
            len(firsts) + len(re.findall("[a-z]", word))
        )
    accented = [letter for letter in word if not letter.isascii()]
    is_latin = len(accented) < max(len(word), 3) and len(accented) <= 0.6 * len(word) + 1
    letters = {*"".join(accented).lower()}
    return is_latin and any(letters <= alphabet for alphabet in ALPHABETS.get(page, ()))
