"""The verify command."""

import functools
import os
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ..options import MAX_PIXELS, DecodeOptions, EncodeOptions
from . import flags


def verify(
    paths: flags.Inputs,
    against: Annotated[
        str | None,
        Option(metavar="ORIGINALS", help="Also compare with every file in this folder."),
    ] = None,
    quiet: flags.Quiet = False,
    json: flags.Json = False,
    backend: flags.Backend = flags.AUTO,
    threads: flags.Threads = None,
    max_pixels: flags.MaxPixels = MAX_PIXELS,
    scheduler: flags.Scheduler = None,
) -> None:
    """Restore files in memory, and test their checksums."""
    from ..archive import compare, inputs, plan, suffixes
    from ..archive.settings import Settings
    from . import report, usage

    decoding = DecodeOptions(backend=str(backend), threads=threads or None, max_pixels=max_pixels)
    settings = Settings(EncodeOptions(), decoding, compares=against is not None)
    usage.refuse(against is not None and not os.path.exists(against), f"there is no {against!r}")
    with report.stoppable():
        listing = inputs.find(paths, suffixes.STORED)
        jobs = plan.for_verifying(listing, against, settings)
        usage.check_pipes(jobs, None, scheduler)
        arguments = "verify", jobs, listing, settings, scheduler, json, quiet
        if against is None:
            raise typer.Exit(report.run_and_report(*arguments))
        missing = functools.partial(compare.missing, Path(against), paths, listing.inputs)
        raise typer.Exit(report.run_and_report(*arguments, missing))
