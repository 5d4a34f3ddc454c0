"""Prints the lowest version that pyproject.toml allows of each dependency: oldest.py EXTRA..."""

import sys
import tomllib
from pathlib import Path

declared = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
wanted = declared["build-system"]["requires"] + declared["project"]["dependencies"]
for extra in sys.argv[1:]:
    wanted += declared["project"]["optional-dependencies"][extra]
print("\n".join(wanted).replace(">=", "=="))
