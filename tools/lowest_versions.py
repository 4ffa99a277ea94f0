"""Prints pip constraints that hold each package that users install to the lowest version that pyproject.toml allows.

The tools for tests, lint and the manual are left free, since no user's run depends on them.
"""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path

FOR_DEVELOPERS = ("test", "lint", "docs")


def lowest(requirements: Iterable[str]) -> list[str]:
    pins = set()
    for requirement in requirements:
        found = re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement)
        if not found:
            raise SystemExit(f"{requirement!r} in pyproject.toml must begin with its lowest version, as in name>=1.2")
        pins.add(f"{found[1]}=={found[2]}")
    return sorted(pins, key=str.lower)


def requirements_of_users() -> list[str]:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    extras = project["project"]["optional-dependencies"]
    optional = [line for name, lines in extras.items() if name not in FOR_DEVELOPERS for line in lines]
    return [*project["dependency-groups"]["run"], *optional]


if __name__ == "__main__":
    print(*lowest(requirements_of_users()), sep="\n")
