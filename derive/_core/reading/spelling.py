"""Turn a formula as people write it into one that Python's own parser reads."""

import io
import keyword
import re
from typing import NamedTuple

from derive._core.errors import InputError
from derive._core.limits import brief

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W0-9]\w*)"
    r"|(?P<other>\*\*|\S)"
)
_VARIABLES = ("x", "t")
_WORDS = ("True", "False", "and", "or")
_UNITS = ("s", "sec", "min", "h", "j")


class _Operand(NamedTuple):
    """A number, a name, a bracket or a call."""

    follows: str
    """The operator before it, any minus sign apart."""
    has_variable: bool
    base: "_Operand | None"
    """What is raised to it, if it is an exponent."""


def spelled_out(source: str, words: tuple[str, ...] = ()) -> str:
    """Quote each number, so that it is read exactly, and write out implied products."""
    if any(mark in source for mark in "'\"#\\\0"):
        raise InputError(f"cannot read {brief(source)}: a formula has no quotes, # or backslashes")
    out, position, last, last_kind, operator = io.StringIO(), 0, "", "", ""
    operand, brackets = _Operand("", False, None), []
    variables_seen = 0
    for token in _TOKEN.finditer(source):
        word, kind = token.group(), token.lastgroup or ""
        if kind == "name" and keyword.iskeyword(word) and word not in (*_WORDS, *words):
            raise InputError(
                f"{word!r} cannot be used in a formula", "for a parameter, choose another name"
            )
        if kind == last_kind == "number":
            raise InputError(
                f"cannot read {brief(source)}: an operator or comma is missing before {word}"
            )
        if _is_product(last, last_kind, word, kind, token.start() == position):
            if last_kind == "number" and word in _UNITS:
                raise InputError(
                    f"cannot read {brief(source)}: a law has no units", f"write * before {word!r}"
                )
            if _is_ambiguous(operand, last_kind):
                raise InputError(
                    f"cannot read {brief(source)}: after / or ^, write * before {word!r}, or use "
                    "brackets to show what is meant"
                )
            out.write("*")
            operator = "*"
        out.write(source[position : token.start()] + (f"'{word}'" if kind == "number" else word))
        variables_seen += word in _VARIABLES
        here = _Operand(operator, word in _VARIABLES, operand if operator == "**" else None)
        if word == "(":
            called = last_kind == "name" and last not in (*_VARIABLES, *_WORDS)
            brackets.append((operand if called else here, variables_seen))
        if word == ")" and brackets:
            opened, seen_then = brackets.pop()
            operand = opened._replace(has_variable=variables_seen > seen_then)
        elif kind != "other":
            operand = here
        elif word != "-" or last_kind != "other" or last == ")":
            operator = word
        position, last, last_kind = token.end(), word, kind
    return out.getvalue()


def _is_product(last: str, last_kind: str, word: str, kind: str, touching: bool) -> bool:
    if word in _WORDS or not (kind == "name" or word == "("):
        return False
    if last_kind == "number":  # "3 minutes" is no product
        return touching or word in (*_VARIABLES, "(")
    return last == ")" or last in _VARIABLES


def _is_ambiguous(left: _Operand, kind: str) -> bool:
    """``1/2x`` and ``e^2x`` are read in two ways, but ``x^2(1 - x)`` in one."""
    if left.base is None:
        return left.follows == "/"
    return kind != "number" or not left.base.has_variable or _is_ambiguous(left.base, "")
