"""The toolkit's errors. Each message names the offending value and a remedy."""


class Error(Exception):
    """Base of every error that the toolkit raises on purpose."""


class InputError(Error, ValueError):
    """The input is not valid."""


class AssumptionError(Error):
    """The input is valid, but a hypothesis of the theorem or expansion fails for it."""


class PrecisionError(Error):
    """The digits asked for were not reached."""


# Tracebacks then show the public names.
for _kind in (Error, InputError, AssumptionError, PrecisionError):
    _kind.__module__ = "derive"
