import paper_checks
from mmng import _flags
from mmng._output import progress_bar, show, show_json


def run(json: _flags.Json = False) -> int:
    with progress_bar("Checking the paper") as progress:
        findings = paper_checks.run(progress)
    if json:
        show_json({"ok": findings.ok, "claims": [vars(finding) for finding in findings]})
    else:
        show(findings)
    return 0 if findings.ok else 1
