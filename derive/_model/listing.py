"""Write the table of measures into the signatures and the help of calls and results."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from functools import wraps
from typing import ParamSpec, TypeVar

from derive._model.measures import TARGETS, Measure

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Class = TypeVar("Class", bound=type)


def takes_targets(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Turn a function's ``**bounds`` into one keyword for each measure that can be a target."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    place = list(signature.parameters).index("deadline")
    own[place:place] = (
        inspect.Parameter(
            m.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation="Numbers | None"
        )
        for m in TARGETS
    )
    known = {parameter.name for parameter in own}

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if unknown := keywords.keys() - known:
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {min(unknown)!r}"
            )
        return function(*arguments, **keywords)

    vars(call)["__signature__"] = signature.replace(parameters=own)
    call.__doc__ = _expanded(function.__doc__, "**bounds", TARGETS, _as_target)
    return call


def holds_measures(measures: Iterable[Measure]) -> Callable[[Class], Class]:
    """Turn the entry ``*measures`` in a result's help into one for each measure."""

    def describe(result: Class) -> Class:
        result.__doc__ = _expanded(result.__doc__, "*measures", measures, _as_attribute)
        return result

    return describe


def _as_target(measure: Measure) -> str:
    assert measure.sense is not None
    return (
        f"Target: {measure.notation}, {measure.description}, is {measure.sense.words} this."
        + " From 0 to 1." * measure.is_probability
        + " It needs ``deadline``." * measure.needs_deadline
    )


def _as_attribute(measure: Measure) -> str:
    return (
        f"{measure.notation}, {measure.description}."
        + " None without a deadline." * measure.needs_deadline
    )


def _expanded(
    text: str | None, entry: str, measures: Iterable[Measure], words: Callable[[Measure], str]
) -> str | None:
    def entries(found: re.Match[str]) -> str:
        indent, inner = found[1], found[1] + "    "
        return "\n".join(
            f"{indent}{measure.name}{found[2]}\n"
            + textwrap.fill(words(measure), 92, initial_indent=inner, subsequent_indent=inner)
            for measure in measures
        )

    # Under python -OO there are no docstrings.
    return text and re.sub(rf"^( *){re.escape(entry)}( : .*)\n.*", entries, text, flags=re.M)
