import derive
from mmng._output import progress_bar, show
from mmng._units import law_in_minutes


def run(law: str, regime: str | None, order: int, format: str, scaling: str, json: bool) -> int:
    if json and format.lower() not in ("text", "json"):
        raise derive.InputError(f"give --json or --format {format}, not both")
    with progress_bar("Deriving"):
        text = derive.export(
            law_in_minutes(law),
            "json" if json else format,
            regime=regime,
            order=order,
            scaling=scaling,
        )
    show(text)
    return 0
