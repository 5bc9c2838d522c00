"""A measure's text, which in a check may use the parameters of the law and of the scaling."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from sympy import Expr, Rational

from derive._core.display import as_text
from derive._model import NAMED_QUANTITIES, Measure, measure_named

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*(?!\w|\s*[(\[{])")
_TAKEN = {"T", "deadline", "R", "mu", "n", "lambda", "λ", "V", "W", "Q", "N", "served"}


def names_in(text: str) -> set[str]:
    """The words of a text that could be parameters."""
    return set(_NAME.findall(text)) - _TAKEN - set(NAMED_QUANTITIES)


@dataclass(frozen=True)
class MeasureText:
    text: str
    parameters: frozenset[str] = frozenset()

    @classmethod
    def read(cls, text: str, known: Collection[str]) -> "MeasureText":
        """It is read at once, so that a slip in it is reported before any work is done."""
        used = names_in(text).intersection(known) if isinstance(text, str) else set()
        if not used:
            return cls(measure_named(text).name)
        found = cls(" ".join(text.split()), frozenset(used))
        found.at(found._stand_ins)
        return found

    @property
    def _stand_ins(self) -> dict[str, Expr]:
        return {name: Rational(k + 3, k + 7) for k, name in enumerate(sorted(self.parameters))}

    @property
    def needs_deadline(self) -> bool:
        return self.at(self._stand_ins).needs_deadline

    def at(self, values: Mapping[str, Expr]) -> Measure:
        def written(word: re.Match[str]) -> str:
            name = word.group()
            return f"({as_text(values[name])})" if name in self.parameters else name

        return measure_named(_NAME.sub(written, self.text))
