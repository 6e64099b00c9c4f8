"""Print the lowest versions that the package declares, for pip to install.

They are those of a plain install and of the ``formats`` extra.
"""

import tomllib
from pathlib import Path


def lowest_versions():
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["formats"]
    return [requirement.replace(">=", "==") for requirement in declared]


if __name__ == "__main__":
    print("\n".join(lowest_versions()))
