import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[1] / "reader"))  # the C library is the reference here


@pytest.fixture(scope="session")
def built(need):
    folder = Path(__file__).parents[2] / "build" / "web"
    need(fact=((folder / "index.html").exists(), "`make web` has not been run"))
    return folder
