"""Print pip constraints that hold each dependency in pyproject.toml at its declared lowest."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"].values()
for requirement in project["dependencies"] + [line for extra in extras for line in extra]:
    # A constraint may not name extras.
    if bounded := re.match(r"([\w.-]+)(?:\[.*\])?.*>=([\w.]+)", requirement.replace(" ", "")):
        print(f"{bounded[1]}=={bounded[2]}")
    elif requirement in project["dependencies"]:
        raise SystemExit(f"pyproject.toml gives {requirement} no lower bound")
