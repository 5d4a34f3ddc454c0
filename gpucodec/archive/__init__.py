"""Whole folders of files: what the commands do, with no terminal in sight."""
