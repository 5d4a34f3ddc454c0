"""Puts the commands together. Each imports what it needs when it runs, so --help stays quick."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand, TyperGroup

from .. import __version__
from . import decode, demo, doctor, encode, info, verify
from .terminal import printable

_INPUTS = "An INPUT is a file, a folder, or - for standard input."


class _TakingInputs(TyperCommand):
    """Typer would describe the inputs by their Python type."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", "INPUT..."]


class _Commands(TyperGroup):
    def make_context(self, *arguments: Any, **options: Any) -> Any:
        with _printable_mistakes():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: Any) -> Any:
        with _printable_mistakes():
            return super().invoke(ctx)


@contextlib.contextmanager
def _printable_mistakes() -> Iterator[None]:
    """A usage error may quote a file's name, which must not steer the terminal."""
    try:
        yield
    except Exception as error:
        if isinstance(message := getattr(error, "message", None), str):
            vars(error)["message"] = "\n".join(map(printable, message.split("\n")))
        raise


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (encode.encode, decode.decode, verify.verify, info.info):
    app.command(cls=_TakingInputs, epilog=_INPUTS)(command)
app.command()(demo.demo)
app.command()(doctor.doctor)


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
