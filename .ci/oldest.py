"""Prints the lowest version that pyproject.toml allows of each dependency: oldest.py EXTRA..."""

import sys
import tomllib
from pathlib import Path

declared = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
wanted = declared["build-system"]["requires"] + declared["project"]["dependencies"]
for extra in sys.argv[1:]:
    wanted += declared["project"]["optional-dependencies"][extra]
for requirement in wanted:
    name, _, lowest = requirement.partition(">=")
    # NVIDIA's versions have a fourth number, so 0.9 is pinned as 0.9.0.*.
    print(f"{name}=={lowest}{'.0' * (2 - lowest.count('.'))}.*" if lowest else name)
