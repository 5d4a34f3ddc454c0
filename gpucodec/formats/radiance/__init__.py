"""Radiance files: their pixels, and all else that it takes to write the same bytes again."""
