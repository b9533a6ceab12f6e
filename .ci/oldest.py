"""Print pip constraints that hold each of qtvlive's libraries at its lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
for requirement in project["dependencies"]:
    if ">=" not in requirement:
        raise SystemExit(f"{requirement} has no lower bound; give it one in pyproject.toml")
    print(requirement.replace(">=", "=="))
