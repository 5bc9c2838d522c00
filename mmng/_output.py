"""Terminal output, JSON, progress bars, and files that are written whole or not at all."""

import io
import json
import math
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from derive import InputError
from derive._core.display import Document, figure, text_page

_FLOAT_DIGITS = 15
_MANY = 5000
_PLOT_FORMATS = (".png", ".svg", ".pdf")


def show(text: object) -> None:
    """Print, whatever the terminal's encoding can hold."""
    encoding = sys.stdout.encoding or "utf-8"
    text = text_page(text) if isinstance(text, Document) else text
    print(str(text).rstrip("\n").encode(encoding, "backslashreplace").decode(encoding))


def show_json(data: object, digits: int = _FLOAT_DIGITS) -> None:
    print(json.dumps(_plain(data, digits), indent=2, allow_nan=False))


def _plain(value: Any, digits: int) -> object:
    """A number that a JSON reader would spoil, by its range or its digits, becomes a string."""
    if isinstance(value, dict):
        return {str(key): _plain(entry, digits) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(entry, digits) for entry in value]
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.integer | np.bool_):
        return value.item()
    if hasattr(value, "_mpf_") and not hasattr(value, "is_number"):
        fits = digits <= _FLOAT_DIGITS and (not value or 1e-300 < abs(value) < 1e300)
        return float(figure(value, digits)) if fits else figure(value, digits).lstrip("+")
    number = float(value) if isinstance(value, float | Fraction) or value.is_number else str(value)
    if isinstance(number, float) and not math.isfinite(number):
        return None if math.isnan(number) else str(number)
    return number


class Progress(Protocol):
    def __call__(self, done: int, total: int | None, stage: str = "") -> None:
        """With no ``total``, ``done`` counts rows. A ``stage`` names a step, of that size."""


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on standard error if that is a terminal; else a line for each large stage."""
    if not sys.stderr.isatty():

        def announce(done: int, total: int | None, stage: str = "") -> None:
            if stage and done >= _MANY:
                print(f"mmng: {stage}...", file=sys.stderr)

        yield announce
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        "{task.description}",
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=None)

        def update(done: int, total: int | None, stage: str = "") -> None:
            words = stage or (f"{label} row {done:,}" if total is None else label)
            bar.update(task, completed=done, total=total, description=words)

        yield update


def check_destinations(
    source: Path | None = None, *, out: Path | None = None, plot: Path | None = None
) -> None:
    """Refuse, before the work is done, a file that could not or must not be written."""
    if plot is not None and plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot {plot} must end in {', '.join(_PLOT_FORMATS)}")
    if out is not None and out.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError("--out writes CSV", f"name the file {out.with_suffix('.csv')}")
    if out is not None and plot is not None and out.resolve() == plot.resolve():
        raise InputError("--out and --plot name the same file")
    for flag, path in (("--out", out), ("--plot", plot)):
        if path is None:
            continue
        if source is not None and path.exists() and source.exists() and path.samefile(source):
            raise InputError(
                f"{flag} {path} is the input file, which is never overwritten",
                "choose another name",
            )
        if path.exists() and not path.is_file():
            raise InputError(f"{flag} {path} is not an ordinary file")
        if not path.resolve().parent.is_dir():
            raise InputError(f"{flag} {path} is in a folder that does not exist")


def picture(draw: Callable[[], Any], path: Path) -> bytes:
    """The file for the figure that ``draw`` makes. It returns axes, or an array of them."""
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    drawn, content = np.ravel(draw())[0].figure, io.BytesIO()
    drawn.savefig(content, format=path.suffix[1:].lower(), dpi=130)
    pyplot.close(drawn)
    return content.getvalue()


def write_files(contents: dict[Path, bytes]) -> None:
    """Write each beside its place, and move them all there only once they are complete."""
    mask = os.umask(0)
    os.umask(mask)
    staged: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            handle, name = tempfile.mkstemp(dir=path.resolve().parent, prefix=".mmng-")
            staged[path] = Path(name)
            with os.fdopen(handle, "wb") as file:
                file.write(content)
            staged[path].chmod(path.stat().st_mode if path.exists() else 0o666 & ~mask)
        for path, temporary in staged.items():
            temporary.replace(path.resolve())
    except OSError as failure:
        raise InputError(f"cannot write {path}: {failure.strerror}") from None
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)
