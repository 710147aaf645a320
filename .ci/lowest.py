"""Print pip constraints that pin every run-time dependency to its lower bound in pyproject.toml."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["files"]:
    name, bound = requirement.split(">=")
    print(f"{name}=={bound}")
