"""The commands and their flags. Each command imports what it needs, so that --help stays quick."""

import contextlib
import enum
import os
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .. import __version__
from ..options import BACKENDS, INVALID_CHOICES, MAX_PIXELS, PROFILES, EncodeOptions

Profile = enum.StrEnum("Profile", PROFILES)  # type: ignore[misc]
BackendName = enum.StrEnum("BackendName", BACKENDS)  # type: ignore[misc]
Invalid = enum.StrEnum("Invalid", INVALID_CHOICES)  # type: ignore[misc]
Format = enum.StrEnum("Format", ["hdr", "exr", "pfm", "npy"])

AUTO = BackendName(EncodeOptions.backend)
PROFILE, INVALID = Profile(EncodeOptions.profile), Invalid(EncodeOptions.invalid)

Inputs = Annotated[
    list[Path], Argument(help="Files, folders, or - for standard input.", readable=False)
]
Output = Annotated[
    str | None,
    Option(
        "--output", "-o", metavar="PATH", help="A file, a folder, or -. Default: beside each input."
    ),
]
Force = Annotated[bool, Option("--force", "-f", help="Replace outputs that exist.")]
Json = Annotated[bool, Option("--json", help="Report as JSON, for scripts.")]
Backend = Annotated[BackendName, Option(help="Where the kernels run; auto is cpu.")]
Threads = Annotated[int | None, Option(min=1, metavar="N", help="Default: all usable cores.")]
MaxPixels = Annotated[int, Option(min=1, metavar="N", help="Refuse larger pictures.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Run on this Dask cluster, which shares the storage."),
]

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpucodec {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    """Store Radiance HDR pictures losslessly inside ordinary JPEG files.

    Exit status: 0, 1 if some file failed, 2 for wrong usage.
    """


@app.command()
def encode(
    inputs: Inputs,
    output: Output = None,
    profile: Annotated[
        Profile, Option(help="compact for archives, fast for frames, paper for the paper's method.")
    ] = PROFILE,
    quality: Annotated[
        int, Option(min=1, max=100, metavar="N", help="Of the preview; the HDR is always exact.")
    ] = EncodeOptions.quality,
    slrme: Annotated[bool, Option(help="With --profile paper: use its estimator.")] = True,
    ht: Annotated[bool, Option("--ht", help="With --profile paper: use HTJ2K.")] = False,
    fps: Annotated[
        str | None, Option(metavar="RATE", help="With -o FILE.mkv: frames a second. Default: 24.")
    ] = None,
    lossy: Annotated[
        bool, Option("--lossy", help="Also take .exr, .pfm and .npy, rounding them to RGBE.")
    ] = False,
    invalid: Annotated[
        Invalid, Option(help="With --lossy: what to do about NaN, infinite and negative values.")
    ] = INVALID,
    remove: Annotated[
        bool, Option("--rm", help="Delete each original once its output is synced and verified.")
    ] = False,
    force: Force = False,
    json: Json = False,
    backend: Backend = AUTO,
    threads: Threads = None,
    max_pixels: MaxPixels = MAX_PIXELS,
    scheduler: Scheduler = None,
) -> None:
    """Turn a.hdr into a.hdr.jpg, or frames into a video.

    Folders are searched for .hdr, .pic, .rgbe and .xyze, and mirrored. What is done is skipped.
    """
    flags = dict(locals())
    from . import batches

    raise typer.Exit(
        batches.encode(inputs, output, fps, batches.settings_of(flags), scheduler, json)
    )


@app.command()
def decode(
    inputs: Inputs,
    output: Output = None,
    sdr: Annotated[bool, Option("--sdr", help="Write the bare preview, as a.sdr.jpg.")] = False,
    form: Annotated[
        Format | None, Option("--format", help="Default: what the output's name ends in.")
    ] = None,
    force: Force = False,
    json: Json = False,
    backend: Backend = AUTO,
    threads: Threads = None,
    max_pixels: MaxPixels = MAX_PIXELS,
    scheduler: Scheduler = None,
) -> None:
    """Restore a.hdr from a.hdr.jpg, or frames from a video.

    A Radiance file comes back byte for byte. Folders are searched and mirrored.
    """
    flags = dict(locals())
    from . import batches

    if sdr and form:
        raise typer.BadParameter("--sdr and --format do not go together")
    wanted = "sdr" if sdr else form and str(form)
    settings = batches.settings_of(flags | {"form": wanted})
    raise typer.Exit(batches.restore("decode", inputs, output, settings, scheduler, json))


@app.command()
def verify(
    inputs: Inputs,
    json: Json = False,
    backend: Backend = AUTO,
    threads: Threads = None,
    max_pixels: MaxPixels = MAX_PIXELS,
    scheduler: Scheduler = None,
) -> None:
    """Restore files in memory, and test their checksums."""
    flags = dict(locals())
    from . import batches

    settings = batches.settings_of(flags)
    raise typer.Exit(batches.restore("verify", inputs, None, settings, scheduler, json))


@app.command()
def info(inputs: Inputs, json: Json = False) -> None:
    """Describe files without decoding them."""
    from . import describe

    raise typer.Exit(describe.run(inputs, json))


@app.command()
def demo(
    output: Annotated[Path, Option("--output", "-o", metavar="PATH", help="A folder.")] = Path(
        "demo"
    ),
    force: Force = False,
) -> None:
    """Render an HDR scene, encode it, restore it and compare."""
    from . import showcase

    raise typer.Exit(showcase.run(output, force))


@app.command()
def doctor() -> None:
    """Check and time each backend, for a bug report."""
    from . import diagnosis

    raise typer.Exit(diagnosis.run())


def main() -> None:
    try:
        try:
            app(prog_name="gpucodec")
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except (
        OSError
    ) as error:  # each file's own errors are caught, so this is a full or closed output
        with contextlib.suppress(OSError):
            print(f"gpucodec: {error}", file=sys.stderr, flush=True)
        os._exit(1)  # or Python would try to flush again, and complain
