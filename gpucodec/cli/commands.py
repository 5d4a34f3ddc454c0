"""The commands and their flags. Each command imports what it needs, so that --help stays quick."""

import contextlib
import enum
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperCommand

from .. import __version__
from ..options import BACKENDS, INVALID_CHOICES, MAX_PIXELS, PROFILES, EncodeOptions

Profile = enum.StrEnum("Profile", PROFILES)  # type: ignore[misc]
BackendName = enum.StrEnum("BackendName", BACKENDS)  # type: ignore[misc]
Invalid = enum.StrEnum("Invalid", INVALID_CHOICES)  # type: ignore[misc]
Format = enum.StrEnum("Format", ["hdr", "exr", "pfm", "npy"])

AUTO = BackendName(EncodeOptions.backend)
INVALID = Invalid(EncodeOptions.invalid)
_INPUTS = "An INPUT is a file, a folder, or - for standard input."

Inputs = Annotated[list[Path], Argument(metavar="INPUT", hidden=True, readable=False)]
Output = Annotated[
    str | None,
    Option(
        "--output", "-o", metavar="PATH", help="A file, a folder, or -. Default: beside each input."
    ),
]
Stdout = Annotated[bool, Option("--stdout", "-c", help="Write to standard output, as -o - does.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only errors.")]
Force = Annotated[bool, Option("--force", "-f", help="Replace outputs that exist.")]
Json = Annotated[bool, Option("--json", help="Report as JSON, for scripts.")]
Backend = Annotated[BackendName, Option(help="Where the kernels run; auto is cpu.")]
Threads = Annotated[
    int | None,
    Option("--threads", "-T", min=0, metavar="N", help="Default, or 0: all usable cores."),
]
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


class _TakingInputs(TyperCommand):
    """Typer would describe the inputs by their Python type."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", "INPUT..."]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpucodec {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", "-V", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    """Store HDR pictures and frames losslessly inside ordinary JPEG files.

    Exit status: 0, 1 if some file failed, 2 for wrong usage.
    """


@app.command(cls=_TakingInputs, epilog=_INPUTS)
def encode(
    inputs: Inputs,
    output: Output = None,
    stdout: Stdout = False,
    profile: Annotated[
        Profile | None,
        Option(
            help="compact (the default) for archives, fast for frames, float for .exr, .pfm and "
            ".npy, paper for the paper's method."
        ),
    ] = None,
    preview_scale: Annotated[
        int, Option(metavar="N", help="Shrink the preview by 2, 4 or 8, with fast or float.")
    ] = EncodeOptions.preview_scale,
    gain_map: Annotated[
        bool, Option("--gain-map", help="Let browsers show the picture as HDR.")
    ] = False,
    quality: Annotated[
        int, Option(min=1, max=100, metavar="N", help="Of the preview; the HDR is always exact.")
    ] = EncodeOptions.quality,
    slrme: Annotated[bool, Option(help="With --profile paper: use its estimator.")] = True,
    ht: Annotated[bool, Option("--ht", help="With --profile paper: use HTJ2K.")] = False,
    fps: Annotated[
        str | None, Option(metavar="RATE", help="With -o FILE.mkv: frames a second. Default: 24.")
    ] = None,
    lossy: Annotated[
        bool,
        Option("--lossy", help="Round .exr, .pfm and .npy to RGBE, and keep only the picture."),
    ] = False,
    layer: Annotated[
        str | None,
        Option(metavar="NAME", help="The OpenEXR layer to show, or with --lossy to keep."),
    ] = None,
    invalid: Annotated[
        Invalid, Option(help="With --lossy: what to do about NaN, infinite and negative values.")
    ] = INVALID,
    remove: Annotated[
        bool, Option("--rm", help="Delete each original once its output is synced and verified.")
    ] = False,
    force: Force = False,
    quiet: Quiet = False,
    json: Json = False,
    backend: Backend = AUTO,
    threads: Threads = None,
    max_pixels: MaxPixels = MAX_PIXELS,
    scheduler: Scheduler = None,
) -> None:
    """Turn a.hdr into a.hdr.jpg, or frames into a video.

    Folders are searched for .hdr, .pic, .rgbe and .xyze, and with --profile float or --lossy for
    .exr, .pfm and .npy too. They are mirrored. What is done is skipped.
    """
    flags = dict(locals())
    from . import batches

    raise typer.Exit(batches.encode(flags))


@app.command(cls=_TakingInputs, epilog=_INPUTS)
def decode(
    inputs: Inputs,
    output: Output = None,
    stdout: Stdout = False,
    sdr: Annotated[bool, Option("--sdr", help="Write the bare preview, as a.sdr.jpg.")] = False,
    form: Annotated[
        Format | None, Option("--format", help="Default: what the output's name ends in.")
    ] = None,
    remove: Annotated[
        bool, Option("--rm", help="Delete each input once its output is synced and verified.")
    ] = False,
    force: Force = False,
    quiet: Quiet = False,
    json: Json = False,
    backend: Backend = AUTO,
    threads: Threads = None,
    max_pixels: MaxPixels = MAX_PIXELS,
    scheduler: Scheduler = None,
) -> None:
    """Restore a.hdr from a.hdr.jpg, or frames from a video.

    Radiance, PFM and .npy files come back byte for byte, and OpenEXR with all its contents.
    Folders are searched and mirrored.
    """
    flags = dict(locals())
    from . import batches

    if sdr and form:
        raise typer.BadParameter("--sdr and --format do not go together")
    wanted = "sdr" if sdr else form and str(form)
    raise typer.Exit(batches.restore("decode", flags | {"form": wanted}))


@app.command(cls=_TakingInputs, epilog=_INPUTS)
def verify(
    inputs: Inputs,
    quiet: Quiet = False,
    json: Json = False,
    backend: Backend = AUTO,
    threads: Threads = None,
    max_pixels: MaxPixels = MAX_PIXELS,
    scheduler: Scheduler = None,
) -> None:
    """Restore files in memory, and test their checksums."""
    flags = dict(locals())
    from . import batches

    raise typer.Exit(batches.restore("verify", flags))


@app.command(cls=_TakingInputs, epilog=_INPUTS)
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
    """Render an HDR scene, encode it in each way, restore it and compare."""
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
    except OSError as error:  # a full or closed output; each file's own errors are caught
        with contextlib.suppress(OSError):
            print(f"gpucodec: {error}", file=sys.stderr, flush=True)
        os._exit(1)  # or Python would try to flush again, and complain
