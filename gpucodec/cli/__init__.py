"""Words and reports."""

from .application import app, main

__all__ = ["app", "main"]
