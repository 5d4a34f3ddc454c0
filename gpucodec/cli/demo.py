"""The demo command."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from . import flags

Folder = Annotated[Path, Option("--output", "-o", metavar="PATH", help="A folder.")]


def demo(output: Folder = Path("demo"), force: flags.Force = False) -> None:
    """Render an HDR scene, encode it in each way, restore it and compare."""
    from . import showing

    raise typer.Exit(showing.run(output, force))
