"""The doctor command."""

from typing import Annotated

import typer


def doctor(
    speeds: Annotated[
        bool, typer.Option("--speeds", help="Add frames a second, with the GPU beside the CPU.")
    ] = False,
) -> None:
    """Check and time each backend, for a bug report."""
    from . import examining

    raise typer.Exit(examining.run(speeds))
