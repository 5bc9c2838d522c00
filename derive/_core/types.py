"""Names for the kinds of value that pass between the parts of the toolkit."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

import mpmath
import numpy as np
from numpy.typing import ArrayLike, NDArray
from sympy import Expr

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Words: TypeAlias = NDArray[np.object_]

Real: TypeAlias = mpmath.mpf
"""A number of one of our private mpmath contexts, which it knows as ``context``."""

Context: TypeAlias = mpmath.MPContext

FloatOrArray: TypeAlias = float | Floats
"""A float for one queue, and an array for many."""

Number: TypeAlias = int | float | Fraction | Decimal | str | np.number[Any] | mpmath.mpf | Expr
"""What a user may give for one number. Text is a formula, such as ``"1/3"``."""

Numbers: TypeAlias = Number | Sequence[Number] | ArrayLike
"""One number, or an array of them."""


class Default(int):
    """A number that can be told from the same one given by the caller."""


if TYPE_CHECKING:
    # A result is a scalar or an array as the input was. A union would make callers prove which.
    class FloatResult(Floats, float): ...  # type: ignore[misc]

    class IntResult(Integers, int): ...  # type: ignore[misc]

    class WordResult(Words, str): ...  # type: ignore[misc]

else:
    FloatResult, IntResult, WordResult = float | Floats, int | Integers, str | Words
