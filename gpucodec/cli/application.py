"""Assembles the command-line application and its help, and declares `demo`, `doctor` and `info`.

Each command imports its implementation only when it runs, so that --help stays fast.
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand, TyperGroup

from .. import __version__
from ..options import MAX_PIXELS
from . import decode, encode, flags, verify
from .terminal import printable

_INPUTS = "An INPUT is a file, a folder, or - for standard input."
_EXAMPLES = {
    "encode": [
        "encode render.exr",
        "encode renders -o archive --profile exact --rm",
        'encode depth -o archive --include "*.png"',
        "encode frames -o clip.mkv --fps 24",
    ],
    "decode": ["decode render.exr.jpg", "decode archive -o renders", "decode clip.mkv -o frames"],
    "verify": ["verify archive", "verify archive --against renders"],
    "info": ["info render.exr.jpg", "info render.exr.jpg --stats"],
}
# The sections of --help, each with the parameter names of its flags. Unlisted flags come last.
_HELP_SECTIONS = {
    "Common options": "output profile include remove force fps sdr layers frames against stats",
    "Size and preview": "effort preview_scale quality gain_map",
    "Other formats": "chosen_format lossy invalid",
    "Reports and pipes": "quiet json stdout",
    "Where it runs": "threads backend scheduler max_pixels",
    "The paper's method": "slrme ht",
}


class _CommandWithInputs(TyperCommand):
    """A command that takes input paths, and whose help shows examples and grouped flags."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Returns the parts of the usage line.

        Typer's default would describe the inputs by their Python type.
        """
        return ["[OPTIONS]", "INPUT..."]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for example in _EXAMPLES[str(self.name)]:
                formatter.write(f"  gpucodec {example}\n")
        records = {each.name: each.get_help_record(ctx) for each in self.get_params(ctx)}
        groups = {
            title: [records.pop(name) for name in names.split() if name in records]
            for title, names in _HELP_SECTIONS.items()
        }
        for title, section in (groups | {"Help": list(filter(None, records.values()))}).items():
            if section:
                with formatter.section(title):
                    formatter.write_dl(section)


class _CommandGroup(TyperGroup):
    """The top-level command group, which escapes control characters in usage errors."""

    def make_context(self, *arguments: Any, **options: Any) -> Any:
        with _escaping_usage_errors():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: Any) -> Any:
        with _escaping_usage_errors():
            return super().invoke(ctx)


@contextlib.contextmanager
def _escaping_usage_errors() -> Iterator[None]:
    """Escapes control characters in a usage error.

    The error may quote a file name, which could contain terminal escape sequences.
    """
    try:
        yield
    except Exception as error:
        if isinstance(message := getattr(error, "message", None), str):
            vars(error)["message"] = "\n".join(map(printable, message.split("\n")))
        raise


Folder = Annotated[Path, Option("--output", "-o", metavar="PATH", help="A folder.")]


def demo(output: Folder = Path("demo"), force: flags.Force = False) -> None:
    """Render an HDR scene, encode it with each profile, restore it and compare."""
    from .demo import run

    raise typer.Exit(run(output, force))


def doctor(
    speeds: Annotated[
        bool, typer.Option("--speeds", help="Also compare CPU and GPU frame rates.")
    ] = False,
) -> None:
    """Check and time each backend, for a bug report."""
    from .doctor import run

    raise typer.Exit(run(speeds))


def info(
    paths: flags.Inputs,
    stats: Annotated[
        bool, Option("--stats", help="Show each channel's range, mean, NaN and infinity counts.")
    ] = False,
    json: flags.Json = False,
    max_pixels: flags.MaxPixels = MAX_PIXELS,
) -> None:
    """Describe files. Pixels are decoded only with --stats."""
    from .info import run

    raise typer.Exit(run(paths, json, stats, max_pixels))


app = typer.Typer(
    cls=_CommandGroup,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (encode.encode, decode.decode, verify.verify, info):
    app.command(cls=_CommandWithInputs, epilog=_INPUTS)(command)
app.command()(demo)
app.command()(doctor)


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


def main() -> None:
    # CUDA reads this variable at start-up. By default, all streams would share 8 work queues.
    os.environ.setdefault("CUDA_DEVICE_MAX_CONNECTIONS", "32")
    try:
        try:
            app(prog_name="gpucodec")
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    # Standard output is full or closed; per-file errors are caught earlier.
    except OSError as error:
        with contextlib.suppress(OSError):
            print(f"gpucodec: {error}", file=sys.stderr, flush=True)
        os._exit(1)  # a normal exit would flush again, and print a second error
