"""Bytes only. Nothing here knows a backend."""
