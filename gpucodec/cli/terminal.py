"""Terminal output that handles short writes, and escapes control characters in file names."""

import io
import sys
from typing import TextIO

from ..system import atomic


def emit(text: str, file: TextIO | None = None) -> None:
    """Prints a line. Unlike `print`, this function retries after a short write."""
    file = file or sys.stdout
    if file is None:
        return  # standard output is closed
    encoding = file.encoding or "utf-8"
    line = f"{text}\n".encode(encoding, "backslashreplace")
    if isinstance(getattr(file, "buffer", None), io.RawIOBase):
        atomic.write_all(file.buffer, line)
    else:
        print(line.decode(encoding), end="", file=file, flush=True)


def printable(text: str) -> str:
    """Returns the text with unprintable characters replaced by backslash escapes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(text: str, file: TextIO | None = None) -> None:
    """Prints a line with control characters escaped, because the line may contain file names."""
    emit(printable(text), file)


def complain(text: str) -> None:
    """Prints an error message to standard error."""
    if sys.stderr is not None:
        say(f"gpucodec: {text}", sys.stderr)


def is_terminal(file: TextIO | None) -> bool:
    return bool(file and file.isatty())


def print_rows(rows: list[tuple[str, object]], file: TextIO | None = None) -> None:
    width = max(len(name) for name, _ in rows)
    for name, value in rows:
        say(f"  {name:{width}}  {value}", file)
