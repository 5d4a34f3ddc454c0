"""The `gpucodec` command line: argument parsing, usage checks and reports."""

from .application import app, main

__all__ = ["app", "main"]
