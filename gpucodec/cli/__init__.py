"""Words and reports."""

from .commands import app, main

__all__ = ["app", "main"]
