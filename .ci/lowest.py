"""Print each lower bound that a package declares as an exact pin."""

import re
import tomllib
from pathlib import Path

for path in sorted(Path("packages").glob("*/pyproject.toml")):
    project = tomllib.loads(path.read_text())["project"]
    for need in project["dependencies"]:
        if bound := re.fullmatch(r"([\w-]+)>=([\d.]+)(;.*)?", need):
            print(f"{bound[1]}=={bound[2]}")
