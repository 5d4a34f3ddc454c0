"""The flags that several commands share.

This module must not import NumPy, which would slow down --help.
"""

import enum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..options import BACKENDS, Options

BackendName = enum.StrEnum("BackendName", BACKENDS)  # type: ignore[misc]
AUTO = BackendName(Options.backend)


def _input_path(word: str) -> Path:
    """Converts an argument to a path, keeping the file ./- distinct from - (standard input)."""
    path = Path(word)
    return path.absolute() if word != "-" and path == Path("-") else path


Inputs = Annotated[list[Path], Argument(metavar="INPUT", hidden=True, parser=_input_path)]
Output = Annotated[
    str | None,
    Option(
        "--output", "-o", metavar="PATH", help="A file, a folder, or -. Default: beside each input."
    ),
]
Stdout = Annotated[bool, Option("--stdout", "-c", help="Write to standard output, as -o - does.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only errors.")]
Force = Annotated[bool, Option("--force", "-f", help="Replace outputs that exist.")]
Remove = Annotated[
    bool, Option("--rm", help="Delete each input once its output is synced and verified.")
]
Json = Annotated[bool, Option("--json", help="Report as JSON, for scripts.")]
Backend = Annotated[BackendName, Option(help="Where the kernels run; auto is cpu.")]
Threads = Annotated[
    int | None,
    Option("--threads", "-T", min=0, metavar="N", help="Thread count. Default, or 0: all cores."),
]
MaxPixels = Annotated[int, Option(min=1, metavar="N", help="Refuse pictures with more pixels.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Run on this Dask cluster, which shares the storage."),
]
