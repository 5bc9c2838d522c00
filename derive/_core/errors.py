"""The toolkit's errors."""


class Error(Exception):
    """Base of every error that the toolkit raises on purpose.

    Its message is the reason, and then the remedy.

    Parameters
    ----------
    reason : str
        What is wrong, with the offending value.
    remedy : str, optional
        What to do about it.

    Attributes
    ----------
    reason : str
        What is wrong.
    remedy : str
        What to do about it; empty where the reason says it all.

    Examples
    --------
    >>> import derive
    >>> try:
    ...     derive.ed_qed("deterministic(2)")
    ... except derive.Error as failure:
    ...     print(failure.reason, failure.remedy, sep="\\n")
    this expansion needs a positive density at the peak, and ... has none
    use verify.exact or verify.optimal
    """

    def __init__(self, reason: str = "", remedy: str = "") -> None:
        super().__init__(f"{reason}; {remedy}" if remedy else reason)
        self.reason, self.remedy = reason, remedy


class InputError(Error, ValueError):
    """The input is not valid.

    Parameters
    ----------
    reason, remedy : str
        As for `Error`. They are attributes too.

    Examples
    --------
    >>> import derive
    >>> derive.patience("exponential(mean=-3)")
    Traceback (most recent call last):
    derive.InputError: mean must be positive, not -3
    """


class AssumptionError(Error):
    """The input is valid, but a hypothesis of the theorem or expansion fails for it.

    Parameters
    ----------
    reason, remedy : str
        As for `Error`. They are attributes too.

    Examples
    --------
    >>> import derive
    >>> derive.qed("survival(1)")["delay"].evaluate(R=100, mu=1, beta=-1)
    Traceback (most recent call last):
    derive.AssumptionError: this needs beta > 0, which fails at beta = -1; ...
    """


class PrecisionError(Error):
    """The digits asked for were not reached.

    Parameters
    ----------
    reason, remedy : str
        As for `Error`. They are attributes too.

    Examples
    --------
    >>> import derive
    >>> derive.qed("exponential(mean=3)", order=4)["delay"].kernel()(R=1e-300, mu=1, beta=1)
    Traceback (most recent call last):
    derive.PrecisionError: the value at ... is beyond float64; use evaluate
    """


# The remedies where an expansion or a rule does not apply: the exact side has no such hypothesis.
USE_EXACT = "use verify.exact or verify.optimal"
USE_OPTIMAL = "use verify.optimal"

# Tracebacks then show the public names.
for _kind in (Error, InputError, AssumptionError, PrecisionError):
    _kind.__module__ = "derive"


class AccuracyWarning(UserWarning):
    """An asymptotic answer may be far off. The message says how far, and gives the exact call.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", AccuracyWarning)  # such an answer now raises
    """

    __module__ = "derive"
