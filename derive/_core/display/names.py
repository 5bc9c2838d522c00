"""Names on the page: any name as safe LaTeX, and our own names kept apart from the user's."""

import re
import unicodedata
from collections.abc import Collection, Iterable

import sympy
from sympy.printing.latex import greek_letters_set, tex_greek_dictionary

from derive import symbols as queue_symbols
from derive._core.expressions.trees import Bound, Named

LATEX_NAMES = {
    "Gbar": r"\bar{G}", "Ginv": r"G^{-1}", "Hinv": r"H^{-1}", "taubar": r"\bar{\tau}",
    "beta_hat": r"\hat{\beta}", "beta_star": r"\beta^{*}", "delta_star": r"\delta^{*}",
    "gamma_star": r"\gamma^{*}", "n_star": "n^{*}", "ell": r"\ell",
}  # fmt: skip
_GREEK = {name: rf"\{name}" for name in greek_letters_set} | tex_greek_dictionary
_ESCAPES = {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}",
    **{mark: "\\" + mark for mark in "&%$#_{}"},
}  # fmt: skip
_STEMS = "|".join(LATEX_NAMES)
_PLAIN_NAME = re.compile(rf"({_STEMS}|[^\W\d_]+)([0-9]*)((?:_[^\W_]+)*)('*)")
_LAW_FUNCTION = r"\b(?:g|H|Gbar|Ginv)(?=\()"


def escaped(text: str) -> str:
    """Prose for a LaTeX file. Characters that plain LaTeX lacks are spelled by their code."""
    return "".join(_ESCAPES.get(c) or (c if " " <= c <= "~" else f"U+{ord(c):04X}") for c in text)


def latex_name(name: str) -> str:
    """A symbol's name. sympy would pass on markup in it, and read ``term`` as an upright te."""
    found = _PLAIN_NAME.fullmatch(name)
    if not found:
        return rf"\text{{{escaped(name)}}}"
    stem, digits, rest, primes = found.groups()
    head = LATEX_NAMES.get(stem) or _word(stem)
    if stem.isascii() and len(stem) > 1 and head == stem:
        head = rf"\mathit{{{stem}}}"
    below = " ".join(_word(part) for part in (digits, *rest.split("_")) if part)
    return head + f"_{{{below}}}" * bool(below) + primes


def _word(word: str) -> str:
    if word.isascii():
        # LaTeX has no command for a Greek letter that looks like a Latin one.
        return "o" if word == "omicron" else _GREEK.get(word, word)
    return " ".join(c if c.isascii() else _letter(c) for c in word)


def _letter(character: str) -> str:
    *kind, name = unicodedata.name(character, "unknown").replace("LAMDA", "LAMBDA").split()
    spelled = name.lower() if "SMALL" in kind else name.title()
    if kind[:1] != ["GREEK"] or len(kind) != 3 or spelled not in _GREEK:
        return rf"\text{{{escaped(character)}}}"
    # A parameter typed as the letter itself is not the queue's symbol of that name.
    return rf"\tilde{{\{spelled}}}" if spelled in queue_symbols.__all__ else _word(spelled)


class Names:
    """Gives a name of ours the subscript q, for the queue, where a user's symbol reads like it."""

    def __init__(self, *sources: object, ours: Collection[str] = ()) -> None:
        """``sources`` are expressions or tuples. Their symbols are the user's, but for ``ours``."""
        names = {symbol.name for symbol in _plain_symbols(sources)}
        self._taken = set(map(latex_name, names.difference(ours)))

    def __call__(self, name: str) -> str:
        while self._taken and latex_name(name) in self._taken:
            name += "_q"
        return name

    def of(self, symbol: sympy.Symbol) -> str:
        """The name to show for any symbol."""
        return self(symbol.name) if isinstance(symbol, Named | Bound) else symbol.name

    def in_prose(self, text: str, ours: Iterable[str] = ()) -> str:
        """Rename the law's functions, and the words ``ours``."""
        words = "|".join([_LAW_FUNCTION, *(rf"\b{word}\b" for word in ours)])
        return re.sub(words, lambda word: self(word.group()), text)


def _plain_symbols(sources: Iterable[object]) -> set[sympy.Symbol]:
    seen, waiting = set(), list(sources)
    while waiting:
        node = waiting.pop()
        if isinstance(node, tuple):
            waiting.extend(node)
        elif isinstance(node, sympy.Basic) and node not in seen:
            seen.add(node)
            waiting.extend(node.args)
    return {node for node in seen if node.is_Symbol and not isinstance(node, Named | Bound)}
