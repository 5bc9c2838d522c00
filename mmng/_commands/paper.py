from typing import Annotated

from typer import Option

import paper_checks
from derive import InputError
from mmng import _flags
from mmng._output import progress_bar, show, show_json

Literature = Annotated[
    bool, Option("--literature", help="Check results of other papers, as we restate them.")
]
Only = Annotated[
    str | None,
    Option(
        help="With --literature: only results with this in their origin or name.", metavar="TEXT"
    ),
]


def run(json: _flags.Json = False, literature: Literature = False, only: Only = None) -> int:
    if only is not None and not literature:
        raise InputError("--only goes with --literature")
    findings: paper_checks.Findings | paper_checks.Restatements
    with progress_bar(f"Checking the {'literature' if literature else 'paper'}") as progress:
        if literature:
            findings = restated = paper_checks.literature(progress, only=only or "")
        else:
            findings = paper_checks.run(progress)
    if json:
        caveat = {"caveat": restated.caveat} if literature else {}
        show_json({"ok": findings.ok, **caveat, "claims": [vars(row) for row in findings]})
    else:
        show(findings)
    return 0 if findings.ok else 1
